//! BGP-4 messages (RFC 4271 section 4) for the one family L2VPN/EVPN (RFC 4760, RFC 7432).

mod as_path;
mod attributes;
mod community;
mod emit;
pub mod evpn;
mod fault;
mod notification;
mod open;
mod pmsi;
#[cfg(test)]
mod tests;
mod update;

use std::net::IpAddr;

pub use as_path::{AsPath, Segment, SegmentKind};
pub use attributes::{Attributes, Origin, Partial, RawAttribute};
pub use community::{ExtendedCommunity, Spare};
pub use emit::{Announcer, emit_end_of_rib, emit_withdrawals};
pub use fault::{Fault, Reset};
pub use notification::Notification;
pub use open::Open;
pub use pmsi::{PmsiTunnel, Tunnel};
pub use update::Update;

pub const PORT: u16 = 179;
pub const HEADER_LEN: usize = 19;
pub const MAX_LEN: usize = 4096;
/// Stands in two bytes for an AS number that needs four (RFC 6793 section 9).
pub const AS_TRANS: u16 = 23456;

const MARKER: [u8; 16] = [0xff; 16];
/// AFI 25 and SAFI 70 (RFC 7432 section 7).
const EVPN: [u8; 3] = [0, 25, 70];
/// The same, as a capability and a ROUTE-REFRESH write it.
const EVPN_PADDED: [u8; 4] = [0, 25, 0, 70];

mod kind {
    pub const OPEN: u8 = 1;
    pub const UPDATE: u8 = 2;
    pub const NOTIFICATION: u8 = 3;
    pub const KEEPALIVE: u8 = 4;
    pub const ROUTE_REFRESH: u8 = 5;
}

/// What the reading of an UPDATE depends on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Peering {
    pub four_octet_as: bool,
    pub external: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    Open(Open),
    Update(Box<Update>),
    Notification(Notification),
    Keepalive,
    /// RFC 2918 section 3. A request for another family is to be ignored.
    RouteRefresh {
        evpn: bool,
    },
}

impl Message {
    /// The message at the start of `stream` and its length, or `None` until all of it has come.
    pub fn parse(stream: &[u8], peering: Peering) -> Result<Option<(Self, usize)>, Reset> {
        let Some(&[marker @ .., high, low, kind]) = stream.first_chunk::<HEADER_LEN>() else {
            return Ok(None);
        };
        if marker != MARKER {
            return Err(Reset::new(Notification::NOT_SYNCHRONIZED, "a message has no BGP marker"));
        }
        let lengths = match kind {
            kind::OPEN => 29..=MAX_LEN,
            kind::UPDATE => 23..=MAX_LEN,
            kind::NOTIFICATION => 21..=MAX_LEN,
            kind::KEEPALIVE => HEADER_LEN..=HEADER_LEN,
            kind::ROUTE_REFRESH => 23..=MAX_LEN,
            _ => {
                let notification = Notification::BAD_TYPE.with(&[kind]);
                return Err(Reset::new(notification, "a message is of an unknown type"));
            }
        };
        let len = usize::from(u16::from_be_bytes([high, low]));
        if !lengths.contains(&len) {
            let notification = Notification::BAD_LENGTH.with(&[high, low]);
            return Err(Reset::new(notification, "a message's length is impossible for its type"));
        }
        let Some(body) = stream.get(HEADER_LEN..len) else { return Ok(None) };
        let message = match (kind, body) {
            (kind::OPEN, _) => Self::Open(Open::parse(body)?),
            (kind::UPDATE, _) => Self::Update(Box::new(Update::parse(body, peering)?)),
            (kind::NOTIFICATION, &[code, subcode, ref data @ ..]) => {
                Self::Notification(Notification { code, subcode, data: data.to_vec() })
            }
            (kind::ROUTE_REFRESH, _) => Self::RouteRefresh { evpn: body.starts_with(&EVPN_PADDED) },
            _ => Self::Keepalive,
        };
        Ok(Some((message, len)))
    }
}

pub fn emit_keepalive(out: &mut Vec<u8>) {
    frame(kind::KEEPALIVE, out, |_| {});
}

pub fn emit_route_refresh(out: &mut Vec<u8>) {
    frame(kind::ROUTE_REFRESH, out, |out| out.extend(EVPN_PADDED));
}

/// Appends a message whose body `fill` writes.
fn frame(kind: u8, out: &mut Vec<u8>, fill: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.extend(MARKER);
    out.extend([0, 0, kind]);
    fill(out);
    let len = (out.len() - start) as u16;
    out[start + MARKER.len()..][..2].copy_from_slice(&len.to_be_bytes());
}

/// An address whose family only its length tells.
fn parse_address(bytes: &[u8]) -> Option<IpAddr> {
    let v4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
    v4.or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from)).ok()
}

fn two_octet_as(asn: u32) -> u16 {
    asn.try_into().unwrap_or(AS_TRANS)
}
