//! The BIER Info sub-TLV (RFC 8401 section 6).

use std::ops::RangeInclusive;

use super::tlv::{self, Tlvs};
use crate::Error;
use crate::bier::BfrId;
use crate::reader::Reader;

const MPLS_ENCAPSULATION: u8 = 1;

/// One sub-domain of a router.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct BierInfo {
    /// The BIER Algorithm and the IGP Algorithm (RFC 9272).
    pub bar: u8,
    pub ipa: u8,
    pub subdomain: u8,
    pub bfr_id: Option<BfrId>,
    pub ranges: Vec<LabelRange>,
}

/// The MPLS Encapsulation sub-sub-TLV: a label for each set, at one BitString length.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LabelRange {
    pub first: u32,
    pub max_si: u8,
    /// As in the BIER header.
    pub bsl_code: u8,
}

impl LabelRange {
    pub fn labels(self) -> RangeInclusive<u32> {
        self.first..=self.first + u32::from(self.max_si)
    }
}

impl BierInfo {
    pub(super) fn parse(value: &[u8]) -> Result<Self, Error> {
        let mut reader = Reader(value);
        let [bar, ipa, subdomain] = reader.array()?;
        let bfr_id = BfrId::new(reader.u16()?);
        let mut ranges = Vec::new();
        for (_, value) in Tlvs::new(reader.0)?.filter(|(code, _)| *code == MPLS_ENCAPSULATION) {
            let word = u32::from_be_bytes(value.try_into().map_err(|_| Error::Length)?);
            let (max_si, bsl_code) = ((word >> 24) as u8, (word >> 20 & 0xf) as u8);
            ranges.push(LabelRange { first: word & 0xf_ffff, max_si, bsl_code });
        }
        Ok(Self { bar, ipa, subdomain, bfr_id, ranges })
    }

    pub(super) fn emit(&self) -> Vec<u8> {
        let mut value = vec![self.bar, self.ipa, self.subdomain];
        value.extend(self.bfr_id.map_or(0, BfrId::get).to_be_bytes());
        for range in &self.ranges {
            let word =
                u32::from(range.max_si) << 24 | u32::from(range.bsl_code) << 20 | range.first;
            tlv::put(&mut value, MPLS_ENCAPSULATION, &word.to_be_bytes());
        }
        value
    }
}
