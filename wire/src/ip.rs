//! IPv4 (RFC 791) and IPv6 (RFC 8200) packets, and the scopes of their groups.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::Error;
use crate::checksum::Sum;
use crate::ethernet::ethertype;
use crate::qos::{Class, Ecn};

/// Protocol and Next Header numbers.
pub mod protocol {
    pub const HOP_BY_HOP: u8 = 0;
    pub const IGMP: u8 = 2;
    pub const TCP: u8 = 6;
    pub const UDP: u8 = 17;
    pub const ICMPV6: u8 = 58;
    pub const DESTINATION_OPTIONS: u8 = 60;
    pub const PIM: u8 = 103;
    pub const SCTP: u8 = 132;
}

const DONT_FRAGMENT: u16 = 0x4000;
const MORE_FRAGMENTS: u16 = 0x2000;
const FRAGMENT_OFFSET: u16 = 0x1fff;
/// RFC 2113 section 2.1.
const ROUTER_ALERT_V4: [u8; 4] = [0x94, 4, 0, 0];
/// RFC 2711 section 2.1, with the value for MLD, and then two bytes of padding.
const ROUTER_ALERT_V6: [u8; 6] = [5, 2, 0, 0, 1, 0];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Family {
    V4,
    V6,
}

crate::keywords!(Family { V4 = "ipv4", V6 = "ipv6" });

impl Family {
    pub const BOTH: [Self; 2] = [Self::V4, Self::V6];

    #[inline]
    pub const fn of(address: IpAddr) -> Self {
        match address {
            IpAddr::V4(_) => Self::V4,
            IpAddr::V6(_) => Self::V6,
        }
    }

    #[inline]
    pub const fn from_ethertype(ethertype: u16) -> Option<Self> {
        match ethertype {
            ethertype::IPV4 => Some(Self::V4),
            ethertype::IPV6 => Some(Self::V6),
            _ => None,
        }
    }

    #[inline]
    pub const fn ethertype(self) -> u16 {
        match self {
            Self::V4 => ethertype::IPV4,
            Self::V6 => ethertype::IPV6,
        }
    }

    /// The header's length without options.
    #[inline]
    pub const fn header_len(self) -> usize {
        match self {
            Self::V4 => 20,
            Self::V6 => 40,
        }
    }

    pub const fn address_len(self) -> usize {
        match self {
            Self::V4 => 4,
            Self::V6 => 16,
        }
    }

    pub const fn unspecified(self) -> IpAddr {
        match self {
            Self::V4 => IpAddr::V4(Ipv4Addr::UNSPECIFIED),
            Self::V6 => IpAddr::V6(Ipv6Addr::UNSPECIFIED),
        }
    }
}

/// Whether `address` is a group that may leave its link (RFC 5771 section 4, RFC 4291 section 2.7).
#[inline(always)]
pub fn is_routable_group(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(group) => (0xe000_0100..0xf000_0000).contains(&group.to_bits()),
        IpAddr::V6(group) => group.is_multicast() && group.octets()[1] & 0xf > 2,
    }
}

/// Whether packets from `address` may leave its link (RFC 1812 section 5.3.7, RFC 3927 section 2.7,
/// RFC 4291 section 2.5).
#[inline(always)]
pub fn is_routable_source(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(source) => !matches!(source.octets(), [0 | 127 | 224.., ..] | [169, 254, ..]),
        IpAddr::V6(source) => {
            source.to_bits() > 1 && !source.is_multicast() && !source.is_unicast_link_local()
        }
    }
}

pub(crate) fn put_address(out: &mut Vec<u8>, address: IpAddr) {
    match address {
        IpAddr::V4(address) => out.extend(address.octets()),
        IpAddr::V6(address) => out.extend(address.octets()),
    }
}

/// The length of the packet whose whole header begins `bytes`, if that is valid.
#[inline(always)]
pub fn checked_len(family: Family, bytes: &[u8]) -> Result<usize, Error> {
    let header = bytes.get(..family.header_len()).ok_or(Error::Truncated)?;
    let len = match family {
        Family::V4 => usize::from(u16::from_be_bytes(field(header, 2))),
        Family::V6 => 40 + usize::from(u16::from_be_bytes(field(header, 4))),
    };
    // For IPv4, the checks of RFC 1812 section 5.2.2.
    let sum = match (family, header[0]) {
        _ if len < family.header_len() => return Err(Error::Length),
        (Family::V6, 0x60..=0x6f) => return Ok(len),
        (Family::V4, 0x45) => Sum::of(header),
        (Family::V4, 0x46..=0x4f) => {
            sum_with_options(bytes.get(..len).ok_or(Error::Truncated)?).ok_or(Error::Length)?
        }
        (Family::V4, 0x40..=0x44) => return Err(Error::Length),
        _ => return Err(Error::Version),
    };
    if sum.is_valid() { Ok(len) } else { Err(Error::Checksum) }
}

