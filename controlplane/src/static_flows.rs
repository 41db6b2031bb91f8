//! The flows that the configuration names: its `[[flow]]` sections, and its bridges' groups.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use config::{Attachment, Config};
use tables::Receivers;

use crate::interner::Interner;
use crate::numbering::Numbering;
use crate::output::Change;

#[derive(Default)]
pub(crate) struct StaticFlows(BTreeMap<Change, Arc<Receivers>>);

impl StaticFlows {
    pub fn new(config: &Config, numbering: &Numbering) -> Self {
        let (mut flows, mut interner) = (BTreeMap::<_, Arc<Receivers>>::new(), Interner::default());
        let id =
            |name: &String| numbering.id(Attachment { port: config.port_index(name)?, vlan: None });
        for flow in &config.flows {
            let key = Change { group: flow.group, source: flow.source };
            let mut receivers =
                flows.get(&key).map(|earlier| Receivers::clone(earlier)).unwrap_or_default();
            for port in flow.ports.iter().filter_map(id) {
                receivers.add_port(port);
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
        Self(flows)
    }

    pub fn keys(&self) -> impl Iterator<Item = Change> {
        self.0.keys().copied()
    }

    pub fn get(&self, source: Option<IpAddr>, group: IpAddr) -> Option<&Receivers> {
        self.0.get(&Change { group, source }).map(Arc::as_ref)
    }

    /// The flows of `group`, by their sources.
    pub fn of_group(&self, group: IpAddr) -> impl Iterator<Item = (Option<IpAddr>, &Receivers)> {
        let flows = self.0.range(Change { group, source: None }..);
        flows
            .take_while(move |(key, _)| key.group == group)
            .map(|(key, receivers)| (key.source, &**receivers))
    }

    /// The flows that differ in `new`, each with the verb that says how.
    pub fn changes<'a>(&'a self, new: &'a Self) -> impl Iterator<Item = (&'static str, Change)> {
        let (mut old, mut new) = (self.0.iter().peekable(), new.0.iter().peekable());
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
