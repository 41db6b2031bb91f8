//! The bytes of an EVPN route.

use std::net::IpAddr;

use super::flags::MulticastFlags;
use super::identifiers::{Esi, Label, RouteDistinguisher};
use super::route::{Detail, Opaque, Route, RouteKey, route_type};
use crate::Error;
use crate::ethernet::MacAddr;
use crate::ip::{Family, put_address};
use crate::reader::Reader;

/// The longest route, with its type and length.
pub(in crate::bgp) const MAX_NLRI_LEN: usize = 2 + Opaque::MAX_LEN;
const MAC_BITS: u8 = 48;

pub(in crate::bgp) enum Nlri {
    Route(Route),
    /// What follows the key has the wrong length, which a withdrawal can afford.
    KeyOnly(RouteKey),
    Unknown,
}

impl Nlri {
    /// Fails if the key is unreadable.
    pub fn parse(kind: u8, body: &[u8]) -> Result<Self, Error> {
        use route_type::*;
        let other = |other| Self::Route(RouteKey::Other(other).into());
        match kind {
            0 => return Ok(Self::Unknown),
            PREFIX => return Ok(Self::parse_prefix(Reader(body)).unwrap_or(Self::Unknown)),
            AUTO_DISCOVERY..=LEAVE_SYNC => {}
            _ => return Ok(Opaque::new(kind, body).map_or(Self::Unknown, other)),
        }
        let body = &mut Reader(body);
        let mut detail = Detail::default();
        let rd = RouteDistinguisher(body.array()?);
        let esi = if matches!(kind, IMET | SMET) { Esi::ZERO } else { Esi(body.array()?) };
        let tag = if kind == SEGMENT { 0 } else { body.u32()? };
        let key = match kind {
            AUTO_DISCOVERY => RouteKey::AutoDiscovery { rd, esi, tag },
            MAC => {
                detail.esi = esi;
                let [MAC_BITS, mac @ ..] = body.array::<7>()? else { return Err(Error::Length) };
                RouteKey::Mac { rd, tag, mac: MacAddr(mac), ip: optional_address(body)? }
            }
            IMET => RouteKey::Imet { rd, tag, originator: address(body)? },
            SEGMENT => RouteKey::Segment { rd, esi, originator: address(body)? },
            _ => {
                let (source, group) = (optional_address(body)?, optional_address(body)?);
                let originator = address(body)?;
                match kind {
                    SMET => RouteKey::Smet { rd, tag, source, group, originator },
                    JOIN_SYNC => RouteKey::JoinSync { rd, esi, tag, source, group, originator },
                    _ => RouteKey::LeaveSync { rd, esi, tag, source, group, originator },
                }
            }
        };
        match (kind, body.0) {
            (IMET | SEGMENT, []) => {}
            (AUTO_DISCOVERY | MAC, &[a, b, c]) => detail.label = Label([a, b, c]),
            (MAC, &[a, b, c, d, e, f]) => {
                (detail.label, detail.second_label) = (Label([a, b, c]), Some(Label([d, e, f])));
            }
            (SMET | JOIN_SYNC, &[flags]) => detail.flags = MulticastFlags(flags),
            (LEAVE_SYNC, &[a, b, c, d, time, flags]) => {
                (detail.reserved, detail.max_response_time) = ([a, b, c, d], time);
                detail.flags = MulticastFlags(flags);
            }
            _ => return Ok(Self::KeyOnly(key)),
        }
        Ok(Self::Route(Route { key, detail }))
    }

    /// Only its length tells the family (RFC 9136 section 3.1).
    fn parse_prefix(mut body: Reader<'_>) -> Result<Self, Error> {
        let (rd, esi, tag) = (RouteDistinguisher(body.array()?), Esi(body.array()?), body.u32()?);
        let len = body.u8()?;
        let family = match body.0.len() {
            4 | 11 => Family::V4,
            16 | 35 => Family::V6,
            _ => return Err(Error::Length),
        };
        if usize::from(len) > 8 * family.address_len() {
            return Err(Error::Length);
        }
        let key = RouteKey::Prefix { rd, tag, len, address: body.address(family)? };
        let Some((gateway, label)) = body.0.split_last_chunk() else {
            return Ok(Self::KeyOnly(key));
        };
        let mut detail = Detail { esi, label: Label(*label), ..Detail::default() };
        detail.gateway[..gateway.len()].copy_from_slice(gateway);
        Ok(Self::Route(Route { key, detail }))
    }
}