/// What the valid headers of one flow have in common. They have no options, and differ only in their
/// [`varying`](Self::varying) bytes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Likeness {
    /// The sum of the other words of an IPv4 header.
    fixed: u16,
}

impl Likeness {
    pub fn of(header: &[u8]) -> Self {
        let words = header.as_chunks().0.iter().take(10).enumerate();
        let fixed = words.filter(|(at, _)| Self::varying(Family::V4) >> (2 * at) & 1 == 0);
        let sum: u32 = fixed.map(|(_, word)| u32::from(u16::from_ne_bytes(*word))).sum();
        Self { fixed: (sum % 0xffff) as u16 }
    }

    /// A bit for each byte of the length, and of IPv4's identification and checksum.
    pub const fn varying(family: Family) -> u32 {
        match family {
            Family::V4 => 0b1100_0011_1100,
            Family::V6 => 0b11_0000,
        }
    }

    /// What [`checked_len`] gives for a header of this flow.
    #[inline(always)]
    pub fn checked_len(self, family: Family, header: &[u8; 12]) -> Option<usize> {
        if family == Family::V6 {
            return Some(40 + usize::from(u16::from_be_bytes(field(header, 4))));
        }
        let word = |at: usize| u32::from(u16::from_ne_bytes(field(header, at)));
        let (len, sum) = (u16::from_be_bytes(field(header, 2)), word(2) + word(4) + word(10));
        // The sum is the same in either byte order (RFC 1071 section 2), and carries at most three.
        let sum = sum + u32::from(self.fixed);
        ((sum + (sum >> 16)) as u16 == 0xffff && len >= 20).then_some(len.into())
    }
}

/// A view of an IP packet whose header and length have been checked.
#[derive(Clone, Copy, Debug)]
pub struct Packet<'a> {
    /// The packet without any padding of the frame.
    pub bytes: &'a [u8],
    family: Family,
}

/// What a packet carries behind its options.
#[derive(Clone, Copy, Debug)]
pub struct Payload<'a> {
    pub protocol: u8,
    pub bytes: &'a [u8],
    pub router_alert: bool,
}

impl<'a> Packet<'a> {
    #[inline(always)]
    pub fn parse(family: Family, bytes: &'a [u8]) -> Result<Self, Error> {
        let bytes = bytes.get(..checked_len(family, bytes)?).ok_or(Error::Truncated)?;
        Ok(Self { bytes, family })
    }

    #[inline(always)]
    pub fn family(&self) -> Family {
        self.family
    }

    #[inline(always)]
    pub fn source(&self) -> IpAddr {
        self.address(12, 8)
    }

    #[inline(always)]
    pub fn destination(&self) -> IpAddr {
        self.address(16, 24)
    }

    #[inline(always)]
    fn address(&self, v4: usize, v6: usize) -> IpAddr {
        match self.family {
            Family::V4 => Ipv4Addr::from(field::<4>(self.bytes, v4)).into(),
            Family::V6 => Ipv6Addr::from(field::<16>(self.bytes, v6)).into(),
        }
    }

    /// The TTL or Hop Limit.
    #[inline(always)]
    pub fn ttl(&self) -> u8 {
        self.bytes[if self.family == Family::V4 { 8 } else { 7 }]
    }

    /// The Protocol, or the first Next Header.
    #[inline(always)]
    pub fn protocol(&self) -> u8 {
        self.bytes[if self.family == Family::V4 { 9 } else { 6 }]
    }

