//! Mistakes that show only between routers: two that share a BFR-id, and one whose BMLD groups are
//! not ours.

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;
use std::time::Duration;

use tables::Drop;
use wire::bier::BfrId;

use crate::output::Output;
use crate::time::Time;

/// An address that takes a BFR-id back within this time has never given it up.
const ALTERNATION: Duration = Duration::from_secs(20);
/// How often one BFR-id is asked who has it.
const PROBING: Duration = Duration::from_secs(1);
/// How long a conflict is remembered, so that it is logged once. That is over two query intervals.
const MEMORY: Duration = Duration::from_secs(300);
/// Of each kind.
const MOST_CONFLICTS: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Duplicate {
    pub id: BfrId,
    /// In rising order.
    pub routers: [IpAddr; 2],
}

impl Duplicate {
    pub(crate) fn new(id: BfrId, [a, b]: [IpAddr; 2]) -> Self {
        Self { id, routers: [a.min(b), a.max(b)] }
    }
}

impl fmt::Display for Duplicate {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { id, routers: [first, second] } = self;
        write!(out, "BFR-id {id} is a duplicate, used by {first} and {second}")
    }
}

/// A router that sends to another group than we listen to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stranger {
    pub id: BfrId,
    pub address: IpAddr,
    /// `all-nodes` or `all-queriers`.
    pub key: &'static str,
    pub theirs: IpAddr,
    pub ours: IpAddr,
}

impl fmt::Display for Stranger {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { id, address, key, theirs, ours } = self;
        write!(out, "BFR-id {id} ({address}) has {key} = {theirs}, and this router has {ours}")
    }
}

#[derive(Debug)]
struct Speaker {
    address: IpAddr,
    /// The address that it had before, and when that changed.
    former: Option<(IpAddr, Time)>,
    next_probe: Time,
}

/// A conflict that has been logged.
#[derive(Debug)]
struct Known<T> {
    conflict: T,
    /// Until when it holds, unless it has ended.
    holds_until: Option<Time>,
    forgotten_at: Time,
}

#[derive(Debug)]
struct Register<K, T>(BTreeMap<K, Known<T>>);

impl<K: Ord, T: Copy> Register<K, T> {
    fn current(&self) -> impl Iterator<Item = T> {
        self.0.values().filter(|known| known.holds_until.is_some()).map(|known| known.conflict)
    }

    /// Says whether the conflict is to be logged.
    fn note(&mut self, now: Time, key: K, conflict: T, lifetime: Duration) -> bool {
        let known =
            Known { conflict, holds_until: Some(now + lifetime), forgotten_at: now + MEMORY };
        (self.0.len() < MOST_CONFLICTS || self.0.contains_key(&key))
            && self.0.insert(key, known).is_none()
    }

    fn end(&mut self, is_mended: impl Fn(&T) -> bool) {
        for known in self.0.values_mut().filter(|known| is_mended(&known.conflict)) {
            known.holds_until = None;
        }
    }

    fn deadline(&self) -> Time {
        let deadlines =
            self.0.values().map(|known| known.holds_until.unwrap_or(known.forgotten_at));
        deadlines.min().unwrap_or(Time::NEVER)
    }

    fn handle_timeout(&mut self, now: Time) {
        self.0.retain(|_, known| {
            known.holds_until.take_if(|until| *until <= now);
            now < known.forgotten_at
        });
    }
}

#[derive(Debug)]
pub(crate) struct Conflicts {
    speakers: BTreeMap<BfrId, Speaker>,
    duplicates: Register<BfrId, Duplicate>,
    strangers: Register<(BfrId, &'static str), Stranger>,
}

impl Conflicts {
    pub(super) fn new() -> Self {
        let (duplicates, strangers) = (Register(BTreeMap::new()), Register(BTreeMap::new()));
        Self { speakers: BTreeMap::new(), duplicates, strangers }
    }

    pub fn duplicates(&self) -> impl Iterator<Item = Duplicate> {
        self.duplicates.current()
    }

    pub fn strangers(&self) -> impl Iterator<Item = Stranger> {
        self.strangers.current()
    }

    pub fn duplicate(&self, id: BfrId) -> Option<Duplicate> {
        self.duplicates().find(|duplicate| duplicate.id == id)
    }

    /// A message has come from `id` at `address`. Says whether to ask who has that id: a router
    /// that wants nothing is silent otherwise, and would look as if it had been replaced.
    pub(super) fn hear(&mut self, now: Time, id: BfrId, address: IpAddr, out: &mut Output) -> bool {
        self.duplicates.end(|duplicate| duplicate.id != id && duplicate.routers.contains(&address));
        let fresh = Speaker { address, former: None, next_probe: now };
        let speaker = self.speakers.entry(id).or_insert(fresh);
        let last = std::mem::replace(&mut speaker.address, address);
        if last == address {
            return false;
        }
        let former = speaker.former.replace((last, now));
        let probes = speaker.next_probe <= now;
        if probes {
            speaker.next_probe = now + PROBING;
        }
        if former.is_some_and(|(former, then)| former == address && now < then + ALTERNATION) {
            self.note_duplicate(now, Duplicate::new(id, [last, address]), out);
        }
        probes
    }

    /// Says whether it is news.
    pub(super) fn note_duplicate(
        &mut self,
        now: Time,
        duplicate: Duplicate,
        out: &mut Output,
    ) -> bool {
        let is_news = self.duplicate(duplicate.id).is_none();
        if is_news {
            out.drop(Drop::DuplicateBfrId);
        }
        if self.duplicates.note(now, duplicate.id, duplicate, ALTERNATION) {
            tracing::warn!("{duplicate}; give each its own bfr-id");
        }
        is_news
    }

    /// A message was sent to `stranger.theirs`, which may well be our group.
    pub(super) fn compare(&mut self, now: Time, stranger: Stranger) {
        let key = (stranger.id, stranger.key);
        if stranger.theirs == stranger.ours {
            self.strangers.end(|known| (known.id, known.key) == key);
        } else if self.strangers.note(now, key, stranger, MEMORY) {
            tracing::warn!("the BMLD groups differ: {stranger}; give both the same [[bmld]]");
        }
    }

    /// Another instance may have taken their groups. Those that are still foreign come again.
    pub(super) fn forget_strangers(&mut self) {
        self.strangers.end(|_| true);
    }

    pub(super) fn deadline(&self) -> Time {
        self.duplicates.deadline().min(self.strangers.deadline())
    }

    pub(super) fn handle_timeout(&mut self, now: Time) {
        self.duplicates.handle_timeout(now);
        self.strangers.handle_timeout(now);
    }
}
