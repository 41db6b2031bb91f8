//! The update process (ISO 10589 section 7.3): it keeps our database equal to the neighbours'.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use tables::{Drop, PortId};
use wire::isis::{Lsp, LspId, Snp, Summary, SystemId};

use super::circuit::Circuit;
use super::database::Database;
use super::flooding::Flooding;
use super::origin::Origin;
use super::settings::Settings;
use crate::time::Time;

/// How long the overload outlasts the last LSP that found no room (section 7.3.19, waitingTime).
const WAITING_TIME: Duration = Duration::from_secs(60);
/// After a start, the database is taken to be whole once no new LSP has come for this long.
const QUIET: Duration = Duration::from_millis(250);
/// How many LSPs may age out in one call.
const AGEING_BATCH: usize = 256;

pub(super) struct Update {
    pub circuits: BTreeMap<PortId, Circuit>,
    pub database: Database,
    pub origin: Origin,
    /// The systems whose LSPs have changed their meaning since the decision process last asked.
    pub changed: BTreeSet<SystemId>,
    /// Until when the database is known to lack LSPs for want of room.
    full_until: Option<Time>,
    /// Until when the database is still being learnt after a start.
    learning_until: Option<Time>,
}

impl Update {
    pub fn new(now: Time) -> Self {
        Self {
            circuits: BTreeMap::new(),
            database: Database::default(),
            origin: Origin::new(now),
            changed: BTreeSet::new(),
            full_until: None,
            learning_until: Some(Time::NEVER),
        }
    }

    /// Why others should not route through us, as far as the database is concerned.
    pub fn overload(&self) -> Option<&'static str> {
        let full = self.full_until.map(|_| "the database is full; raise lsps in [limits]");
        full.or(self.learning_until.map(|_| "it has not learnt the database yet"))
    }

    /// Stores an LSP, and floods it to all but the port that it came `from`.
    pub fn install(&mut self, now: Time, lsp: Lsp, from: Option<PortId>) {
        let summary = lsp.summary();
        if self.database.insert(now, lsp) {
            self.changed.insert(summary.id.node.system);
        }
        for (port, circuit) in &mut self.circuits {
            match &mut circuit.flooding {
                Some(flooding) if from == Some(*port) => flooding.list(now, summary),
                Some(flooding) => flooding.send(now, summary.id),
                None => {}
            }
        }
    }

    /// Section 7.3.15.1.
    pub fn handle_lsp(
        &mut self,
        now: Time,
        settings: &Settings,
        port: PortId,
        lsp: Lsp,
    ) -> Result<(), Drop> {
        let theirs = lsp.summary();
        let ours = self.database.get(theirs.id).map(|held| held.summary(now));
        let flooding = flooding(&mut self.circuits, port)?;
        match ours.map(|ours| theirs.compare(&ours)) {
            None if theirs.is_purge() => flooding.list(now, theirs),
            _ if is_our_former(settings, theirs, ours) => self.origin.overtake(now, theirs),
            Some(Ordering::Less) => flooding.send(now, theirs.id),
            Some(Ordering::Equal) => flooding.list(now, theirs),
            Some(Ordering::Greater) => self.install(now, lsp, Some(port)),
            // It is not acknowledged, so it comes again, and is taken once there is room.
            None if self.database.len() >= settings.max_lsps => return Err(self.refuse(now)),
            None => {
                self.learning_until = self.learning_until.map(|_| now + QUIET);
                self.install(now, lsp, Some(port));
            }
        }
        Ok(())
    }

    fn refuse(&mut self, now: Time) -> Drop {
        if self.full_until.replace(now + WAITING_TIME).is_none() {
            tracing::error!(
                "the IS-IS database is full at {} LSPs, so this router sets overload and may lack \
                 paths; raise lsps in [limits]",
                self.database.len()
            );
            self.origin.touch(now);
        }
        Drop::IsisLspLimit
    }

    /// Section 7.3.15.2.
    pub fn handle_snp(
        &mut self,
        now: Time,
        settings: &Settings,
        port: PortId,
        snp: &Snp,
    ) -> Result<(), Drop> {
        let flooding = flooding(&mut self.circuits, port)?;
        for &theirs in &snp.entries {
            let ours = self.database.get(theirs.id).map(|held| held.summary(now));
            // A request, as opposed to a version, has a sequence number of zero.
            let is_request = theirs.sequence == 0;
            match ours.map(|ours| theirs.compare(&ours)) {
                None if theirs.is_purge() || is_request => {}
                // This also works when that version has a password that we no longer accept.
                _ if is_our_former(settings, theirs, ours) => self.origin.overtake(now, theirs),
                Some(Ordering::Less) => flooding.send(now, theirs.id),
                Some(Ordering::Equal) => flooding.withhold(theirs.id),
                Some(Ordering::Greater) | None => {
                    flooding.list(now, Summary { sequence: 0, checksum: 0, ..theirs });
                }
            }
        }
        if let Some(range) = &snp.range {
            let listed: BTreeSet<LspId> = snp.entries.iter().map(|entry| entry.id).collect();
            for (id, held) in self.database.range(range.clone()) {
                if held.is_live() && !listed.contains(&id) {
                    flooding.send(now, id);
                }
            }
        }
        Ok(())
    }

    pub fn deadline(&self) -> Time {
        let circuits = self.circuits.values().map(Circuit::deadline);
        let timers = circuits.chain(self.full_until).chain(self.learning_until);
        timers.fold(self.database.deadline().min(self.origin.deadline()), Time::min)
    }

    /// Ages the database, and ends the overloads whose time is over.
    pub fn age(&mut self, now: Time, settings: &Settings) {
        for _ in 0..AGEING_BATCH {
            let Some(old) = self.database.poll_expired(now) else { break };
            self.install(now, Lsp::purge(old.id, old.sequence, settings.key()), None);
        }
        if self.full_until.take_if(|until| *until <= now).is_some() {
            tracing::info!("the IS-IS database has room again, so its overload ends");
            self.origin.touch(now);
        }
        if self.learning_until.take_if(|until| *until <= now).is_some() {
            // The network may hold a fragment from before our start that equals ours, but is older.
            self.origin.refresh(now);
        }
    }
}

fn flooding(circuits: &mut BTreeMap<PortId, Circuit>, port: PortId) -> Result<&mut Flooding, Drop> {
    let flooding = circuits.get_mut(&port).and_then(|circuit| circuit.flooding.as_mut());
    flooding.ok_or(Drop::IsisNoAdjacency)
}

/// Whether `theirs` has our system id, and must be outdone (sections 7.3.16.1 and 7.3.16.2).
fn is_our_former(settings: &Settings, theirs: Summary, ours: Option<Summary>) -> bool {
    theirs.id.node.system == settings.net.system
        && ours.is_none_or(|ours| match theirs.compare(&ours) {
            Ordering::Greater => true,
            Ordering::Equal => false,
            Ordering::Less => theirs.sequence == ours.sequence && !ours.is_purge(),
        })
}
