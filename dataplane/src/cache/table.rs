//! The cache's memory, which is reserved once, and the way from a frame to its entry.

use tables::{DeviceId, MAX_DEVICES};
use wire::vxlan;

use super::copies::Lists;
use super::entry::{Entry, HEAD, Head, Layer};
use crate::burst::{BURST, Burst};
use crate::vectors::Portable;

const FLOWS: usize = 8192;
/// No entry and no second layer has this number.
pub(super) const NONE: u16 = u16::MAX;
/// With so many, few flows find theirs full.
const BUCKETS: usize = 2 * FLOWS;

/// The numbers of two entries. One may be stale, and then leads to no entry, or to that of another
/// bucket.
pub(crate) type Bucket = [u16; 2];

pub(super) struct Table {
    buckets: Box<[Bucket; BUCKETS]>,
    entries: Vec<Entry>,
    /// By entry.
    homes: Vec<u16>,
    second_layers: Vec<Layer>,
    pub lists: Lists,
    /// By device: whether some of its flows have several copies.
    replicates: [bool; MAX_DEVICES],
    /// Where a payload's addresses lie behind the usual BitString, in a frame without a tag.
    pub addresses: u8,
}

impl Table {
    pub fn new() -> Self {
        Self {
            buckets: Box::new([[NONE; 2]; BUCKETS]),
            entries: Vec::with_capacity(FLOWS),
            homes: Vec::with_capacity(FLOWS),
            second_layers: Vec::with_capacity(FLOWS),
            lists: Lists::reserve(),
            replicates: [false; _],
            addresses: 0,
        }
    }

    pub fn clear(&mut self) {
        self.entries.clear();
        self.homes.clear();
        self.second_layers.clear();
        self.lists.truncate([0; _]);
        self.replicates = [false; _];
    }

    pub fn is_full(&self) -> bool {
        self.entries.len() == FLOWS || self.second_layers.len() == FLOWS
    }

    /// Hashes bytes that differ among flows, and stay the same within one. Nothing is checked: a
    /// wrong guess only costs a miss.
    #[inline(always)]
    fn home(&self, device: DeviceId, head: &Head) -> usize {
        const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
        let word = |at: usize| u64::from_le_bytes(*head[at..].first_chunk().unwrap_or(&[0; 8]));
        let words = |tag: usize| {
            if let 0x88 | 0xab = head[tag + 12] {
                // The BIFT-id and the entropy, and the payload's addresses.
                (word(tag + 14), word(tag + usize::from(self.addresses).min(HEAD - 12)))
            } else if head[tag + 36..][..2] == vxlan::PORT.to_be_bytes() {
                // One VTEP's frames differ only within: the inner destination and IP addresses.
                (word(tag + 50), word(tag + 76))
            } else {
                // The destination and the source port, and the IP addresses.
                (word(0) ^ word(tag + 34) << 48, word(tag + 26))
            }
        };
        // As a branch, the tag delays none of the loads.
        let (one, other) = if head[12] == 0x81 { words(4) } else { words(0) };
        let mixed =
            (one.wrapping_mul(ODD).rotate_left(32) ^ other ^ u64::from(device)).wrapping_mul(ODD);
        (mixed >> (u64::BITS - BUCKETS.ilog2())) as usize
    }

    /// Finds each frame's bucket. In a loop of their own, the lookups overlap.
    #[inline(never)]
    pub fn buckets(&self, device: DeviceId, burst: &Burst, buckets: &mut [Bucket; BURST]) {
        for (bucket, mbuf) in buckets.iter_mut().zip(burst) {
            *bucket = mbuf.head().map_or([NONE; 2], |head| self.buckets[self.home(device, head)]);
        }
    }

    #[inline(always)]
    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    /// Whether some flow from `device` has several copies.
    #[inline(always)]
    pub fn replicates(&self, device: DeviceId) -> bool {
        self.replicates[usize::from(device) % MAX_DEVICES]
    }

    #[inline(always)]
    pub fn second_layer(&self, entry: &Entry) -> Option<&Layer> {
        self.second_layers.get(usize::from(entry.second))
    }

    /// Adds an entry, or replaces that of its flow. Says whether there was room.
    pub fn insert(&mut self, mut entry: Entry, second: Option<Layer>) -> bool {
        let home = self.home(entry.device, &entry.head.0);
        let Some(way) = self.way_for(home, &entry).filter(|_| !self.is_full()) else {
            return false;
        };
        self.replicates[usize::from(entry.device) % MAX_DEVICES] |=
            second.is_some() || entry.first.copies.are_several();
        if let Some(layer) = second {
            entry.second = self.second_layers.len() as u16;
            self.second_layers.push(layer);
        }
        if let Some(at) = self.resident(home, way) {
            self.entries[at] = entry;
        } else {
            self.buckets[home][way] = self.entries.len() as u16;
            self.entries.push(entry);
            self.homes.push(home as u16);
        }
        true
    }

    /// The entry in one `way` of a bucket, unless its number is stale.
    fn resident(&self, home: usize, way: usize) -> Option<usize> {
        let at = usize::from(self.buckets[home][way]);
        (self.homes.get(at) == Some(&(home as u16))).then_some(at)
    }

    /// The way of its bucket that is free, or has an entry that `entry` improves on.
    fn way_for(&self, home: usize, entry: &Entry) -> Option<usize> {
        for way in 0..2 {
            let Some(at) = self.resident(home, way) else { return Some(way) };
            let former = &self.entries[at];
            if former.is_for(Portable, entry.device, &entry.head.0) {
                // Two lengths that each hold only for themselves would take turns.
                let is_better = entry.shortest <= former.shortest
                    && (entry.longest, entry.ip.longest) > (former.longest, former.ip.longest);
                return is_better.then_some(way);
            }
        }
        None
    }
}
