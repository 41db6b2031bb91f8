//! What bierd routers say to each other beside BMLD: a report without records, with an extension
//! (RFC 9279). A querier that does not know the extension sees a report that changes nothing.
//!
//! ```text
//! type 65534 (2)  length (2)  tag (4)  value
//! ```

use super::emit::report;
use super::{Message, Packet};
use crate::ip::{self, Family};
use crate::reader::Reader;

/// The E bit, in the fifth byte of a report (RFC 9279 section 3).
const EXTENDED: u8 = 0x80;
/// This type is for experiments, so a tag tells ours from others, and from each other.
const TYPE: u16 = 65534;

pub(super) type Tag = [u8; 4];

/// The value behind `tag`, in a report that [`Packet::parse`] has accepted.
pub(super) fn find<'a>(packet: &ip::Packet<'a>, tag: Tag) -> Option<Reader<'a>> {
    let mut reader = Reader(packet.payload()?.bytes);
    let [_, _, _, _, flags, _, 0, 0] = reader.array().ok()? else { return None };
    let mut found = None;
    while flags & EXTENDED != 0 && !reader.0.is_empty() {
        let (kind, len) = (reader.u16().ok()?, reader.u16().ok()?);
        let value = reader.take(len.into()).ok()?;
        found = value.strip_prefix(&tag).filter(|_| kind == TYPE).or(found);
    }
    found.map(Reader)
}

/// The whole IP packet, with the header of `carrier`.
pub(super) fn emit(carrier: &Packet, tag: Tag, value: &[u8]) -> Vec<u8> {
    let mut message = report(Family::of(carrier.source), &[]);
    message[Message::REPORT_HEADER_LEN - 4] = EXTENDED;
    message.extend(TYPE.to_be_bytes());
    message.extend(((tag.len() + value.len()) as u16).to_be_bytes());
    message.extend(tag);
    message.extend(value);
    carrier.around(message)
}
