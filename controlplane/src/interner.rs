//! Sharing equal values, which saves memory and the workers' caches when flows have equal receivers.

use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::Arc;

pub(crate) struct Interner<T> {
    /// Only the recent ones: a miss costs some memory, and nothing needs cleaning up.
    recent: Vec<Option<(u64, Arc<T>)>>,
    hasher: RandomState,
}

impl<T> Default for Interner<T> {
    fn default() -> Self {
        Self { recent: vec![None; 1 << 12], hasher: RandomState::new() }
    }
}

impl<T: Hash + Eq> Interner<T> {
    pub fn intern(&mut self, value: T) -> Arc<T> {
        let hash = self.hasher.hash_one(&value);
        let slot = hash as usize % self.recent.len();
        match &mut self.recent[slot] {
            Some((same, known)) if *same == hash && **known == value => Arc::clone(known),
            slot => Arc::clone(&slot.insert((hash, Arc::new(value))).1),
        }
    }
}
