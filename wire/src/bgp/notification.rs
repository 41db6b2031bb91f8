//! The NOTIFICATION message (RFC 4271 section 4.5, RFC 4486, RFC 6608, RFC 9687).

use std::fmt;

use super::framing::{EVPN, EVPN_CAPABILITY, HEADER_LEN, MAX_LEN, frame, kind};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Notification {
    pub code: u8,
    pub subcode: u8,
    pub data: Vec<u8>,
}

impl Notification {
    pub const NOT_SYNCHRONIZED: Self = Self::new(1, 1);
    pub const BAD_LENGTH: Self = Self::new(1, 2);
    pub const BAD_TYPE: Self = Self::new(1, 3);
    pub const MALFORMED_OPEN: Self = Self::new(2, 0);
    pub const UNSUPPORTED_VERSION: Self = Self::new(2, 1);
    pub const BAD_PEER_AS: Self = Self::new(2, 2);
    pub const BAD_IDENTIFIER: Self = Self::new(2, 3);
    pub const UNSUPPORTED_PARAMETER: Self = Self::new(2, 4);
    pub const BAD_HOLD_TIME: Self = Self::new(2, 6);
    pub const UNSUPPORTED_CAPABILITY: Self = Self::new(2, 7);
    pub const MALFORMED_ATTRIBUTES: Self = Self::new(3, 1);
    pub const UNKNOWN_WELL_KNOWN: Self = Self::new(3, 2);
    pub const OPTIONAL_ATTRIBUTE: Self = Self::new(3, 9);
    pub const INVALID_NETWORK: Self = Self::new(3, 10);
    pub const HOLD_TIMER_EXPIRED: Self = Self::new(4, 0);
    pub const UNEXPECTED_IN_OPEN_SENT: Self = Self::new(5, 1);
    pub const UNEXPECTED_IN_OPEN_CONFIRM: Self = Self::new(5, 2);
    pub const UNEXPECTED_IN_ESTABLISHED: Self = Self::new(5, 3);
    pub const CEASE: Self = Self::new(6, 0);
    pub const TOO_MANY_ROUTES: Self = Self::new(6, 1);
    pub const SHUTDOWN: Self = Self::new(6, 2);
    pub const DECONFIGURED: Self = Self::new(6, 3);
    pub const RESET: Self = Self::new(6, 4);
    pub const RECONFIGURED: Self = Self::new(6, 6);
    pub const COLLISION: Self = Self::new(6, 7);
    /// RFC 9384.
    pub const BFD_DOWN: Self = Self::new(6, 10);
    pub const SEND_HOLD_TIMER_EXPIRED: Self = Self::new(8, 0);

    const fn new(code: u8, subcode: u8) -> Self {
        Self { code, subcode, data: Vec::new() }
    }

    pub fn with(self, data: &[u8]) -> Self {
        Self { data: data.to_vec(), ..self }
    }

    /// RFC 4486 section 4.
    pub fn too_many_routes(limit: u32) -> Self {
        Self::TOO_MANY_ROUTES.with(&[&EVPN[..], &limit.to_be_bytes()].concat())
    }

    /// RFC 5492 section 5: the data is the capability that the peer lacks.
    pub fn evpn_required() -> Self {
        Self::UNSUPPORTED_CAPABILITY.with(&EVPN_CAPABILITY)
    }

    /// Whether code and subcode are those of `other`.
    pub fn is(&self, other: &Self) -> bool {
        (self.code, self.subcode) == (other.code, other.subcode)
    }

    pub fn emit(&self, out: &mut Vec<u8>) {
        frame(kind::NOTIFICATION, out, |out| {
            out.extend([self.code, self.subcode]);
            out.extend(self.data.iter().take(MAX_LEN - HEADER_LEN - 2));
        });
    }

    /// The operator's words in a shutdown or reset (RFC 9003 section 2).
    fn communication(&self) -> Option<&str> {
        let (&len, text) = self.data.split_first()?;
        let text = str::from_utf8(text.get(..len.into())?).ok()?;
        (matches!((self.code, self.subcode), (6, 2 | 4)) && len > 0).then_some(text)
    }
}

impl fmt::Display for Notification {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words = match (self.code, self.subcode) {
            (1, 1) => "connection not synchronized",
            (1, 2) => "bad message length",
            (1, 3) => "bad message type",
            (1, _) => "bad message header",
            (2, 1) => "unsupported BGP version",
            (2, 2) => "wrong AS number",
            (2, 3) => "bad BGP identifier",
            (2, 4) => "unsupported optional parameter",
            (2, 6) => "unacceptable hold time",
            (2, 7) => "a required capability is missing",
            (2, _) => "bad OPEN message",
            (3, 1) => "malformed attribute list",
            (3, 2) => "unknown well-known attribute",
            (3, 3) => "missing well-known attribute",
            (3, 4) => "bad attribute flags",
            (3, 5) => "bad attribute length",
            (3, 6) => "invalid ORIGIN",
            (3, 8) => "invalid next hop",
            (3, 9) => "bad optional attribute",
            (3, 10) => "invalid network field",
            (3, 11) => "malformed AS_PATH",
            (3, _) => "bad UPDATE message",
            (4, _) => "hold timer expired",
            (5, _) => "unexpected message",
            (6, 1) => "too many routes",
            (6, 2) => "administrative shutdown",
            (6, 3) => "peer removed from the configuration",
            (6, 4) => "administrative reset",
            (6, 5) => "connection rejected",
            (6, 6) => "configuration changed",
            (6, 7) => "connection collision",
            (6, 8) => "out of resources",
            (6, 10) => "BFD down",
            (6, _) => "cease",
            (7, _) => "bad ROUTE-REFRESH message",
            (8, _) => "send hold timer expired",
            _ => "unknown error",
        };
        write!(out, "{words} (code {}/{})", self.code, self.subcode)?;
        // Debug escapes control characters, which a peer could aim at a terminal.
        self.communication().map_or(Ok(()), |text| write!(out, ": {text:?}"))
    }
}
