//! The link state PDU (ISO 10589 section 9.9).

use std::cmp::Ordering;

use super::authentication::{CHECKSUM, Key, LIFETIME, seal};
use super::content::Content;
use super::header::{Kind, View};
use super::ids::LspId;
use super::tlv::{Tlvs, code};
use crate::Error;
use crate::reader::Reader;

/// The byte with the overload bit and the IS type, which is the header's last.
const FLAGS: usize = Kind::Lsp.header_len() - 1;
const OVERLOAD: u8 = 0b100;
const LEVEL_2_ROUTER: u8 = 0b11;

/// What tells one version of an LSP from another, in its header and in sequence numbers PDUs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Summary {
    /// The seconds that remain. Zero makes it a purge.
    pub lifetime: u16,
    pub id: LspId,
    pub sequence: u32,
    pub checksum: u16,
}

impl Summary {
    pub(super) const LEN: usize = 16;

    pub fn is_purge(&self) -> bool {
        self.lifetime == 0
    }

    /// `Greater` if `self` is the newer (ISO 10589 section 7.3.16).
    ///
    /// A router that has restarted may use a number again. The checksum then picks a version, so
    /// that one of them spreads, and the router sees it and takes a higher number.
    pub fn compare(&self, other: &Self) -> Ordering {
        let rank =
            |it: &Self| (it.sequence, it.is_purge(), (!it.is_purge()).then_some(it.checksum));
        rank(self).cmp(&rank(other))
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> Result<Self, Error> {
        let (lifetime, id) = (reader.u16()?, LspId::read(reader)?);
        Ok(Self { lifetime, id, sequence: reader.u32()?, checksum: reader.u16()? })
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        out.extend(self.lifetime.to_be_bytes());
        out.extend(self.id.to_bits().to_be_bytes());
        out.extend(self.sequence.to_be_bytes());
        out.extend(self.checksum.to_be_bytes());
    }
}

/// An LSP with the bytes that it came in, which are flooded unchanged but for the lifetime.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lsp {
    summary: Summary,
    bytes: Box<[u8]>,
}

impl Lsp {
    pub const HEADER_LEN: usize = Kind::Lsp.header_len();

    /// `tlvs` is one of [`Content::fragments`].
    pub fn new(
        id: LspId,
        sequence: u32,
        lifetime: u16,
        overload: bool,
        tlvs: &[u8],
        key: Option<&Key>,
    ) -> Self {
        let mut pdu = Kind::Lsp.begin();
        pdu.extend([0; 2]);
        Summary { lifetime: 0, id, sequence, checksum: 0 }.write(&mut pdu);
        pdu.push(LEVEL_2_ROUTER | if overload { OVERLOAD } else { 0 });
        let mut pdu = seal(Kind::Lsp, pdu, key, |pdu| pdu.extend_from_slice(tlvs));
        let checksum = checksum(&pdu);
        pdu[CHECKSUM].copy_from_slice(&checksum.to_be_bytes());
        pdu[LIFETIME].copy_from_slice(&lifetime.to_be_bytes());
        Self { summary: Summary { lifetime, id, sequence, checksum }, bytes: pdu.into() }
    }

    /// Takes back version `sequence` of an LSP (ISO 10589 section 7.3.16.4).
    pub fn purge(id: LspId, sequence: u32, key: Option<&Key>) -> Self {
        Self::new(id, sequence, 0, false, &[], key)
    }

    pub(super) fn parse(view: View<'_>) -> Result<Self, Error> {
        let mut fields = view.fields();
        fields.u16()?;
        let summary = Summary::read(&mut fields)?;
        // Whoever purges an LSP may cut off its body and leave the checksum.
        if !summary.is_purge() && (summary.checksum == 0 || sums(view.bytes) != (0, 0)) {
            return Err(Error::Checksum);
        }
        Ok(Self { summary, bytes: view.bytes.into() })
    }

    /// With the lifetime that it had when it was made or received.
    pub fn summary(&self) -> Summary {
        self.summary
    }

    pub fn size(&self) -> usize {
        self.bytes.len()
    }

    pub fn is_overloaded(&self) -> bool {
        self.bytes[FLAGS] & OVERLOAD != 0
    }

    /// A purge says nothing, whatever it still carries.
    pub fn content(&self) -> Content {
        self.tlvs().filter(|_| !self.summary.is_purge()).map(Content::parse).unwrap_or_default()
    }

    /// Whether it has a TLV that a purge may not have. The lifetime is not authenticated, so such a
    /// purge can be made without the key (RFC 5304 section 2, RFC 6233 section 3).
    pub fn has_body(&self) -> bool {
        let allowed = [code::AUTHENTICATION, code::PURGE_ORIGINATOR, code::HOSTNAME];
        self.tlvs().into_iter().flatten().any(|(code, _)| !allowed.contains(&code))
    }

    pub fn emit(&self, lifetime: u16) -> Vec<u8> {
        let mut pdu = self.bytes.to_vec();
        pdu[LIFETIME].copy_from_slice(&lifetime.to_be_bytes());
        pdu
    }

    fn tlvs(&self) -> Option<Tlvs<'_>> {
        Tlvs::new(&self.bytes[Self::HEADER_LEN..]).ok()
    }
}

/// Fletcher's two sums over all that follows the lifetime (RFC 905 annex B).
fn sums(pdu: &[u8]) -> (u64, u64) {
    let add = |(first, second), byte: &u8| {
        let first = first + u64::from(*byte);
        (first, second + first)
    };
    let (first, second) = pdu[LIFETIME.end..].iter().fold((0, 0), add);
    (first % 255, second % 255)
}

/// The two bytes that bring both sums to zero, for a PDU that has zeros in their place.
fn checksum(pdu: &[u8]) -> u16 {
    let (first, second) = sums(pdu);
    let behind = (pdu.len() - CHECKSUM.start - 1) as u64;
    let high = (behind * first + 255 - second) % 255;
    let low = (510 - first - high) % 255;
    u16::from_be_bytes([high, low].map(|byte| if byte == 0 { 255 } else { byte as u8 }))
}
