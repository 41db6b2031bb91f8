//! Address resolution: ARP (RFC 826), and IPv6's Neighbor Solicitations and Advertisements
//! (RFC 4861 sections 4.3 and 4.4).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::Error;
use crate::checksum::Sum;
use crate::ethernet::{self, Frame, MacAddr, ethertype};
use crate::ip::{self, Family, protocol};
use crate::qos::Class;
use crate::reader::Reader;

/// Ethernet and IPv4, and the lengths of their addresses.
pub(crate) const ARP_FORMAT: [u8; 6] = [0, 1, 0x08, 0x00, 6, 4];
const ARP_REQUEST: [u8; 2] = [0, 1];
const ARP_REPLY: [u8; 2] = [0, 2];

const SOLICITATION: u8 = 135;
const ADVERTISEMENT: u8 = 136;
const SOURCE_LINK_ADDRESS: u8 = 1;
const TARGET_LINK_ADDRESS: u8 = 2;
const ROUTER: u8 = 0x80;
const SOLICITED: u8 = 0x40;
const OVERRIDE: u8 = 0x20;
/// No router has forwarded a packet that has it.
const HOP_LIMIT: u8 = 255;
/// ff02::1:ff00:0/104.
const SOLICITED_NODES: [u8; 13] = [0xff, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0xff];
const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);

/// The station that has an IP address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Owner {
    pub mac: MacAddr,
    /// The R flag, which only IPv6 has.
    pub is_router: bool,
}

/// What a message says of its sender's address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Claim {
    pub address: IpAddr,
    pub owner: Owner,
    /// Otherwise it only confirms what is known already.
    pub overrides: bool,
}

/// A request to all for the owner of `target`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Question {
    pub target: IpAddr,
    pub asker: MacAddr,
    /// Unspecified in a search for a duplicate.
    pub asker_address: IpAddr,
}

/// What a proxy takes from a message (RFC 9161 sections 3.2 and 3.3).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Message {
    pub claim: Option<Claim>,
    /// `None` also for a request that is unicast, gratuitous, or has an unknown option.
    pub question: Option<Question>,
}

impl Message {
    /// `None` for a frame of another protocol.
    pub fn parse(frame: Frame<'_>) -> Option<Result<Self, Error>> {
        let mut message = match (frame.ethertype, frame.payload.get(6), frame.payload.get(40)) {
            (ethertype::ARP, ..) => Self::parse_arp(frame.payload),
            (ethertype::IPV6, Some(&protocol::ICMPV6), Some(&(SOLICITATION | ADVERTISEMENT))) => {
                Self::parse_discovery(frame)
            }
            _ => return None,
        };
        if let Ok(Self { claim, question }) = &mut message {
            claim.take_if(|it| !is_host(it.address) || !it.owner.mac.is_station());
            question.take_if(|it| !frame.destination().is_multicast() || !it.asker.is_station());
        }
        Some(message)
    }

    fn parse_arp(bytes: &[u8]) -> Result<Self, Error> {
        let mut reader = Reader(bytes);
        if reader.array()? != ARP_FORMAT {
            return Err(Error::Type);
        }
        let (operation, mac) = (reader.array()?, MacAddr(reader.array()?));
        let address = IpAddr::from(reader.array::<4>()?);
        reader.take(6)?;
        let target = IpAddr::from(reader.array::<4>()?);
        let is_question = operation == ARP_REQUEST && target != address;
        Ok(Self {
            claim: Some(Claim { address, owner: Owner { mac, is_router: false }, overrides: true }),
            question: is_question.then_some(Question {
                target,
                asker: mac,
                asker_address: address,
            }),
        })
    }

    /// With the checks of RFC 4861 section 7.1.
    fn parse_discovery(frame: Frame<'_>) -> Result<Self, Error> {
        let packet = ip::Packet::parse(Family::V6, frame.payload)?;
        let payload = packet.payload().ok_or(Error::Truncated)?;
        if !packet.pseudo_header(&payload).and(payload.bytes).is_valid() {
            return Err(Error::Checksum);
        }
        let mut reader = Reader(payload.bytes);
        let [kind, code, _, _, flags, _, _, _] = reader.array()?;
        let target = IpAddr::from(reader.array::<16>()?);
        if code != 0 || packet.ttl() != HOP_LIMIT || target.is_multicast() {
            return Err(Error::Type);
        }
        let expected = if kind == SOLICITATION { SOURCE_LINK_ADDRESS } else { TARGET_LINK_ADDRESS };
        let (mut link_address, mut has_other_option) = (None, false);
        while !reader.0.is_empty() {
            let [option, units] = reader.array()?;
            let len = (usize::from(units) * 8).checked_sub(2).ok_or(Error::Length)?;
            match reader.take(len)?.try_into() {
                Ok(mac) if option == expected => link_address = Some(MacAddr(mac)),
                _ => has_other_option = true,
            }
        }
        let is_valid = match (kind, packet.source(), packet.destination()) {
            (_, source, _) if source.is_multicast() => false,
            (SOLICITATION, source, IpAddr::V6(to)) if source.is_unspecified() => {
                to.octets().starts_with(&SOLICITED_NODES) && link_address.is_none()
            }
            (ADVERTISEMENT, _, to) => !to.is_multicast() || flags & SOLICITED == 0,
            _ => true,
        };
        if !is_valid {
            return Err(Error::Type);
        }
        let mac = link_address.unwrap_or(frame.source());
        if kind == SOLICITATION {
            let question = Question { target, asker: mac, asker_address: packet.source() };
            return Ok(Self { claim: None, question: (!has_other_option).then_some(question) });
        }
        let owner = Owner { mac, is_router: flags & ROUTER != 0 };
        let overrides = flags & OVERRIDE != 0 && link_address.is_some();
        Ok(Self { claim: Some(Claim { address: target, owner, overrides }), question: None })
    }
}

