//! A route's key and its other fields.

use std::fmt;
use std::net::IpAddr;

use super::flags::MulticastFlags;
use super::identifiers::{Esi, Label, RouteDistinguisher};
use crate::ethernet::MacAddr;

/// The fields that tell one route from another. An absent source or group is the wildcard.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum RouteKey {
    AutoDiscovery {
        rd: RouteDistinguisher,
        esi: Esi,
        tag: u32,
    },
    Mac {
        rd: RouteDistinguisher,
        tag: u32,
        mac: MacAddr,
        ip: Option<IpAddr>,
    },
    Imet {
        rd: RouteDistinguisher,
        tag: u32,
        originator: IpAddr,
    },
    Segment {
        rd: RouteDistinguisher,
        esi: Esi,
        originator: IpAddr,
    },
    /// RFC 9136 section 3.1. It is only passed on.
    Prefix {
        rd: RouteDistinguisher,
        tag: u32,
        len: u8,
        address: IpAddr,
    },
    Smet {
        rd: RouteDistinguisher,
        tag: u32,
        source: Option<IpAddr>,
        group: Option<IpAddr>,
        originator: IpAddr,
    },
    JoinSync {
        rd: RouteDistinguisher,
        esi: Esi,
        tag: u32,
        source: Option<IpAddr>,
        group: Option<IpAddr>,
        originator: IpAddr,
    },
    LeaveSync {
        rd: RouteDistinguisher,
        esi: Esi,
        tag: u32,
        source: Option<IpAddr>,
        group: Option<IpAddr>,
        originator: IpAddr,
    },
    Other(Opaque),
}

/// A route of a type that bierd only passes on. Not knowing its fields, it takes all for the key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Opaque {
    route_type: u8,
    bytes: [u8; Self::MAX_LEN],
    len: u8,
}

impl Opaque {
    /// Every key takes this room. The longest route of RFC 9572, a Leaf A-D route, has 82 bytes.
    pub const MAX_LEN: usize = 120;

    pub(super) fn new(route_type: u8, body: &[u8]) -> Option<Self> {
        let mut bytes = [0; Self::MAX_LEN];
        bytes.get_mut(..body.len())?.copy_from_slice(body);
        Some(Self { route_type, bytes, len: body.len() as u8 })
    }

    pub(super) fn body(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }
}

/// The Route Type numbers.
pub mod route_type {
    pub const AUTO_DISCOVERY: u8 = 1;
    pub const MAC: u8 = 2;
    pub const IMET: u8 = 3;
    pub const SEGMENT: u8 = 4;
    pub const PREFIX: u8 = 5;
    pub const SMET: u8 = 6;
    pub const JOIN_SYNC: u8 = 7;
    pub const LEAVE_SYNC: u8 = 8;

    pub const fn name(route_type: u8) -> &'static str {
        match route_type {
            AUTO_DISCOVERY => "auto-discovery",
            MAC => "mac",
            IMET => "imet",
            SEGMENT => "segment",
            PREFIX => "prefix",
            SMET => "smet",
            JOIN_SYNC => "join-sync",
            LEAVE_SYNC => "leave-sync",
            _ => "unknown",
        }
    }
}

impl RouteKey {
    pub fn route_type(&self) -> u8 {
        match self {
            Self::AutoDiscovery { .. } => route_type::AUTO_DISCOVERY,
            Self::Mac { .. } => route_type::MAC,
            Self::Imet { .. } => route_type::IMET,
            Self::Segment { .. } => route_type::SEGMENT,
            Self::Prefix { .. } => route_type::PREFIX,
            Self::Smet { .. } => route_type::SMET,
            Self::JoinSync { .. } => route_type::JOIN_SYNC,
            Self::LeaveSync { .. } => route_type::LEAVE_SYNC,
            Self::Other(other) => other.route_type,
        }
    }

    /// Zero for a type that is not known.
    pub fn rd(&self) -> RouteDistinguisher {
        match *self {
            Self::AutoDiscovery { rd, .. }
            | Self::Mac { rd, .. }
            | Self::Imet { rd, .. }
            | Self::Segment { rd, .. }
            | Self::Prefix { rd, .. }
            | Self::Smet { rd, .. }
            | Self::JoinSync { rd, .. }
            | Self::LeaveSync { rd, .. } => rd,
            Self::Other(_) => RouteDistinguisher::default(),
        }
    }

    /// The Ethernet Tag, if its type has one.
    pub fn tag(&self) -> Option<u32> {
        match *self {
            Self::Segment { .. } | Self::Other(_) => None,
            Self::AutoDiscovery { tag, .. }
            | Self::Mac { tag, .. }
            | Self::Imet { tag, .. }
            | Self::Prefix { tag, .. }
            | Self::Smet { tag, .. }
            | Self::JoinSync { tag, .. }
            | Self::LeaveSync { tag, .. } => Some(tag),
        }
    }

    /// The source and group of a route of type 6, 7 or 8.
    pub fn flow(&self) -> Option<(Option<IpAddr>, Option<IpAddr>)> {
        match *self {
            Self::Smet { source, group, .. }
            | Self::JoinSync { source, group, .. }
            | Self::LeaveSync { source, group, .. } => Some((source, group)),
            _ => None,
        }
    }
}

impl fmt::Display for RouteKey {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let any = |address: Option<IpAddr>| address.map_or("*".to_owned(), |at| at.to_string());
        if !matches!(self, Self::Other(_)) {
            write!(out, "{} rd {}", route_type::name(self.route_type()), self.rd())?;
        }
        match *self {
            Self::Other(other) => {
                write!(out, "type {} ", other.route_type)?;
                other.body().iter().try_for_each(|byte| write!(out, "{byte:02x}"))
            }
            Self::Prefix { tag, len, address, .. } => write!(out, " tag {tag} {address}/{len}"),
            Self::AutoDiscovery { esi, tag, .. } => write!(out, " esi {esi} tag {tag}"),
            Self::Mac { tag, mac, ip: None, .. } => write!(out, " tag {tag} {mac}"),
            Self::Mac { tag, mac, ip: Some(ip), .. } => write!(out, " tag {tag} {mac} {ip}"),
            Self::Imet { tag, originator, .. } => write!(out, " tag {tag} from {originator}"),
            Self::Segment { esi, originator, .. } => write!(out, " esi {esi} from {originator}"),
            Self::Smet { tag, source, group, originator, .. } => {
                write!(out, " tag {tag} ({},{}) from {originator}", any(source), any(group))
            }
            Self::JoinSync { esi, tag, source, group, originator, .. }
            | Self::LeaveSync { esi, tag, source, group, originator, .. } => {
                let (source, group) = (any(source), any(group));
                write!(out, " esi {esi} tag {tag} ({source},{group}) from {originator}")
            }
        }
    }
}

/// The fields of a route beside its key. Those that its type lacks are zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Detail {
    /// Types 2 and 5.
    pub esi: Esi,
    /// Types 1, 2 and 5.
    pub label: Label,
    /// Type 5. An IPv4 address has the first four bytes.
    pub gateway: [u8; 16],
    /// Type 2.
    pub second_label: Option<Label>,
    /// Types 6 to 8.
    pub flags: MulticastFlags,
    /// Type 8, in tenths of a second.
    pub max_response_time: u8,
    /// Type 8. It is passed on unchanged (RFC 9251 section 9.3.1).
    pub reserved: [u8; 4],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Route {
    pub key: RouteKey,
    pub detail: Detail,
}

impl From<RouteKey> for Route {
    fn from(key: RouteKey) -> Self {
        Self { key, detail: Detail::default() }
    }
}