    /// The upper layer, or `None` for an IPv4 fragment or broken options.
    #[inline]
    pub fn payload(&self) -> Option<Payload<'a>> {
        let mut payload = Payload { protocol: self.protocol(), bytes: &[], router_alert: false };
        if self.family() == Family::V4 {
            let (header, bytes) = self.bytes.split_at(v4_header_len(self.bytes));
            let whole = fragment_field(header) & (MORE_FRAGMENTS | FRAGMENT_OFFSET) == 0;
            let router_alert = v4_options(header).any(|option| option[0] == ROUTER_ALERT_V4[0]);
            return whole.then_some(Payload { bytes, router_alert, ..payload });
        }
        payload.bytes = &self.bytes[40..];
        for extension in [protocol::HOP_BY_HOP, protocol::DESTINATION_OPTIONS] {
            if payload.protocol == extension {
                let len = 8 + 8 * usize::from(*payload.bytes.get(1)?);
                let header = payload.bytes.split_off(..len)?;
                payload.protocol = header[0];
                payload.router_alert |=
                    extension == protocol::HOP_BY_HOP && has_v6_router_alert(&header[2..]);
            }
        }
        Some(payload)
    }

    /// The pseudo-header's sum for `payload`.
    #[inline]
    pub fn pseudo_header(&self, payload: &Payload<'_>) -> Sum {
        Sum::pseudo_header(self.source(), self.destination(), payload.protocol, payload.bytes.len())
    }

    /// The pieces of an IPv4 packet that fit `mtu`, or `None` if routers may not fragment it.
    pub fn fragments(&self, mtu: usize) -> Option<impl Iterator<Item = Fragment<'a>> + use<'a>> {
        if self.family() == Family::V6 {
            return None;
        }
        let (header, data) = self.bytes.split_at(v4_header_len(self.bytes));
        let step = mtu.checked_sub(header.len())? & !7;
        let field = fragment_field(header);
        let end = usize::from(field & FRAGMENT_OFFSET) * 8 + data.len();
        let allowed = field & DONT_FRAGMENT == 0 && step > 0 && end <= usize::from(u16::MAX);
        allowed.then(move || {
            data.chunks(step).enumerate().map(move |(n, piece)| {
                let more = if (n + 1) * step < data.len() { MORE_FRAGMENTS } else { 0 };
                Fragment {
                    header,
                    piece,
                    field: (field + (n * step / 8) as u16) | more,
                    later: n > 0,
                }
            })
        })
    }
}

/// One piece of an IPv4 packet (RFC 791 section 3.2).
pub struct Fragment<'a> {
    header: &'a [u8],
    piece: &'a [u8],
    field: u16,
    later: bool,
}

impl Fragment<'_> {
    pub fn size(&self) -> usize {
        self.header.len() + self.piece.len()
    }

    /// Fills `out`, which has [`size`](Self::size) bytes.
    pub fn write(&self, out: &mut [u8]) {
        let (header, piece) = out.split_at_mut(self.header.len());
        header.copy_from_slice(self.header);
        piece.copy_from_slice(self.piece);
        if self.later {
            // Only options with the copied flag go into later fragments; zero ends the list.
            header[20..].fill(0);
            let copied = v4_options(self.header).filter(|option| option[0] & 0x80 != 0);
            header[20..].iter_mut().zip(copied.flatten()).for_each(|(to, from)| *to = *from);
        }
        header[2..4].copy_from_slice(&(self.size() as u16).to_be_bytes());
        header[6..8].copy_from_slice(&self.field.to_be_bytes());
        seal_v4(header);
    }
}

#[inline(always)]
fn field<const N: usize>(header: &[u8], at: usize) -> [u8; N] {
    let mut field = [0; N];
    field.copy_from_slice(&header[at..at + N]);
    field
}

#[cold]
fn sum_with_options(packet: &[u8]) -> Option<Sum> {
    packet.get(..v4_header_len(packet)).map(Sum::of)
}

#[inline]
fn v4_header_len(header: &[u8]) -> usize {
    usize::from(header[0] & 0xf) * 4
}

#[inline]
fn fragment_field(header: &[u8]) -> u16 {
    u16::from_be_bytes(field(header, 6))
}

fn v4_options(header: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = &header[20..];
    std::iter::from_fn(move || match *rest {
        [1, ..] => rest.split_off(..1),
        [2..=255, len @ 2..=255, ..] => rest.split_off(..usize::from(len)),
        _ => None,
    })
}

fn has_v6_router_alert(mut options: &[u8]) -> bool {
    loop {
        options = match options {
            [0, rest @ ..] => rest,
            [5, 2, ..] => return true,
            [_, len, rest @ ..] => rest.get(usize::from(*len)..).unwrap_or_default(),
            _ => return false,
        }
    }
}

fn seal_v4(header: &mut [u8]) {
    header[10..12].fill(0);
    let checksum = Sum::of(header).checksum();
    header[10..12].copy_from_slice(&checksum);
}

/// Makes a checked header fit `packet`, which is piece `number` of the packet that it came from.
pub(crate) fn resize(family: Family, packet: &mut [u8], number: u16) {
    let len = packet.len() as u16;
    if family == Family::V6 {
        return packet[4..6].copy_from_slice(&(len - 40).to_be_bytes());
    }
    let identification = u16::from_be_bytes(field(packet, 4)).wrapping_add(number);
    packet[2..6].copy_from_slice([len, identification].map(u16::to_be_bytes).as_flattened());
    let header_len = v4_header_len(packet);
    seal_v4(&mut packet[..header_len]);
}

