//! What all PDUs share: the first eight bytes, a length, and TLVs behind a fixed part.

use super::frame::DISCRIMINATOR;
use super::tlv::Tlvs;
use crate::Error;
use crate::reader::Reader;

pub(super) const COMMON_LEN: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Hello = 17,
    Lsp = 20,
    Csnp = 25,
    Psnp = 27,
}

impl Kind {
    pub const ALL: [Self; 4] = [Self::Hello, Self::Lsp, Self::Csnp, Self::Psnp];

    /// The bytes before the TLVs.
    pub const fn header_len(self) -> usize {
        match self {
            Self::Hello => 20,
            Self::Lsp => 27,
            Self::Csnp => 33,
            Self::Psnp => 17,
        }
    }

    const fn length_at(self) -> usize {
        if matches!(self, Self::Hello) { 17 } else { COMMON_LEN }
    }

    pub fn begin(self) -> Vec<u8> {
        vec![DISCRIMINATOR, self.header_len() as u8, 1, 0, self as u8, 1, 0, 0]
    }

    /// Fills in the length of a PDU that is otherwise whole.
    pub fn finish(self, pdu: &mut [u8]) {
        let len = pdu.len() as u16;
        pdu[self.length_at()..][..2].copy_from_slice(&len.to_be_bytes());
    }
}

/// The PDU type, once the other common fields have been checked (RFC 3719 section 3).
pub(super) fn pdu_type(bytes: &[u8]) -> Result<u8, Error> {
    match Reader(bytes).array()? {
        [DISCRIMINATOR, _, 1, 0 | 6, kind, 1, _, 0 | 3] => Ok(kind & 0x1f),
        [DISCRIMINATOR, _, 1, _, _, 1, _, _] => Err(Error::Length),
        _ => Err(Error::Version),
    }
}

/// A PDU whose length and TLVs agree.
#[derive(Clone, Copy, Debug)]
pub(super) struct View<'a> {
    pub kind: Kind,
    /// Without what follows the PDU in its frame.
    pub bytes: &'a [u8],
    pub tlvs: Tlvs<'a>,
}

impl<'a> View<'a> {
    pub fn new(bytes: &'a [u8]) -> Result<Self, Error> {
        let code = pdu_type(bytes)?;
        let kind = Kind::ALL.into_iter().find(|kind| *kind as u8 == code).ok_or(Error::Type)?;
        let header = bytes.get(..kind.header_len()).ok_or(Error::Truncated)?;
        let len = usize::from(Reader(&header[kind.length_at()..]).u16()?);
        if usize::from(header[1]) != header.len() || len < header.len() {
            return Err(Error::Length);
        }
        let bytes = bytes.get(..len).ok_or(Error::Truncated)?;
        Ok(Self { kind, bytes, tlvs: Tlvs::new(&bytes[header.len()..])? })
    }

    /// The fields between the common ones and the TLVs.
    pub fn fields(&self) -> Reader<'a> {
        Reader(&self.bytes[COMMON_LEN..self.kind.header_len()])
    }
}
