//! What EVPN routes name things by: route distinguishers, route targets, segments and labels.

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use crate::ethernet::MacAddr;
use crate::serde_as_text;

/// RFC 4360 section 4 and RFC 5668 section 2.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum RouteTarget {
    As2 {
        asn: u16,
        number: u32,
    },
    Ipv4 {
        address: Ipv4Addr,
        number: u16,
    },
    As4 {
        asn: u32,
        number: u16,
    },
    /// RFC 5701. It is too long for the usual attribute, and travels in another.
    Ipv6 {
        address: Ipv6Addr,
        number: u16,
    },
}
serde_as_text!(RouteTarget);

impl RouteTarget {
    /// `None` if both need four bytes.
    pub fn new(asn: u32, number: u32) -> Option<Self> {
        match u16::try_from(asn) {
            Ok(asn) => Some(Self::As2 { asn, number }),
            Err(_) => Some(Self::As4 { asn, number: number.try_into().ok()? }),
        }
    }

    /// The AS and the number, unless an address stands in the place of the AS.
    pub fn as_specific(self) -> Option<(u32, u32)> {
        match self {
            Self::As2 { asn, number } => Some((asn.into(), number)),
            Self::Ipv4 { .. } | Self::Ipv6 { .. } => None,
            Self::As4 { asn, number } => Some((asn, number.into())),
        }
    }

    pub(in crate::bgp) fn from_parts(kind: u8, [a, b, c, d, e, f]: [u8; 6]) -> Option<Self> {
        let (short, long) = (u16::from_be_bytes, u32::from_be_bytes);
        match kind {
            0 => Some(Self::As2 { asn: short([a, b]), number: long([c, d, e, f]) }),
            1 => Some(Self::Ipv4 { address: [a, b, c, d].into(), number: short([e, f]) }),
            2 => Some(Self::As4 { asn: long([a, b, c, d]), number: short([e, f]) }),
            _ => None,
        }
    }

    /// The number of its EVI-RT's type, which up to 2 is its own (RFC 9251 section 9.5).
    pub(in crate::bgp) fn kind(self) -> u8 {
        match self {
            Self::As2 { .. } => 0,
            Self::Ipv4 { .. } => 1,
            Self::As4 { .. } => 2,
            Self::Ipv6 { .. } => 3,
        }
    }

    /// Six bytes, or with an IPv6 address 18.
    pub(in crate::bgp) fn value(self) -> Vec<u8> {
        match self {
            Self::As2 { asn, number } => [&asn.to_be_bytes()[..], &number.to_be_bytes()].concat(),
            Self::Ipv4 { address, number } => {
                [&address.octets()[..], &number.to_be_bytes()].concat()
            }
            Self::As4 { asn, number } => [&asn.to_be_bytes()[..], &number.to_be_bytes()].concat(),
            Self::Ipv6 { address, number } => {
                [&address.octets()[..], &number.to_be_bytes()].concat()
            }
        }
    }

    fn read(text: &str) -> Option<Self> {
        let (owner, number) = text.rsplit_once(':')?;
        if let Some(address) = owner.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            return Some(Self::Ipv6 {
                address: address.parse().ok()?,
                number: number.parse().ok()?,
            });
        }
        if let Ok(address) = owner.parse() {
            return Some(Self::Ipv4 { address, number: number.parse().ok()? });
        }
        match owner.strip_suffix(['L', 'l']) {
            Some(asn) => Some(Self::As4 { asn: asn.parse().ok()?, number: number.parse().ok()? }),
            None => Self::new(owner.parse().ok()?, number.parse().ok()?),
        }
    }
}

const FORMS: &str = "write it as \"65000:100\" or \"192.0.2.1:7\"; after an address or an AS \
                     above 65535, the number is at most 65535";

impl FromStr for RouteTarget {
    type Err = String;