fn optional_address(body: &mut Reader<'_>) -> Result<Option<IpAddr>, Error> {
    match body.u8()? {
        0 => Ok(None),
        32 => body.address(Family::V4).map(Some),
        128 => body.address(Family::V6).map(Some),
        _ => Err(Error::Length),
    }
}

fn address(body: &mut Reader<'_>) -> Result<IpAddr, Error> {
    optional_address(body)?.ok_or(Error::Length)
}

fn emit_addresses<const N: usize>(addresses: [Option<IpAddr>; N], out: &mut Vec<u8>) {
    for address in addresses {
        out.push(address.map_or(0, |address| 8 * Family::of(address).address_len() as u8));
        address.into_iter().for_each(|address| put_address(out, address));
    }
}

impl RouteKey {
    /// A compact form for tables, whose bytes sort as the keys do, but for type 5.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(MAX_NLRI_LEN);
        out.push(self.route_type());
        self.emit(Esi::ZERO, &mut out);
        out
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (&kind, body) = bytes.split_first()?;
        match Nlri::parse(kind, body).ok()? {
            Nlri::Route(Route { key, .. }) | Nlri::KeyOnly(key) => Some(key),
            Nlri::Unknown => None,
        }
    }

    /// Types 2 and 5 have their ESI amid the fields of the key.
    fn emit(&self, detail_esi: Esi, out: &mut Vec<u8>) {
        if !matches!(self, Self::Other(_)) {
            out.extend(self.rd().0);
        }
        match *self {
            Self::Other(other) => out.extend(other.body()),
            Self::Prefix { tag, len, address, .. } => {
                out.extend(detail_esi.0);
                out.extend(tag.to_be_bytes());
                out.push(len);
                put_address(out, address);
            }
            Self::AutoDiscovery { esi, tag, .. } => {
                out.extend(esi.0);
                out.extend(tag.to_be_bytes());
            }
            Self::Mac { tag, mac, ip, .. } => {
                out.extend(detail_esi.0);
                out.extend(tag.to_be_bytes());
                out.push(MAC_BITS);
                out.extend(mac.0);
                emit_addresses([ip], out);
            }
            Self::Imet { tag, originator, .. } => {
                out.extend(tag.to_be_bytes());
                emit_addresses([Some(originator)], out);
            }
            Self::Segment { esi, originator, .. } => {
                out.extend(esi.0);
                emit_addresses([Some(originator)], out);
            }
            Self::Smet { tag, source, group, originator, .. } => {
                out.extend(tag.to_be_bytes());
                emit_addresses([source, group, Some(originator)], out);
            }
            Self::JoinSync { esi, tag, source, group, originator, .. }
            | Self::LeaveSync { esi, tag, source, group, originator, .. } => {
                out.extend(esi.0);
                out.extend(tag.to_be_bytes());
                emit_addresses([source, group, Some(originator)], out);
            }
        }
    }
}

impl Route {
    /// Appends the route with its type and length.
    pub fn emit(&self, out: &mut Vec<u8>) {
        let (start, detail) = (out.len(), &self.detail);
        out.extend([self.key.route_type(), 0]);
        self.key.emit(detail.esi, out);
        match self.key {
            RouteKey::Imet { .. } | RouteKey::Segment { .. } | RouteKey::Other(_) => {}
            RouteKey::Prefix { address, .. } => {
                out.extend(&detail.gateway[..Family::of(address).address_len()]);
                out.extend(detail.label.0);
            }
            RouteKey::AutoDiscovery { .. } => out.extend(detail.label.0),
            RouteKey::Mac { .. } => {
                out.extend(detail.label.0);
                out.extend(detail.second_label.iter().flat_map(|label| label.0));
            }
            RouteKey::Smet { .. } | RouteKey::JoinSync { .. } => out.push(detail.flags.0),
            RouteKey::LeaveSync { .. } => {
                out.extend(detail.reserved);
                out.extend([detail.max_response_time, detail.flags.0]);
            }
        }
        out[start + 1] = (out.len() - start - 2) as u8;
    }
}
