//! Pools of mbufs, and the few that a worker keeps at hand.

use std::ffi::CString;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::mbuf::{HEADROOM, Mbuf, Raw, claim, copy_short};
use crate::{Eal, Error, sys};

/// How many mbufs a stash takes from its pool at once.
const REFILL: usize = 64;
/// A stash asks for the cache lines of an mbuf this many turns before it hands it out.
const AHEAD: usize = 2;

/// Where a pool's memory comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backing {
    /// DPDK's own, which devices can reach, on a NUMA node if one is given.
    Dpdk(Option<i32>),
    /// The process's, for drivers that copy. Without hugepages DPDK puts each mbuf on a page of its
    /// own, where all fall into the same few cache sets; here they are packed.
    Private,
}

/// A pool is never freed, so no mbuf can outlive its own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Pool {
    raw: NonNull<sys::rte_mempool>,
    capacity: u32,
    room: u16,
}

// SAFETY: the default mempool is multi-producer and multi-consumer, and each cache has one thread.
unsafe impl Send for Pool {}
// SAFETY: as for `Send`.
unsafe impl Sync for Pool {}

impl Pool {
    /// The most that one thread keeps in its cache and its stash.
    pub const HELD_PER_THREAD: usize = sys::BIERD_CACHE_MAX as usize * 2 + REFILL;

    /// A pool of `capacity` mbufs that hold `room` bytes each.
    pub fn new(_: Eal, capacity: u32, room: u16, backing: Backing) -> Result<Self, Error> {
        static POOLS: AtomicUsize = AtomicUsize::new(0);
        let name = format!("mbufs{}", POOLS.fetch_add(1, Ordering::Relaxed));
        let name = CString::new(name).unwrap_or_default();
        let room = room.min(u16::MAX - HEADROOM as u16);
        let (cache, size) = (sys::BIERD_CACHE_MAX.min(capacity / 4), room + HEADROOM as u16);
        // SAFETY: the EAL is up, and the name is copied.
        let raw = unsafe {
            match backing {
                Backing::Dpdk(node) => sys::rte_pktmbuf_pool_create(
                    name.as_ptr(),
                    capacity,
                    cache,
                    0,
                    size,
                    node.unwrap_or(-1),
                ),
                Backing::Private => {
                    sys::bierd_pool_create_private(name.as_ptr(), capacity, cache, size)
                }
            }
        };
        let raw = NonNull::new(raw).ok_or_else(|| Error::last("make the packet buffers"))?;
        Ok(Self { raw, capacity, room })
    }

    /// The memory that such a pool takes, with DPDK's headers and padding.
    pub fn footprint(capacity: u32, room: u16) -> usize {
        const PAGE: usize = 4096;
        let object = usize::from(room) + HEADROOM + 512;
        // Without hugepages, a small object does not cross a page.
        let object = if object < PAGE { PAGE / (PAGE / object) } else { object };
        capacity as usize * (object + 2 * size_of::<usize>())
    }

    /// The longest frame that an mbuf holds.
    pub fn room(&self) -> u16 {
        self.room
    }

    pub fn capacity(&self) -> usize {
        self.capacity as usize
    }

    /// The mbufs that are neither in the pool nor in one of its caches.
    pub fn in_use(&self) -> usize {
        // SAFETY: the pool exists for good.
        unsafe { sys::rte_mempool_in_use_count(self.raw.as_ptr()) as usize }
    }

    pub(crate) fn as_ptr(&self) -> *mut sys::rte_mempool {
        self.raw.as_ptr()
    }
}

/// Mbufs that were taken in bulk, to be handed out one by one.
pub struct Stash {
    pool: Pool,
    /// `spare[AHEAD..][..len]` are ours. The others are only ever prefetched.
    spare: [NonNull<Raw>; AHEAD + REFILL],
    /// At most `REFILL`.
    len: usize,
}

// SAFETY: it owns its mbufs, and pools take them back from any thread.
unsafe impl Send for Stash {}

impl Stash {
    pub fn new(pool: Pool) -> Self {
        Self { pool, spare: [NonNull::dangling(); _], len: 0 }
    }

