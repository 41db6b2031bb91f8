//! The changes of paths and of segments' roles, found by comparing what the protocols now say with
//! what they said before.

use std::collections::BTreeMap;

use config::Config;
use tables::{Gate, NextHop, PortId};
use wire::bier::BfrId;

use crate::events::{Events, Happening};
use crate::protocol::Changed;
use crate::protocols::Protocols;

#[derive(Default)]
pub(crate) struct Transitions {
    /// By the sub-domain's id.
    paths: BTreeMap<u8, BTreeMap<BfrId, Vec<NextHop>>>,
    /// Of the bridges' ports on segments.
    gates: BTreeMap<PortId, Gate>,
}

impl Transitions {
    pub fn follow(
        &mut self,
        changed: Changed,
        config: &Config,
        from: &Protocols,
        out: &mut Events,
    ) {
        if changed.contains(Changed::PATHS) {
            self.follow_paths(config, from, out);
        }
        if changed.contains(Changed::PORTS) {
            self.follow_gates(from, out);
        }
    }

    fn follow_paths(&mut self, config: &Config, from: &Protocols, out: &mut Events) {
        let mut former = std::mem::take(&mut self.paths);
        for (section, routes) in config.subdomains.iter().zip(from.underlay.routes()) {
            // A second length of a sub-domain has the paths of the first.
            if self.paths.contains_key(&section.id) {
                continue;
            }
            let (old, new) = (former.remove(&section.id).unwrap_or_default(), &routes.reachable);
            let mut moved = BTreeMap::<Vec<PortId>, Vec<BfrId>>::new();
            for id in old.keys().filter(|id| !new.contains_key(id)) {
                moved.entry(Vec::new()).or_default().push(*id);
            }
            for (id, hops) in new.iter().filter(|(id, hops)| old.get(id) != Some(hops)) {
                moved.entry(hops.iter().map(|hop| hop.port).collect()).or_default().push(*id);
            }
            for (ports, ids) in moved {
                let (subdomain, ids) = (section.id, ids.into_iter().collect());
                out.record(None, Happening::Path { subdomain, ids, ports });
            }
            self.paths.insert(section.id, new.clone());
        }
    }

    fn follow_gates(&mut self, from: &Protocols, out: &mut Events) {
        let former = std::mem::take(&mut self.gates);
        let circuits = from.evpn.bridges().iter().flat_map(|bridge| bridge.circuits());
        for circuit in circuits.filter(|circuit| circuit.esi().is_some()) {
            let (port, gate) = (circuit.id(), circuit.gate());
            if *former.get(&port).unwrap_or(&Gate::Closed) != gate {
                out.record(Some(port), Happening::Gate(gate));
            }
            self.gates.insert(port, gate);
        }
    }
}
