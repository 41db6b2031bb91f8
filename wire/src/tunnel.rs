//! The IP and UDP headers of a tunnel, such as MPLS-in-UDP (RFC 7510) or VXLAN (RFC 7348).
//!
//! They are made once. Each packet then adds only its length, class and entropy, to the fields and
//! to the checksum (RFC 1624).

use std::net::IpAddr;

use crate::checksum::Sum;
use crate::ip::{self, Family, protocol};
use crate::qos::Class;
use crate::udp;

const V4_LEN: usize = Family::V4.header_len() + udp::HEADER_LEN;
const V6_LEN: usize = Family::V6.header_len() + udp::HEADER_LEN;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Headers {
    bytes: [u8; V6_LEN],
    /// The sum of the fixed fields under IPv4's header checksum, or else under UDP's.
    fixed: Sum,
    family: Family,
}

impl Headers {
    /// Both addresses are of one family.
    pub fn new(source: IpAddr, destination: IpAddr, port: u16) -> Self {
        let (family, protocol) = (Family::of(source), protocol::UDP);
        let header =
            ip::Header { source, destination, protocol, ttl: 64, class: 0, router_alert: false };
        let mut bytes = [0; V6_LEN];
        header.write(&mut bytes, 0);
        bytes[header.size() + 2..][..2].copy_from_slice(&port.to_be_bytes());
        let fixed = match family {
            Family::V4 => Sum::of(&bytes[..2]).and(&bytes[4..10]).and(&bytes[12..20]),
            Family::V6 => Sum::pseudo_header(source, destination, protocol, 0).and_field(port),
        };
        Self { bytes, fixed, family }
    }

    #[inline(always)]
    pub fn size(&self) -> usize {
        self.family.header_len() + udp::HEADER_LEN
    }

    /// Writes the headers at the start of `out`. They carry the rest of `out`, whose length is even,
    /// and then `more` bytes, which sum to `sum_of_more`.
    #[inline(always)]
    pub fn write(
        &self,
        out: &mut [u8],
        class: Class,
        entropy: u32,
        more: usize,
        sum_of_more: impl FnOnce() -> Sum,
    ) {
        // Fourteen bits of entropy, in the range of ephemeral ports (RFC 7510 section 3).
        let source_port = 0xc000 | (entropy ^ entropy >> 14) as u16;
        let whole = (out.len() + more) as u16;
        let len = whole.wrapping_sub(self.family.header_len() as u16);
        let put =
            |out: &mut [u8], at: usize, field: [u8; 2]| out[at..at + 2].copy_from_slice(&field);
        if self.family == Family::V4 {
            let Some(out) = out.first_chunk_mut::<V4_LEN>() else { return };
            out.copy_from_slice(&self.bytes[..V4_LEN]);
            out[1] = class.0;
            put(out, 2, whole.to_be_bytes());
            put(out, 10, self.fixed.and_field(class.0.into()).and_field(whole).checksum());
            put(out, 20, source_port.to_be_bytes());
            put(out, 24, len.to_be_bytes());
        } else if let Some((out, rest)) = out.split_first_chunk_mut::<V6_LEN>() {
            *out = self.bytes;
            put(out, 0, (0x6000 | u16::from(class.0) << 4).to_be_bytes());
            put(out, 4, len.to_be_bytes());
            put(out, 40, source_port.to_be_bytes());
            put(out, 44, len.to_be_bytes());
            // IPv6 has no header checksum, so it needs UDP's (RFC 7510 section 3.1). The length is
            // in the pseudo-header too.
            let header = self.fixed.and_field(source_port).and_field(len).and_field(len);
            put(out, 46, udp::checksum(header.and(rest).and_sum(sum_of_more())));
        }
    }
}

/// Makes the finished IPv4 and UDP `headers` of a tunnel fit a packet that is `less` bytes shorter.
#[inline(always)]
pub fn shorten(headers: &mut [u8; V4_LEN], less: u16) {
    let field = |headers: &[u8], at: usize| u16::from_be_bytes([headers[at], headers[at + 1]]);
    for at in [2, 24] {
        let shorter = field(headers, at).wrapping_sub(less);
        headers[at..at + 2].copy_from_slice(&shorter.to_be_bytes());
    }
    // RFC 1624 section 3.
    let sum = Sum::default().and_field(!field(headers, 10)).and_field(!less);
    headers[10..12].copy_from_slice(&sum.checksum());
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prepared_headers_equal_those_made_from_scratch_at_every_length() {
        for ends in [["192.0.2.1", "198.51.100.255"], ["2001:db8::1", "2001:db8:ffff::ffff"]] {
            let [source, destination] = ends.map(|end| end.parse().unwrap());
            let headers = Headers::new(source, destination, 4789);
            let ip = ip::Header {
                source,
                destination,
                protocol: 17,
                ttl: 64,
                class: 0,
                router_alert: false,
            };
            for len in (8..2000).chain([9000, 65000]) {
                let payload: Vec<u8> = (0..len).map(|at| (at ^ len) as u8).collect();
                let ip = ip::Header { class: len as u8, ..ip };
                let mut expected = udp::packet(&ip, (0xc000 | len as u16 & 0x3fff, 4789), &payload);
                if source.is_ipv4() {
                    expected[26..28].fill(0);
                }
                let (near, more) = payload.split_at(8);
                let mut out = [&vec![0xaa; headers.size()], near].concat();
                headers.write(&mut out, Class(ip.class), len as u32 & 0x3fff, more.len(), || {
                    Sum::of(more)
                });
                assert_eq!([&out, more].concat(), expected, "{len} bytes from {source}");
            }
        }
    }
}
