//! The cache's memory, which is reserved once, and the way from a frame to its entry.

use tables::{DeviceId, Way};
use wire::vxlan;

use super::entry::{Entry, HEAD, Head, Layer, Output};
use crate::vectors::Kernel;

const FLOWS: usize = 8192;
pub(super) const NO_ENTRY: u16 = u16::MAX;
/// Each holds two entries' numbers. With so many, few flows find theirs full.
const BUCKETS: usize = 2 * FLOWS;
/// Headers are kept in pieces of this size.
const PIECE: usize = 64;

/// Any 16-bit place and 8-bit length lie within it, so that reading needs no check.
const fn room(unit: usize) -> usize {
    (unit << u16::BITS) + (1 << u8::BITS)
}

/// A number in a bucket may be stale. It then leads to no entry, or to that of another bucket.
pub(super) struct Table {
    buckets: Box<[[u16; 2]; BUCKETS]>,
    entries: Vec<Entry>,
    /// By entry.
    homes: Vec<u16>,
    outputs: Box<[Output; room(1)]>,
    headers: Box<[u8; room(PIECE)]>,
    pub used: Used,
    /// Where a payload's addresses lie behind the usual BitString, in a frame without a tag.
    pub addresses: u8,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Used {
    pub outputs: u16,
    pieces: u16,
}

/// An array that is too large for the stack.
fn on_heap<T: Clone, const N: usize>(item: T) -> Box<[T; N]> {
    let Ok(array) = vec![item; N].try_into() else { unreachable!("the vector has N items") };
    array
}

impl Table {
    pub fn new() -> Self {
        let way = Way::new(0, 0, None, 0);
        Self {
            buckets: on_heap([NO_ENTRY; 2]),
            entries: Vec::with_capacity(FLOWS),
            homes: Vec::with_capacity(FLOWS),
            outputs: on_heap(Output { way, piece: 0, headers_len: 0, is_tunnelled: false }),
            headers: on_heap(0),
            used: Used::default(),
            addresses: 0,
        }
    }

    pub fn clear(&mut self) {
        self.entries.clear();
        self.homes.clear();
        self.used = Used::default();
    }

    pub fn is_full(&self) -> bool {
        self.entries.len() == FLOWS
    }

    #[inline(always)]
    pub fn outputs(&self, layer: Layer) -> &[Output] {
        &self.outputs[layer.copies()]
    }

    #[inline(always)]
    pub fn headers(&self, output: &Output) -> &[u8] {
        &self.headers[usize::from(output.piece) * PIECE..][..output.headers_len.into()]
    }

    /// Adds a copy with these `headers` behind the last one, if there is room.
    pub fn add_output(&mut self, way: Way, headers: &[u8], is_tunnelled: bool) -> Option<()> {
        let Used { outputs, pieces: piece } = self.used;
        let headers_len = u8::try_from(headers.len()).ok()?;
        let pieces = piece.checked_add(headers.len().div_ceil(PIECE) as u16)?;
        self.used = Used { outputs: outputs.checked_add(1)?, pieces };
        self.outputs[usize::from(outputs)] = Output { way, piece, headers_len, is_tunnelled };
        self.headers[usize::from(piece) * PIECE..][..headers.len()].copy_from_slice(headers);
        Some(())
    }

    /// Hashes bytes that differ among flows, and stay the same within one. Nothing is checked: a
    /// wrong guess only costs a miss.
    #[inline(always)]
    fn bucket(&self, device: DeviceId, head: &Head) -> usize {
        const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
        let word = |at: usize| u64::from_le_bytes(*head[at..].first_chunk().unwrap_or(&[0; 8]));
        let tag = if head[12] == 0x81 { 4 } else { 0 };
        let (one, other) = if let 0x88 | 0xab = head[tag + 12] {
            // The BIFT-id and the entropy, and the payload's addresses.
            (word(tag + 14), word(tag + usize::from(self.addresses).min(HEAD - 12)))
        } else if head[tag + 36..][..2] == vxlan::PORT.to_be_bytes() {
            // One VTEP's frames differ only within: the inner destination and IP addresses.
            (word(tag + 50), word(tag + 76))
        } else {
            // The destination and the source port, and the IP addresses.
            (word(0) ^ word(tag + 34) << 48, word(tag + 26))
        };
        let mixed =
            (one.wrapping_mul(ODD).rotate_left(32) ^ other ^ u64::from(device)).wrapping_mul(ODD);
        (mixed >> (u64::BITS - BUCKETS.ilog2())) as usize
    }

    /// The number of the entry for a frame that begins with `head`.
    #[inline(always)]
    pub fn find(&self, kernel: impl Kernel, device: DeviceId, head: &Head) -> Option<u16> {
        for number in self.buckets[self.bucket(device, head)] {
            if let Some(entry) = self.entry(number)
                && entry.is_for(kernel, device, head)
            {
                return Some(number);
            }
        }
        None
    }

    #[inline(always)]
    pub fn entry(&self, number: u16) -> Option<&Entry> {
        self.entries.get(usize::from(number))
    }

    /// Adds an entry, or replaces that of its flow. Says whether there was room.
    pub fn insert(&mut self, kernel: impl Kernel, entry: Entry) -> bool {
        let home = self.bucket(entry.device, &entry.head.0);
        for number in &mut self.buckets[home] {
            let at = usize::from(*number);
            if self.homes.get(at) != Some(&(home as u16)) {
                if self.entries.len() < FLOWS {
                    *number = self.entries.len() as u16;
                    self.entries.push(entry);
                    self.homes.push(home as u16);
                    return true;
                }
            } else if self.entries[at].is_for(kernel, entry.device, &entry.head.0) {
                // Two lengths that each hold only for themselves would take turns.
                let former = &self.entries[at];
                let is_better = entry.shortest <= former.shortest
                    && (entry.longest, entry.ip.longest) > (former.longest, former.ip.longest);
                if is_better {
                    self.entries[at] = entry;
                }
                return is_better;
            }
        }
        false
    }
}
