//! Things that wait for their turn.

use std::collections::BTreeSet;
use std::ops::{Bound, Deref, DerefMut};

/// A set that is worked off in rounds, so that what keeps coming back starves nothing else.
pub(crate) struct Worklist<T> {
    waiting: BTreeSet<T>,
    last: Option<T>,
}

impl<T> Default for Worklist<T> {
    fn default() -> Self {
        Self { waiting: BTreeSet::new(), last: None }
    }
}

impl<T: Ord + Copy> Worklist<T> {
    pub fn pop(&mut self) -> Option<T> {
        let after = (self.last.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded);
        let next = *self.waiting.range(after).next().or(self.waiting.first())?;
        self.waiting.remove(&next);
        self.last = Some(next);
        Some(next)
    }
}

impl<T> Deref for Worklist<T> {
    type Target = BTreeSet<T>;

    fn deref(&self) -> &BTreeSet<T> {
        &self.waiting
    }
}

impl<T> DerefMut for Worklist<T> {
    fn deref_mut(&mut self) -> &mut BTreeSet<T> {
        &mut self.waiting
    }
}
