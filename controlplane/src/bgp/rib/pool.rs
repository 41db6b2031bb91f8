//! Each set of attributes once, however many UPDATEs brought it.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use wire::bgp::Attributes;

use crate::slab::Slab;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct AttributesId(u32);

struct Shared {
    attributes: Arc<Attributes>,
    hash: u64,
    users: u32,
}

#[derive(Default)]
pub struct Pool {
    sets: Slab<Shared>,
    /// A tree, since a hash table stalls its caller when it grows.
    by_hash: BTreeMap<u64, u32>,
    hasher: RandomState,
}

impl Pool {
    /// The caller is one user, until it calls [`Self::release`].
    pub fn intern(&mut self, attributes: Arc<Attributes>) -> AttributesId {
        let hash = self.hasher.hash_one(&attributes);
        if let Some(&id) = self.by_hash.get(&hash)
            && self.sets[id].attributes == attributes
        {
            self.sets[id].users += 1;
            return AttributesId(id);
        }
        let id = self.sets.insert(Shared { attributes, hash, users: 1 });
        self.by_hash.insert(hash, id);
        AttributesId(id)
    }

    pub fn retain(&mut self, AttributesId(id): AttributesId) {
        self.sets[id].users += 1;
    }

    pub fn release(&mut self, AttributesId(id): AttributesId) {
        self.sets[id].users -= 1;
        if self.sets[id].users == 0 {
            // Should two sets have one hash, the other is merely shared no further.
            self.by_hash.remove(&self.sets.remove(id).hash);
        }
    }

    pub fn get(&self, AttributesId(id): AttributesId) -> &Arc<Attributes> {
        &self.sets[id].attributes
    }
}
