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

/// The numbers of two entries. One may be stale, and then leads to no entry, to that of another
/// bucket, or to the same as the other.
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
        let (earlier, at) = (&self.buckets[home][..way], self.buckets[home][way]);
        let is_at_home = self.homes.get(usize::from(at)) == Some(&(home as u16));
        (is_at_home && !earlier.contains(&at)).then_some(at.into())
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

#[cfg(test)]
mod tests {
    use tables::Way;

    use super::super::copies::Output;
    use super::super::recording::Recording;
    use super::*;
    use crate::verdict::Fate;

    /// Flows whose frames differ only in their `source` address share a bucket.
    fn insert(table: &mut Table, destination: u8, source: u8) -> bool {
        let mut head = [0; HEAD];
        (head[0], head[11]) = (destination, source);
        let output = Output::new(&Way::new(0, 0, None, 1500), &head[..14]).unwrap();
        let copies = table.lists.add(&[output], 50).unwrap();
        let mut recording = Recording::new(0, head, 64, table.lists.lens());
        recording.vlan_port = Some(0);
        recording.layers.push(Layer { copies, start: 14, is_routed: false });
        table.insert(recording.entry(Fate::Forwarded).unwrap(), None)
    }

    #[test]
    fn a_bucket_holds_two_flows_whatever_it_held_before() {
        let mut table = Table::new();
        assert_eq!([1, 2, 3].map(|source| insert(&mut table, 1, source)), [true, true, false]);
        table.clear();
        // The first flow now gets the number that the second way still has.
        assert!(insert(&mut table, 2, 1));
        assert_eq!([1, 2, 3].map(|source| insert(&mut table, 1, source)), [true, true, false]);
    }
}
