//! Writing IGMP and MLD messages.

use std::net::IpAddr;

use super::{Code, Message, Packet, Query, Record, Version, igmp, mld};
use crate::checksum::Sum;
use crate::ip::{self, Family, protocol, put_address};
use crate::qos::Class;

impl Packet {
    /// The whole IP packet.
    pub fn emit(&self) -> Vec<u8> {
        self.around(message(Family::of(self.source), &self.message))
    }

    /// This packet's IP header around the `bytes` of another message, which get their checksum.
    pub(super) fn around(&self, mut bytes: Vec<u8>) -> Vec<u8> {
        let Self { source, destination, ttl, router_alert, .. } = *self;
        let family = Family::of(source);
        let (protocol, sum) = match family {
            Family::V4 => (protocol::IGMP, Sum::default()),
            Family::V6 => {
                let protocol = protocol::ICMPV6;
                (protocol, Sum::pseudo_header(source, destination, protocol, bytes.len()))
            }
        };
        let checksum = sum.and(&bytes).checksum();
        bytes[2..4].copy_from_slice(&checksum);
        let class = Class::CONTROL.0;
        ip::Header { source, destination, protocol, ttl, class, router_alert }.packet(&bytes)
    }
}

fn message(family: Family, message: &Message) -> Vec<u8> {
    match message {
        Message::Query(query) => self::query(family, query),
        Message::Report(records) => report(family, records),
        Message::OlderReport(Version::V1, group) => {
            short((igmp::V1_REPORT, mld::V1_REPORT), 0, *group)
        }
        Message::OlderReport(_, group) => short((igmp::V2_REPORT, mld::V1_REPORT), 0, *group),
        Message::Leave(group) => short((igmp::LEAVE, mld::DONE), 0, *group),
    }
}

/// The layout of the older versions, with which a newer query also begins.
fn short((igmp_type, mld_type): (u8, u8), code: u16, group: IpAddr) -> Vec<u8> {
    let [high, low] = code.to_be_bytes();
    let mut out = match Family::of(group) {
        Family::V4 => vec![igmp_type, low, 0, 0],
        Family::V6 => vec![mld_type, 0, 0, 0, high, low, 0, 0],
    };
    put_address(&mut out, group);
    out
}

fn query(family: Family, query: &Query) -> Vec<u8> {
    let milliseconds = query.max_response.as_millis();
    let code = match (family, query.version) {
        (Family::V4, Version::V1) => 0,
        (Family::V4, Version::V2) => (milliseconds / 100).clamp(1, 0xff) as u16,
        (Family::V4, Version::V3) => Code::BYTE.encode(milliseconds / 100),
        (Family::V6, Version::V3) => Code::WORD.encode(milliseconds),
        (Family::V6, _) => milliseconds.min(0xffff) as u16,
    };
    let group = query.group.unwrap_or(family.unspecified());
    let mut out = short((igmp::QUERY, mld::QUERY), code, group);
    if query.version == Version::V3 {
        // A Robustness Variable that does not fit is sent as zero (section 4.1.6).
        let robustness = if query.robustness > 7 { 0 } else { query.robustness };
        out.push(u8::from(query.suppress) << 3 | robustness);
        out.push(Code::of_interval(query.interval));
        out.extend((query.sources.len() as u16).to_be_bytes());
        query.sources.iter().for_each(|source| put_address(&mut out, *source));
    }
    out
}

pub(super) fn report(family: Family, records: &[Record]) -> Vec<u8> {
    let kind = if family == Family::V4 { igmp::V3_REPORT } else { mld::V2_REPORT };
    let mut out = vec![kind, 0, 0, 0, 0, 0];
    out.extend((records.len() as u16).to_be_bytes());
    for record in records {
        out.extend([record.kind as u8, 0]);
        out.extend((record.sources.len() as u16).to_be_bytes());
        put_address(&mut out, record.group);
        record.sources.iter().for_each(|source| put_address(&mut out, *source));
    }
    out
}
