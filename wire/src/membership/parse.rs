//! Reading IGMP and MLD messages.

use std::net::IpAddr;
use std::time::Duration;

use super::{Code, Message, Packet, Query, Record, RecordType, Version, igmp, mld};
use crate::Error;
use crate::checksum::Sum;
use crate::ip::{self, Family, protocol};
use crate::reader::Reader;

impl Packet {
    /// Additional data, such as an extension of RFC 9279, is only summed (section 4.1.10).
    pub fn parse(packet: &ip::Packet<'_>) -> Result<Self, Error> {
        let upper = packet.payload().ok_or(Error::Truncated)?;
        let sum = match (packet.family(), upper.protocol) {
            (Family::V4, protocol::IGMP) => Sum::default(),
            (Family::V6, protocol::ICMPV6) => packet.pseudo_header(&upper),
            _ => return Err(Error::Type),
        };
        if !sum.and(upper.bytes).is_valid() {
            return Err(Error::Checksum);
        }
        Ok(Self {
            source: packet.source(),
            destination: packet.destination(),
            ttl: packet.ttl(),
            router_alert: upper.router_alert,
            message: message(packet.family(), Reader(upper.bytes))?,
        })
    }
}

fn message(family: Family, mut reader: Reader<'_>) -> Result<Message, Error> {
    use Family::{V4, V6};
    let [kind, code, _, _] = reader.array()?;
    if let (V4, igmp::V3_REPORT) | (V6, mld::V2_REPORT) = (family, kind) {
        return records(family, reader).map(Message::Report);
    }
    let code = match family {
        V4 => code.into(),
        V6 => reader.array().map(|[high, low, _, _]| u16::from_be_bytes([high, low]))?,
    };
    let address = reader.address(family)?;
    match (family, kind) {
        (V4, igmp::QUERY) | (V6, mld::QUERY) => query(code, address, reader).map(Message::Query),
        (V4, igmp::V1_REPORT) => Ok(Message::OlderReport(Version::V1, group(address)?)),
        (V4, igmp::V2_REPORT) | (V6, mld::V1_REPORT) => {
            Ok(Message::OlderReport(Version::V2, group(address)?))
        }
        (V4, igmp::LEAVE) | (V6, mld::DONE) => Ok(Message::Leave(group(address)?)),
        _ => Err(Error::Type),
    }
}

fn group(address: IpAddr) -> Result<IpAddr, Error> {
    if address.is_multicast() { Ok(address) } else { Err(Error::Group) }
}

/// The version follows from the length (section 7.1, RFC 9777 section 8.1).
fn query(code: u16, address: IpAddr, mut rest: Reader<'_>) -> Result<Query, Error> {
    let family = Family::of(address);
    let (version, milliseconds) = match (family, rest.0.len(), code) {
        (_, 1..4, _) => return Err(Error::Length),
        (Family::V4, 0, 0) => (Version::V1, 10_000),
        (Family::V4, 0, _) => (Version::V2, u64::from(code) * 100),
        (Family::V4, ..) => (Version::V3, Code::BYTE.decode(code) * 100),
        (Family::V6, 0, _) => (Version::V2, code.into()),
        (Family::V6, ..) => (Version::V3, Code::WORD.decode(code)),
    };
    // IGMPv1 has only General Queries, and ignores the field (RFC 1112 appendix I).
    let general = address.is_unspecified() || version == Version::V1;
    let [flags, interval, high, low] = rest.array().unwrap_or_default();
    let sources = addresses(family, u16::from_be_bytes([high, low]), &mut rest)?;
    if general && !sources.is_empty() {
        return Err(Error::Group);
    }
    Ok(Query {
        version,
        group: if general { None } else { Some(group(address)?) },
        sources,
        max_response: Duration::from_millis(milliseconds),
        suppress: flags & 0x08 != 0,
        robustness: flags & 0x07,
        interval: Duration::from_secs(Code::BYTE.decode(interval.into())),
    })
}

fn records(family: Family, mut reader: Reader<'_>) -> Result<Vec<Record>, Error> {
    use RecordType::{Allow, Block, IsExclude, IsInclude, ToExclude, ToInclude};
    let (_flags, count) = (reader.u16()?, usize::from(reader.u16()?));
    let mut records = Vec::with_capacity(count.min(reader.0.len() / Record::size(family, 0)));
    for _ in 0..count {
        let (kind, auxiliary_words, sources) = (reader.u8()?, reader.u8()?, reader.u16()?);
        let (group, sources) = (reader.address(family)?, addresses(family, sources, &mut reader)?);
        reader.take(usize::from(auxiliary_words) * 4)?;
        // Records of an unknown type are ignored, not their report (section 4.2.13).
        let known = [IsInclude, IsExclude, ToInclude, ToExclude, Allow, Block];
        if let Some(&kind) = known.iter().find(|known| **known as u8 == kind)
            && group.is_multicast()
        {
            records.push(Record { kind, group, sources });
        }
    }
    Ok(records)
}

fn addresses(family: Family, count: u16, reader: &mut Reader<'_>) -> Result<Vec<IpAddr>, Error> {
    (0..count).map(|_| reader.address(family)).collect()
}
