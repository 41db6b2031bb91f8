//! Tables whose entries count their packets. Each worker has a meter of its own for each entry, which
//! stays with the key however its value changes.

use std::collections::VecDeque;
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::clock::Moment;
use crate::counters::Volume;
use crate::drop::Drop;
use crate::map::{Key, Map, MapWriter, Value};

/// Meters are made this many at a time for each worker.
const BLOCK: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MeterId(u32);

impl MeterId {
    /// No entry has it.
    pub const NONE: Self = Self(u32::MAX);
}

#[derive(Debug, Default)]
pub struct Meter {
    volume: Volume,
    /// When the last packet came, with one more than the number of the reason that it was dropped for.
    last: AtomicU64,
}

impl Meter {
    #[inline(always)]
    pub fn add(&self, now: Moment, bytes: usize, dropped: Option<Drop>) {
        self.volume.add(1, bytes);
        let detail = dropped.map_or(0, |reason| reason as u32 + 1);
        self.last.store(now.with(detail), Ordering::Relaxed);
    }
}

/// What an entry's meters say together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    pub packets: u64,
    /// Those of the IP packets.
    pub bytes: u64,
    pub last: Option<Moment>,
    /// Why the last packet went nowhere, if it did not.
    pub last_drop: Option<Drop>,
}

/// One worker's meters, by block.
#[derive(Clone, Copy, Default)]
pub struct Meters<'a>(&'a [Arc<[Meter; BLOCK]>]);

impl<'a> Meters<'a> {
    #[inline(always)]
    pub fn get(self, MeterId(id): MeterId) -> Option<&'a Meter> {
        Some(&self.0.get(id as usize / BLOCK)?[id as usize % BLOCK])
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Metered<T> {
    value: Arc<T>,
    pub meter: MeterId,
}

impl<T> Deref for Metered<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T: Clone> Value for Metered<T> {
    fn warm(&self) {
        self.value.warm();
    }
}

/// The table as it was at one moment, and its meters as they are now.
#[derive(Clone)]
pub struct MeteredMap<K, T> {
    map: Map<K, Metered<T>>,
    /// By worker, and then by block.
    meters: Arc<Vec<Vec<Arc<[Meter; BLOCK]>>>>,
}

impl<K, T> Deref for MeteredMap<K, T> {
    type Target = Map<K, Metered<T>>;

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.map
    }
}

impl<K, T> MeteredMap<K, T> {
    #[inline(always)]
    pub fn meters(&self, worker: usize) -> Meters<'_> {
        self.meters.get(worker).map_or(Meters::default(), |blocks| Meters(blocks))
    }

    pub fn usage(&self, entry: &Metered<T>) -> Usage {
        usage(&self.meters, entry.meter)
    }
}

fn of_all_workers(
    meters: &[Vec<Arc<[Meter; BLOCK]>>],
    id: MeterId,
) -> impl Iterator<Item = &Meter> {
    meters.iter().filter_map(move |blocks| Meters(blocks).get(id))
}

fn usage(meters: &[Vec<Arc<[Meter; BLOCK]>>], id: MeterId) -> Usage {
    let (mut usage, mut latest) = (Usage::default(), 0);
    for meter in of_all_workers(meters, id) {
        usage.packets += meter.volume.packets.get();
        usage.bytes += meter.volume.bytes.get();
        latest = latest.max(meter.last.load(Ordering::Relaxed));
    }
    if let Some((moment, detail)) = Moment::split(latest) {
        usage.last = Some(moment);
        usage.last_drop = Drop::ALL.get((detail as usize).wrapping_sub(1)).copied();
    }
    usage
}

/// The one writer of such a table.
pub struct MeteredWriter<K, T> {
    map: MapWriter<K, Metered<T>>,
    meters: Arc<Vec<Vec<Arc<[Meter; BLOCK]>>>>,
    /// How many ids have ever been given out.
    issued: u32,
    /// The longest unused come first.
    unused: VecDeque<MeterId>,
}

impl<K: Key, T: Clone> Default for MeteredWriter<K, T> {
    fn default() -> Self {
        let (map, meters, unused) = Default::default();
        Self { map, meters, issued: 0, unused }
    }
}

impl<K: Key, T: Clone + PartialEq> MeteredWriter<K, T> {
    /// The table with every change so far.
    pub fn current(&self) -> &Map<K, Metered<T>> {
        self.map.current()
    }

    pub fn usage(&self, entry: &Metered<T>) -> Usage {
        usage(&self.meters, entry.meter)
    }

    /// See [`MapWriter::warm`].
    pub fn warm(&self, keys: impl Iterator<Item = K>) {
        self.map.warm(keys);
    }

    /// Sets or removes `key`, and says whether that changed anything.
    pub fn set(&mut self, key: K, value: Option<Arc<T>>) -> bool {
        let meter = self.map.current().get(&key).map(|old| old.meter);
        let Some(value) = value else {
            self.unused.extend(meter);
            return meter.is_some() && self.map.set(key, None);
        };
        let meter = meter.unwrap_or_else(|| self.issue());
        self.map.set(key, Some(Metered { value, meter }))
    }

    fn issue(&mut self) -> MeterId {
        // A worker may still count for a removed entry, until its burst ends. So an id rests first.
        if self.unused.len() > BLOCK
            && let Some(id) = self.unused.pop_front()
        {
            for meter in of_all_workers(&self.meters, id) {
                meter.volume.clear();
                meter.last.store(0, Ordering::Relaxed);
            }
            return id;
        }
        self.issued += 1;
        MeterId(self.issued - 1)
    }

    /// The table as it is now, with meters for so many `workers`.
    pub fn snapshot(&mut self, workers: usize) -> MeteredMap<K, T> {
        let blocks = (self.issued as usize).div_ceil(BLOCK);
        if self.meters.len() < workers || self.meters.iter().any(|own| own.len() < blocks) {
            let meters = Arc::make_mut(&mut self.meters);
            meters.resize_with(workers.max(meters.len()), Vec::new);
            for own in meters {
                own.resize_with(blocks, || Arc::new(std::array::from_fn(|_| Meter::default())));
            }
        }
        MeteredMap { map: self.map.snapshot(), meters: Arc::clone(&self.meters) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_keeps_its_counts_through_changes_and_a_new_key_starts_at_zero() {
        let (mut writer, now) = (MeteredWriter::<u32, u8>::default(), Moment::now());
        for key in 0..5 * BLOCK as u32 {
            writer.set(key, Some(Arc::new(1)));
            let table = writer.snapshot(2);
            let entry = table.get(&key).unwrap();
            assert_eq!(table.usage(entry), Usage::default());
            table.meters(0).get(entry.meter).unwrap().add(now, 100, None);
            table.meters(1).get(entry.meter).unwrap().add(now, 50, Some(Drop::Truncated));

            writer.set(key, Some(Arc::new(2)));
            let (last, last_drop) = (Some(now), Some(Drop::Truncated));
            let usage = writer.usage(writer.current().get(&key).unwrap());
            assert_eq!(usage, Usage { packets: 2, bytes: 150, last, last_drop });
            writer.set(key, None);
        }
        assert_eq!(writer.meters[0].len(), 2, "meters are used again");
    }
}