/// Lowers the TTL or Hop Limit of a checked packet, in which it is above zero.
#[inline(always)]
pub fn decrement_ttl(family: Family, packet: &mut [u8]) {
    let Some(header) = packet.first_chunk_mut::<12>() else { return };
    match family {
        Family::V4 => {
            header[8] = header[8].wrapping_sub(1);
            // RFC 1624 section 3, which never gives 0xffff.
            let sum = u32::from(u16::from_be_bytes([header[10], header[11]])) + 0x0100;
            let sum = (sum + u32::from(sum >= 0xffff)) as u16;
            header[10..12].copy_from_slice(&sum.to_be_bytes());
        }
        Family::V6 => header[7] = header[7].wrapping_sub(1),
    }
}

/// The class of a packet, which need not have been checked.
#[inline(always)]
pub fn class(family: Family, packet: &[u8]) -> Class {
    let start = packet.first_chunk().map_or(0, |start| u16::from_be_bytes(*start));
    Class(if family == Family::V4 { start } else { start >> 4 } as u8)
}

/// Changes a packet's ECN field. A checksum that was wrong stays wrong.
pub fn set_ecn(family: Family, packet: &mut [u8], ecn: Ecn) {
    let Some(header) = packet.first_chunk_mut::<12>() else { return };
    if family == Family::V6 {
        header[1] = header[1] & !0x30 | (ecn as u8) << 4;
        return;
    }
    let word = |header: &[u8], at| u16::from_be_bytes(field(header, at));
    // RFC 1624 section 3.
    let without = Sum::default().and_field(!word(header, 10)).and_field(!word(header, 0));
    header[1] = header[1] & !3 | ecn as u8;
    let checksum = without.and_field(word(header, 0)).checksum();
    header[10..12].copy_from_slice(&checksum);
}

/// The addresses of a packet that need not have been checked, and its ports if every packet of its
/// flow has them right behind the header. A fragment has not.
#[inline(always)]
pub fn flow_fields(family: Family, packet: &[u8]) -> Option<&[u8]> {
    let header = packet.get(..family.header_len())?;
    let (start, next, is_plain) = match family {
        Family::V4 => {
            let is_whole = fragment_field(header) & (MORE_FRAGMENTS | FRAGMENT_OFFSET) == 0;
            (12, header[9], header[0] == 0x45 && is_whole)
        }
        Family::V6 => (8, header[6], true),
    };
    let has_ports = is_plain && matches!(next, protocol::TCP | protocol::UDP | protocol::SCTP);
    packet.get(start..header.len() + if has_ports { 4 } else { 0 })
}

/// The header of a packet that we originate. Both addresses are of one family.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub source: IpAddr,
    pub destination: IpAddr,
    pub protocol: u8,
    pub ttl: u8,
    /// The Type of Service or Traffic Class.
    pub class: u8,
    pub router_alert: bool,
}

impl Header {
    #[inline]
    pub fn size(&self) -> usize {
        match (Family::of(self.source), self.router_alert) {
            (family, false) => family.header_len(),
            (Family::V4, true) => 24,
            (Family::V6, true) => 48,
        }
    }

    /// Fills the first [`size`](Self::size) bytes of `out`, for `payload_len` bytes to follow.
    #[inline]
    pub fn write(&self, out: &mut [u8], payload_len: usize) {
        let out = &mut out[..self.size()];
        let len = out.len() + payload_len;
        match (self.source, self.destination) {
            (IpAddr::V4(source), IpAddr::V4(destination)) => {
                let ([high, low], first) =
                    ((len as u16).to_be_bytes(), 0x40 | (out.len() / 4) as u8);
                // With Don't Fragment, the Identification may be constant (RFC 6864 section 4.1).
                out[..8].copy_from_slice(&[first, self.class, high, low, 0, 0, 0x40, 0]);
                out[8..10].copy_from_slice(&[self.ttl, self.protocol]);
                out[12..16].copy_from_slice(&source.octets());
                out[16..20].copy_from_slice(&destination.octets());
                if self.router_alert {
                    out[20..].copy_from_slice(&ROUTER_ALERT_V4);
                }
                seal_v4(out);
            }
            (IpAddr::V6(source), IpAddr::V6(destination)) => {
                out[..4].copy_from_slice(&(6 << 28 | u32::from(self.class) << 20).to_be_bytes());
                out[4..6].copy_from_slice(&((len - 40) as u16).to_be_bytes());
                out[6..8].copy_from_slice(&[self.protocol, self.ttl]);
                out[8..24].copy_from_slice(&source.octets());
                out[24..40].copy_from_slice(&destination.octets());
                if self.router_alert {
                    out[6] = protocol::HOP_BY_HOP;
                    out[40..42].copy_from_slice(&[self.protocol, 0]);
                    out[42..].copy_from_slice(&ROUTER_ALERT_V6);
                }
            }
            _ => debug_assert!(false, "{self:?} mixes the families"),
        }
    }

