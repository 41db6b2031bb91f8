//! The marks that a packet is queued by: its DSCP (RFC 2474), its ECN field (RFC 3168), and the three
//! bits of an MPLS Traffic Class or a VLAN's priority.

use std::fmt;
use std::str::FromStr;

use serde::de::{Deserialize, Deserializer, Error, Visitor};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Dscp(u8);

impl Dscp {
    pub const COUNT: usize = 64;
    /// Network control begins here (RFC 4594 section 3).
    pub const CS6: Self = Self(48);

    /// The low six of these bits.
    #[inline(always)]
    pub const fn new(bits: u8) -> Self {
        Self(bits & 0x3f)
    }

    /// The class selector for a priority (RFC 2474 section 4.2.2).
    #[inline(always)]
    pub const fn selector(priority: u8) -> Self {
        Self::new(priority << 3)
    }

    #[inline(always)]
    pub const fn get(self) -> u8 {
        self.0 & 0x3f
    }

    /// Its top three bits.
    pub const fn precedence(self) -> u8 {
        self.0 >> 3
    }
}

impl FromStr for Dscp {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let number = match *text.trim().to_ascii_lowercase().as_bytes() {
            [b'c', b's', class @ b'0'..=b'7'] => Some((class - b'0') << 3),
            // RFC 2597 section 6.
            [b'a', b'f', class @ b'1'..=b'4', drop @ b'1'..=b'3'] => {
                Some((class - b'0') << 3 | (drop - b'0') << 1)
            }
            [b'e', b'f'] => Some(46),
            [b'b', b'e'] | [b'd', b'f'] => Some(0),
            _ => text.trim().parse().ok().filter(|number| *number < 64),
        };
        number.map(Self).ok_or_else(|| format!("\"{text}\" is not a DSCP; use {FORMS}"))
    }
}

const FORMS: &str = "a number from 0 to 63, or a name such as \"ef\", \"af41\" or \"cs5\"";

impl fmt::Display for Dscp {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

impl serde::Serialize for Dscp {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Dscp {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        struct NumberOrName;

        impl Visitor<'_> for NumberOrName {
            type Value = Dscp;

            fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.write_str(FORMS)
            }

            fn visit_i64<E: Error>(self, number: i64) -> Result<Dscp, E> {
                self.visit_str(&number.to_string())
            }

            fn visit_str<E: Error>(self, text: &str) -> Result<Dscp, E> {
                text.parse().map_err(E::custom)
            }
        }

        from.deserialize_any(NumberOrName)
    }
}

/// RFC 3168 section 5.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ecn {
    NotEct,
    Ect1,
    Ect0,
    Ce,
}

impl Ecn {
    /// What this inner field becomes at the end of a tunnel, or `None` if the packet must be dropped
    /// (RFC 6040 section 4.2).
    #[inline(always)]
    pub fn out_of(self, outer: Self) -> Option<Self> {
        match (self, outer) {
            (Self::NotEct, Self::Ce) => None,
            (_, Self::Ce) | (Self::Ect0, Self::Ect1) => Some(outer),
            _ => Some(self),
        }
    }
}

/// IPv4's Type of Service, or IPv6's Traffic Class.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Class(pub u8);

impl Class {
    /// That of the packets which this router makes itself.
    pub const CONTROL: Self = Self::new(Dscp::CS6, Ecn::NotEct);

    #[inline(always)]
    pub const fn new(dscp: Dscp, ecn: Ecn) -> Self {
        Self(dscp.get() << 2 | ecn as u8)
    }

    #[inline(always)]
    pub const fn dscp(self) -> Dscp {
        Dscp(self.0 >> 2)
    }

    #[inline(always)]
    pub const fn ecn(self) -> Ecn {
        match self.0 & 3 {
            0 => Ecn::NotEct,
            1 => Ecn::Ect1,
            2 => Ecn::Ect0,
            _ => Ecn::Ce,
        }
    }
}

/// What the headers say that a router puts before a payload.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Mark {
    /// For an outer IP header. Its DSCP also serves a BIER header without MPLS.
    pub class: Class,
    /// For a label's Traffic Class, and a VLAN's priority.
    pub priority: u8,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dscp_is_read_by_its_name_or_number() {
        let texts = ["EF", "af11", "AF43", "cs0", "cs7", "be", " 63"];
        assert_eq!(
            texts.map(|text| text.parse::<Dscp>().unwrap().get()),
            [46, 10, 38, 0, 56, 0, 63]
        );
        for text in ["", "64", "-1", "af44", "af51", "cs8", "0x2e"] {
            assert!(text.parse::<Dscp>().is_err(), "{text}");
        }
    }

    #[test]
    fn decapsulation_follows_figure_4_of_rfc_6040() {
        use Ecn::*;
        let order = [NotEct, Ect0, Ect1, Ce];
        let figure = [
            [Some(NotEct), Some(NotEct), Some(NotEct), None],
            [Ect0, Ect0, Ect1, Ce].map(Some),
            [Ect1, Ect1, Ect1, Ce].map(Some),
            [Ce; 4].map(Some),
        ];
        assert_eq!(order.map(|inner| order.map(|outer| inner.out_of(outer))), figure);
    }
}
