//! The BIER header (RFC 8296 section 2) and the numbering of its bits (RFC 8279 section 3).

pub use crate::bfr_ids::BfrIds;
pub use crate::bit_string::{BfrId, BitPosition, Bsl, ids_in};
use crate::ethernet::ethertype;
use crate::ip::Family;
use crate::qos::{Dscp, Mark};

/// The header's length without the BitString.
pub const HEADER_LEN: usize = 12;
/// The largest BIFT-id or MPLS label.
pub const MAX_BIFT_ID: u32 = (1 << 20) - 1;
/// The entropy has 20 bits.
pub const MAX_ENTROPY: u32 = (1 << 20) - 1;
/// Set Identifiers run from 0 to 255 (RFC 8279 section 3).
pub const MAX_SETS: usize = 256;
/// The TTL that the ingress sets.
pub const INITIAL_TTL: u8 = 64;

/// Next Protocol values (RFC 8296 section 4).
pub mod proto {
    pub const IPV4: u8 = 4;
    pub const OAM: u8 = 5;
    pub const IPV6: u8 = 6;
    /// RFC 9624 section 5.
    pub const VXLAN: u8 = 7;
}

/// How BIER packets lie in Ethernet frames.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Encapsulation {
    /// RFC 8296 section 2.1.
    #[default]
    Mpls,
    /// RFC 8296 section 2.2.
    Ethernet,
}

crate::keywords!(Encapsulation { Mpls = "mpls", Ethernet = "ethernet" });

impl Encapsulation {
    pub const fn ethertype(self) -> u16 {
        match self {
            Self::Mpls => ethertype::MPLS,
            Self::Ethernet => ethertype::BIER,
        }
    }

    pub const fn nibble(self) -> u8 {
        match self {
            Self::Mpls => 0b0101,
            Self::Ethernet => 0,
        }
    }
}

/// Whose code points a sub-domain uses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Numbering {
    #[default]
    Rfc,
    /// FD.io VPP counts BSL codes from 0, and has 5 for IPv6.
    Vpp,
}

crate::keywords!(Numbering { Rfc = "rfc", Vpp = "vpp" });

impl Numbering {
    pub const fn bsl_code(self, bsl: Bsl) -> u8 {
        match self {
            Self::Rfc => bsl.code(),
            Self::Vpp => bsl.code() - 1,
        }
    }

    pub const fn proto(self, family: Family) -> u8 {
        match (family, self) {
            (Family::V4, _) => proto::IPV4,
            (Family::V6, Self::Rfc) => proto::IPV6,
            (Family::V6, Self::Vpp) => 5,
        }
    }

    /// The family that a Next Protocol stands for, if any.
    #[inline(always)]
    pub fn family(self, proto: u8) -> Option<Family> {
        Family::BOTH.into_iter().find(|family| self.proto(*family) == proto)
    }
}

/// What the ingress chooses of a header.
#[derive(Clone, Copy, Debug)]
pub struct Fields {
    pub bift_id: u32,
    pub ttl: u8,
    pub nibble: u8,
    pub bsl_code: u8,
    pub entropy: u32,
    pub proto: u8,
    pub bfir_id: u16,
}

/// The twelve bytes before the BitString.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// BIFT-id 20, TC 3, S 1, TTL 8: the only word that changes from hop to hop.
    entry: u32,
    /// Nibble 4, Ver 4, BSL 4, Entropy 20, OAM 2, Rsv 2, DSCP 6, Proto 6, BFIR-id 16.
    rest: u64,
}

const BOTTOM_OF_STACK: u32 = 1 << 8;
const TRAFFIC_CLASS: u32 = 0b111 << 9;

impl Header {
    #[inline]
    pub fn new(fields: Fields) -> Self {
        let rest = u64::from(fields.nibble) << 60
            | u64::from(fields.bsl_code) << 52
            | u64::from(fields.entropy & 0xf_ffff) << 32
            | u64::from(fields.proto & 0x3f) << 16
            | u64::from(fields.bfir_id);
        Self { entry: fields.bift_id << 12 | BOTTOM_OF_STACK | u32::from(fields.ttl), rest }
    }

    /// The header, and the BitString and payload that follow it.
    #[inline]
    pub fn parse(bytes: &[u8]) -> Result<(Self, &[u8]), crate::Error> {
        let mut reader = crate::reader::Reader(bytes);
        let entry = u32::from_be_bytes(reader.array()?);
        Ok((Self { entry, rest: u64::from_be_bytes(reader.array()?) }, reader.0))
    }

    #[inline(always)]
    pub fn write(self, out: &mut [u8; HEADER_LEN]) {
        out[..4].copy_from_slice(&self.entry.to_be_bytes());
        out[4..].copy_from_slice(&self.rest.to_be_bytes());
    }

    pub fn to_bytes(self) -> [u8; HEADER_LEN] {
        let mut bytes = [0; HEADER_LEN];
        self.write(&mut bytes);
        bytes
    }

    #[inline]
    pub fn with_bift_id(self, bift_id: u32) -> Self {
        Self { entry: bift_id << 12 | self.entry & 0xfff, ..self }
    }

    pub fn with_ttl(self, ttl: u8) -> Self {
        Self { entry: self.entry & !0xff | u32::from(ttl), ..self }
    }

