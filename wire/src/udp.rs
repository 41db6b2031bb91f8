//! UDP (RFC 768).

use crate::checksum::Sum;
use crate::ip::{self, Family, protocol};

pub const HEADER_LEN: usize = 8;
/// MPLS-in-UDP (RFC 7510 section 3).
pub const MPLS_PORT: u16 = 6635;

/// The header of a datagram that carries `payload_len` bytes, with no checksum.
#[inline]
pub fn header(source_port: u16, destination_port: u16, payload_len: usize) -> [u8; HEADER_LEN] {
    let len = (HEADER_LEN + payload_len) as u64;
    (u64::from(source_port) << 48 | u64::from(destination_port) << 32 | len << 16).to_be_bytes()
}

/// The checksum field for `sum`. Zero would mean that there is none.
#[inline]
pub fn checksum(sum: Sum) -> [u8; 2] {
    match sum.checksum() {
        [0, 0] => [0xff; 2],
        checksum => checksum,
    }
}

/// A whole IP packet that holds one datagram.
pub fn packet(ip: &ip::Header, ports: (u16, u16), payload: &[u8]) -> Vec<u8> {
    let mut datagram = [&header(ports.0, ports.1, payload.len()), payload].concat();
    let pseudo = Sum::pseudo_header(ip.source, ip.destination, protocol::UDP, datagram.len());
    let checksum = checksum(pseudo.and(&datagram));
    datagram[6..8].copy_from_slice(&checksum);
    ip.packet(&datagram)
}

/// A received datagram.
#[derive(Clone, Copy, Debug)]
pub struct Datagram<'a> {
    pub destination_port: u16,
    pub payload: &'a [u8],
    upper: ip::Payload<'a>,
}

impl<'a> Datagram<'a> {
    /// The datagram in `packet`, if that holds exactly one.
    #[inline]
    pub fn parse(packet: &ip::Packet<'a>) -> Option<Self> {
        let upper = packet.payload().filter(|upper| upper.protocol == protocol::UDP)?;
        let (header, payload) = upper.bytes.split_first_chunk::<HEADER_LEN>()?;
        let field = |at: usize| u16::from_be_bytes([header[at], header[at + 1]]);
        let whole = usize::from(field(4)) == upper.bytes.len();
        whole.then_some(Self { destination_port: field(2), payload, upper })
    }

    #[inline]
    pub fn source_port(&self) -> u16 {
        u16::from_be_bytes([self.upper.bytes[0], self.upper.bytes[1]])
    }

    #[inline]
    pub fn has_checksum(&self) -> bool {
        self.upper.bytes[6..8] != [0, 0]
    }

    /// Whether the checksum is right. Only IPv4 may leave it out (RFC 8200 section 8.1).
    #[inline]
    pub fn is_intact(&self, packet: &ip::Packet<'_>) -> bool {
        match self.upper.bytes[6..8] {
            [0, 0] => packet.family() == Family::V4,
            _ => packet.pseudo_header(&self.upper).and(self.upper.bytes).is_valid(),
        }
    }
}
