//! What each BIFT should hold, worked out from the network itself, by Floyd and Warshall.

use std::collections::{BTreeMap, BTreeSet};

use tables::PortId;

use crate::network::{Condition, Network};
use crate::node::{Entry, label, prefix};

const FAR: u64 = u64::MAX / 4;

/// What the routers were told, beside their metrics.
#[derive(Default)]
pub struct Roles {
    /// The routers with BIER, and the BFR-id of each that has one.
    pub bfrs: BTreeMap<usize, Option<u16>>,
    pub overloaded: BTreeSet<usize>,
    pub tunnels: bool,
}

struct Arc {
    from: usize,
    port: PortId,
    to: usize,
    metric: u64,
}

pub struct Model<'a> {
    roles: &'a Roles,
    arcs: Vec<Arc>,
    /// Over the routers that BIER may cross, and over all.
    distances: Vec<Vec<u64>>,
    unicast: Vec<Vec<u64>>,
}

impl<'a> Model<'a> {
    pub fn new(network: &Network, roles: &'a Roles) -> Self {
        let mut arcs = Vec::new();
        for link in network.links.iter().filter(|link| link.condition == Condition::Working) {
            let [a, b] = link.ends;
            if network.nodes.contains_key(&a.0) && network.nodes.contains_key(&b.0) {
                for ((from, port), (to, _)) in [(a, b), (b, a)] {
                    let metric = network.plans[&from].metrics[usize::from(port)].into();
                    arcs.push(Arc { from, port, to, metric });
                }
            }
        }
        let size = network.plans.keys().max().unwrap() + 1;
        let mut model = Self { roles, arcs, distances: Vec::new(), unicast: Vec::new() };
        model.distances = model.all_pairs(size, |router| model.may_cross(router));
        model.unicast = model.all_pairs(size, |router| !roles.overloaded.contains(&router));
        model
    }

    fn may_cross(&self, router: usize) -> bool {
        let carries = self.roles.tunnels || self.roles.bfrs.contains_key(&router);
        carries && !self.roles.overloaded.contains(&router)
    }

    fn all_pairs(&self, size: usize, may_cross: impl Fn(usize) -> bool) -> Vec<Vec<u64>> {
        let row = |from| (0..size).map(|to| if from == to { 0 } else { FAR }).collect();
        let mut table: Vec<Vec<u64>> = (0..size).map(row).collect();
        for arc in &self.arcs {
            table[arc.from][arc.to] = table[arc.from][arc.to].min(arc.metric);
        }
        for via in (0..size).filter(|via| may_cross(*via)) {
            for from in 0..size {
                for to in 0..size {
                    table[from][to] = table[from][to].min(table[from][via] + table[via][to]);
                }
            }
        }
        table
    }

    /// The metric of the route to a router's own address.
    pub fn route(&self, from: usize, to: usize) -> Option<u64> {
        Some(self.unicast[from][to]).filter(|metric| (1..FAR).contains(metric))
    }

    /// The arcs with which the shortest paths begin.
    fn first_arcs(&self, from: usize, to: usize) -> impl Iterator<Item = &Arc> {
        self.arcs.iter().filter(move |arc| {
            let is_shortest = arc.metric + self.distances[arc.to][to] == self.distances[from][to];
            arc.from == from && is_shortest && (arc.to == to || self.may_cross(arc.to))
        })
    }

    /// The first BFR on each shortest path, which may be `from` itself.
    fn first_bfrs(&self, from: usize, to: usize) -> BTreeSet<usize> {
        if self.roles.bfrs.contains_key(&from) {
            return [from].into();
        }
        self.first_arcs(from, to).flat_map(|arc| self.first_bfrs(arc.to, to)).collect()
    }

    pub fn bift(&self, from: usize) -> BTreeSet<Entry> {
        let mut entries = BTreeSet::new();
        let holders = |id| {
            let all = self.roles.bfrs.iter().filter(move |(_, other)| **other == Some(id));
            all.filter(|(router, _)| self.unicast[from][**router] < FAR).count()
        };
        for (&to, id) in self.roles.bfrs.iter().filter(|(to, _)| **to != from) {
            let Some(id) = id.filter(|id| holders(*id) == 1) else { continue };
            let set = u32::from(id - 1) / 64;
            for arc in self.first_arcs(from, to) {
                for next in self.first_bfrs(arc.to, to) {
                    let tunnel = (next != arc.to).then(|| prefix(next));
                    entries.insert((id, arc.port, tunnel, label(next) + set));
                }
            }
        }
        entries
    }
}