    /// A whole packet around `payload`.
    pub fn packet(&self, payload: &[u8]) -> Vec<u8> {
        let mut packet = vec![0; self.size()];
        self.write(&mut packet, payload.len());
        packet.extend_from_slice(payload);
        packet
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn header(source: &str, destination: &str) -> Header {
        let (source, destination) = (source.parse().unwrap(), destination.parse().unwrap());
        Header { source, destination, protocol: 17, ttl: 9, class: 0, router_alert: true }
    }

    #[test]
    fn a_packet_is_read_back_without_the_frames_padding() {
        for header in [header("192.0.2.1", "239.1.1.1"), header("2001:db8::1", "ff0e::1")] {
            let padded = [header.packet(b"data"), vec![0; 9]].concat();
            let packet = Packet::parse(Family::of(header.source), &padded).unwrap();
            assert_eq!(
                (packet.source(), packet.destination()),
                (header.source, header.destination)
            );
            let payload = packet.payload().unwrap();
            assert_eq!((payload.protocol, payload.bytes), (17, &b"data"[..]));
            assert!(payload.router_alert);
        }
    }

    #[test]
    fn a_likeness_judges_each_header_of_its_flow_as_the_whole_check_does() {
        let plain = Header { router_alert: false, ..header("192.0.2.1", "239.1.2.3") };
        let mut packet = plain.packet(&[]);
        let (likeness, mut valid) = (Likeness::of(&packet), 0);
        for (len, id) in [(0, 0), (19, 1), (20, 0xffff), (1500, 0x1234), (0xffff, 7)] {
            packet[2..6].copy_from_slice([len, id].map(u16::to_be_bytes).as_flattened());
            for checksum in 0..=u16::MAX {
                packet[10..12].copy_from_slice(&checksum.to_be_bytes());
                let judged = likeness.checked_len(Family::V4, packet.first_chunk().unwrap());
                assert_eq!(judged, checked_len(Family::V4, &packet).ok());
                valid += usize::from(judged.is_some());
            }
        }
        assert_eq!(valid, 3);
    }

    #[test]
    fn the_checksum_after_a_hop_equals_a_fresh_one_for_every_header() {
        let mut packet = header("192.0.2.1", "239.1.1.1").packet(&[]);
        for identification in 0..=u16::MAX {
            packet[4..6].copy_from_slice(&identification.to_be_bytes());
            packet[8] = 9;
            seal_v4(&mut packet);
            decrement_ttl(Family::V4, &mut packet);
            let mut fresh = packet.clone();
            seal_v4(&mut fresh);
            assert_eq!((packet[8], &packet), (8, &fresh));
        }
    }

    #[test]
    fn fragments_carry_the_data_once_and_only_the_copied_options() {
        let mut bytes = header("192.0.2.1", "239.1.1.1").packet(&[7; 100]);
        assert!(Packet::parse(Family::V4, &bytes).unwrap().fragments(68).is_none());
        bytes[6] = 0;
        bytes[20] = 0x44;
        seal_v4(&mut bytes[..24]);
        let pieces = Packet::parse(Family::V4, &bytes).unwrap().fragments(68).unwrap();
        let seen = pieces.map(|fragment| {
            let mut out = vec![0; fragment.size()];
            fragment.write(&mut out);
            (Packet::parse(Family::V4, &out).unwrap().bytes.len(), fragment_field(&out), out[20])
        });
        assert_eq!(seen.collect::<Vec<_>>(), [(64, 0x2000, 0x44), (64, 0x2005, 0), (44, 10, 0)]);
    }

    #[test]
    fn link_scopes_are_not_routable() {
        let routable = |group: &str| is_routable_group(group.parse().unwrap());
        assert!(["224.0.1.0", "239.255.255.255", "ff05::2", "ff3e::1"].into_iter().all(routable));
        let others = ["224.0.0.251", "240.0.0.1", "10.0.0.1", "ff02::fb", "ff32::1", "2003::1"];
        assert!(!others.into_iter().any(routable));
    }
}
