//! The names of systems, pseudonodes and LSPs (ISO 10589 section 7.1).

use std::fmt;
use std::str::FromStr;

use crate::Error;
use crate::reader::Reader;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SystemId(pub [u8; 6]);

/// A router, or the pseudonode that a router speaks for on a LAN.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId {
    pub system: SystemId,
    /// Zero for the router itself.
    pub pseudonode: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LspId {
    pub node: NodeId,
    pub fragment: u8,
}

/// A Network Entity Title, such as `49.0001.1920.0000.2001.00`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Net {
    pub area: Vec<u8>,
    pub system: SystemId,
}

impl SystemId {
    pub fn node(self) -> NodeId {
        NodeId { system: self, pseudonode: 0 }
    }
}

impl NodeId {
    pub fn fragment(self, fragment: u8) -> LspId {
        LspId { node: self, fragment }
    }

    pub fn is_pseudonode(self) -> bool {
        self.pseudonode != 0
    }

    /// The id as a number, in the same order.
    #[inline]
    pub fn to_bits(self) -> u64 {
        let [a, b, c, d, e, f] = self.system.0;
        u64::from_be_bytes([0, a, b, c, d, e, f, self.pseudonode])
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> Result<Self, Error> {
        Ok(Self { system: SystemId(reader.array()?), pseudonode: reader.u8()? })
    }
}

impl LspId {
    pub const FIRST: Self = Self::from_bits(0);
    pub const LAST: Self = Self::from_bits(u64::MAX);

    pub const fn from_bits(bits: u64) -> Self {
        let [system @ .., pseudonode, fragment] = bits.to_be_bytes();
        Self { node: NodeId { system: SystemId(system), pseudonode }, fragment }
    }

    pub fn to_bits(self) -> u64 {
        self.node.to_bits() << 8 | u64::from(self.fragment)
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> Result<Self, Error> {
        reader.array().map(u64::from_be_bytes).map(Self::from_bits)
    }
}

impl FromStr for Net {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let digit = |digit: char| digit.to_digit(16).map(|value| value as u8);
        let digits: Option<Vec<u8>> = text.chars().filter(|c| *c != '.').map(digit).collect();
        let digits = digits.filter(|digits| digits.len().is_multiple_of(2)).unwrap_or_default();
        let bytes: Vec<u8> = digits.chunks(2).map(|pair| pair[0] << 4 | pair[1]).collect();
        match bytes.split_last_chunk::<7>() {
            Some((area, &[system @ .., 0])) if (1..=13).contains(&area.len()) => {
                Ok(Self { area: area.to_vec(), system: SystemId(system) })
            }
            _ => Err(format!(
                "\"{text}\" is not a NET; write an area, a system id of twelve digits and 00, \
                 as \"49.0001.1920.0000.2001.00\""
            )),
        }
    }
}

impl fmt::Display for Net {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (n, byte) in self.area.iter().enumerate() {
            write!(out, "{}{byte:02x}", if n % 2 == 1 { "." } else { "" })?;
        }
        write!(out, ".{}.00", self.system)
    }
}

crate::serde_as_text!(Net);

impl fmt::Display for SystemId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, f] = self.0;
        write!(out, "{a:02x}{b:02x}.{c:02x}{d:02x}.{e:02x}{f:02x}")
    }
}

impl fmt::Display for LspId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}.{:02x}-{:02x}", self.node.system, self.node.pseudonode, self.fragment)
    }
}
