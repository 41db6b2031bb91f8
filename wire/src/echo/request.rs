//! The TLVs of an Echo Request, and the checks of section 4.4 that need no table.

use super::header::{HEADER_LEN, Header, NTP, PTP, offset};
use super::mapping::Mapping;
use super::tlv::{self, Malformed, SiBitString, kind};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    /// The BitString that the initiator sent.
    pub original: SiBitString,
    /// If there are any, only routers on the way to these answer.
    pub targets: Vec<SiBitString>,
    pub mappings: Vec<Mapping>,
    /// The offset of the first TLV that must be understood, and is not.
    pub unsupported: Option<usize>,
}

impl Request {
    /// One that asks for nothing but an answer.
    pub fn plain(original: SiBitString) -> Self {
        Self { original, targets: Vec::new(), mappings: Vec::new(), unsupported: None }
    }

    pub fn parse(header: &Header, message: &[u8]) -> Result<Self, Malformed> {
        let tlvs = tlv::of_message(message)?;
        if ![NTP, PTP].contains(&header.sent_format) {
            return Err(Malformed { pointer: offset::FORMATS });
        }
        let original = tlvs.iter().find(|tlv| tlv.kind == kind::ORIGINAL);
        let original = original.ok_or(Malformed { pointer: HEADER_LEN })?;
        let mut request = Self::plain(SiBitString::parse(original)?);
        for tlv in tlvs.iter().filter(|tlv| tlv.at != original.at) {
            match tlv.kind {
                kind::TARGET => request.targets.push(SiBitString::parse(tlv)?),
                kind::MAPPING => request.mappings.push(Mapping::parse(tlv)?),
                kind::ORIGINAL | kind::INCOMING | kind::RESPONDER_BFER | kind::RESPONDER_BFR => {
                    return Err(tlv.malformed());
                }
                kind::FIRST_OPTIONAL.. => {}
                _ => request.unsupported = request.unsupported.or(Some(tlv.at)),
            }
        }
        match tlvs.iter().find(|tlv| tlv.kind == kind::MAPPING) {
            Some(mapping) if request.targets.len() != 1 => Err(mapping.malformed()),
            _ => Ok(request),
        }
    }

    /// The message, padded to at least `size` bytes.
    pub fn emit(&self, header: &Header, size: u16) -> Vec<u8> {
        let mut tlvs = Vec::new();
        self.original.put(&mut tlvs, kind::ORIGINAL);
        for target in &self.targets {
            target.put(&mut tlvs, kind::TARGET);
        }
        for mapping in &self.mappings {
            mapping.put_in_request(&mut tlvs);
        }
        let lack = usize::from(size).saturating_sub(HEADER_LEN + tlvs.len());
        if lack > 0 {
            tlv::put(&mut tlvs, kind::PADDING, &vec![0; lack.saturating_sub(tlv::OVERHEAD)]);
        }
        header.emit(&tlvs)
    }
}
