//! The Internet checksum (RFC 1071).

use std::net::IpAddr;

/// A running one's complement sum.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sum(u64);

impl Sum {
    /// The sum of `bytes` alone.
    #[inline]
    pub fn of(bytes: &[u8]) -> Self {
        Self::default().and(bytes)
    }

    /// The pseudo-header of UDP, TCP and ICMPv6, whose sum has one form in both families.
    #[inline]
    pub fn pseudo_header(source: IpAddr, destination: IpAddr, protocol: u8, len: usize) -> Self {
        let sum = Self::of(&[0, protocol]).and(&(len as u16).to_be_bytes());
        [source, destination].iter().fold(sum, |sum, address| match address {
            IpAddr::V4(address) => sum.and(&address.octets()),
            IpAddr::V6(address) => sum.and(&address.octets()),
        })
    }

    /// Appends `bytes`. Only the last part of a sum may have an odd length.
    #[inline]
    pub fn and(self, bytes: &[u8]) -> Self {
        // The sum does not depend on byte order (section 2), so words are added as they lie.
        let (words, rest) = bytes.as_chunks::<4>();
        let mut last = [0; 4];
        last[..rest.len()].copy_from_slice(rest);
        let word = |word: &[u8; 4]| u64::from(u32::from_ne_bytes(*word));
        Self(self.0 + words.iter().map(word).sum::<u64>() + word(&last))
    }

    /// Adds one 16-bit field.
    #[inline(always)]
    pub fn and_field(self, field: u16) -> Self {
        Self(self.0 + u64::from(field.to_be()))
    }

    /// Appends bytes that were summed apart.
    #[inline(always)]
    pub fn and_sum(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }

    /// The sum in 16 bits, in network byte order.
    #[inline]
    pub fn fold(self) -> [u8; 2] {
        let half = (self.0.wrapping_add(self.0.rotate_left(32)) >> 32) as u32;
        ((half.wrapping_add(half.rotate_left(16)) >> 16) as u16).to_ne_bytes()
    }

    /// What belongs in the checksum field, if that was summed as zero.
    #[inline]
    pub fn checksum(self) -> [u8; 2] {
        self.fold().map(|byte| !byte)
    }

    /// Whether the checksum field, summed with the rest, is right.
    #[inline]
    pub fn is_valid(self) -> bool {
        self.fold() == [0xff; 2]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sums_the_example_of_rfc_1071() {
        assert_eq!(Sum::of(&[0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7]).fold(), [0xdd, 0xf2]);
    }

    #[test]
    fn pads_an_odd_length_with_zero() {
        assert_eq!(Sum::of(&[0xff, 0xff, 0x12]).fold(), [0x12, 0x00]);
    }
}
