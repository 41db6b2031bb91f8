//! What one neighbour is still to be sent: the SRM and SSN flags of ISO 10589 section 7.3.15.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use wire::isis::{LspId, Snp, Summary};

use super::database::Database;
use super::settings::Settings;
use super::throttle::Throttle;
use crate::time::Time;

/// Longer than the two seconds for which others gather their acknowledgements.
const RETRANSMISSION: Duration = Duration::from_secs(3);
/// How long acknowledgements and requests are gathered.
const PSNP_DELAY: Duration = Duration::from_millis(20);
/// CSNPs are repeated after this many hellos, and mend whatever else has gone wrong.
const HELLOS_PER_CSNP: u32 = 10;
/// A change goes out at once, and a whole database at a pace that a router's CPU port takes.
const BURST: u32 = 32;
const LSP_INTERVAL: Duration = Duration::from_millis(1);

pub(super) struct Flooding {
    queued: BTreeSet<LspId>,
    /// When each is queued again.
    unacknowledged: BTreeMap<LspId, Time>,
    /// For the next PSNP. The database's version of each is listed, if it has one.
    listed: BTreeMap<LspId, Summary>,
    pace: Throttle,
    next_lsp: Time,
    next_retransmission: Time,
    next_psnp: Time,
    next_csnp: Time,
}

impl Flooding {
    /// The neighbour is owed every LSP (section 7.3.17), unless its CSNPs soon say otherwise.
    pub fn new(now: Time, database: &Database) -> Self {
        let later = now + RETRANSMISSION;
        Self {
            queued: BTreeSet::new(),
            unacknowledged: database.iter().map(|(id, _)| (id, later)).collect(),
            listed: BTreeMap::new(),
            pace: Throttle::new(BURST, LSP_INTERVAL),
            next_lsp: Time::NEVER,
            next_retransmission: later,
            next_psnp: Time::NEVER,
            next_csnp: now,
        }
    }

    /// The neighbour lacks our version.
    pub fn send(&mut self, now: Time, id: LspId) {
        self.listed.remove(&id);
        self.unacknowledged.remove(&id);
        self.queued.insert(id);
        self.next_lsp = self.pace.earliest(now);
    }

    /// The neighbour has our version, or a newer one.
    pub fn withhold(&mut self, id: LspId) {
        self.queued.remove(&id);
        self.unacknowledged.remove(&id);
    }

    /// Tells the neighbour our version, which acknowledges the same and asks for a newer one.
    pub fn list(&mut self, now: Time, summary: Summary) {
        self.withhold(summary.id);
        self.listed.insert(summary.id, summary);
        self.next_psnp = self.next_psnp.min(now + PSNP_DELAY);
    }

    /// How many LSPs the neighbour has not acknowledged.
    pub fn outstanding(&self) -> usize {
        self.queued.len() + self.unacknowledged.len()
    }

    pub fn deadline(&self) -> Time {
        self.next_lsp.min(self.next_retransmission).min(self.next_psnp).min(self.next_csnp)
    }

    /// The next LSP to send. It comes again until it is acknowledged or withheld.
    pub fn poll_lsp(&mut self, now: Time) -> Option<LspId> {
        if self.next_retransmission <= now {
            let overdue = self.unacknowledged.extract_if(.., |_, due| *due <= now);
            self.queued.extend(overdue.map(|(id, _)| id));
            // Looking more often would cost a pass over all of them for each.
            let next = self.unacknowledged.values().copied().min().unwrap_or(Time::NEVER);
            self.next_retransmission = next.max(now + RETRANSMISSION / 10);
        }
        if self.queued.is_empty() || !self.pace.admit(now) {
            let waits = !self.queued.is_empty();
            self.next_lsp = if waits { self.pace.earliest(now) } else { Time::NEVER };
            return None;
        }
        let id = self.queued.pop_first()?;
        self.unacknowledged.insert(id, now + RETRANSMISSION);
        self.next_retransmission = self.next_retransmission.min(now + RETRANSMISSION);
        Some(id)
    }

    /// The CSNPs and PSNPs that are due, of at most `size` bytes each.
    pub fn poll_snps(
        &mut self,
        now: Time,
        settings: &Settings,
        database: &Database,
        size: usize,
    ) -> Vec<Snp> {
        let (source, capacity) = (settings.net.system, Snp::capacity(size, settings.key()));
        let mut snps = Vec::new();
        if self.next_csnp <= now {
            self.next_csnp = now + settings.hello_interval * HELLOS_PER_CSNP;
            let mut all = database.iter().map(|(_, entry)| entry.summary(now)).peekable();
            // The ranges leave no gap (RFC 3719 section 11).
            let mut next = Some(LspId::FIRST);
            while let Some(first) = next {
                let entries: Vec<Summary> = all.by_ref().take(capacity).collect();
                next = all.peek().map(|entry| entry.id);
                let last = next.map_or(LspId::LAST, |next| LspId::from_bits(next.to_bits() - 1));
                snps.push(Snp { source, range: Some(first..=last), entries });
            }
        }
        if self.next_psnp <= now {
            self.next_psnp = Time::NEVER;
            let current = |(id, listed)| database.get(id).map_or(listed, |held| held.summary(now));
            let all: Vec<Summary> =
                std::mem::take(&mut self.listed).into_iter().map(current).collect();
            let psnp = |entries: &[Summary]| Snp { source, range: None, entries: entries.to_vec() };
            snps.extend(all.chunks(capacity).map(psnp));
        }
        snps
    }
}
