//! The flows that the configuration names: its `[[flow]]` sections, and its bridges' groups. With
//! them go the rules that bear on every routed flow.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use config::{Attachment, Config};
use tables::{PortId, Receivers};
use wire::groups::{Boundary, Prefixes};

use crate::interner::Interner;
use crate::numbering::Numbering;
use crate::output::Change;

#[derive(Default)]
pub(crate) struct StaticFlows {
    flows: BTreeMap<Change, Arc<Receivers>>,
    /// Those of the ports that have one.
    boundaries: BTreeMap<PortId, Boundary>,
    ssm_groups: Prefixes,
    redundant_groups: Prefixes,
}

impl StaticFlows {
    pub fn new(config: &Config, numbering: &Numbering) -> Self {
        let (mut flows, mut interner) = (BTreeMap::<_, Arc<Receivers>>::new(), Interner::default());
        let id =
            |name: &String| numbering.id(Attachment { port: config.port_index(name)?, vlan: None });
        let bounded = config.ports.iter().filter(|port| port.boundary().has_rules());
        let boundaries: BTreeMap<_, _> =
            bounded.filter_map(|port| Some((id(&port.name)?, port.boundary()))).collect();
        for flow in &config.flows {
            let key = Change { group: flow.group, source: flow.source };
            let mut receivers =
                flows.get(&key).map(|earlier| Receivers::clone(earlier)).unwrap_or_default();
            for port in flow.ports.iter().filter_map(id) {
                if boundaries.get(&port).is_some_and(|boundary| boundary.refuses(flow.group)) {
                    receivers.withheld = true;
                } else {
                    receivers.add_port(port);
                }
            }
            if let Some(index) = config.subdomain_or_first(flow.subdomain) {
                let subdomain = &config.subdomains[index];
                let others = flow.to.iter().filter(|id| Some(*id) != subdomain.bfr_id);
                receivers.add_routers(index as u8, subdomain.bsl, others);
            }
            flows.insert(key, interner.intern(receivers));
        }
        for group in config.bridges.iter().filter_map(|bridge| bridge.group) {
            Arc::make_mut(flows.entry(Change { group, source: None }).or_default()).bridges = true;
        }
        let ssm_groups = config.membership.ssm_groups.clone();
        let redundant_groups = config.redundancy.as_ref().map(|section| section.groups.clone());
        Self {
            flows,
            boundaries,
            ssm_groups,
            redundant_groups: redundant_groups.unwrap_or_default(),
        }
    }

    /// Whether some port refuses `group`.
    pub fn is_bounded(&self, group: IpAddr) -> bool {
        self.boundaries.values().any(|boundary| boundary.refuses(group))
    }

    pub fn is_source_specific(&self, group: IpAddr) -> bool {
        self.ssm_groups.contains(group)
    }

    pub fn is_redundant(&self, group: IpAddr) -> bool {
        self.redundant_groups.contains(group)
    }

    pub fn has_rules_of(&self, other: &Self) -> bool {
        self.boundaries == other.boundaries
            && self.ssm_groups == other.ssm_groups
            && self.redundant_groups == other.redundant_groups
    }

    pub fn keys(&self) -> impl Iterator<Item = Change> {
        self.flows.keys().copied()
    }

    pub fn get(&self, source: Option<IpAddr>, group: IpAddr) -> Option<&Receivers> {
        self.flows.get(&Change { group, source }).map(Arc::as_ref)
    }

    /// The flows of `group`, by their sources.
    pub fn of_group(&self, group: IpAddr) -> impl Iterator<Item = (Option<IpAddr>, &Receivers)> {
        let flows = self.flows.range(Change { group, source: None }..);
        flows
            .take_while(move |(key, _)| key.group == group)
            .map(|(key, receivers)| (key.source, &**receivers))
    }

    /// The flows that differ in `new`, each with the verb that says how.
    pub fn changes<'a>(&'a self, new: &'a Self) -> impl Iterator<Item = (&'static str, Change)> {
        let (mut old, mut new) = (self.flows.iter().peekable(), new.flows.iter().peekable());
        std::iter::from_fn(move || {
            loop {
                let key =
                    *[old.peek(), new.peek()].into_iter().flatten().map(|flow| flow.0).min()?;
                match (old.next_if(|flow| *flow.0 == key), new.next_if(|flow| *flow.0 == key)) {
                    (None, _) => return Some(("add", key)),
                    (_, None) => return Some(("remove", key)),
                    (Some(old), Some(new)) if old.1 != new.1 => return Some(("change", key)),
                    _ => {}
                }
            }
        })
    }
}
