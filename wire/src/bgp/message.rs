//! Cutting a stream into messages, and the messages that have next to no body.

use super::fault::Reset;
use super::framing::{EVPN_PADDED, HEADER_LEN, MARKER, MAX_LEN, Peering, frame, kind};
use super::notification::Notification;
use super::open::Open;
use super::update::Update;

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
