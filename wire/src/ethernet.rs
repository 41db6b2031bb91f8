//! Ethernet II frames, with at most one IEEE 802.1Q tag.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::str::FromStr;

use crate::Error;

pub const HEADER_LEN: usize = 14;
pub const TAG_LEN: usize = 4;

/// The Ethertypes that bierd knows.
pub mod ethertype {
    pub const IPV4: u16 = 0x0800;
    pub const ARP: u16 = 0x0806;
    pub const RARP: u16 = 0x8035;
    pub const VLAN: u16 = 0x8100;
    pub const IPV6: u16 = 0x86dd;
    /// [LACP](crate::lacp) among them.
    pub const SLOW_PROTOCOLS: u16 = 0x8809;
    /// RFC 8296 section 2.1.3.
    pub const MPLS: u16 = 0x8847;
    /// IEEE 802's first Ethertype for local use, which carries our [hellos](crate::election).
    pub const ELECTION: u16 = 0x88b5;
    pub const MVRP: u16 = 0x88f5;
    /// RFC 8296 section 2.2.3.
    pub const BIER: u16 = 0xab37;
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MacAddr(pub [u8; 6]);

impl MacAddr {
    /// The address of an IP group (RFC 1112 section 6.4, RFC 2464 section 7).
    #[inline(always)]
    pub fn of_group(group: IpAddr) -> Self {
        match group {
            IpAddr::V4(group) => {
                let [_, b, c, d] = group.octets();
                Self([0x01, 0x00, 0x5e, b & 0x7f, c, d])
            }
            IpAddr::V6(group) => {
                let [.., a, b, c, d] = group.octets();
                Self([0x33, 0x33, a, b, c, d])
            }
        }
    }

    #[inline]
    pub fn is_multicast(self) -> bool {
        self.0[0] & 1 == 1
    }

    /// Whether a station can have it.
    #[inline(always)]
    pub fn is_station(self) -> bool {
        !self.is_multicast() && self != Self::default()
    }

    /// The link-local address with the modified EUI-64 identifier (RFC 4291 appendix A).
    pub fn link_local(self) -> Ipv6Addr {
        let [a, b, c, d, e, f] = self.0;
        [0xfe, 0x80, 0, 0, 0, 0, 0, 0, a ^ 2, b, c, 0xff, 0xfe, d, e, f].into()
    }
}

impl FromStr for MacAddr {
    type Err = String;

    /// Reads `02:00:5e:00:53:01`, `02-00-5E-00-53-01` and `0200.5e00.5301`.
    fn from_str(text: &str) -> Result<Self, String> {
        let parts: Vec<&str> = text.split([':', '-', '.']).collect();
        let digits = parts.concat();
        let regular = matches!(parts.len(), 3 | 6)
            && parts.iter().all(|part| part.len() == 12 / parts.len())
            && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
        match u64::from_str_radix(&digits, 16).map(u64::to_be_bytes) {
            Ok([_, _, octets @ ..]) if regular => Ok(Self(octets)),
            _ => Err(format!("\"{text}\" is not a MAC address; write it as \"02:00:00:00:01:00\"")),
        }
    }
}

impl fmt::Display for MacAddr {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, f] = self.0;
        write!(out, "{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}:{f:02x}")
    }
}

impl fmt::Debug for MacAddr {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

crate::serde_as_text!(MacAddr);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub destination: MacAddr,
    pub source: MacAddr,
    /// `None` also for a tag that only carries a priority.
    pub vlan: Option<u16>,
    pub ethertype: u16,
}

/// A VLAN's tag or the lack of one, in the form that is quickest to write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tag {
    bytes: [u8; TAG_LEN],
    is_present: bool,
}

impl Tag {
    #[inline(always)]
    pub fn new(vlan: Option<u16>) -> Self {
        let tag = u32::from(ethertype::VLAN) << 16 | u32::from(vlan.unwrap_or(0));
        Self { bytes: tag.to_be_bytes(), is_present: vlan.is_some() }
    }

    /// The same VLAN, with this Priority Code Point.
    #[inline(always)]
    pub fn with_priority(self, priority: u8) -> Self {
        let tag = u32::from_be_bytes(self.bytes) | u32::from(priority & 7) << 13;
        Self { bytes: tag.to_be_bytes(), ..self }
    }

    /// The bytes of a header that has it.
    #[inline(always)]
    pub fn header_len(self) -> usize {
        HEADER_LEN + TAG_LEN * usize::from(self.is_present)
    }

    /// Fills the start of `out` with such a header.
    #[inline(always)]
    pub fn write(self, out: &mut [u8], destination: MacAddr, source: MacAddr, ethertype: u16) {
        let size = self.header_len();
        // Without a VLAN the source then covers the tag, so neither kind of port takes a branch.
        out[size - 6..size - 2].copy_from_slice(&self.bytes);
        out[size - 2..size].copy_from_slice(&ethertype.to_be_bytes());
        out[..6].copy_from_slice(&destination.0);
        out[6..12].copy_from_slice(&source.0);
    }
}

