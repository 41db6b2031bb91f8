//! A hash table with one writer, whose snapshots share all their memory.
//!
//! A change appends an entry that bears the writer's generation and points to the entry that it
//! replaces. A snapshot is a generation number: it steps back over entries that are younger. So a
//! change copies nothing, however large the table is. A shard that fills up is rebuilt without its
//! dead entries, and older snapshots keep the old one.

use std::hash::{BuildHasher, RandomState};
use std::hint::black_box;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, OnceLock};

/// With a million keys, rebuilding one shard takes some tens of microseconds.
const SHARDS: usize = 1024;
/// A slot holds a tag from the hash above an entry's number, counted from 1.
const NUMBER_BITS: u32 = 20;
const NUMBER_MASK: u32 = (1 << NUMBER_BITS) - 1;

pub trait Key: Copy + Eq {
    /// Every bit of the key, but for those in `salt`.
    fn words(&self) -> [u64; 4];

    /// Bits that no word has room for. Mixed into a word, a sender could cancel them.
    #[inline(always)]
    fn salt(&self) -> u64 {
        0
    }
}

pub trait Value: Clone {
    /// Reads the memory that cloning will write.
    fn warm(&self) {}
}

impl Value for () {}

impl<T> Value for Arc<T> {
    fn warm(&self) {
        black_box(Arc::strong_count(self));
    }
}

/// One version of one key.
#[derive(Debug)]
struct Entry<K, V> {
    key: K,
    value: Option<V>,
    /// The generation that it was born in, above the number of the entry that it replaces, or zero.
    lineage: u64,
}

/// Aligned so that a flow's entry is one cache line.
#[repr(align(64))]
struct Cell<K, V>(OnceLock<Entry<K, V>>);

struct Shard<K, V> {
    /// Open addressing. A power of two long, and at most half full.
    slots: Arc<[AtomicU32]>,
    entries: Arc<[Cell<K, V>]>,
}

impl<K, V> Clone for Shard<K, V> {
    fn clone(&self) -> Self {
        Self { slots: Arc::clone(&self.slots), entries: Arc::clone(&self.entries) }
    }
}

impl<K: Key, V> Shard<K, V> {
    fn with_capacity(capacity: usize) -> Self {
        Self {
            slots: (0..(2 * capacity).next_power_of_two()).map(|_| AtomicU32::new(0)).collect(),
            entries: (0..capacity).map(|_| Cell(OnceLock::new())).collect(),
        }
    }

    #[inline(always)]
    fn cell(&self, number: u32) -> Option<&Cell<K, V>> {
        self.entries.get(((number & NUMBER_MASK) as usize).wrapping_sub(1))
    }

    #[inline(always)]
    fn entry(&self, number: u32) -> Option<&Entry<K, V>> {
        self.cell(number)?.0.get()
    }

    #[inline(always)]
    fn home(&self, hash: u64) -> usize {
        (hash >> 32) as usize & (self.slots.len() - 1)
    }

    /// The slot that `key` has or would get, and its newest entry.
    #[inline(always)]
    fn find(&self, hash: u64, key: &K) -> (usize, Option<&Entry<K, V>>) {
        let mut at = self.home(hash);
        loop {
            let slot = self.slots[at].load(Ordering::Acquire);
            if slot == 0 {
                return (at, None);
            }
            if slot ^ hash as u32 <= NUMBER_MASK
                && let Some(entry) = self.entry(slot)
                && entry.key == *key
            {
                return (at, Some(entry));
            }
            at = (at + 1) & (self.slots.len() - 1);
        }
    }

    /// The value that `newest`'s key had in `generation`.
    #[inline(always)]
    fn value<'a>(&'a self, newest: &'a Entry<K, V>, generation: u64) -> Option<&'a V> {
        let mut entry = newest;
        while entry.lineage >> NUMBER_BITS > generation {
            entry = self.entry(entry.lineage as u32)?;
        }
        entry.value.as_ref()
    }

    fn iter(&self, generation: u64) -> impl Iterator<Item = (&K, &V)> {
        self.slots.iter().filter_map(move |slot| {
            let newest = self.entry(slot.load(Ordering::Acquire))?;
            Some((&newest.key, self.value(newest, generation)?))
        })
    }

    /// Fills the unused entry `index`, and makes it the newest of its key.
    fn append(&self, index: usize, hash: u64, key: K, value: Option<V>, born: u64) {
        let slot = &self.slots[self.find(hash, &key).0];
        let replaces = slot.load(Ordering::Relaxed) & NUMBER_MASK;
        let lineage = born << NUMBER_BITS | u64::from(replaces);
        self.entries[index].0.get_or_init(|| Entry { key, value, lineage });
        slot.store(hash as u32 & !NUMBER_MASK | (index as u32 + 1), Ordering::Release);
    }
}

