//! UDP (RFC 768), and the checksum that it shares with TCP.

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

    /// Whether the checksum is right. Only IPv4 may leave it out (RFC 8200 section 8.1).
    #[inline]
    pub fn is_intact(&self, packet: &ip::Packet<'_>) -> bool {
        match self.upper.bytes[6..8] {
            [0, 0] => packet.family() == Family::V4,
            _ => packet.pseudo_header(&self.upper).and(self.upper.bytes).is_valid(),
        }
    }
}

/// Finishes a UDP or TCP checksum that the sender's kernel left to a NIC that is not there.
///
/// Linux then puts the pseudo-header's sum in the field. Any other value is left alone, so a wrong
/// checksum stays wrong; a right one that happens to equal that sum is computed to itself.
pub fn finish_offloaded_checksum(family: Family, bytes: &mut [u8]) {
    let Ok(packet) = ip::Packet::parse(family, bytes) else { return };
    let Some(upper) = packet.payload() else { return };
    let at = match upper.protocol {
        protocol::UDP => 6,
        protocol::TCP => 16,
        _ => return,
    };
    if upper.bytes.get(at..at + 2) == Some(&packet.pseudo_header(&upper).fold()) {
        let sum = Sum::of(upper.bytes);
        let finished = if upper.protocol == protocol::UDP { checksum(sum) } else { sum.checksum() };
        let at = packet.bytes.len() - upper.bytes.len() + at;
        bytes[at..at + 2].copy_from_slice(&finished);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unfinished_checksum_is_finished_and_a_wrong_one_stays_wrong() {
        for (source, group) in [("192.0.2.1", "239.1.1.1"), ("2001:db8::1", "ff0e::1")] {
            let (source, destination) = (source.parse().unwrap(), group.parse().unwrap());
            let ip = ip::Header {
                source,
                destination,
                protocol: 17,
                ttl: 9,
                class: 0,
                router_alert: false,
            };
            let (good, at) = (packet(&ip, (1, 2), b"hello"), ip.size() + 6);
            let after = |field: [u8; 2]| {
                let mut bytes = good.clone();
                bytes[at..at + 2].copy_from_slice(&field);
                finish_offloaded_checksum(Family::of(source), &mut bytes);
                [bytes[at], bytes[at + 1]]
            };
            assert_eq!(
                after(Sum::pseudo_header(source, destination, 17, 13).fold()),
                good[at..at + 2]
            );
            assert_eq!(after([0xde, 0xad]), [0xde, 0xad]);
        }
    }
}
