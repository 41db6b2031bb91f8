//! Fields of a type, a length and a value, with one byte for each of the first two.

use crate::Error;
use crate::ip::Family;

pub(super) mod code {
    pub const AREAS: u8 = 1;
    pub const NARROW_LINKS: u8 = 2;
    pub const PADDING: u8 = 8;
    pub const LSP_ENTRIES: u8 = 9;
    pub const AUTHENTICATION: u8 = 10;
    /// RFC 6232.
    pub const PURGE_ORIGINATOR: u8 = 13;
    /// RFC 5305.
    pub const LINKS: u8 = 22;
    /// RFC 1195.
    pub const PROTOCOLS: u8 = 129;
    pub const IPV4_ADDRESSES: u8 = 132;
    /// RFC 5305.
    pub const IPV4_PREFIXES: u8 = 135;
    /// RFC 5301.
    pub const HOSTNAME: u8 = 137;
    /// RFC 5308.
    pub const IPV6_ADDRESSES: u8 = 232;
    pub const IPV6_PREFIXES: u8 = 236;
    /// RFC 5120.
    pub const MT_IPV4_PREFIXES: u8 = 235;
    pub const MT_IPV6_PREFIXES: u8 = 237;
    /// RFC 5303.
    pub const THREE_WAY: u8 = 240;
}

pub(super) const MAX_VALUE: usize = 255;

/// The fields of a byte string that they fill exactly.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tlvs<'a>(&'a [u8]);

impl<'a> Tlvs<'a> {
    pub fn new(bytes: &'a [u8]) -> Result<Self, Error> {
        let mut rest = Self(bytes);
        while rest.next().is_some() {}
        if rest.0.is_empty() { Ok(Self(bytes)) } else { Err(Error::Truncated) }
    }

    /// How many bytes have not been read yet.
    pub fn left(&self) -> usize {
        self.0.len()
    }
}

impl<'a> Iterator for Tlvs<'a> {
    type Item = (u8, &'a [u8]);

    fn next(&mut self) -> Option<Self::Item> {
        let (&[code, len], rest) = self.0.split_first_chunk()?;
        let (value, rest) = rest.split_at_checked(len.into())?;
        self.0 = rest;
        Some((code, value))
    }
}

/// A value is cut to [`MAX_VALUE`] bytes.
pub(super) fn put(out: &mut Vec<u8>, code: u8, value: &[u8]) {
    let value = &value[..value.len().min(MAX_VALUE)];
    out.extend([code, value.len() as u8]);
    out.extend_from_slice(value);
}

pub(super) fn put_area(out: &mut Vec<u8>, area: &[u8]) {
    put(out, code::AREAS, &[&[area.len() as u8], area].concat());
}

/// By their NLPIDs (RFC 1195 section 5.2, RFC 5308 section 4).
pub(super) fn put_protocols(out: &mut Vec<u8>, families: &[Family]) {
    let nlpid = |family: &Family| if *family == Family::V4 { 0xcc } else { 0x8e };
    put(out, code::PROTOCOLS, &families.iter().map(nlpid).collect::<Vec<u8>>());
}
