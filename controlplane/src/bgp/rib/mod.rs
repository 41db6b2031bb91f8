//! Every path of every route, and what has changed.
//!
//! Peers have no queues. A route stands once in a journal, at its latest change, and each peer
//! has a cursor in that journal; so a change costs the same for any number of peers, and a slow
//! peer holds nothing but the keys of the withdrawals that it is still owed.

mod decision;
mod key;
mod pool;
mod source;

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, Ipv4Addr};
use std::ops::Bound;
use std::sync::Arc;

pub use decision::DEFAULT_LOCAL_PREF;
use key::PackedKey;
pub use pool::AttributesId;
use pool::Pool;
pub use source::{Relation, Source, SourceId};

pub use crate::slab::IdSet;
use crate::slab::Slab;
use smallvec::SmallVec;
use wire::bgp::Attributes;
use wire::bgp::evpn::{Detail, Route, RouteKey};

/// What removing a path costs, in looks at a route that needs nothing.
const REMOVAL_COST: usize = 32;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Path {
    pub route: Route,
    pub attributes: Arc<Attributes>,
    /// `None` for a route of our own.
    pub peer: Option<IpAddr>,
}

/// A change of the best path of one route, as far as that is learnt from a peer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change {
    pub old: Option<Path>,
    pub new: Option<Path>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Candidate {
    pub source: SourceId,
    pub attributes: AttributesId,
    pub detail: Detail,
}

struct Entry {
    key: PackedKey,
    /// The best is first. With none, the entry waits for its withdrawal to be sent.
    paths: SmallVec<[Candidate; 1]>,
    /// Its place in the journals.
    version: u64,
    /// How many peers have the route from us.
    holders: u32,
    /// Whether [`Relation::Internal`] peers ever had a reason to look at it.
    internal: bool,
}

#[derive(Default)]
pub struct Journal {
    slots: BTreeMap<u64, u32>,
    pub head: u64,
}

impl Journal {
    /// The versions and slots of the routes that changed after `cursor`, oldest first.
    pub fn after(&self, cursor: u64) -> impl Iterator<Item = (u64, u32)> + '_ {
        self.slots.range(cursor + 1..).map(|(version, slot)| (*version, *slot))
    }

    fn advance(&mut self, slot: u32, from: u64, to: u64) {
        self.slots.remove(&from);
        self.slots.insert(to, slot);
        self.head = to;
    }
}

#[derive(Default)]
pub struct Rib {
    index: BTreeMap<PackedKey, u32>,
    entries: Slab<Entry>,
    sources: Slab<Source>,
    pub pool: Pool,
    journal: Journal,
    /// A part of the journal, so that a full mesh does not read all that it teaches us.
    internal_journal: Journal,
    pub changes: VecDeque<Change>,
    pub feed: bool,
    /// How many paths are of lost sessions, and where the search for them goes on.
    stale: usize,
    sweep_slot: u32,
    /// What lost sessions had been sent.
    abandoned: Vec<IdSet>,
}

impl Rib {
    pub fn add_source(
        &mut self,
        peer: Option<IpAddr>,
        identifier: Ipv4Addr,
        relation: Relation,
    ) -> SourceId {
        let routes_by_type = Default::default();
        let source = Source { peer, identifier, relation, routes: 0, routes_by_type, lost: false };
        SourceId(self.sources.insert(source))
    }

    pub fn set_identifier(&mut self, id: SourceId, identifier: Ipv4Addr) {
        self.sources[id.0].identifier = identifier;
    }

    pub fn source(&self, id: SourceId) -> &Source {
        &self.sources[id.0]
    }

    /// Leaves a session's paths to [`Self::sweep`].
    pub fn lose(&mut self, id: SourceId) {
        self.sources[id.0].lost = true;
        match self.source(id).routes {
            0 => drop(self.sources.remove(id.0)),
            routes => self.stale += routes as usize,
        }
    }

    /// Likewise the record of what a session was `sent`.
    pub fn abandon(&mut self, sent: IdSet) {
        if sent.len() > 0 {
            self.abandoned.push(sent);
        }
    }

    pub fn insert(&mut self, source: SourceId, route: Route, attributes: AttributesId) {
        let slot = *self.index.entry(PackedKey::new(&route.key)).or_insert_with_key(|key| {
            let (key, paths) = (key.clone(), SmallVec::new());
            self.entries.insert(Entry { key, paths, version: 0, holders: 0, internal: false })
        });
        self.replace(
            slot,
            Some(source),
            Some(Candidate { source, attributes, detail: route.detail }),
        );
        // A peer that keeps coming back must not add paths faster than its old ones go.
        self.sweep(2);
    }

    pub fn remove(&mut self, source: SourceId, key: &RouteKey) {
        if let Some(&slot) = self.index.get(&PackedKey::new(key)) {
            self.replace(slot, Some(source), None);
        }
    }

