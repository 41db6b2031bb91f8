//! A router's name in one sub-domain, and the short lists in which bierd's own messages carry it.

use crate::Error;
use crate::bier::BfrId;
use crate::ethernet::MacAddr;
use crate::reader::Reader;

/// A list is cut to this many entries.
pub const MAX_LISTED: usize = 16;

/// A BFR-id, with the sub-domain that it belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Bfr {
    pub subdomain: u8,
    pub id: BfrId,
}

pub(crate) fn put_bfrs(out: &mut Vec<u8>, bfrs: &[Bfr]) {
    put_list(out, bfrs, |bfr| {
        let [high, low] = bfr.id.get().to_be_bytes();
        [bfr.subdomain, high, low]
    });
}

pub(crate) fn bfrs(reader: &mut Reader<'_>) -> Result<Vec<Bfr>, Error> {
    list(reader, |[subdomain, high, low]| {
        Some(Bfr { subdomain, id: BfrId::new(u16::from_be_bytes([high, low]))? })
    })
}

pub(crate) fn put_macs(out: &mut Vec<u8>, macs: &[MacAddr]) {
    put_list(out, macs, |mac| mac.0);
}

pub(crate) fn macs(reader: &mut Reader<'_>) -> Result<Vec<MacAddr>, Error> {
    list(reader, |octets| Some(MacAddr(octets)))
}

/// A byte that counts the entries, and then those.
fn put_list<T, const N: usize>(out: &mut Vec<u8>, list: &[T], bytes: impl Fn(&T) -> [u8; N]) {
    let list = &list[..list.len().min(MAX_LISTED)];
    out.push(list.len() as u8);
    out.extend(list.iter().flat_map(bytes));
}

fn list<T, const N: usize>(
    reader: &mut Reader<'_>,
    entry: impl Fn([u8; N]) -> Option<T>,
) -> Result<Vec<T>, Error> {
    let count = usize::from(reader.u8()?);
    if count > MAX_LISTED {
        return Err(Error::Length);
    }
    let entries = reader.take(count * N)?.as_chunks().0;
    Ok(entries.iter().copied().filter_map(entry).collect())
}
