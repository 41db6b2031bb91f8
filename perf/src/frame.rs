//! Frames, written byte by byte from the RFCs.
//!
//! The data path writes its headers with the `wire` crate. These do not, so that a fault there
//! cannot reach both the router's output and what it is compared with.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use wire::bier::Bsl;
use wire::ethernet::MacAddr;
use wire::ip::Family;

/// Next Protocol values (RFC 8296 section 4, RFC 9624 section 7).
pub const PROTO_IPV4: u8 = 4;
pub const PROTO_IPV6: u8 = 6;
pub const PROTO_VXLAN: u8 = 7;

pub const MPLS_PORT: u16 = 6635;
pub const VXLAN_PORT: u16 = 4789;

const UDP: u8 = 17;
/// A datagram ends with this and its flow's number, so that its copies can be found again.
const MARK: [u8; 4] = *b"flow";

/// One source and group of the benchmark's traffic.
#[derive(Clone, Copy)]
pub struct Flow {
    pub number: u32,
    pub source: IpAddr,
    pub group: IpAddr,
}

impl Flow {
    pub fn new(family: Family, number: u32) -> Self {
        let host = 1 + number % 200;
        let v6 = |prefix: u128, low: u32| Ipv6Addr::from_bits(prefix << 96 | u128::from(low));
        let (source, group) = match family {
            Family::V4 => (
                Ipv4Addr::new(198, 18, 0, host as u8).into(),
                Ipv4Addr::from_bits(0xe801_0000 + number).into(),
            ),
            Family::V6 => {
                (v6(0x2001_0db8, host).into(), v6(0xff3e_0000, 0x8000_0000 + number).into())
            }
        };
        Self { number, source, group }
    }

    /// RFC 1112 section 6.4, and RFC 2464 section 7.
    pub fn group_mac(&self) -> MacAddr {
        match octets(self.group)[..] {
            [_, b, c, d] => MacAddr([1, 0, 0x5e, b & 0x7f, c, d]),
            [.., a, b, c, d] => MacAddr([0x33, 0x33, a, b, c, d]),
            _ => unreachable!("an address has 4 or 16 bytes"),
        }
    }

    pub fn proto(&self) -> u8 {
        if self.group.is_ipv4() { PROTO_IPV4 } else { PROTO_IPV6 }
    }
}

/// The number of the flow whose datagram ends `frame`.
pub fn flow_number(frame: &[u8]) -> Option<u32> {
    let (rest, number) = frame.split_last_chunk()?;
    rest.ends_with(&MARK).then(|| u32::from_be_bytes(*number))
}

/// The Ethernet header of one direction of a link.
#[derive(Clone, Copy)]
pub struct Link {
    pub from: MacAddr,
    pub to: MacAddr,
    pub vlan: Option<u16>,
}

/// A BIER header over MPLS (RFC 8296 section 2.1), without its BitString.
#[derive(Clone, Copy)]
pub struct Bier {
    /// The label of set 0.
    pub label: u32,
    pub ttl: u8,
    pub bsl: Bsl,
    /// `None` where the router chooses it.
    pub entropy: Option<u32>,
    pub proto: u8,
    pub bfir_id: u16,
}

/// A packet or frame, built from the inside out.
#[derive(Clone, Debug)]
pub struct Frame {
    pub bytes: Vec<u8>,
    /// For each byte, the bits that the router is free to choose.
    free: Vec<u8>,
    /// What an Ethernet header before it would say.
    ethertype: u16,
}

impl Frame {
    /// Bytes that need no Ethernet header of their own.
    pub fn payload(bytes: Vec<u8>) -> Self {
        Self { free: vec![0; bytes.len()], bytes, ethertype: 0 }
    }

    /// An IP packet of `size` bytes.
    pub fn datagram(flow: Flow, size: usize, ttl: u8) -> Self {
        let udp_len = size - if flow.group.is_ipv4() { 20 } else { 40 };
        let mut udp = [5000, 5001, udp_len as u16, 0].map(u16::to_be_bytes).concat();
        udp.extend((0..udp_len - 16).map(|at| at as u8));
        udp.extend(MARK.into_iter().chain(flow.number.to_be_bytes()));
        let (source, group) = (octets(flow.source), octets(flow.group));
        let sum = checksum(&[&source[..], &group, &[0, UDP], &udp[4..6], &udp].concat());
        udp[6..8].copy_from_slice(&if sum == [0, 0] { [0xff; 2] } else { sum });
        Self::payload(udp).in_ip(flow.source, flow.group, ttl)
    }

    fn in_ip(self, source: IpAddr, destination: IpAddr, ttl: u8) -> Self {
        let addresses = [octets(source), octets(destination)].concat();
        if source.is_ipv6() {
            let [high, low] = (self.bytes.len() as u16).to_be_bytes();
            let header = [&[0x60, 0, 0, 0, high, low, UDP, ttl], &addresses[..]].concat();
            return Self { ethertype: 0x86dd, ..self.behind(&header) };
        }
        let [high, low] = (20 + self.bytes.len() as u16).to_be_bytes();
        let mut header =
            [&[0x45, 0, high, low, 0, 0, 0x40, 0, ttl, UDP, 0, 0], &addresses[..]].concat();
        let sum = checksum(&header);
        header[10..12].copy_from_slice(&sum);
        Self { ethertype: 0x0800, ..self.behind(&header) }
    }

