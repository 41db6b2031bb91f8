//! The TLVs' common form (section 3.3), and the value that four of them share.

use super::header::{HEADER_LEN, VERSION, offset};
use crate::bier::{BfrId, Bsl, ids_in};
use crate::reader::Reader;

/// The bytes of a type and a length.
pub(super) const OVERHEAD: usize = 4;

pub(super) mod kind {
    pub const ORIGINAL: u16 = 1;
    pub const TARGET: u16 = 2;
    pub const INCOMING: u16 = 3;
    pub const MAPPING: u16 = 4;
    pub const RESPONDER_BFER: u16 = 5;
    pub const RESPONDER_BFR: u16 = 6;
    pub const INGRESS: u16 = 7;
    pub const ERRONEOUS: u16 = 8;
    /// From here on, one that is unknown calls for no error.
    pub const FIRST_OPTIONAL: u16 = 32768;
    // These are bierd's own, from the optional range for experiments.
    pub const PADDING: u16 = 64508;
    pub const ROUTER_NAME: u16 = 64509;
    pub const PORT_NAME: u16 = 64510;
    pub const REASON: u16 = 64511;
}

/// A message cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Malformed {
    /// The offset of the field or TLV that is wrong.
    pub pointer: usize,
}

pub(super) struct Tlv<'a> {
    /// Its offset in the message.
    pub at: usize,
    pub kind: u16,
    pub value: &'a [u8],
}

impl Tlv<'_> {
    pub fn malformed(&self) -> Malformed {
        Malformed { pointer: self.at }
    }
}

/// The TLVs of a whole message, once its version and length are found to be right.
pub(super) fn of_message(message: &[u8]) -> Result<Vec<Tlv<'_>>, Malformed> {
    if message.first().is_none_or(|first| first >> 4 != VERSION) {
        return Err(Malformed { pointer: offset::VERSION });
    }
    let length = message.get(offset::LENGTH..).and_then(|rest| Reader(rest).u32().ok());
    let tlvs = length.and_then(|length| message.get(HEADER_LEN..length as usize));
    split(tlvs.ok_or(Malformed { pointer: offset::LENGTH })?, HEADER_LEN)
}

/// `start` is the offset of `bytes` in the message.
pub(super) fn split(bytes: &[u8], start: usize) -> Result<Vec<Tlv<'_>>, Malformed> {
    let (mut reader, mut tlvs) = (Reader(bytes), Vec::new());
    while !reader.0.is_empty() {
        let at = start + bytes.len() - reader.0.len();
        let mut read = || {
            let (kind, length) = (reader.u16()?, reader.u16()?);
            Ok::<_, crate::Error>(Tlv { at, kind, value: reader.take(length.into())? })
        };
        tlvs.push(read().map_err(|_| Malformed { pointer: at })?);
    }
    Ok(tlvs)
}

pub(super) fn put(out: &mut Vec<u8>, kind: u16, value: &[u8]) {
    out.extend(kind.to_be_bytes());
    out.extend((value.len() as u16).to_be_bytes());
    out.extend(value);
}

/// A BitString, with all that is needed to read it (section 3.3.1).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SiBitString {
    pub subdomain: u8,
    pub set: u8,
    pub bsl: Bsl,
    pub bits: Vec<u8>,
}

impl SiBitString {
    /// Those of `ids` that share the first one's set. `None` without ids, or beyond the last set.
    pub fn of(subdomain: u8, bsl: Bsl, ids: &[BfrId]) -> Option<Self> {
        let (set, mut bits) = (ids.first()?.position(bsl).set, vec![0; bsl.bytes()]);
        for position in ids.iter().map(|id| id.position(bsl)).filter(|it| it.set == set) {
            bits[position.byte] |= position.mask;
        }
        Some(Self { subdomain, set: set.try_into().ok()?, bsl, bits })
    }

    pub fn ids(&self) -> impl Iterator<Item = BfrId> {
        ids_in(self.set.into(), &self.bits)
    }

    /// The bits that are also in `mask`, if there are any.
    pub fn and(&self, mask: &[u8]) -> Option<Self> {
        let bits: Vec<u8> = self.bits.iter().zip(mask).map(|(bits, mask)| bits & mask).collect();
        bits.iter().any(|byte| *byte != 0).then_some(Self { bits, ..*self })
    }

    pub(super) fn parse(tlv: &Tlv<'_>) -> Result<Self, Malformed> {
        let (&[set, subdomain, code, _], bits) =
            tlv.value.split_first_chunk().ok_or(tlv.malformed())?;
        let bsl = Bsl::from_code(code >> 4).filter(|bsl| bsl.bytes() == bits.len());
        Ok(Self { subdomain, set, bsl: bsl.ok_or(tlv.malformed())?, bits: bits.to_vec() })
    }

    pub(super) fn put(&self, out: &mut Vec<u8>, kind: u16) {
        let head = [self.set, self.subdomain, self.bsl.code() << 4, 0];
        put(out, kind, &[&head[..], &self.bits].concat());
    }
}