/// Whether a station can have `address`.
pub fn is_host(address: IpAddr) -> bool {
    !(address.is_unspecified()
        || address.is_multicast()
        || address.is_loopback()
        || address == Ipv4Addr::BROADCAST)
}

impl Question {
    /// The frame that `owner` would answer with (RFC 9161 section 3.3).
    pub fn answer(&self, owner: Owner, vlan: Option<u16>) -> Vec<u8> {
        let header = |destination, ethertype| ethernet::Header {
            destination,
            source: owner.mac,
            vlan,
            ethertype,
        };
        let target = match (self.target, self.asker_address) {
            (IpAddr::V4(target), IpAddr::V4(asker)) => {
                let ends = [&owner.mac.0[..], &target.octets(), &self.asker.0, &asker.octets()];
                let reply = [&ARP_FORMAT[..], &ARP_REPLY, &ends.concat()].concat();
                return header(self.asker, ethertype::ARP).padded_frame(&reply);
            }
            (IpAddr::V6(target), _) => target,
            (IpAddr::V4(target), _) => target.to_ipv6_mapped(),
        };
        // RFC 4861 section 7.2.4.
        let (destination, link_destination, solicited) = match self.asker_address {
            asker if asker.is_unspecified() => {
                (ALL_NODES.into(), MacAddr::of_group(ALL_NODES.into()), 0)
            }
            asker => (asker, self.asker, SOLICITED),
        };
        let flags = OVERRIDE | solicited | if owner.is_router { ROUTER } else { 0 };
        let start = [ADVERTISEMENT, 0, 0, 0, flags, 0, 0, 0];
        let mut message =
            [&start[..], &target.octets(), &[TARGET_LINK_ADDRESS, 1], &owner.mac.0].concat();
        let (source, protocol) = (target.into(), protocol::ICMPV6);
        let sum = Sum::pseudo_header(source, destination, protocol, message.len()).and(&message);
        message[2..4].copy_from_slice(&sum.checksum());
        let (ttl, class) = (HOP_LIMIT, Class::CONTROL.0);
        let ip = ip::Header { source, destination, protocol, ttl, class, router_alert: false };
        header(link_destination, ethertype::IPV6).frame(&ip.packet(&message))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LINK_ADDRESS: [u8; 8] = [SOURCE_LINK_ADDRESS, 1, 4, 4, 4, 4, 4, 4];

    /// Reads a message about fe80::2.
    fn read(kind: u8, flags: u8, ends: [&str; 2], option: &[u8]) -> Result<Message, Error> {
        let [source, destination] = ends.map(|end| end.parse().unwrap());
        let target = "fe80::2".parse::<Ipv6Addr>().unwrap().octets();
        let mut message = [&[kind, 0, 0, 0, flags, 0, 0, 0][..], &target, option].concat();
        let (protocol, ttl) = (protocol::ICMPV6, HOP_LIMIT);
        let sum = Sum::pseudo_header(source, destination, protocol, message.len()).and(&message);
        message[2..4].copy_from_slice(&sum.checksum());
        let ip = ip::Header { source, destination, protocol, ttl, class: 0, router_alert: false };
        let (destination, source) = (MacAddr([0x33; 6]), MacAddr([4; 6]));
        let link = ethernet::Header { destination, source, vlan: None, ethertype: ethertype::IPV6 };
        Message::parse(Frame::new(&link.frame(&ip.packet(&message))).unwrap()).unwrap()
    }

    #[test]
    fn what_a_host_would_discard_is_neither_answered_nor_learnt() {
        let asks =
            |ends, option| read(SOLICITATION, 0, ends, option).map(|it| it.question.is_some());
        assert_eq!(asks(["fe80::1", "ff02::1:ff00:2"], &LINK_ADDRESS), Ok(true));
        assert_eq!(asks(["::", "ff02::1:ff00:2"], &[]), Ok(true));
        assert_eq!(asks(["::", "ff02::1:ff00:2"], &LINK_ADDRESS), Err(Error::Type));
        assert_eq!(asks(["::", "ff02::1"], &[]), Err(Error::Type));
        assert_eq!(asks(["ff02::1", "ff02::1:ff00:2"], &[]), Err(Error::Type));

        let claims = |flags, to| {
            read(ADVERTISEMENT, flags, ["fe80::2", to], &[]).map(|it| it.claim.is_some())
        };
        assert_eq!(claims(SOLICITED, "fe80::1"), Ok(true));
        assert_eq!(claims(OVERRIDE, "ff02::1"), Ok(true));
        assert_eq!(claims(SOLICITED, "ff02::1"), Err(Error::Type));
    }
}
