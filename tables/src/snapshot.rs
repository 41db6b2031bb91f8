//! A cell with one publisher, whose readers never wait, allocate or free.
//!
//! Each reader names the snapshot that it holds in a hazard pointer. The publisher frees those that
//! nobody names, so a stalled reader keeps one snapshot alive and a resting reader none.
//! `crossbeam_epoch` and `arc_swap` are of no use here: both may run a destructor on the reader.

#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ptr::{self, NonNull};
#[cfg(not(loom))]
use std::sync::{
    Arc, Mutex,
    atomic::{AtomicPtr, Ordering, fence},
};

use crossbeam::utils::CachePadded;
#[cfg(loom)]
use loom::sync::{
    Arc, Mutex,
    atomic::{AtomicPtr, Ordering, fence},
};

struct Shared<T> {
    current: CachePadded<AtomicPtr<T>>,
    hazards: Box<[CachePadded<AtomicPtr<T>>]>,
    /// Only the publisher locks this. It lives here so that it outlasts every reader.
    retired: Mutex<Vec<Retired<T>>>,
    /// Snapshots are shared between threads and dropped on any of them, like an `Arc`'s content.
    owns: PhantomData<std::sync::Arc<T>>,
}

/// A snapshot that readers may still hold. A `Box` would claim that nobody does.
struct Retired<T>(*mut T);

// SAFETY: it owns its `T`, as a `Box` does.
unsafe impl<T: Send> Send for Retired<T> {}

impl<T> Drop for Retired<T> {
    fn drop(&mut self) {
        // SAFETY: the pointer came from `Box::into_raw`, and a `Retired` is dropped only when no
        // hazard names it or when no reader is left.
        drop(unsafe { Box::from_raw(self.0) });
    }
}

impl<T> Drop for Shared<T> {
    fn drop(&mut self) {
        drop(Retired(self.current.load(Ordering::Relaxed)));
    }
}

/// A cell that holds `first`, and `readers` readers for it.
pub fn cell<T>(first: T, readers: usize) -> (Publisher<T>, Vec<Reader<T>>) {
    let shared = Arc::new(Shared {
        current: AtomicPtr::new(Box::into_raw(Box::new(first))).into(),
        hazards: (0..readers).map(|_| AtomicPtr::new(ptr::null_mut()).into()).collect(),
        retired: Mutex::new(Vec::new()),
        owns: PhantomData,
    });
    let reader = |index| Reader { shared: Arc::clone(&shared), index, held: None };
    let readers = (0..readers).map(reader).collect();
    (Publisher { shared }, readers)
}

pub struct Publisher<T> {
    shared: Arc<Shared<T>>,
}

impl<T> Publisher<T> {
    pub fn publish(&mut self, snapshot: T) {
        let old = self.shared.current.swap(Box::into_raw(Box::new(snapshot)), Ordering::AcqRel);
        self.sweep(Some(Retired(old)));
    }

    /// Frees the old snapshots that every reader has left, and says how many remain.
    pub fn reclaim(&mut self) -> usize {
        self.sweep(None)
    }

    fn sweep(&mut self, newly_retired: Option<Retired<T>>) -> usize {
        let mut retired = self.shared.retired.lock().unwrap_or_else(|poison| poison.into_inner());
        retired.extend(newly_retired);
        // Pairs with the reader's fence: either we see its hazard, or it sees the new snapshot.
        fence(Ordering::SeqCst);
        let hazards = &self.shared.hazards;
        retired.retain(|old| hazards.iter().any(|hazard| hazard.load(Ordering::Acquire) == old.0));
        retired.len()
    }
}

pub struct Reader<T> {
    shared: Arc<Shared<T>>,
    index: usize,
    held: Option<NonNull<T>>,
}

// SAFETY: `held` stands for a shared reference to a `T`, and the last owner of `shared` drops them.
unsafe impl<T: Send + Sync> Send for Reader<T> {}

impl<T> Reader<T> {
    /// The current snapshot. While it stays the same, this costs one load.
    #[inline]
    pub fn load(&mut self) -> &T {
        loop {
            let current = self.shared.current.load(Ordering::Acquire);
            if self.held.is_some_and(|held| held.as_ptr() == current) {
                // SAFETY: it was still current after our hazard named it, so the publisher sees the
                // hazard once it retires it. The hazard changes only through `&mut self`.
                return unsafe { &*current };
            }
            self.shared.hazards[self.index].store(current, Ordering::Release);
            fence(Ordering::SeqCst);
            self.held = NonNull::new(current);
        }
    }

    /// Lets go of the snapshot, before a sleep.
    pub fn rest(&mut self) {
        self.held = None;
        self.shared.hazards[self.index].store(ptr::null_mut(), Ordering::Release);
    }
}

impl<T> Drop for Reader<T> {
    fn drop(&mut self) {
        self.rest();
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_stalled_reader_keeps_one_snapshot_and_a_resting_one_none() {
        let alive = Arc::new(());
        let (mut publisher, mut readers) = cell(Arc::clone(&alive), 2);
        readers[0].load();
        (0..100).for_each(|_| publisher.publish(Arc::clone(&alive)));
        assert_eq!(Arc::strong_count(&alive), 3);

        readers[0].rest();
        assert_eq!(Arc::strong_count(&alive), 3, "the reader must not free it");
        assert_eq!(publisher.reclaim(), 0);
        assert_eq!(Arc::strong_count(&alive), 2);
    }
}

#[cfg(all(test, loom))]
mod model {
    use loom::cell::UnsafeCell;

    use super::*;

    /// Loom reports any read of the cell that is not ordered after its making and before its drop.
    struct Watched(UnsafeCell<u32>);

    // SAFETY: only `drop` writes, and that it is alone is what the model checks.
    unsafe impl Sync for Watched {}

    impl Drop for Watched {
        fn drop(&mut self) {
            // SAFETY: loom checks the access.
            self.0.with_mut(|value| unsafe { *value = 0 });
        }
    }

    #[test]
    fn no_snapshot_is_freed_while_it_is_read() {
        loom::model(|| {
            let (mut publisher, mut readers) = cell(Watched(UnsafeCell::new(1)), 1);
            let mut reader = readers.remove(0);
            let worker = loom::thread::spawn(move || {
                // SAFETY: loom checks the access.
                let read = |reader: &mut Reader<Watched>| reader.load().0.with(|at| unsafe { *at });
                let (first, second) = (read(&mut reader), read(&mut reader));
                reader.rest();
                assert!(0 < first && first <= second);
            });
            publisher.publish(Watched(UnsafeCell::new(2)));
            publisher.publish(Watched(UnsafeCell::new(3)));
            worker.join().unwrap();
            assert_eq!(publisher.reclaim(), 0);
        });
    }
}
