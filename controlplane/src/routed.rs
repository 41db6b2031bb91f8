//! The routed flows: from the groups whose members have changed to the flow table, and to what
//! this router asks of the domain and of its upstream routers.

use std::net::IpAddr;
use std::sync::Arc;

use tables::{FlowKey, FlowTable, Map, Metered, Receivers};

use crate::access::Access;
use crate::bmld::Bmld;
use crate::demand::Demand;
use crate::flows::Flows;
use crate::membership::Filter;
use crate::output::{Change, Output};
use crate::protocol::Changed;
use crate::static_flows::StaticFlows;
use crate::time::Time;

/// How many changes go into one snapshot, so that a flood of them delays no timer.
pub(crate) const BATCH: usize = 1024;
/// How many groups have their entries fetched into the cache together.
const LOOKAHEAD: usize = 32;

#[derive(Default)]
pub(crate) struct Routed {
    configured: Arc<StaticFlows>,
    flows: Flows,
    /// Whether the router is about to stop, and so asks for nothing.
    leaving: bool,
}

impl Routed {
    pub fn configured(&self) -> &Arc<StaticFlows> {
        &self.configured
    }

    pub fn table(&self) -> &Map<FlowKey, Metered<Receivers>> {
        self.flows.table().current()
    }

    pub fn snapshot(&mut self, workers: usize) -> FlowTable {
        self.flows.snapshot(workers)
    }

    pub fn demand<'a>(&'a self, group: IpAddr, access: &'a Access, bmld: &'a Bmld) -> Demand<'a> {
        Demand::new(group, access, bmld, &self.configured)
    }

    pub fn reconfigure(&mut self, configured: Arc<StaticFlows>, out: &mut Output) -> Changed {
        let former = std::mem::replace(&mut self.configured, configured);
        if Arc::ptr_eq(&former, &self.configured) {
            return Changed::empty();
        }
        out.changes.extend(former.changes(&self.configured).map(|(_, key)| key));
        Changed::REPORTING.when(!self.configured.has_rules_of(&former))
    }

    /// From now on, each group that is worked out is given up.
    pub fn leave(&mut self) {
        self.leaving = true;
    }

    /// Marks every group that anybody wants as changed.
    pub fn touch_all(&self, access: &Access, bmld: &Bmld, out: &mut Output) {
        let on_lans = access.lans().iter().filter_map(|lan| lan.querier());
        let in_domain = bmld.instances().iter().filter_map(|instance| instance.querier());
        for querier in on_lans.chain(in_domain) {
            querier.members().touch_all(out);
        }
        out.changes.extend(self.configured.keys());
    }

    /// Works off a batch of the changes in `out`.
    pub fn settle(
        &mut self,
        now: Time,
        access: &mut Access,
        bmld: &mut Bmld,
        out: &mut Output,
    ) -> Changed {
        let count = out.changes.len().min(BATCH);
        if count == 0 {
            return Changed::empty();
        }
        let mut changes: Vec<Change> = out.changes.drain(..count).collect();
        changes.sort_unstable();
        changes.dedup();
        let groups: Vec<&[Change]> = changes.chunk_by(|a, b| a.group == b.group).collect();
        let (has_upstream, mut changed) = (access.has_upstream(), Changed::empty());
        for groups in groups.chunks(LOOKAHEAD) {
            self.flows.warm(groups.iter().map(|changes| changes[0]));
            for changes in groups {
                let group = changes[0].group;
                let demand = Demand::new(group, access, bmld, &self.configured);
                changed |= Changed::ENTRIES.when(self.flows.install(&demand, changes));
                let asked = |filter| if self.leaving { Filter::default() } else { filter };
                let local = asked(demand.local_filter());
                let domain = has_upstream.then(|| asked(demand.domain_filter()));
                drop(demand);
                bmld.want(now, group, &local);
                if let Some(filter) = domain {
                    access.want(now, group, &filter);
                }
            }
        }
        bmld.transmit(now, out);
        if has_upstream {
            access.transmit(out);
        }
        changed
    }
}
