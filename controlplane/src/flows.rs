//! Turning what everyone wants into the flow table, so that a worker needs one lookup.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, Hash, RandomState};
use std::net::IpAddr;
use std::sync::Arc;

use config::Config;
use smallvec::SmallVec;
use tables::{FlowKey, FlowWriter, PortId, Receivers};
use wire::ip::{Family, is_source_specific};

use crate::access::AccessPort;
use crate::bmld::Instance;
use crate::membership::{Filter, FilterMode, GroupView};
use crate::output::Change;

/// The `[[flow]]` sections, and the bridges' groups.
pub(crate) type StaticFlows = BTreeMap<Change, Arc<Receivers>>;

/// Lets flows with equal receivers share them, which saves memory and the workers' caches.
pub(crate) struct Interner<T = Receivers> {
    /// Only the recent ones: a miss costs some memory, and nothing needs cleaning up.
    recent: Vec<Option<(u64, Arc<T>)>>,
    hasher: RandomState,
}

impl<T> Default for Interner<T> {
    fn default() -> Self {
        Self { recent: vec![None; 1 << 12], hasher: RandomState::new() }
    }
}

impl<T: Hash + Eq> Interner<T> {
    pub fn intern(&mut self, receivers: T) -> Arc<T> {
        let hash = self.hasher.hash_one(&receivers);
        let slot = hash as usize % self.recent.len();
        match &mut self.recent[slot] {
            Some((same, known)) if *same == hash && **known == receivers => Arc::clone(known),
            slot => Arc::clone(&slot.insert((hash, Arc::new(receivers))).1),
        }
    }
}

pub(crate) fn static_flows(config: &Config, interner: &mut Interner) -> StaticFlows {
    let mut flows = StaticFlows::new();
    for flow in &config.flows {
        let key = Change { group: flow.group, source: flow.source };
        let mut receivers =
            flows.get(&key).map(|earlier| Receivers::clone(earlier)).unwrap_or_default();
        for port in flow.ports.iter().filter_map(|name| config.port_index(name)) {
            receivers.add_port(port as PortId);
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
    flows
}

/// Everyone who wants something of one group.
pub(crate) struct Demand<'a> {
    group: IpAddr,
    pub ports: SmallVec<[(PortId, GroupView<'a>); 4]>,
    pub listeners: SmallVec<[(&'a Instance, GroupView<'a>); 2]>,
    configured: &'a StaticFlows,
}

impl<'a> Demand<'a> {
    pub fn new(
        group: IpAddr,
        access: &'a [AccessPort],
        bmld: &'a [Instance],
        configured: &'a StaticFlows,
    ) -> Self {
        let ports = access.iter().filter(|port| port.family == Family::of(group));
        let ports =
            ports.filter_map(|port| Some((port.port.id, port.serving()?.members().get(group)?)));
        let listeners = bmld
            .iter()
            .filter_map(|each| Some((each, each.querier.as_ref()?.members().get(group)?)));
        Self { group, ports: ports.collect(), listeners: listeners.collect(), configured }
    }

    fn views(&self) -> impl Iterator<Item = GroupView<'a>> {
        self.ports.iter().map(|port| port.1).chain(self.listeners.iter().map(|listener| listener.1))
    }

    pub fn configured(&self, source: Option<IpAddr>) -> Option<&'a Receivers> {
        self.configured.get(&Change { group: self.group, source }).map(Arc::as_ref)
    }

    fn all_configured(&self) -> impl Iterator<Item = (Option<IpAddr>, &'a Receivers)> {
        let group = self.group;
        let flows = self.configured.range(Change { group, source: None }..);
        flows
            .take_while(move |(key, _)| key.group == group)
            .map(|(key, receivers)| (key.source, &**receivers))
    }

    /// The table's entry for (S,G) or (*,G). A source has one only if somebody names it.
    fn entry(&self, source: Option<IpAddr>) -> Option<Receivers> {
        let configured = self.configured(source);
        let named = |source| configured.is_some() || self.views().any(|view| view.names(source));
        if source.is_some_and(|source| !named(source)) {
            return None;
        }
        let mut receivers = configured.cloned().unwrap_or_default();
        if let Some(any_source) = source.and_then(|_| self.configured(None)) {
            receivers.add(any_source);
        }
        for (port, _) in self.ports.iter().filter(|(_, members)| members.wants(source)) {
            receivers.add_port(*port);
        }
        // A router that listens in two sub-domains must get the stream through one.
        let mut served = BTreeSet::new();
        for (instance, members) in &self.listeners {
            let (subdomain, bsl) = (instance.subdomain.0, instance.bsl);
            if self.listeners.len() == 1 {
                receivers.add_routers(subdomain, bsl, members.bfr_ids(source));
            } else {
                let listeners = members.reporters(source).filter(|it| served.insert(it.address));
                receivers.add_routers(subdomain, bsl, listeners.filter_map(|it| it.bfr_id));
            }
        }
        (source.is_some() || !receivers.is_empty()).then_some(receivers)
    }

    /// Brings the group's entries up to date after `changes`, and says whether any differ.
    pub fn install(
        &self,
        changes: &[Change],
        table: &mut FlowWriter,
        interner: &mut Interner,
    ) -> bool {
        let mut set = |source| {
            let entry = self.entry(source).map(|receivers| interner.intern(receivers));
            table.set(FlowKey::new(source, self.group), entry)
        };
        let mut changed = set(None);
        let mut sources: SmallVec<[IpAddr; 4]> =
            changes.iter().filter_map(|change| change.source).collect();
        // Each (S,G) includes the receivers of any source.
        if changed || sources.len() < changes.len() {
            sources.extend(self.views().flat_map(GroupView::sources));
            sources.extend(self.all_configured().filter_map(|(source, _)| source));
            sources.sort_unstable();
            sources.dedup();
        }
        for source in sources {
            changed |= set(Some(source));
        }
        changed
    }

    /// What this router's own ports want, which it asks of the domain.
    pub fn local_filter(&self) -> Filter {
        let configured =
            self.configured_filter(|receivers| receivers.bridges || !receivers.ports().is_empty());
        self.ports.iter().map(|(_, members)| members.filter()).fold(configured, Filter::union)
    }

    /// What the whole domain wants, which it asks of an upstream router.
    pub fn domain_filter(&self) -> Filter {
        self.views().map(GroupView::filter).fold(self.configured_filter(|_| true), Filter::union)
    }

    fn configured_filter(&self, counts: impl Fn(&Receivers) -> bool) -> Filter {
        // Any source of an SSM group cannot be asked for, and must not hide those that can.
        if self.configured(None).is_some_and(&counts) && !is_source_specific(self.group) {
            return Filter::any_source();
        }
        let flows = self.all_configured().filter(|(_, receivers)| counts(receivers));
        Filter {
            mode: FilterMode::Include,
            sources: flows.filter_map(|(source, _)| source).collect(),
        }
    }
}