    /// An mbuf with `len` bytes of stale data.
    #[inline(always)]
    pub fn take(&mut self, len: usize) -> Option<Mbuf> {
        self.take_from(HEADROOM, len)
    }

    /// Likewise, but its data begins at `start` of its buffer.
    #[inline(always)]
    pub(crate) fn take_from(&mut self, start: usize, len: usize) -> Option<Mbuf> {
        let mut mbuf = None;
        self.take_for_each(
            &[()],
            start.checked_add(len)?,
            HEADROOM + 1,
            #[inline(always)]
            // SAFETY: it has just left the stash, and has the room.
            |(), raw| mbuf = Some(unsafe { Mbuf::fresh(raw, start, len) }),
        );
        mbuf
    }

    /// Gives `take` each of `items` with an mbuf as the pool keeps it, whose buffer has `size` bytes
    /// and is about to be written at least up to `written`. Returns the items that get none.
    #[inline(always)]
    pub(crate) fn take_for_each<'a, T>(
        &mut self,
        mut items: &'a [T],
        size: usize,
        written: usize,
        mut take: impl FnMut(&T, NonNull<Raw>),
    ) -> &'a [T] {
        if size > HEADROOM + usize::from(self.pool.room) {
            return items;
        }
        while !items.is_empty() && (self.len > 0 || self.refill()) {
            let (now, later) = items.split_at(items.len().min(self.len));
            let mut next = self.spare.as_ptr().wrapping_add(AHEAD + self.len);
            (self.len, items) = (self.len - now.len(), later);
            for item in now {
                // SAFETY: `now` has no more items than the stash had mbufs, and `AHEAD` more
                // addresses lie before those.
                let (raw, soon) = unsafe {
                    next = next.sub(1);
                    (*next, *next.sub(AHEAD))
                };
                claim_lines(soon, written);
                take(item, raw);
            }
        }
        items
    }

    /// An mbuf that holds `bytes`.
    #[inline(always)]
    pub fn copy_of(&mut self, bytes: &[u8]) -> Option<Mbuf> {
        let mut mbuf = self.take(bytes.len())?;
        copy_short(bytes, mbuf.data_mut());
        Some(mbuf)
    }

    /// Fills the empty stash, and says whether it got any.
    #[cold]
    fn refill(&mut self) -> bool {
        let (pool, spare) = (self.pool.as_ptr(), self.spare[AHEAD..].as_mut_ptr().cast());
        // SAFETY: the stash is empty and has room for `count`. On success all are written; after a
        // failure none is null, since DPDK only ever puts mbufs' addresses there.
        let is_given =
            |count: &usize| unsafe { sys::bierd_pool_get(pool, spare, *count as u32) == 0 };
        self.len = [REFILL, 1].into_iter().find(is_given).unwrap_or(0);
        self.len > 0
    }

    /// Gives the spare mbufs back, so that an idle router's pools are full.
    pub fn release(&mut self) {
        let (spare, count) =
            (self.spare[AHEAD..].as_mut_ptr().cast(), std::mem::take(&mut self.len) as u32);
        if count > 0 {
            // SAFETY: they came from this pool unchanged, and have just been forgotten.
            unsafe { sys::bierd_pool_put(self.pool.as_ptr(), spare, count) };
        }
    }
}

/// A buffer that has waited in a device's ring has left the nearest cache. It follows its two lines
/// of fields, and is needed from the last line of its headroom up to `written`.
#[inline(always)]
fn claim_lines(mbuf: NonNull<Raw>, written: usize) {
    let fields = mbuf.as_ptr();
    claim::<0>(fields);
    claim::<64>(fields);
    claim::<{ 64 + HEADROOM }>(fields);
    if written > HEADROOM {
        claim::<{ 128 + HEADROOM }>(fields);
    }
    if written > HEADROOM + 64 {
        claim::<{ 192 + HEADROOM }>(fields);
    }
}

impl Drop for Stash {
    fn drop(&mut self) {
        self.release();
    }
}
