//! Writing the workers' flow table, so that a packet needs one lookup. No other file changes it.

use std::net::IpAddr;

use smallvec::SmallVec;
use tables::{FlowKey, FlowTable, FlowWriter, Receivers};

use crate::demand::Demand;
use crate::interner::Interner;
use crate::output::Change;

#[derive(Default)]
pub(crate) struct Flows {
    table: FlowWriter,
    interner: Interner<Receivers>,
}

impl Flows {
    pub fn table(&self) -> &FlowWriter {
        &self.table
    }

    pub fn snapshot(&mut self, workers: usize) -> FlowTable {
        self.table.snapshot(workers)
    }

    /// Fetches the entries of changes that are about to be installed into the cache.
    pub fn warm(&self, changes: impl Iterator<Item = Change>) {
        self.table.warm(changes.map(|change| FlowKey::new(change.source, change.group)));
    }

    /// Brings one group's entries up to date after `changes`, and says whether any differ.
    pub fn install(&mut self, demand: &Demand<'_>, changes: &[Change]) -> bool {
        let mut changed = self.set(demand, None);
        let mut sources: SmallVec<[IpAddr; 4]> =
            changes.iter().filter_map(|change| change.source).collect();
        // Each (S,G) includes the receivers of any source.
        if changed || sources.len() < changes.len() {
            sources.extend(demand.sources());
            sources.sort_unstable();
            sources.dedup();
        }
        for source in sources {
            changed |= self.set(demand, Some(source));
        }
        changed
    }

    fn set(&mut self, demand: &Demand<'_>, source: Option<IpAddr>) -> bool {
        let entry = demand.entry(source).map(|mut receivers| {
            receivers.bounded = demand.is_bounded();
            receivers.redundant = demand.is_redundant() && !receivers.ports().is_empty();
            self.interner.intern(receivers)
        });
        self.table.set(FlowKey::new(source, demand.group()), entry)
    }
}