    /// An `L` after a small AS asks for the four-byte form.
    fn from_str(text: &str) -> Result<Self, String> {
        Self::read(text).ok_or_else(|| {
            format!("\"{text}\" is not a route target; {FORMS}. An IPv6 address goes in [brackets]")
        })
    }
}

impl fmt::Display for RouteTarget {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::As2 { asn, number } => write!(out, "{asn}:{number}"),
            Self::Ipv4 { address, number } => write!(out, "{address}:{number}"),
            Self::Ipv6 { address, number } => write!(out, "[{address}]:{number}"),
            Self::As4 { asn: asn @ ..=0xffff, number } => write!(out, "{asn}L:{number}"),
            Self::As4 { asn, number } => write!(out, "{asn}:{number}"),
        }
    }
}

/// RFC 4364 section 4.2. Its three types have the layouts of the route targets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RouteDistinguisher(pub [u8; 8]);
serde_as_text!(RouteDistinguisher);

impl RouteDistinguisher {
    /// Type 1, which RFC 7432 section 7.9 recommends.
    pub fn new(address: Ipv4Addr, number: u16) -> Self {
        let ([a, b, c, d], [e, f]) = (address.octets(), number.to_be_bytes());
        Self([0, 1, a, b, c, d, e, f])
    }

    fn like(target: RouteTarget) -> Option<Self> {
        let [a, b, c, d, e, f] = target.value().try_into().ok()?;
        Some(Self([0, target.kind(), a, b, c, d, e, f]))
    }
}

impl FromStr for RouteDistinguisher {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parsed =
            RouteTarget::read(text).and_then(Self::like).or_else(|| read_hex(text).map(Self));
        parsed.ok_or_else(|| format!("\"{text}\" is not a route distinguisher; {FORMS}"))
    }
}

impl fmt::Display for RouteDistinguisher {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [high, kind, value @ ..] = self.0;
        match RouteTarget::from_parts(kind, value) {
            Some(parts) if high == 0 => parts.fmt(out),
            _ => write_hex(&self.0, out),
        }
    }
}

/// An Ethernet Segment Identifier (RFC 7432 section 5).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Esi(pub [u8; 10]);
serde_as_text!(Esi);

impl Esi {
    /// That of a single-homed site.
    pub const ZERO: Self = Self([0; 10]);
    /// Reserved.
    pub const MAX: Self = Self([0xff; 10]);

    /// The six bytes after the type (RFC 7432 section 7.6).
    pub fn es_import(self) -> MacAddr {
        let [_, value @ .., _, _, _] = self.0;
        MacAddr(value)
    }
}

impl FromStr for Esi {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        read_hex(text).map(Self).ok_or_else(|| {
            format!(
                "\"{text}\" is not an ESI; write ten bytes, as \"00:11:22:33:44:55:66:77:88:99\""
            )
        })
    }
}

impl fmt::Display for Esi {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_hex(&self.0, out)
    }
}

fn read_hex<const N: usize>(text: &str) -> Option<[u8; N]> {
    let byte = |part: &str| {
        let regular = part.len() == 2 && part.bytes().all(|digit| digit.is_ascii_hexdigit());
        u8::from_str_radix(part, 16).ok().filter(|_| regular)
    };
    text.split([':', '-']).map(byte).collect::<Option<Vec<u8>>>()?.try_into().ok()
}

fn write_hex(bytes: &[u8], out: &mut fmt::Formatter<'_>) -> fmt::Result {
    out.pad(&bytes.iter().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().join(":"))
}

/// Three bytes that are a VNI, or an MPLS label in their top 20 bits (RFC 8365 section 5.1.3).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Label(pub [u8; 3]);

impl Label {
    pub const ZERO: Self = Self([0; 3]);

    /// Takes the low 24 bits.
    pub const fn from_vni(vni: u32) -> Self {
        let [_, bytes @ ..] = vni.to_be_bytes();
        Self(bytes)
    }

    pub const fn vni(self) -> u32 {
        let [a, b, c] = self.0;
        u32::from_be_bytes([0, a, b, c])
    }
}
