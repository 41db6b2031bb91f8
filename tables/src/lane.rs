//! A queue whose buffers circulate: it has a twin that brings the empty ones back, so a worker never
//! allocates or frees one.

use crossbeam::queue::ArrayQueue;

/// A bounded queue whose items are reused.
pub struct Lane<T> {
    empty: ArrayQueue<T>,
    full: ArrayQueue<T>,
}

impl<T> Lane<T> {
    pub fn new(depth: usize, item: impl Fn() -> T) -> Self {
        let lane =
            Self { empty: ArrayQueue::new(depth.max(1)), full: ArrayQueue::new(depth.max(1)) };
        (0..depth).for_each(|_| drop(lane.empty.push(item())));
        lane
    }

    /// Fills an item and queues it, unless all are in use.
    #[inline]
    pub fn send(&self, fill: impl FnOnce(&mut T)) -> bool {
        let Some(mut item) = self.empty.pop() else { return false };
        fill(&mut item);
        // Either queue has room for every item.
        self.full.push(item).is_ok()
    }

    /// Adds to the item that is waiting, or else to an unused one, and queues it.
    pub fn amend(&self, add: impl FnOnce(&mut T)) {
        if let Some(mut item) = self.full.pop().or_else(|| self.empty.pop()) {
            add(&mut item);
            drop(self.full.push(item));
        }
    }

    /// How many items are waiting, or in the hands of either side.
    pub fn in_use(&self) -> usize {
        self.empty.capacity() - self.empty.len()
    }

    /// Reads the oldest item, and makes it available again.
    #[inline]
    pub fn receive<R>(&self, read: impl FnOnce(&mut T) -> R) -> Option<R> {
        let mut item = self.full.pop()?;
        let result = read(&mut item);
        drop(self.empty.push(item));
        Some(result)
    }

    pub fn len(&self) -> usize {
        self.full.len()
    }

    pub fn is_empty(&self) -> bool {
        self.full.is_empty()
    }

    pub fn capacity(&self) -> usize {
        self.full.capacity()
    }
}
