//! The fixed part of an echo message (sections 3.1 and 3.2).

use std::fmt;
use std::time::{Duration, SystemTime};

use crate::Error;
use crate::reader::Reader;

pub const HEADER_LEN: usize = 36;
/// The Reply Mode "via a BIER packet".
pub const REPLY_BY_BIER: u8 = 3;

pub(super) const VERSION: u8 = 1;
pub(super) const NTP: u8 = 2;
pub(super) const PTP: u8 = 3;

/// Where the fields lie that an Erroneous Echo Request TLV can point to.
pub(super) mod offset {
    pub const VERSION: usize = 0;
    pub const LENGTH: usize = 4;
    pub const FORMATS: usize = 8;
}

/// The Message Type. The draft's figures give it both six and eight bits, and only six add up with
/// the stated widths of the other fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kind(pub u8);

impl Kind {
    pub const REQUEST: Self = Self(1);
    pub const REPLY: Self = Self(2);
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ReturnCode(pub u8);

impl ReturnCode {
    pub const NONE: Self = Self(0);
    pub const MALFORMED: Self = Self(1);
    pub const UNSUPPORTED_TLV: Self = Self(2);
    pub const ONLY_BFER: Self = Self(3);
    pub const ONE_OF_THE_BFERS: Self = Self(4);
    pub const FORWARDED: Self = Self(5);
    pub const INVALID_MULTIPATH: Self = Self(6);
    pub const NO_ENTRY: Self = Self(8);
    pub const SET_MISMATCH: Self = Self(9);
    pub const MAPPING_MISMATCH: Self = Self(10);

    /// Whether the request was for the router that says this.
    pub fn is_of_a_bfer(self) -> bool {
        matches!(self, Self::ONLY_BFER | Self::ONE_OF_THE_BFERS)
    }
}

impl fmt::Display for ReturnCode {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match *self {
            Self::MALFORMED => "malformed request",
            Self::UNSUPPORTED_TLV => "TLV not supported",
            Self::ONLY_BFER => "the only BFER",
            Self::ONE_OF_THE_BFERS => "one of the BFERs",
            Self::FORWARDED => "forwarded",
            Self::INVALID_MULTIPATH => "invalid multipath request",
            Self::NO_ENTRY => "no matching entry",
            Self::SET_MISMATCH => "set-identifier mismatch",
            Self::MAPPING_MISMATCH => "DDMAP mismatch",
            Self(other) => return write!(out, "return code {other}"),
        })
    }
}

/// A time in 64 bits. Ours are NTP's: seconds since 1900, and their fraction (RFC 5905 section 6).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Timestamp(pub u64);

impl Timestamp {
    /// Zero if `earlier` is later. It is right across the end of an NTP era.
    pub fn since(self, earlier: Self) -> Duration {
        let ticks = self.0.wrapping_sub(earlier.0).cast_signed().max(0) as u128;
        Duration::from_nanos(((ticks * 1_000_000_000) >> 32) as u64)
    }
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        const FROM_1900_TO_1970: Duration = Duration::from_secs(2_208_988_800);
        let time = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        Self((((time + FROM_1900_TO_1970).as_nanos() << 32) / 1_000_000_000) as u64)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub version: u8,
    pub kind: Kind,
    /// QTF, the format of `sent`.
    pub sent_format: u8,
    /// RTF, the format of `received`.
    pub received_format: u8,
    pub reply_mode: u8,
    pub code: ReturnCode,
    pub handle: u32,
    pub sequence: u32,
    pub sent: Timestamp,
    pub received: Timestamp,
}

impl Header {
    /// Of a request that is to be answered over BIER (section 4.3).
    pub fn request(handle: u32, sequence: u32, sent: Timestamp) -> Self {
        Self {
            version: VERSION,
            kind: Kind::REQUEST,
            sent_format: NTP,
            received_format: 0,
            reply_mode: REPLY_BY_BIER,
            code: ReturnCode::NONE,
            handle,
            sequence,
            sent,
            received: Timestamp::default(),
        }
    }

    /// Of the reply to this request (section 4.5).
    pub fn reply(self, code: ReturnCode, received: Timestamp) -> Self {
        Self { version: VERSION, kind: Kind::REPLY, received_format: NTP, code, received, ..self }
    }

    /// It checks no field, since a request with a wrong one is still answered.
    pub fn parse(message: &[u8]) -> Result<Self, Error> {
        let mut reader = Reader(message);
        let (first, _reserved, _length) = (reader.u16()?, reader.u16()?, reader.u32()?);
        let [formats, reply_mode, code, _reserved] = reader.array()?;
        Ok(Self {
            version: (first >> 12) as u8,
            kind: Kind((first >> 6) as u8 & 0x3f),
            sent_format: formats >> 4,
            received_format: formats & 0xf,
            reply_mode,
            code: ReturnCode(code),
            handle: reader.u32()?,
            sequence: reader.u32()?,
            sent: Timestamp(u64::from_be_bytes(reader.array()?)),
            received: Timestamp(u64::from_be_bytes(reader.array()?)),
        })
    }

    /// The whole message, with `tlvs` behind this header.
    pub(super) fn emit(&self, tlvs: &[u8]) -> Vec<u8> {
        let first = u16::from(self.version) << 12 | u16::from(self.kind.0 & 0x3f) << 6;
        [
            &first.to_be_bytes()[..],
            &[0; 2],
            &((HEADER_LEN + tlvs.len()) as u32).to_be_bytes(),
            &[self.sent_format << 4 | self.received_format, self.reply_mode, self.code.0, 0],
            &self.handle.to_be_bytes(),
            &self.sequence.to_be_bytes(),
            &self.sent.0.to_be_bytes(),
            &self.received.0.to_be_bytes(),
            tlvs,
        ]
        .concat()
    }
}
