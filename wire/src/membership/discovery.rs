//! Multicast Router Discovery (RFC 4286), by which a snooping switch finds its router ports.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::{Message, Packet};
use crate::Error;
use crate::checksum::Sum;
use crate::ip::{self, Family, protocol};

/// The types of an Advertisement. A Solicitation and a Termination have the next two.
const IGMP_TYPE: u8 = 0x30;
const ICMPV6_TYPE: u8 = 151;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Discovery {
    /// The intervals are in seconds (section 3.2).
    Advertisement {
        interval: u8,
        query_interval: u16,
        robustness: u16,
    },
    Solicitation,
    Termination,
}

impl Discovery {
    /// Whether `packet` has one of the three types.
    pub fn is_in(packet: &ip::Packet<'_>) -> bool {
        kind(packet).is_some()
    }

    /// Checks the checksum and the destination (sections 3.5, 4.4 and 5.4).
    pub fn parse(packet: &ip::Packet<'_>) -> Result<Self, Error> {
        let (kind, upper) = kind(packet).ok_or(Error::Type)?;
        let sum = if packet.family() == Family::V6 {
            packet.pseudo_header(&upper)
        } else {
            Sum::default()
        };
        if !sum.and(upper.bytes).is_valid() {
            return Err(Error::Checksum);
        }
        let message = match (kind, upper.bytes) {
            (0, &[_, interval, _, _, a, b, c, d, ..]) => Self::Advertisement {
                interval,
                query_interval: u16::from_be_bytes([a, b]),
                robustness: u16::from_be_bytes([c, d]),
            },
            (1, [_, _, _, _, ..]) => Self::Solicitation,
            (2, [_, _, _, _, ..]) => Self::Termination,
            _ => return Err(Error::Truncated),
        };
        let is_addressed = packet.destination() == message.destination(packet.family());
        if is_addressed { Ok(message) } else { Err(Error::Group) }
    }

    /// All-Routers for a Solicitation, and otherwise All-Snoopers.
    pub fn destination(self, family: Family) -> IpAddr {
        let last = if self == Self::Solicitation { 2 } else { 106 };
        match family {
            Family::V4 => Ipv4Addr::new(224, 0, 0, last).into(),
            Family::V6 => Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, last.into()).into(),
        }
    }

    /// The whole IP packet.
    pub fn emit(self, source: IpAddr) -> Vec<u8> {
        let family = Family::of(source);
        let first = if family == Family::V4 { IGMP_TYPE } else { ICMPV6_TYPE };
        // Linux drops any IGMP or ICMPv6 message of fewer than eight bytes.
        let mut bytes = vec![first, 0, 0, 0, 0, 0, 0, 0];
        match self {
            Self::Advertisement { interval, query_interval, robustness } => {
                bytes[1] = interval;
                bytes[4..6].copy_from_slice(&query_interval.to_be_bytes());
                bytes[6..].copy_from_slice(&robustness.to_be_bytes());
            }
            Self::Solicitation => bytes[0] += 1,
            Self::Termination => bytes[0] += 2,
        }
        let on_link = Packet::on_link(source, Message::Report(Vec::new()));
        Packet { destination: self.destination(family), ..on_link }.around(bytes)
    }
}

/// Which of the three types a packet has, from 0, and its message.
fn kind<'a>(packet: &ip::Packet<'a>) -> Option<(u8, ip::Payload<'a>)> {
    let upper = packet.payload()?;
    let first = match (packet.family(), upper.protocol) {
        (Family::V4, protocol::IGMP) => IGMP_TYPE,
        (Family::V6, protocol::ICMPV6) => ICMPV6_TYPE,
        _ => return None,
    };
    let kind = upper.bytes.first()?.checked_sub(first)?;
    (kind < 3).then_some((kind, upper))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_message_survives_the_round_trip() {
        let advertisement =
            Discovery::Advertisement { interval: 20, query_interval: 125, robustness: 2 };
        let bytes = advertisement.emit("192.0.2.1".parse().unwrap());
        assert_eq!(
            bytes[16..],
            [224, 0, 0, 106, 0x94, 4, 0, 0, 0x30, 20, 0xcf, 0x6c, 0, 125, 0, 2]
        );
        for source in ["192.0.2.1", "fe80::1"].map(|address| address.parse().unwrap()) {
            for message in [advertisement, Discovery::Solicitation, Discovery::Termination] {
                let bytes = message.emit(source);
                let packet = ip::Packet::parse(Family::of(source), &bytes).unwrap();
                assert_eq!((packet.ttl(), Discovery::parse(&packet)), (1, Ok(message)));
            }
        }
    }
}
