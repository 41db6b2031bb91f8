//! The link state database, and the ageing of its LSPs (ISO 10589 section 7.3.16).

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::time::Duration;

use wire::isis::{Content, Lsp, LspId, NodeId, Summary, SystemId};

use crate::time::Time;

/// How long a purge is kept, so that it reaches everyone.
pub(super) const ZERO_AGE_LIFETIME: Duration = Duration::from_secs(60);

pub(super) struct Entry {
    pub lsp: Lsp,
    pub content: Content,
    /// When it is purged, or if it is a purge, forgotten.
    expires: Time,
}

impl Entry {
    pub fn is_live(&self) -> bool {
        !self.lsp.summary().is_purge()
    }

    pub fn summary(&self, now: Time) -> Summary {
        // Only ageing makes a purge of it, since that also takes its body off.
        let left = (self.expires - now).as_secs().max(1) as u16;
        Summary { lifetime: if self.is_live() { left } else { 0 }, ..self.lsp.summary() }
    }

    /// All that the decision process reads of it.
    fn meaning(&self) -> Option<(bool, &Content)> {
        self.is_live().then(|| (self.lsp.is_overloaded(), &self.content))
    }
}

#[derive(Default)]
pub(super) struct Database {
    entries: BTreeMap<LspId, Entry>,
    expiries: BTreeSet<(Time, LspId)>,
}

impl Database {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn get(&self, id: LspId) -> Option<&Entry> {
        self.entries.get(&id)
    }

    pub fn iter(&self) -> impl Iterator<Item = (LspId, &Entry)> {
        self.range(LspId::FIRST..=LspId::LAST)
    }

    pub fn range(&self, ids: RangeInclusive<LspId>) -> impl Iterator<Item = (LspId, &Entry)> {
        self.entries.range(ids).map(|(id, entry)| (*id, entry))
    }

    /// What each of a node's fragments says.
    pub fn contents(&self, node: NodeId) -> impl Iterator<Item = &Content> {
        self.range(node.fragment(0)..=node.fragment(u8::MAX)).map(|(_, entry)| &entry.content)
    }

    pub fn hostname(&self, system: SystemId) -> Option<&str> {
        self.contents(system.node()).find_map(|content| content.hostname.as_deref())
    }

    /// As in `r2 (1920.0000.2002)`, since two routers may have one name.
    pub fn describe(&self, system: SystemId) -> String {
        self.hostname(system).map_or(system.to_string(), |name| format!("{name} ({system})"))
    }

    /// Says whether it means anything else than the version before it.
    pub fn insert(&mut self, now: Time, lsp: Lsp) -> bool {
        let Summary { id, lifetime, .. } = lsp.summary();
        let lifetime = Duration::from_secs(lifetime.into());
        let expires = now + if lifetime.is_zero() { ZERO_AGE_LIFETIME } else { lifetime };
        let entry = Entry { content: lsp.content(), lsp, expires };
        let before = self.entries.get(&id);
        let differs = before.and_then(Entry::meaning) != entry.meaning();
        if let Some(before) = before {
            self.expiries.remove(&(before.expires, id));
        }
        self.expiries.insert((expires, id));
        self.entries.insert(id, entry);
        differs
    }

    pub fn deadline(&self) -> Time {
        self.expiries.first().map_or(Time::NEVER, |(time, _)| *time)
    }

    /// Forgets the old purges, and gives an LSP whose lifetime is over. The caller purges it.
    pub fn poll_expired(&mut self, now: Time) -> Option<Summary> {
        while self.deadline() <= now {
            let (_, id) = self.expiries.pop_first()?;
            match self.entries.get(&id) {
                Some(entry) if entry.is_live() => return Some(entry.lsp.summary()),
                _ => self.entries.remove(&id),
            };
        }
        None
    }
}
