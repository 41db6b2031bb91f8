//! What the protocols produce, for the router to act on.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;
use std::time::Duration;

use tables::{Drop, DropCounters, Injection, Target};

use crate::events::Events;
use crate::time::Time;

/// Enough for an answer about a few million groups.
const OUTBOX_LIMIT: usize = 1 << 16;
/// How long one kind of warning stays quiet after it was logged.
const QUIET: Duration = Duration::from_secs(300);

/// The receivers of a flow may have changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Change {
    pub group: IpAddr,
    /// `None` for every source of the group.
    pub source: Option<IpAddr>,
}

#[derive(Default)]
pub(crate) struct Output {
    pub changes: VecDeque<Change>,
    pub packets: VecDeque<Injection>,
    pub urgent: VecDeque<Injection>,
    pub drops: DropCounters,
    pub events: Events,
    /// Whether the flow table is at its limit, so that nothing may ask for a new flow.
    pub flows_full: bool,
    /// How many groups and sources the input has touched since the last tables.
    pub effort: usize,
    quiet_until: BTreeMap<&'static str, Time>,
}

impl Output {
    pub fn send(&mut self, target: Target, bytes: Vec<u8>) {
        if self.packets.len() < OUTBOX_LIMIT {
            self.packets.push_back(Injection { target, bytes });
        } else {
            self.drop(Drop::OutboxFull);
        }
    }

    /// Ahead of all that waits, except what is as urgent: a late hello is taken for a failure.
    pub fn send_urgent(&mut self, target: Target, bytes: Vec<u8>) {
        if self.urgent.len() < OUTBOX_LIMIT {
            self.urgent.push_back(Injection { target, bytes });
        } else {
            self.drop(Drop::OutboxFull);
        }
    }

    /// Runs `work`, and gives the groups that it changes to the caller instead of the routed flows.
    pub fn divert(&mut self, work: impl FnOnce(&mut Self)) -> Vec<IpAddr> {
        let routed = self.changes.len();
        work(self);
        self.changes.drain(routed..).map(|change| change.group).collect()
    }

    pub fn drop(&mut self, reason: Drop) {
        self.drops[reason].add(1);
    }

    /// Counts a refusal at a limit. The first of its kind is logged.
    pub fn refuse(&mut self, reason: Drop) {
        if self.drops[reason].get() == 0 {
            tracing::warn!("{}: {}", reason.name(), reason.meaning());
        }
        self.drop(reason);
    }

    /// Whether a warning of this kind may be logged now.
    pub fn may_warn(&mut self, kind: &'static str, now: Time) -> bool {
        let until = self.quiet_until.entry(kind).or_default();
        let may = *until <= now;
        if may {
            *until = now + QUIET;
        }
        may
    }
}
