//! The BFD Control packet (RFC 5880 section 4.1), without authentication.

use std::fmt;
use std::num::{NonZeroU8, NonZeroU32};
use std::ops::RangeInclusive;
use std::time::Duration;

use crate::ip::{self, Family};
use crate::reader::Reader;
use crate::{ethernet, keywords, udp};

/// RFC 5881 section 4.
pub const SINGLE_HOP_PORT: u16 = 3784;
/// RFC 5883 section 5.
pub const MULTIHOP_PORT: u16 = 4784;
pub const SOURCE_PORTS: RangeInclusive<u16> = 49152..=65535;
/// Only a neighbour's packet can arrive with this TTL (RFC 5881 section 5).
pub const TTL: u8 = 255;
pub const LEN: usize = 24;

const VERSION: u8 = 1;
const POLL: u8 = 0x20;
const FINAL: u8 = 0x10;
const AUTHENTICATION: u8 = 0x04;
const DEMAND: u8 = 0x02;
const MULTIPOINT: u8 = 0x01;

pub type Discriminator = NonZeroU32;

/// Whether a frame holds a datagram for one of BFD's ports.
pub fn is_in(frame: &ethernet::Frame<'_>) -> bool {
    let family = Family::from_ethertype(frame.ethertype);
    let packet = family.and_then(|family| ip::Packet::parse(family, frame.payload).ok());
    let datagram = packet.as_ref().and_then(udp::Datagram::parse);
    datagram.is_some_and(|it| matches!(it.destination_port, SINGLE_HOP_PORT | MULTIHOP_PORT))
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum State {
    AdminDown = 0,
    #[default]
    Down = 1,
    Init = 2,
    Up = 3,
}
keywords!(State { AdminDown = "admin-down", Down = "down", Init = "init", Up = "up" });

/// The reason for a session's last change of state.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Diagnostic(u8);

impl Diagnostic {
    pub const NONE: Self = Self(0);
    pub const DETECTION_TIME_EXPIRED: Self = Self(1);
    pub const NEIGHBOR_SIGNALED_DOWN: Self = Self(3);
    pub const ADMINISTRATIVELY_DOWN: Self = Self(7);
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self.0 {
            0 => "no diagnostic",
            1 => "control detection time expired",
            2 => "echo function failed",
            3 => "neighbor signaled session down",
            4 => "forwarding plane reset",
            5 => "path down",
            6 => "concatenated path down",
            7 => "administratively down",
            8 => "reverse concatenated path down",
            code => return write!(out, "diagnostic {code}"),
        })
    }
}

/// Why a packet is discarded before it has a session (RFC 5880 section 6.8.6).
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Format(#[from] crate::Error),
    #[error("a field has a value that RFC 5880 forbids")]
    Field,
    #[error("the packet has an authentication section")]
    Authenticated,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Control {
    pub diagnostic: Diagnostic,
    pub state: State,
    pub poll: bool,
    pub is_final: bool,
    pub demand: bool,
    pub detect_mult: NonZeroU8,
    pub my_discriminator: Discriminator,
    pub your_discriminator: Option<Discriminator>,
    pub desired_min_tx: Duration,
    pub required_min_rx: Duration,
}

impl Control {
    /// `bytes` is the payload of a UDP datagram.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let mut reader = Reader(bytes);
        let [first, flags, detect_mult, len] = reader.array()?;
        if first >> 5 != VERSION {
            return Err(crate::Error::Version.into());
        }
        let authenticated = flags & AUTHENTICATION != 0;
        let least = if authenticated { LEN + 2 } else { LEN };
        if !(least..=bytes.len()).contains(&len.into()) {
            return Err(crate::Error::Length.into());
        }
        let control = Self {
            diagnostic: Diagnostic(first & 0x1f),
            state: [State::AdminDown, State::Down, State::Init, State::Up][usize::from(flags >> 6)],
            poll: flags & POLL != 0,
            is_final: flags & FINAL != 0,
            demand: flags & DEMAND != 0,
            detect_mult: NonZeroU8::new(detect_mult).ok_or(Error::Field)?,
            my_discriminator: Discriminator::new(reader.u32()?).ok_or(Error::Field)?,
            your_discriminator: Discriminator::new(reader.u32()?),
            desired_min_tx: Duration::from_micros(reader.u32()?.into()),
            required_min_rx: Duration::from_micros(reader.u32()?.into()),
        };
        let knows_us = matches!(control.state, State::Init | State::Up);
        if flags & MULTIPOINT != 0 || (knows_us && control.your_discriminator.is_none()) {
            return Err(Error::Field);
        }
        if authenticated { Err(Error::Authenticated) } else { Ok(control) }
    }

    /// It asks for no Echo packets, and does not claim to outlive the control plane.
    pub fn emit(&self) -> [u8; LEN] {
        let flag = |set: bool, bit: u8| if set { bit } else { 0 };
        let micros = |time: Duration| time.as_micros().try_into().unwrap_or(u32::MAX);
        let flags = flag(self.poll, POLL) | flag(self.is_final, FINAL) | flag(self.demand, DEMAND);
        let words = [
            u32::from_be_bytes([
                VERSION << 5 | self.diagnostic.0,
                (self.state as u8) << 6 | flags,
                self.detect_mult.get(),
                LEN as u8,
            ]),
            self.my_discriminator.get(),
            self.your_discriminator.map_or(0, Discriminator::get),
            micros(self.desired_min_tx),
            micros(self.required_min_rx),
            0,
        ];
        std::array::from_fn(|at| words[at / 4].to_be_bytes()[at % 4])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Up and polling, at 50 ms times 3, laid out from the RFC's figure.
    const UP: [u8; LEN] =
        [0x21, 0xe0, 3, 24, 0, 0, 0, 7, 0, 0, 0, 9, 0, 0, 0xc3, 0x50, 0, 1, 0x86, 0xa0, 0, 0, 0, 0];

    #[test]
    fn a_packet_is_read_and_written_field_by_field() {
        let control = Control {
            diagnostic: Diagnostic::DETECTION_TIME_EXPIRED,
            state: State::Up,
            poll: true,
            is_final: false,
            demand: false,
            detect_mult: 3.try_into().unwrap(),
            my_discriminator: 7.try_into().unwrap(),
            your_discriminator: Discriminator::new(9),
            desired_min_tx: Duration::from_millis(50),
            required_min_rx: Duration::from_millis(100),
        };
        assert_eq!((Control::parse(&UP), control.emit()), (Ok(control), UP));
        assert_eq!(Control::parse(&[&UP[..], &[0; 8]].concat()), Ok(control));
    }

    #[test]
    fn each_packet_that_the_rfc_discards_is_refused() {
        for (at, byte, error) in [
            (0, 0x01, crate::Error::Version.into()),
            (3, 23, crate::Error::Length.into()),
            (3, 25, crate::Error::Length.into()),
            (1, 0xc4, crate::Error::Length.into()),
            (2, 0, Error::Field),
            (1, 0xc1, Error::Field),
            (7, 0, Error::Field),
            (11, 0, Error::Field),
        ] {
            let mut bytes = UP;
            bytes[at] = byte;
            assert_eq!(Control::parse(&bytes), Err(error), "byte {at}");
        }
        let signed = [&[0x20, 0xc4, 3, 28], &UP[4..], &[1, 4, 1, b'x']].concat();
        assert_eq!(Control::parse(&signed), Err(Error::Authenticated));
        assert!((0..LEN).all(|len| Control::parse(&UP[..len]).is_err()));
    }
}
