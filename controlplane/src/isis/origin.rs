//! Our own LSP: when a fragment gets a new version, and with which sequence number.

use std::collections::BTreeMap;
use std::time::Duration;

use wire::isis::{Lsp, LspId, NodeId, Summary};

use super::database::{Database, ZERO_AGE_LIFETIME};
use super::settings::Settings;
use super::throttle::Throttle;
use crate::protocol::Context;
use crate::time::Time;

/// A failure is told at once, and a link that keeps flapping slowly (RFC 8401 section 5.4).
const BURST: u32 = 20;
const INTERVAL: Duration = Duration::from_millis(200);
/// How many of our former LSPs are noted between two rounds. The others come again.
const MAX_OVERTAKEN: usize = 512;
/// A restart explains a few newer versions of our LSP, but not this many in a minute.
const RIVAL_VERSIONS: u32 = 10;

pub(super) struct Origin {
    due: Time,
    pace: Throttle,
    next_refresh: Time,
    /// The sequence numbers of versions that the network has and we did not make.
    overtaken: BTreeMap<LspId, u32>,
    rivals: Throttle,
    /// The fragments that have used their last number, and when they may begin again.
    resting: BTreeMap<LspId, Time>,
}

impl Origin {
    pub fn new(now: Time) -> Self {
        Self {
            due: now,
            pace: Throttle::new(BURST, INTERVAL),
            next_refresh: now,
            overtaken: BTreeMap::new(),
            rivals: Throttle::new(RIVAL_VERSIONS, Duration::from_secs(60) / RIVAL_VERSIONS),
            resting: BTreeMap::new(),
        }
    }

    /// What we have to say may have changed.
    pub fn touch(&mut self, now: Time) {
        self.due = self.due.min(self.pace.earliest(now));
    }

    /// Gives every fragment a new version soon.
    pub fn refresh(&mut self, now: Time) {
        self.next_refresh = now;
    }

    /// The network has a version of ours from before a restart (ISO 10589 section 7.3.16.1).
    pub fn overtake(&mut self, now: Time, theirs: Summary) {
        if self.overtaken.len() < MAX_OVERTAKEN {
            let highest = self.overtaken.entry(theirs.id).or_default();
            *highest = theirs.sequence.max(*highest);
        }
        self.touch(now);
    }

    pub fn deadline(&self) -> Time {
        self.resting.values().copied().fold(self.due.min(self.next_refresh), Time::min)
    }

    /// The versions and purges that make the network hold `fragments`.
    pub fn originate(
        &mut self,
        cx: &mut Context<'_>,
        settings: &Settings,
        database: &Database,
        fragments: &[Vec<u8>],
        overload: bool,
    ) -> Vec<Lsp> {
        let (now, key, system) = (cx.now, settings.key(), settings.net.system);
        let (lifetime, refresh) = (settings.lsp_lifetime, self.next_refresh <= now);
        if refresh {
            self.next_refresh = now + lifetime.mul_f32(0.75 - cx.rng.f32() / 8.0);
        }
        self.due = Time::NEVER;
        self.resting.retain(|_, until| *until > now);
        self.look_for_a_rival(cx, settings);

        let mut lsps = Vec::new();
        let overtaken = std::mem::take(&mut self.overtaken);
        let mut unwanted = overtaken.clone();
        let last = NodeId { system, pseudonode: u8::MAX }.fragment(u8::MAX);
        for (id, held) in database.range(system.node().fragment(0)..=last) {
            if held.is_live() {
                unwanted.entry(id).or_insert(held.lsp.summary().sequence);
            }
        }
        for (number, tlvs) in (0..=u8::MAX).zip(fragments) {
            let id = system.node().fragment(number);
            if self.resting.contains_key(&id) {
                continue;
            }
            let version = |sequence| {
                Lsp::new(
                    id,
                    sequence,
                    lifetime.as_secs() as u16,
                    overload && number == 0,
                    tlvs,
                    key,
                )
            };
            let (held, rival) = (database.get(id).map(|held| &held.lsp), overtaken.get(&id));
            let ours = held.map_or(0, |held| held.summary().sequence);
            unwanted.remove(&id);
            if refresh || rival.is_some() || held != Some(&version(ours)) {
                let next = ours.max(rival.copied().unwrap_or(0)).checked_add(1);
                lsps.push(next.map_or_else(|| self.wrap(now, id, settings), version));
            }
        }
        lsps.extend(unwanted.into_iter().map(|(id, sequence)| Lsp::purge(id, sequence, key)));
        if !lsps.is_empty() {
            self.pace.admit(now);
        }
        lsps
    }

    /// ISO 10589 section 7.3.16.1 waits until the last version has aged out everywhere. A purge
    /// has the same effect in a tenth of the time.
    fn wrap(&mut self, now: Time, id: LspId, settings: &Settings) -> Lsp {
        let rest = ZERO_AGE_LIFETIME * 2;
        tracing::error!(
            "IS-IS has used the last sequence number of LSP {id}, and withdraws it for {} s; \
             see that no other router has this net",
            rest.as_secs()
        );
        self.resting.insert(id, now + rest);
        Lsp::purge(id, u32::MAX, settings.key())
    }

    fn look_for_a_rival(&mut self, cx: &mut Context<'_>, settings: &Settings) {
        if !self.overtaken.is_empty()
            && !self.rivals.admit(cx.now)
            && cx.out.may_warn("isis system id", cx.now)
        {
            tracing::error!(
                "another router keeps replacing our LSP, so it has our system id {}; give each \
                 its own net",
                settings.net.system
            );
        }
    }
}
