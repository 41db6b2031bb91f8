//! Complete and partial sequence numbers PDUs (ISO 10589 sections 9.11 and 9.13).

use std::ops::RangeInclusive;

use super::authentication::{Key, seal};
use super::header::{Kind, View};
use super::ids::{LspId, NodeId, SystemId};
use super::lsp::Summary;
use super::tlv::{self, MAX_VALUE, code};
use crate::Error;
use crate::reader::Reader;

const ENTRIES_PER_TLV: usize = MAX_VALUE / Summary::LEN;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Snp {
    pub source: SystemId,
    /// A CSNP lists all that its sender has in this range. A PSNP has none.
    pub range: Option<RangeInclusive<LspId>>,
    pub entries: Vec<Summary>,
}

impl Snp {
    /// How many entries fit into either kind of PDU, if that may have `size` bytes.
    pub fn capacity(size: usize, key: Option<&Key>) -> usize {
        let room = size.saturating_sub(Kind::Csnp.header_len() + key.map_or(0, Key::tlv_len));
        (room / (2 + ENTRIES_PER_TLV * Summary::LEN)).max(1) * ENTRIES_PER_TLV
    }

    pub(super) fn parse(view: View<'_>) -> Result<Self, Error> {
        let mut fields = view.fields();
        fields.u16()?;
        let source = NodeId::read(&mut fields)?.system;
        let range = match view.kind {
            Kind::Csnp => Some(LspId::read(&mut fields)?..=LspId::read(&mut fields)?),
            _ => None,
        };
        if range.as_ref().is_some_and(RangeInclusive::is_empty) {
            return Err(Error::Length);
        }
        let mut entries = Vec::new();
        for (_, value) in view.tlvs.filter(|(code, _)| *code == code::LSP_ENTRIES) {
            let mut value = Reader(value);
            while !value.0.is_empty() {
                entries.push(Summary::read(&mut value)?);
            }
        }
        Ok(Self { source, range, entries })
    }

    pub fn emit(&self, key: Option<&Key>) -> Vec<u8> {
        let kind = if self.range.is_some() { Kind::Csnp } else { Kind::Psnp };
        let mut pdu = kind.begin();
        pdu.extend([0; 2]);
        pdu.extend(self.source.0);
        pdu.push(0);
        for end in self.range.iter().flat_map(|range| [range.start(), range.end()]) {
            pdu.extend(end.to_bits().to_be_bytes());
        }
        seal(kind, pdu, key, |pdu| {
            for entries in self.entries.chunks(ENTRIES_PER_TLV) {
                let mut value = Vec::with_capacity(MAX_VALUE);
                for entry in entries {
                    entry.write(&mut value);
                }
                tlv::put(pdu, code::LSP_ENTRIES, &value);
            }
        })
    }
}