    /// Takes out the paths of lost sessions and of `source`, with any that its peer has left from
    /// before a restart. Then puts in `new`, and chooses again.
    fn replace(&mut self, slot: u32, source: Option<SourceId>, new: Option<Candidate>) {
        let Entry { key, paths, .. } = &mut self.entries[slot];
        let (old_best, route_type) = (paths.first().copied(), key.route_type());
        let mut gone = SmallVec::<[Candidate; 2]>::new();
        let peer = source.map(|source| self.sources[source.0].peer);
        paths.retain(|path| {
            let theirs = &self.sources[path.source.0];
            let goes = Some(theirs.peer) == peer || theirs.lost;
            gone.extend(goes.then_some(*path));
            !goes
        });
        if let Some(path) = new {
            paths.push(path);
            self.pool.retain(path.attributes);
            self.sources[path.source.0].count(route_type, 1);
        }
        if paths.len() > 1 {
            let facts = |path: &Candidate| {
                (&self.sources[path.source.0], &**self.pool.get(path.attributes))
            };
            let best = decision::best(&paths.iter().map(facts).collect::<SmallVec<[_; 4]>>());
            paths.swap(0, best);
        }
        let new_best = paths.first().copied();
        if old_best != new_best {
            self.record(slot, old_best, new_best);
        }
        gone.into_iter().for_each(|path| self.forget(path, route_type));
        self.free_if_unused(slot);
    }

    fn record(&mut self, slot: u32, old: Option<Candidate>, new: Option<Candidate>) {
        let for_all = new.is_some_and(|new| self.source(new.source).relation != Relation::Internal);
        let (entry, version) = (&mut self.entries[slot], self.journal.head + 1);
        entry.internal |= for_all;
        self.journal.advance(slot, entry.version, version);
        if entry.internal {
            self.internal_journal.advance(slot, entry.version, version);
        }
        entry.version = version;
        if !self.feed {
            return;
        }
        let [old, new] = [old, new].map(|path| {
            let learnt = path.filter(|path| self.source(path.source).peer.is_some());
            learnt.map(|path| self.path(slot, path))
        });
        if old.is_some() || new.is_some() {
            self.changes.push_back(Change { old, new });
        }
    }

    fn forget(&mut self, path: Candidate, route_type: u8) {
        self.pool.release(path.attributes);
        let source = &mut self.sources[path.source.0];
        source.count(route_type, -1);
        if source.lost {
            self.stale -= 1;
            if source.routes == 0 {
                self.sources.remove(path.source.0);
            }
        }
    }

    fn free_if_unused(&mut self, slot: u32) {
        if self.entries[slot].paths.is_empty() && self.entries[slot].holders == 0 {
            let entry = self.entries.remove(slot);
            self.index.remove(&entry.key);
            self.journal.slots.remove(&entry.version);
            self.internal_journal.slots.remove(&entry.version);
        }
    }

    /// How much [`Self::sweep`] has left to clear away.
    pub fn unswept(&self) -> usize {
        self.stale + self.abandoned.iter().map(IdSet::len).sum::<usize>()
    }

    /// Clears away about `count` things that lost sessions left.
    pub fn sweep(&mut self, count: usize) {
        let mut budget = count * REMOVAL_COST;
        while budget > 0 && self.stale > 0 {
            let slot = self.sweep_slot;
            self.sweep_slot = (slot + 1) % self.entries.end();
            let mut paths = self.entries.get(slot).into_iter().flat_map(|entry| &entry.paths);
            if paths.any(|path| self.source(path.source).lost) {
                self.replace(slot, None, None);
                budget = budget.saturating_sub(REMOVAL_COST);
            } else {
                budget -= 1;
            }
        }
        for _ in 0..budget / REMOVAL_COST {
            let Some(sent) = self.abandoned.last_mut() else { break };
            match sent.pop() {
                Some(slot) => self.release(slot),
                None => drop(self.abandoned.pop()),
            }
        }
    }

    /// Notes that one more peer has the route in `slot` from us.
    pub fn hold(&mut self, slot: u32) {
        self.entries[slot].holders += 1;
    }

    pub fn release(&mut self, slot: u32) {
        self.entries[slot].holders -= 1;
        self.free_if_unused(slot);
    }

    pub fn journal(&self, reader: Relation) -> &Journal {
        if reader == Relation::Internal { &self.internal_journal } else { &self.journal }
    }

    pub fn key(&self, slot: u32) -> RouteKey {
        self.entries[slot].key.unpack()
    }

    pub fn route_type(&self, slot: u32) -> u8 {
        self.entries[slot].key.route_type()
    }

    pub fn best(&self, slot: u32) -> Option<Candidate> {
        self.entries[slot].paths.first().copied()
    }

    /// The routes, with those whose withdrawal a peer is still owed.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn paths(&self, from: Bound<RouteKey>) -> impl Iterator<Item = Path> + '_ {
        let slots = self.index.range((from.map(|key| PackedKey::new(&key)), Bound::Unbounded));
        slots.filter_map(|(_, &slot)| Some(self.path(slot, self.best(slot)?)))
    }

    fn path(&self, slot: u32, path: Candidate) -> Path {
        Path {
            route: Route { key: self.key(slot), detail: path.detail },
            attributes: Arc::clone(self.pool.get(path.attributes)),
            peer: self.source(path.source).peer,
        }
    }
}