/// The table as it was at one moment.
pub struct Map<K, V> {
    shards: Arc<[Shard<K, V>; SHARDS]>,
    /// Random, so that a sender cannot choose keys that collide.
    secret: [u64; 6],
    generation: u64,
    len: usize,
}

impl<K, V> Clone for Map<K, V> {
    fn clone(&self) -> Self {
        Self { shards: Arc::clone(&self.shards), ..*self }
    }
}

impl<K: Key, V> Map<K, V> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Tells this snapshot from every other.
    #[inline(always)]
    pub fn version(&self) -> u64 {
        self.generation.wrapping_add(self.secret[0])
    }

    #[inline(always)]
    pub fn hash(&self, key: &K) -> u64 {
        let fold = |a: u64, b: u64| {
            let product = u128::from(a) * u128::from(b);
            product as u64 ^ (product >> 64) as u64
        };
        let ([a, b, c, d], secret) = (key.words(), &self.secret);
        let halves = [fold(a ^ secret[0], b ^ secret[1]), fold(c ^ secret[2], d ^ secret[3])];
        fold(halves[0] ^ secret[4], halves[1] ^ secret[5] ^ key.salt())
    }

    #[inline(always)]
    fn shard(&self, hash: u64) -> &Shard<K, V> {
        &self.shards[hash as usize % SHARDS]
    }

    #[inline(always)]
    pub fn get(&self, key: &K) -> Option<&V> {
        let hash = self.hash(key);
        let shard = self.shard(hash);
        shard.value(shard.find(hash, key).1?, self.generation)
    }

    /// The first memory that a lookup of `hash` reads, for prefetching.
    #[inline(always)]
    pub fn slot_address(&self, hash: u64) -> *const u8 {
        let shard = self.shard(hash);
        shard.slots.as_ptr().wrapping_add(shard.home(hash)).cast()
    }

    /// The entry that a lookup of `hash` will most likely read, for prefetching.
    #[inline(always)]
    pub fn entry_address(&self, hash: u64) -> Option<*const u8> {
        self.likely_cell(hash).map(|cell| std::ptr::from_ref(cell).cast())
    }

    /// The value that a lookup of `hash` will most likely give, for prefetching.
    #[inline(always)]
    pub fn likely_value(&self, hash: u64) -> Option<&V> {
        self.likely_cell(hash)?.0.get()?.value.as_ref()
    }

    #[inline(always)]
    fn likely_cell(&self, hash: u64) -> Option<&Cell<K, V>> {
        let shard = self.shard(hash);
        let mut at = shard.home(hash);
        loop {
            let slot = shard.slots[at].load(Ordering::Relaxed);
            if slot == 0 || slot ^ hash as u32 <= NUMBER_MASK {
                return shard.cell(slot);
            }
            at = (at + 1) & (shard.slots.len() - 1);
        }
    }

    /// Every key and value, in no order.
    pub fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.shards.iter().flat_map(|shard| shard.iter(self.generation))
    }
}

/// The one writer of a table.
pub struct MapWriter<K, V> {
    /// The table with every change so far. No snapshot has its generation yet.
    next: Map<K, V>,
    /// How many entries of each shard are filled.
    used: Box<[usize; SHARDS]>,
}

impl<K: Key, V: Clone> Default for MapWriter<K, V> {
    fn default() -> Self {
        let (empty, random) = (Shard::with_capacity(0), RandomState::new());
        let shards = Arc::new(std::array::from_fn(|_| empty.clone()));
        let secret = std::array::from_fn(|n| random.hash_one(n));
        Self { next: Map { shards, secret, generation: 0, len: 0 }, used: Box::new([0; SHARDS]) }
    }
}

impl<K: Key, V: Value> MapWriter<K, V> {
    /// The table with every change so far.
    pub fn current(&self) -> &Map<K, V> {
        &self.next
    }

    /// The table as it is now, which later changes leave alone.
    pub fn snapshot(&mut self) -> Map<K, V> {
        let snapshot = self.next.clone();
        self.next.generation += 1;
        snapshot
    }

