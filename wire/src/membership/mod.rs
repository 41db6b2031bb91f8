//! IGMP (RFC 9776) and MLD (RFC 9777) messages, as one format over the address family.
//!
//! Names and section numbers are IGMP's.

mod discovery;
mod emit;
mod extension;
mod heartbeat;
mod inquiry;
mod parse;
#[cfg(test)]
mod tests;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

pub use self::discovery::Discovery;
pub use self::heartbeat::Heartbeat;
pub use self::inquiry::{Answer, Inquiry, Standing};
use crate::ip::{self, Family, protocol};

/// A generation of the protocol, by its IGMP number. MLDv1 is `V2`, and MLDv2 is `V3`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Version {
    V1,
    V2,
    V3,
}

impl Version {
    pub const fn name(self, family: Family) -> &'static str {
        match (family, self) {
            (Family::V4, Self::V1) => "IGMPv1",
            (Family::V4, Self::V2) => "IGMPv2",
            (Family::V4, Self::V3) => "IGMPv3",
            (Family::V6, Self::V1 | Self::V2) => "MLDv1",
            (Family::V6, Self::V3) => "MLDv2",
        }
    }
}

/// Section 4.1. Older versions have only the group and the response time.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Query {
    pub version: Version,
    /// `None` in a General Query.
    pub group: Option<IpAddr>,
    pub sources: Vec<IpAddr>,
    pub max_response: Duration,
    /// The S flag: Suppress Router-Side Processing.
    pub suppress: bool,
    /// The querier's Robustness Variable, or zero.
    pub robustness: u8,
    /// The querier's Query Interval, or zero.
    pub interval: Duration,
}

impl Query {
    /// The Query Interval that others read in the queries of a router that has `interval`.
    pub fn advertised(interval: Duration) -> Duration {
        Duration::from_secs(Code::BYTE.decode(Code::of_interval(interval).into()))
    }
}

/// Section 4.2.13.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RecordType {
    IsInclude = 1,
    IsExclude,
    ToInclude,
    ToExclude,
    Allow,
    Block,
}

/// A Group Record (section 4.2.5).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    pub kind: RecordType,
    pub group: IpAddr,
    pub sources: Vec<IpAddr>,
}

impl Record {
    /// The bytes that a record with `sources` sources takes in a report.
    pub const fn size(family: Family, sources: usize) -> usize {
        4 + family.address_len() * (1 + sources)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    Query(Query),
    /// An IGMPv3 or MLDv2 report.
    Report(Vec<Record>),
    /// An IGMPv1, IGMPv2 or MLDv1 report.
    OlderReport(Version, IpAddr),
    /// An IGMPv2 Leave Group or MLDv1 Done.
    Leave(IpAddr),
}

impl Message {
    /// The bytes of a report before its records.
    pub const REPORT_HEADER_LEN: usize = 8;

    /// The bytes of a query before its sources.
    pub const fn query_header_len(family: Family) -> usize {
        match family {
            Family::V4 => 12,
            Family::V6 => 28,
        }
    }

    /// Where the message is sent on a link (sections 4.1.12 and 4.2.15, RFC 2236 section 9).
    pub fn destination(&self, family: Family) -> IpAddr {
        let well_known = |last: u8| match family {
            Family::V4 => IpAddr::V4(Ipv4Addr::new(224, 0, 0, last)),
            Family::V6 => IpAddr::V6(Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, last.into())),
        };
        match self {
            Self::Query(query) => query.group.unwrap_or(well_known(1)),
            Self::Report(_) => well_known(22),
            Self::OlderReport(_, group) => *group,
            Self::Leave(_) => well_known(2),
        }
    }
}

/// A message, and what matters of the IP header around it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    pub source: IpAddr,
    pub destination: IpAddr,
    pub ttl: u8,
    pub router_alert: bool,
    pub message: Message,
}

impl Packet {
    /// `message` as it is sent on a link: to its usual address, with TTL 1 and Router Alert.
    pub fn on_link(source: IpAddr, message: Message) -> Self {
        let destination = message.destination(Family::of(source));
        Self { source, destination, ttl: 1, router_alert: true, message }
    }
}

/// Whether `packet` is IGMP or MLD, and so is no traffic to forward.
#[inline(always)]
pub fn is_membership(packet: &ip::Packet<'_>) -> bool {
    match packet.family() {
        Family::V4 => packet.protocol() == protocol::IGMP,
        Family::V6 => packet.protocol() != protocol::UDP && is_mld(packet.bytes),
    }
}

/// The same, but only for the types of IGMP that are queries, reports and leaves.
#[inline(always)]
pub fn is_known_membership(packet: &ip::Packet<'_>) -> bool {
    is_membership(packet) && (packet.family() == Family::V6 || is_known_igmp(packet.bytes))
}

fn is_known_igmp(packet: &[u8]) -> bool {
    use igmp::{LEAVE, QUERY, V1_REPORT, V2_REPORT, V3_REPORT};
    let upper = ip::Packet::parse(Family::V4, packet).ok().and_then(|packet| packet.payload());
    // One that has no type is malformed, which its reader counts.
    let kind = upper.and_then(|upper| upper.bytes.first().copied());
    kind.is_none_or(|kind| [QUERY, V1_REPORT, V2_REPORT, LEAVE, V3_REPORT].contains(&kind))
}

fn is_mld(packet: &[u8]) -> bool {
    let upper = ip::Packet::parse(Family::V6, packet).ok().and_then(|packet| packet.payload());
    upper.is_some_and(|upper| {
        upper.protocol == protocol::ICMPV6
            && matches!(upper.bytes, [mld::QUERY | mld::V1_REPORT | mld::DONE | mld::V2_REPORT, ..])
    })
}

mod igmp {
    pub const QUERY: u8 = 0x11;
    pub const V1_REPORT: u8 = 0x12;
    pub const V2_REPORT: u8 = 0x16;
    pub const LEAVE: u8 = 0x17;
    pub const V3_REPORT: u8 = 0x22;
}

mod mld {
    pub const QUERY: u8 = 130;
    pub const V1_REPORT: u8 = 131;
    pub const DONE: u8 = 132;
    pub const V2_REPORT: u8 = 143;
}

/// The floating-point codes of section 4.1.1, by the width of their mantissa.
#[derive(Clone, Copy)]
struct Code(u32);

impl Code {
    /// IGMP's Max Resp Code, and QQIC.
    const BYTE: Self = Self(4);
    /// MLD's Maximum Response Code (RFC 9777 section 5.1.3).
    const WORD: Self = Self(12);

    /// QQIC. It is rounded up: those who adopt a shorter interval would forget members too early.
    fn of_interval(interval: Duration) -> u8 {
        let seconds = interval.as_millis().div_ceil(1000);
        let code = Self::BYTE.encode(seconds);
        let short = u128::from(Self::BYTE.decode(code)) < seconds;
        (code as u8).saturating_add(short.into())
    }

    fn decode(self, code: u16) -> u64 {
        let (code, one) = (u64::from(code), 1 << self.0);
        if code < one << 3 { code } else { (code % one + one) << ((code >> self.0 & 7) + 3) }
    }

    /// The code for `value`, or for the next lower value that has one (section 8.8).
    fn encode(self, value: u128) -> u16 {
        let one = 1 << self.0;
        if value < one << 3 {
            return value as u16;
        }
        let value = value.min((2 * one - 1) << 10);
        let exponent = value.ilog2() - self.0 - 3;
        (one << 3 | u128::from(exponent) << self.0 | ((value >> (exponent + 3)) % one)) as u16
    }
}