    pub fn with_bfir_id(self, bfir_id: u16) -> Self {
        Self { rest: self.rest & !0xffff | u64::from(bfir_id), ..self }
    }

    /// Fills in a header that was made with neither a Next Protocol nor an entropy.
    #[inline(always)]
    pub fn carrying(self, proto: u8, entropy: u32) -> Self {
        let fields = u64::from(entropy & 0xf_ffff) << 32 | u64::from(proto & 0x3f) << 16;
        Self { rest: self.rest | fields, ..self }
    }

    /// Fills in the Traffic Class under MPLS, and else the DSCP (sections 2.1.2 and 2.2.1.2).
    #[inline(always)]
    pub fn marked(self, mark: Mark) -> Self {
        if self.nibble() == Encapsulation::Mpls.nibble() {
            Self { entry: self.entry | u32::from(mark.priority & 7) << 9, ..self }
        } else {
            Self { rest: self.rest | u64::from(mark.class.dscp().get()) << 22, ..self }
        }
    }

    /// The header one hop later. The TTL must be above zero.
    #[inline]
    pub fn next_hop(self) -> Self {
        Self { entry: self.entry.wrapping_sub(1), ..self }
    }

    /// Sets the fields that are ignored without MPLS to what must be sent (section 2.2).
    #[inline(always)]
    pub fn as_sent_in(self, encapsulation: Encapsulation) -> Self {
        match encapsulation {
            Encapsulation::Mpls => self,
            Encapsulation::Ethernet => Self {
                entry: self.entry & !TRAFFIC_CLASS | BOTTOM_OF_STACK,
                rest: self.rest & u64::MAX >> 4,
            },
        }
    }

    #[inline]
    pub fn bift_id(self) -> u32 {
        self.entry >> 12
    }

    #[inline]
    pub fn traffic_class(self) -> u8 {
        ((self.entry & TRAFFIC_CLASS) >> 9) as u8
    }

    #[inline]
    pub fn dscp(self) -> Dscp {
        Dscp::new((self.rest >> 22) as u8)
    }

    #[inline]
    pub fn bottom_of_stack(self) -> bool {
        self.entry & BOTTOM_OF_STACK != 0
    }

    #[inline]
    pub fn ttl(self) -> u8 {
        self.entry as u8
    }

    #[inline]
    pub fn nibble(self) -> u8 {
        (self.rest >> 60) as u8
    }

    #[inline]
    pub fn version(self) -> u8 {
        (self.rest >> 56) as u8 & 0xf
    }

    #[inline]
    pub fn bsl_code(self) -> u8 {
        (self.rest >> 52) as u8 & 0xf
    }

    /// Nibble, Ver and BSL as one number, to check all three at once.
    #[inline]
    pub fn format(self) -> u16 {
        (self.rest >> 52) as u16
    }

    #[inline]
    pub fn entropy(self) -> u32 {
        (self.rest >> 32) as u32 & 0xf_ffff
    }

    #[inline]
    pub fn proto(self) -> u8 {
        (self.rest >> 16) as u8 & 0x3f
    }

    #[inline]
    pub fn bfir_id(self) -> u16 {
        self.rest as u16
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const EXAMPLE: [u8; 12] = [0x12, 0x34, 0x51, 0x40, 0x00, 0x1a, 0xbc, 0xde, 0, 4, 0, 7];

    #[test]
    fn emits_the_fields_in_the_order_of_figure_1() {
        let fields = Fields {
            bift_id: 0x12345,
            ttl: 64,
            nibble: 0,
            bsl_code: Bsl::Bits64.code(),
            entropy: 0xabcde,
            proto: proto::IPV4,
            bfir_id: 7,
        };
        assert_eq!(Header::new(fields).to_bytes(), EXAMPLE);
    }

    #[test]
    fn parses_the_fields_of_figure_1() {
        let (header, _) = Header::parse(&EXAMPLE).unwrap();
        assert_eq!((header.bift_id(), header.ttl(), header.entropy()), (0x12345, 64, 0xabcde));
        assert_eq!((header.nibble(), header.version(), header.bsl_code()), (0, 0, 1));
        assert_eq!((header.proto(), header.bfir_id(), header.bottom_of_stack()), (4, 7, true));
    }

    #[test]
    fn bit_one_is_the_last_bytes_lowest_and_sets_follow_each_other() {
        let at = |id| BfrId::new(id).unwrap().position(Bsl::Bits256);
        assert_eq!(at(1), BitPosition { set: 0, byte: 31, mask: 0x01 });
        assert_eq!(at(256), BitPosition { set: 0, byte: 0, mask: 0x80 });
        assert_eq!(at(257), BitPosition { set: 1, byte: 31, mask: 0x01 });
    }

    #[test]
    fn every_id_is_read_back_from_its_position() {
        for bsl in Bsl::ALL {
            for id in [1, 8, 9, 64, 65, 4096, 4097, 65535].map(|id| BfrId::new(id).unwrap()) {
                let (at, mut bits) = (id.position(bsl), vec![0; bsl.bytes()]);
                bits[at.byte] = at.mask;
                assert_eq!(ids_in(at.set, &bits).collect::<Vec<_>>(), [id]);
            }
        }
    }
}
