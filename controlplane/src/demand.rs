//! Merging what the ports, the BMLD listeners and the static flows want of one group.

use std::net::IpAddr;

use smallvec::SmallVec;
use tables::{PortId, Receivers};
use wire::ip::Family;

use crate::access::Access;
use crate::bmld::{Bmld, Egresses, Instance};
use crate::membership::{Filter, FilterMode, GroupView};
use crate::static_flows::StaticFlows;

/// Everyone who wants something of one group.
pub(crate) struct Demand<'a> {
    group: IpAddr,
    ports: SmallVec<[(PortId, GroupView<'a>); 4]>,
    listeners: SmallVec<[(&'a Instance, GroupView<'a>); 2]>,
    configured: &'a StaticFlows,
    egresses: &'a Egresses,
    access: &'a Access,
}

impl<'a> Demand<'a> {
    pub fn new(
        group: IpAddr,
        access: &'a Access,
        bmld: &'a Bmld,
        configured: &'a StaticFlows,
    ) -> Self {
        let lans = access.lans().iter().filter(|lan| lan.family() == Family::of(group));
        let ports = lans.filter_map(|lan| Some((lan.port(), lan.serving()?.members().get(group)?)));
        let instances = bmld.instances().iter();
        let listeners =
            instances.filter_map(|each| Some((each, each.querier()?.members().get(group)?)));
        let (ports, listeners) = (ports.collect(), listeners.collect());
        Self { group, ports, listeners, configured, egresses: bmld.egresses(), access }
    }

    pub fn group(&self) -> IpAddr {
        self.group
    }

    /// Whether some port refuses the group.
    pub fn is_bounded(&self) -> bool {
        self.configured.is_bounded(self.group)
    }

    pub fn is_redundant(&self) -> bool {
        self.configured.is_redundant(self.group)
    }

    /// The BMLD listeners of each instance that has any.
    pub fn listeners(&self) -> impl Iterator<Item = GroupView<'a>> {
        self.listeners.iter().map(|(_, members)| *members)
    }

    fn views(&self) -> impl Iterator<Item = GroupView<'a>> {
        self.ports.iter().map(|(_, members)| *members).chain(self.listeners())
    }

    pub fn configured(&self, source: Option<IpAddr>) -> Option<&'a Receivers> {
        self.configured.get(source, self.group)
    }

    /// The table's entry for (S,G) or (*,G). A source has one only if somebody names it.
    pub fn entry(&self, source: Option<IpAddr>) -> Option<Receivers> {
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
        for (instance, members) in &self.listeners {
            let subdomain = instance.subdomain();
            receivers.add_routers(subdomain.index, subdomain.bsl, members.bfr_ids(source));
        }
        (source.is_some() || !receivers.is_empty()).then(|| self.egresses.choose(receivers))
    }

    /// The sources that somebody names.
    pub fn sources(&self) -> impl Iterator<Item = IpAddr> {
        let configured = self.configured.of_group(self.group).filter_map(|(source, _)| source);
        self.views().flat_map(GroupView::sources).chain(configured)
    }

    /// What this router's own ports want, which it asks of the domain.
    pub fn local_filter(&self) -> Filter {
        let configured = self.configured_filter(|receivers| self.is_delivered(receivers));
        self.ports.iter().map(|(_, members)| members.filter()).fold(configured, Filter::union)
    }

    /// What the whole domain wants, which it asks of an upstream router.
    pub fn domain_filter(&self) -> Filter {
        let configured = self.configured_filter(|it| it.sets().len() > 0 || self.is_delivered(it));
        self.views().map(GroupView::filter).fold(configured, Filter::union)
    }

    /// Whether a static flow goes to a bridge here, or to a port that has a link.
    fn is_delivered(&self, receivers: &Receivers) -> bool {
        let lan = |port: &PortId| self.access.lan(*port, Family::of(self.group));
        receivers.bridges || receivers.ports().iter().filter_map(lan).any(|lan| lan.has_link())
    }

    fn configured_filter(&self, counts: impl Fn(&Receivers) -> bool) -> Filter {
        // Any source of an SSM group cannot be asked for, and must not hide those that can.
        if self.configured(None).is_some_and(&counts)
            && !self.configured.is_source_specific(self.group)
        {
            return Filter::any_source();
        }
        let flows = self.configured.of_group(self.group).filter(|(_, receivers)| counts(receivers));
        Filter {
            mode: FilterMode::Include,
            sources: flows.filter_map(|(source, _)| source).collect(),
        }
    }
}