    /// Reads what setting `keys` will, a level at a time, so that their cache misses overlap.
    pub fn warm(&self, keys: impl Iterator<Item = K>) {
        let (map, hashes): (_, Vec<u64>) =
            (&self.next, keys.map(|key| self.next.hash(&key)).collect());
        for &hash in &hashes {
            let (shard, used) = (map.shard(hash), self.used[hash as usize % SHARDS]);
            black_box(shard.slots[shard.home(hash)].load(Ordering::Relaxed));
            black_box(shard.entries.get(used).map(|cell| cell.0.get().is_some()));
        }
        let values: Vec<&V> = hashes.iter().filter_map(|hash| map.likely_value(*hash)).collect();
        values.into_iter().for_each(V::warm);
    }

    /// Sets or removes `key`, and says whether that changed anything.
    pub fn set(&mut self, key: K, value: Option<V>) -> bool
    where
        V: PartialEq,
    {
        let old = self.next.get(&key);
        if old == value.as_ref() {
            return false;
        }
        self.next.len = self.next.len + usize::from(value.is_some()) - usize::from(old.is_some());
        let hash = self.next.hash(&key);
        let index = hash as usize % SHARDS;
        if self.used[index] == self.next.shards[index].entries.len() {
            self.rebuild(index);
        }
        self.next.shards[index].append(self.used[index], hash, key, value, self.next.generation);
        self.used[index] += 1;
        true
    }

    fn rebuild(&mut self, index: usize) {
        let live: Vec<_> = self.next.shards[index].iter(self.next.generation).collect();
        // Plain reads of all the values overlap their cache misses. Cloning each would not.
        live.iter().for_each(|(_, value)| value.warm());
        // Room for half as many again pays for the rebuild, and a floor keeps a small shard from
        // being rebuilt for every few changes of one key.
        let shard = Shard::with_capacity(live.len() + (live.len() / 2).max(32));
        self.used[index] = live.len();
        for (n, (key, value)) in live.into_iter().enumerate() {
            shard.append(n, self.next.hash(key), *key, Some(value.clone()), 0);
        }
        Arc::make_mut(&mut self.next.shards)[index] = shard;
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    impl Value for u8 {}

    impl Key for u32 {
        fn words(&self) -> [u64; 4] {
            [u64::from(*self), 0, 0, 0]
        }
    }

    #[test]
    fn every_snapshot_stays_as_it_was_taken() {
        let (mut writer, mut model) = (MapWriter::<u32, u8>::default(), BTreeMap::new());
        let (mut rng, mut snapshots) = (fastrand::Rng::with_seed(1), Vec::new());
        for _ in 0..40 {
            for _ in 0..5000 {
                let (key, value) = (rng.u32(..3000), rng.bool().then(|| rng.u8(..3)));
                let old = match value {
                    Some(value) => model.insert(key, value),
                    None => model.remove(&key),
                };
                assert_eq!(writer.set(key, value), old != value);
            }
            snapshots.push((writer.snapshot(), model.clone()));
        }
        for (snapshot, model) in snapshots {
            assert!((0..3000).all(|key| snapshot.get(&key) == model.get(&key)));
            assert_eq!(snapshot.iter().map(|(k, v)| (*k, *v)).collect::<BTreeMap<_, _>>(), model);
            assert_eq!(snapshot.len(), model.len());
        }
    }

    #[test]
    fn keys_that_a_sender_lines_up_are_spread_anew_at_each_start() {
        use crate::{BridgeKey, FlowKey};
        let in_bridge = |bridge: u16| {
            let source = std::net::Ipv6Addr::new(0x2001, 0xdb8, 0, bridge, 0, 0, 0, 1).into();
            BridgeKey { bridge, flow: FlowKey::new(Some(source), "ff3e::1".parse().unwrap()) }
        };
        let [one, other] = [0; 2].map(|_| MapWriter::<BridgeKey, u8>::default().snapshot());
        let shard = |map: &Map<_, _>, n| map.hash(&in_bridge(n)) as usize % SHARDS;
        let colliding = (0..=u16::MAX).filter(|n| shard(&one, *n) == shard(&one, 0));
        let colliding: Vec<u16> = colliding.collect();
        let elsewhere = colliding.iter().map(|n| shard(&other, *n));
        assert!(colliding.len() < 200);
        assert!(elsewhere.collect::<std::collections::BTreeSet<_>>().len() > colliding.len() / 2);
    }

    #[test]
    fn endless_change_does_not_grow_the_table() {
        let mut writer = MapWriter::<u32, u8>::default();
        for key in 0..200_000 {
            writer.set(key, Some(1));
            writer.set(key, None);
        }
        assert!(writer.next.shards.iter().all(|shard| shard.entries.len() <= 33));
    }
}
