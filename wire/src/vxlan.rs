//! The VXLAN header (RFC 7348 section 5).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

pub const HEADER_LEN: usize = 8;
pub const PORT: u16 = 4789;

/// Whether VXLAN is sent to `group` when it keeps its IP header behind BIER's (RFC 9624 section 2.1).
pub fn is_group_behind_bier(group: IpAddr) -> bool {
    group == Ipv4Addr::new(224, 0, 0, 122) || group == Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0x14)
}

pub const MAX_VNI: u32 = (1 << 24) - 1;

/// The I flag: the VNI is valid.
const VALID: u8 = 0x08;

#[inline]
pub fn header(vni: u32) -> [u8; HEADER_LEN] {
    (u64::from(VALID) << 56 | u64::from(vni) << 8).to_be_bytes()
}

/// The VNI, and the frame that follows. Reserved bits are ignored.
#[inline]
pub fn parse(bytes: &[u8]) -> Option<(u32, &[u8])> {
    let (&[flags, _, _, _, high, middle, low, _], frame) = bytes.split_first_chunk()?;
    (flags & VALID != 0).then_some((u32::from_be_bytes([0, high, middle, low]), frame))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_vni_lies_between_the_reserved_fields() {
        assert_eq!(header(10100), [8, 0, 0, 0, 0x00, 0x27, 0x74, 0]);
        assert_eq!(parse(&[0xff, 1, 2, 3, 0x00, 0x27, 0x74, 4, 9]), Some((10100, &[9][..])));
        assert_eq!(parse(&[0; 8]), None);
    }
}
