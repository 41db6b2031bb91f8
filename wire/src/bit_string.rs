//! BFR-ids, and the bits that stand for them (RFC 8279 section 3).

use std::fmt;
use std::num::NonZeroU16;

use serde::{Deserialize, Serialize};

/// A router's number within a sub-domain (RFC 8279 section 2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "i64")]
pub struct BfrId(NonZeroU16);

impl BfrId {
    pub const fn new(id: u16) -> Option<Self> {
        match NonZeroU16::new(id) {
            Some(id) => Some(Self(id)),
            None => None,
        }
    }

    pub const fn get(self) -> u16 {
        self.0.get()
    }

    /// Where this id's bit lies when BitStrings have the length `bsl`.
    #[inline]
    pub fn position(self, bsl: Bsl) -> BitPosition {
        let index = usize::from(self.get() - 1);
        let bit = index & (bsl.bits() - 1);
        // Bit 1 is the least significant, so it lies in the last byte.
        let byte = bsl.bytes() - 1 - bit / 8;
        BitPosition { set: index >> (bsl.code() + 5), byte, mask: 1 << (bit % 8) }
    }
}

impl TryFrom<i64> for BfrId {
    type Error = String;

    fn try_from(id: i64) -> Result<Self, String> {
        let id16 = u16::try_from(id).ok().and_then(Self::new);
        id16.ok_or_else(|| format!("{id} is not a BFR-id; use a number from 1 to 65535"))
    }
}

impl fmt::Display for BfrId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

/// A BFR-id in "SI:BitString" form.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BitPosition {
    pub set: usize,
    pub byte: usize,
    pub mask: u8,
}

/// The BFR-ids that `bit_string` names in `set`, in rising order.
pub fn ids_in(set: usize, bit_string: &[u8]) -> impl Iterator<Item = BfrId> + '_ {
    let first = set * bit_string.len() * 8 + 1;
    let bytes = bit_string.iter().rev().enumerate().filter(|(_, byte)| **byte != 0);
    bytes
        .flat_map(|(at, byte)| (0..8).filter(move |n| byte >> n & 1 == 1).map(move |n| at * 8 + n))
        .filter_map(move |bit| u16::try_from(first + bit).ok().and_then(BfrId::new))
}

/// A BitStringLength. The discriminant is its code on the wire (RFC 8296 section 2.1.2).
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(try_from = "i64", into = "usize")]
pub enum Bsl {
    Bits64 = 1,
    Bits128,
    #[default]
    Bits256,
    Bits512,
    Bits1024,
    Bits2048,
    Bits4096,
}

impl Bsl {
    pub const ALL: [Self; 7] = [
        Self::Bits64,
        Self::Bits128,
        Self::Bits256,
        Self::Bits512,
        Self::Bits1024,
        Self::Bits2048,
        Self::Bits4096,
    ];

    pub fn from_code(code: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|bsl| bsl.code() == code)
    }

    pub const fn code(self) -> u8 {
        self as u8
    }

    pub const fn bits(self) -> usize {
        32 << self.code()
    }

    pub const fn bytes(self) -> usize {
        self.bits() / 8
    }
}

impl TryFrom<i64> for Bsl {
    type Error = String;

    fn try_from(bits: i64) -> Result<Self, String> {
        Self::ALL.into_iter().find(|bsl| bsl.bits() as i64 == bits).ok_or_else(|| {
            format!("{bits} is not a BitString length; use 64, 128, 256, 512, 1024, 2048 or 4096")
        })
    }
}

impl From<Bsl> for usize {
    fn from(bsl: Bsl) -> Self {
        bsl.bits()
    }
}
