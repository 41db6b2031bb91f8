//! The OPEN message (RFC 4271 section 4.2) and its capabilities (RFC 5492).

use std::net::Ipv4Addr;

use super::fault::Reset;
use super::framing::{EVPN, EVPN_CAPABILITY, MULTIPROTOCOL, frame, kind, two_octet_as};
use super::notification::Notification;
use crate::Error;
use crate::reader::Reader;

const VERSION: u8 = 4;
const CAPABILITIES: u8 = 2;
/// Announces parameters with two-byte lengths (RFC 9072 section 2).
const EXTENDED: u8 = 255;

const ROUTE_REFRESH: u8 = 2;
const GRACEFUL_RESTART: u8 = 64;
const FOUR_OCTET_AS: u8 = 65;

/// The Graceful Restart capability, as far as it concerns EVPN (RFC 4724 section 3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GracefulRestart {
    /// It keeps a restarting peer's routes, and does not ask for the same.
    Helper,
    Capable {
        /// The Restart Time: for how many seconds its routes are to outlive the session.
        seconds: u16,
        /// The Forwarding State bit: whether it has gone on forwarding through its last restart.
        has_forwarded: bool,
    },
}

impl GracefulRestart {
    const TIME: u16 = 0x0fff;
    const FORWARDING_STATE: u8 = 0x80;

    fn parse(value: &[u8]) -> Option<Self> {
        let (time, families) = value.split_first_chunk()?;
        let evpn = families.as_chunks::<4>().0.iter().find(|family| family.starts_with(&EVPN));
        Some(evpn.map_or(Self::Helper, |[.., flags]| Self::Capable {
            seconds: u16::from_be_bytes(*time) & Self::TIME,
            has_forwarded: flags & Self::FORWARDING_STATE != 0,
        }))
    }

    fn emit(self, out: &mut Vec<u8>) {
        match self {
            Self::Helper => out.extend([GRACEFUL_RESTART, 2, 0, 0]),
            Self::Capable { seconds, has_forwarded } => {
                out.extend([GRACEFUL_RESTART, 6]);
                out.extend(seconds.min(Self::TIME).to_be_bytes());
                out.extend(EVPN);
                out.push(if has_forwarded { Self::FORWARDING_STATE } else { 0 });
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Open {
    /// From the capability, if there is one.
    pub asn: u32,
    /// In seconds; zero turns the timer off.
    pub hold_time: u16,
    pub identifier: Ipv4Addr,
    pub evpn: bool,
    pub four_octet_as: bool,
    pub route_refresh: bool,
    pub restart: Option<GracefulRestart>,
}

impl From<Error> for Reset {
    fn from(_: Error) -> Self {
        Self::new(Notification::MALFORMED_OPEN, "the lengths within its OPEN do not add up")
    }
}

impl Open {
    pub(super) fn parse(body: &[u8]) -> Result<Self, Reset> {
        let mut body = Reader(body);
        if body.u8()? != VERSION {
            let notification = Notification::UNSUPPORTED_VERSION.with(&[0, VERSION]);
            return Err(Reset::new(notification, "it does not speak BGP version 4"));
        }
        let mut open = Self {
            asn: body.u16()?.into(),
            hold_time: body.u16()?,
            identifier: body.array()?.into(),
            evpn: false,
            four_octet_as: false,
            route_refresh: false,
            restart: None,
        };
        let mut len = usize::from(body.u8()?);
        let extended = len > 0 && body.0.first() == Some(&EXTENDED);
        if extended {
            body.u8()?;
            len = body.u16()?.into();
        }
        if len != body.0.len() {
            return Err(Error::Length.into());
        }
        while let Ok(parameter) = body.u8() {
            if parameter != CAPABILITIES {
                let reason = "its OPEN has a parameter other than capabilities";
                return Err(Reset::new(Notification::UNSUPPORTED_PARAMETER, reason));
            }
            let len = if extended { body.u16()? } else { body.u8()?.into() };
            open.read_capabilities(Reader(body.take(len.into())?))?;
        }
        if matches!(open.hold_time, 1 | 2) {
            return Err(Reset::new(Notification::BAD_HOLD_TIME, "its hold time is below 3 s"));
        }
        if open.identifier.is_unspecified() {
            return Err(Reset::new(Notification::BAD_IDENTIFIER, "its BGP identifier is zero"));
        }
        Ok(open)
    }

    fn read_capabilities(&mut self, mut list: Reader<'_>) -> Result<(), Error> {
        while let Ok(code) = list.u8() {
            let len = list.u8()?;
            match (code, list.take(len.into())?) {
                (MULTIPROTOCOL, &[high, low, _, safi]) => {
                    self.evpn |= [high, low, safi] == EVPN;
                }
                (ROUTE_REFRESH, _) => self.route_refresh = true,
                (GRACEFUL_RESTART, value) => self.restart = GracefulRestart::parse(value),
                (FOUR_OCTET_AS, value) => {
                    self.asn = u32::from_be_bytes(value.try_into().map_err(|_| Error::Length)?);
                    self.four_octet_as = true;
                }
                _ => {}
            }
        }
        Ok(())
    }

    pub fn emit(&self, out: &mut Vec<u8>) {
        let mut capabilities = Vec::new();
        if self.evpn {
            capabilities.extend(EVPN_CAPABILITY);
        }
        if self.route_refresh {
            capabilities.extend([ROUTE_REFRESH, 0]);
        }
        if let Some(restart) = self.restart {
            restart.emit(&mut capabilities);
        }
        if self.four_octet_as {
            capabilities.extend([FOUR_OCTET_AS, 4]);
            capabilities.extend(self.asn.to_be_bytes());
        }
        frame(kind::OPEN, out, |out| {
            out.push(VERSION);
            out.extend(two_octet_as(self.asn).to_be_bytes());
            out.extend(self.hold_time.to_be_bytes());
            out.extend(self.identifier.octets());
            match capabilities.len() as u8 {
                0 => out.push(0),
                len => out.extend([len + 2, CAPABILITIES, len]),
            }
            out.extend(capabilities);
        });
    }
}
