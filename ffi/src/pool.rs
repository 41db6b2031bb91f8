//! Pools of mbufs, and the few that a worker keeps at hand.

use std::ffi::CString;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering};

use arrayvec::ArrayVec;

use crate::mbuf::{HEADROOM, Mbuf, Raw, claim};
use crate::{Eal, Error, sys};

/// How many mbufs a stash takes from its pool at once.
const REFILL: usize = 64;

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
    spare: ArrayVec<NonNull<Raw>, REFILL>,
}

// SAFETY: it owns its mbufs, and pools take them back from any thread.
unsafe impl Send for Stash {}

impl Stash {
    pub fn new(pool: Pool) -> Self {
        Self { pool, spare: ArrayVec::new() }
    }

    /// An mbuf with `len` bytes of stale data.
    #[inline(always)]
    pub fn take(&mut self, len: usize) -> Option<Mbuf> {
        self.take_early(0, len)
    }

    /// Likewise, but its data begins up to a cache line `early`, in the headroom.
    #[inline(always)]
    pub(crate) fn take_early(&mut self, early: usize, len: usize) -> Option<Mbuf> {
        if len > self.pool.room.into() {
            return None;
        }
        let raw = match self.spare.pop() {
            Some(raw) => raw,
            None => self.refill()?,
        };
        // A buffer that has waited in a device's ring has left the nearest cache. Its data follows
        // its two lines of fields.
        if let Some(soon) = self.spare.get(self.spare.len().wrapping_sub(2)) {
            for offset in [0, 64, 64 + HEADROOM, 128 + HEADROOM] {
                claim(soon.as_ptr().wrapping_byte_add(offset));
            }
        }
        // SAFETY: it came from the pool and has just left the stash, and `len` fits.
        Some(unsafe { Mbuf::fresh(raw, (HEADROOM - early % 64) as u16, len as u16) })
    }

    /// An mbuf that holds `bytes`.
    #[inline(always)]
    pub fn copy_of(&mut self, bytes: &[u8]) -> Option<Mbuf> {
        let mut mbuf = self.take(bytes.len())?;
        mbuf.data_mut().copy_from_slice(bytes);
        Some(mbuf)
    }

    /// Fills the empty stash, and gives one mbuf of it.
    #[cold]
    fn refill(&mut self) -> Option<NonNull<Raw>> {
        for count in [REFILL, 1] {
            let (pool, spare) = (self.pool.as_ptr(), self.spare.as_mut_ptr().cast());
            // SAFETY: the stash is empty and has room for `count`; on success all are written.
            unsafe {
                if sys::bierd_pool_get(pool, spare, count as u32) == 0 {
                    self.spare.set_len(count);
                    break;
                }
            }
        }
        self.spare.pop()
    }

    /// Gives the spare mbufs back, so that an idle router's pools are full.
    pub fn release(&mut self) {
        let (spare, count) = (self.spare.as_mut_ptr().cast(), self.spare.len() as u32);
        if count > 0 {
            // SAFETY: they came from this pool unchanged, and are forgotten right after.
            unsafe { sys::bierd_pool_put(self.pool.as_ptr(), spare, count) };
            self.spare.clear();
        }
    }
}

impl Drop for Stash {
    fn drop(&mut self) {
        self.release();
    }
}