    /// The sender picks one of the ephemeral ports, and gives no checksum (RFC 7510 section 3).
    pub fn in_tunnel(self, from: Ipv4Addr, to: Ipv4Addr, port: u16) -> Self {
        let header = [0xc000, port, 8 + self.bytes.len() as u16, 0].map(u16::to_be_bytes).concat();
        let mut datagram = self.behind(&header);
        datagram.free[..2].copy_from_slice(&[0x3f, 0xff]);
        datagram.in_ip(from.into(), to.into(), 64)
    }

    /// RFC 7348 section 5.
    pub fn in_vxlan(self, vni: u16) -> Self {
        let [high, low] = vni.to_be_bytes();
        self.behind(&[0x08, 0, 0, 0, 0, high, low, 0])
    }

    /// `ids` must all lie in one set.
    pub fn in_bier(self, bier: Bier, ids: &[u16]) -> Self {
        let mut bits = vec![0; bier.bsl.bytes()];
        for id in ids {
            // Position 1 is the lowest bit of the last byte (RFC 8279 section 3).
            let position = usize::from(id - 1) % bier.bsl.bits();
            bits[bier.bsl.bytes() - 1 - position / 8] |= 1 << (position % 8);
        }
        let label = bier.label + u32::from(set_of(ids[0], bier.bsl));
        let words = [
            label << 12 | 1 << 8 | u32::from(bier.ttl),
            0b0101 << 28 | (bier.bsl.bits().ilog2() - 5) << 20 | bier.entropy.unwrap_or(0),
            u32::from(bier.proto) << 16 | u32::from(bier.bfir_id),
        ];
        let mut packet = self.behind(&[words.map(u32::to_be_bytes).concat(), bits].concat());
        if bier.entropy.is_none() {
            packet.free[5..8].copy_from_slice(&[0x0f, 0xff, 0xff]);
        }
        Self { ethertype: 0x8847, ..packet }
    }

    pub fn on(self, link: Link) -> Self {
        let mut header = [link.to.0, link.from.0].concat();
        if let Some(vlan) = link.vlan {
            header.extend([0x8100, vlan].map(u16::to_be_bytes).concat());
        }
        header.extend(self.ethertype.to_be_bytes());
        self.behind(&header)
    }

    fn behind(mut self, header: &[u8]) -> Self {
        self.bytes.splice(..0, header.iter().copied());
        self.free.splice(..0, std::iter::repeat_n(0, header.len()));
        self
    }

    /// Whether `seen` is this frame, but for what the router may choose.
    pub fn matches(&self, seen: &[u8]) -> bool {
        seen.len() == self.bytes.len()
            && (0..seen.len()).all(|at| (seen[at] ^ self.bytes[at]) & !self.free[at] == 0)
    }
}

pub fn set_of(id: u16, bsl: Bsl) -> u16 {
    (id - 1) / bsl.bits() as u16
}

fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

/// RFC 1071.
fn checksum(bytes: &[u8]) -> [u8; 2] {
    let word = |pair: &[u8]| u32::from(pair[0]) << 8 | u32::from(*pair.get(1).unwrap_or(&0));
    let mut sum: u32 = bytes.chunks(2).map(word).sum();
    while sum > 0xffff {
        sum = (sum >> 16) + (sum & 0xffff);
    }
    (!(sum as u16)).to_be_bytes()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_datagram_has_the_size_and_the_checksums_that_a_receiver_wants() {
        for family in Family::BOTH {
            let frame = Frame::datagram(Flow::new(family, 300), 65, 32);
            let packet = wire::ip::Packet::parse(family, &frame.bytes).unwrap();
            let datagram = wire::udp::Datagram::parse(&packet).unwrap();
            assert!(datagram.has_checksum() && datagram.is_intact(&packet));
            assert_eq!((frame.bytes.len(), flow_number(&frame.bytes)), (65, Some(300)));
        }
    }

    #[test]
    fn only_the_entropy_of_an_imposed_header_is_left_to_the_router() {
        let bier =
            Bier { label: 1000, ttl: 64, bsl: Bsl::Bits64, entropy: None, proto: 4, bfir_id: 1 };
        let frame = Frame::payload(Vec::new()).in_bier(bier, &[65, 74]);
        let header = [0x00, 0x3e, 0x91, 64, 0x50, 0x10, 0, 0, 0, 4, 0, 1, 0, 0, 0, 0, 0, 0, 2, 1];
        assert_eq!(frame.bytes, header);
        let tolerated = (0..8 * header.len()).filter(|bit| {
            let mut seen = header;
            seen[bit / 8] ^= 0x80 >> (bit % 8);
            frame.matches(&seen)
        });
        assert!(tolerated.eq(44..64));
    }
}