/// Gives a frame whose tag has no priority this one. A frame without a tag stays as it is.
#[inline(always)]
pub fn prioritize(frame: &mut [u8], priority: u8) {
    if let Some([.., 0x81, 0, control @ 0..0x20]) = frame.first_chunk_mut::<15>() {
        *control |= priority << 5;
    }
}

/// A view of a frame whose header is whole.
#[derive(Clone, Copy, Debug)]
pub struct Frame<'a> {
    /// The destination, and then the source.
    pub addresses: &'a [u8; 12],
    /// `None` also for a tag that only carries a priority.
    pub vlan: Option<u16>,
    pub ethertype: u16,
    pub payload: &'a [u8],
}

impl<'a> Frame<'a> {
    #[inline(always)]
    pub fn new(bytes: &'a [u8]) -> Option<Self> {
        let frame @ Self { addresses, payload, .. } = Self::with_tag_in_payload(bytes)?;
        if frame.ethertype != ethertype::VLAN {
            return Some(frame);
        }
        let (&[high, low, ethertype @ ..], payload) = payload.split_first_chunk::<TAG_LEN>()?;
        let vlan = Some(u16::from_be_bytes([high, low]) & 0x0fff).filter(|vlan| *vlan != 0);
        Some(Self { addresses, vlan, ethertype: u16::from_be_bytes(ethertype), payload })
    }

    #[inline(always)]
    pub fn with_tag_in_payload(bytes: &'a [u8]) -> Option<Self> {
        let (&[ref addresses @ .., high, low], payload) =
            bytes.split_first_chunk::<HEADER_LEN>()?;
        Some(Self { addresses, vlan: None, ethertype: u16::from_be_bytes([high, low]), payload })
    }

    #[inline(always)]
    pub fn destination(&self) -> MacAddr {
        MacAddr(self.addresses.as_chunks().0[0])
    }

    #[inline(always)]
    pub fn is_to(&self, address: &MacAddr) -> bool {
        self.addresses.starts_with(&address.0)
    }

    #[inline(always)]
    pub fn source(&self) -> MacAddr {
        MacAddr(self.addresses.as_chunks().0[1])
    }

    /// Its header, without any tag.
    #[inline(always)]
    pub fn untagged(&self) -> Header {
        let (destination, source) = (self.destination(), self.source());
        Header { destination, source, vlan: None, ethertype: self.ethertype }
    }
}

impl Header {
    /// The header, and what follows it.
    pub fn parse(bytes: &[u8]) -> Result<(Self, &[u8]), Error> {
        let frame = Frame::new(bytes).ok_or(Error::Truncated)?;
        Ok((Self { vlan: frame.vlan, ..frame.untagged() }, frame.payload))
    }

    #[inline(always)]
    pub fn size(&self) -> usize {
        HEADER_LEN + self.vlan.map_or(0, |_| TAG_LEN)
    }

    /// Fills the first [`size`](Self::size) bytes of `out`.
    #[inline(always)]
    pub fn write(&self, out: &mut [u8]) {
        Tag::new(self.vlan).write(out, self.destination, self.source, self.ethertype);
    }

    /// A whole frame around `payload`.
    pub fn frame(&self, payload: &[u8]) -> Vec<u8> {
        let mut frame = vec![0; self.size()];
        self.write(&mut frame);
        frame.extend_from_slice(payload);
        frame
    }

    /// The same, and no shorter than Ethernet's shortest frame. A virtual link does not pad.
    pub fn padded_frame(&self, payload: &[u8]) -> Vec<u8> {
        let mut frame = self.frame(payload);
        frame.resize(frame.len().max(60), 0);
        frame
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_each_vendors_spelling_of_a_mac_address() {
        for text in ["02:00:5e:00:53:0a", "02-00-5E-00-53-0A", "0200.5e00.530a"] {
            assert_eq!(text.parse(), Ok(MacAddr([2, 0, 0x5e, 0, 0x53, 10])));
        }
        for text in
            ["", "02:00:5e:00:53", "2:0:5e:0:53:a", "+2:00:5e:00:53:0a", "02:00:5e:00:53:0g"]
        {
            assert!(text.parse::<MacAddr>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_group_keeps_23_or_32_bits_in_its_mac_address() {
        let mac = |group: &str| MacAddr::of_group(group.parse().unwrap()).to_string();
        assert_eq!(mac("233.252.0.1"), "01:00:5e:7c:00:01");
        assert_eq!(mac("ff3e::1:8000:2"), "33:33:80:00:00:02");
    }

    #[test]
    fn a_tagged_header_survives_the_round_trip() {
        let (destination, source) = (MacAddr([1; 6]), MacAddr([2; 6]));
        let header = Header { destination, source, vlan: Some(100), ethertype: ethertype::BIER };
        let frame = header.frame(b"x");
        assert_eq!(frame[12..], [0x81, 0, 0, 100, 0xab, 0x37, b'x']);
        assert_eq!(Header::parse(&frame), Ok((header, &b"x"[..])));
        assert_eq!(Header::parse(&frame[..17]), Err(Error::Truncated));
    }
}
