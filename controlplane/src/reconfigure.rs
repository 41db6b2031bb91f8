//! Giving a router a configuration: its first, or another while it runs.

use std::collections::BTreeMap;
use std::sync::Arc;

use config::Config;
use tables::Role;
use wire::ip::Family;

use crate::access::AccessPort;
use crate::bmld::Instance;
use crate::flows::{self, Interner, StaticFlows};
use crate::output::Change;
use crate::{Router, Time, fabric};

/// A configuration with its static flows worked out, which may take too long for the control core.
pub struct Prepared {
    /// Without its flows.
    pub config: Config,
    flows: Arc<StaticFlows>,
}

impl Prepared {
    pub fn new(mut config: Config) -> Self {
        let flows = Arc::new(flows::static_flows(&config, &mut Interner::default()));
        config.flows = Vec::new();
        Self { config, flows }
    }

    /// What changes from `self` to `new`.
    pub fn difference(&self, new: &Self) -> config::Difference {
        const LISTED: usize = 20;
        let (mut difference, mut changes) =
            (self.config.difference(&new.config), changed_flows(&self.flows, &new.flows));
        difference.live.extend(changes.by_ref().take(LISTED).map(
            |(verb, Change { group, source })| {
                format!(
                    "{verb} flow ({}, {group})",
                    source.map_or("*".to_owned(), |source| source.to_string())
                )
            },
        ));
        difference.live.extend(
            Some(changes.count())
                .filter(|more| *more > 0)
                .map(|more| format!("and {more} more flows")),
        );
        difference
    }
}

fn changed_flows<'a>(
    old: &'a StaticFlows,
    new: &'a StaticFlows,
) -> impl Iterator<Item = (&'static str, Change)> + 'a {
    let (mut old, mut new) = (old.iter().peekable(), new.iter().peekable());
    std::iter::from_fn(move || {
        loop {
            let key = *[old.peek(), new.peek()].into_iter().flatten().map(|flow| flow.0).min()?;
            match (old.next_if(|flow| *flow.0 == key), new.next_if(|flow| *flow.0 == key)) {
                (None, _) => return Some(("add", key)),
                (_, None) => return Some(("remove", key)),
                (Some(old), Some(new)) if old.1 != new.1 => return Some(("change", key)),
                _ => {}
            }
        }
    })
}

impl Router {
    /// The configuration that is running.
    pub fn running(&self) -> Prepared {
        Prepared { config: self.config.clone(), flows: Arc::clone(&self.configured) }
    }

    /// Applies a configuration whose [`Prepared::difference`] needs no restart. What it does not
    /// change keeps its state, and the next tables have all of it.
    pub fn reconfigure(&mut self, now: Time, Prepared { config, flows }: Prepared) {
        self.ports.reconfigure(&config);
        let mut fabric = fabric::fabric(&config, &self.hardware, &self.ports);
        self.out.changes.extend(changed_flows(&self.configured, &flows).map(|(_, key)| key));
        let reporting = self.reporting();
        (self.config, self.configured) = (config, flows);
        self.reconfigure_access(now, &fabric);
        self.reconfigure_bmld(now, &fabric);
        if reporting != self.reporting() {
            self.touch_everything();
        }

        let ids: BTreeMap<_, _> = self
            .ports
            .iter()
            .filter_map(|(id, attachment)| Some((attachment?, usize::from(id))))
            .collect();
        let ports_of = |bridge| {
            self.config.attachments(bridge).map(|each| fabric.ports[ids[&each]].clone()).collect()
        };
        let ports = self.config.bridges.iter().map(ports_of).collect();
        self.evpn.reconfigure(now, &self.config, ports, &self.underlay.down, &mut self.out);
        self.evpn.describe(&mut fabric);
        self.fabric = Arc::new(fabric);
        (0..self.access.len()).for_each(|index| self.follow_election(index));
        self.reroute(now);
        while !self.out.changes.is_empty() || self.evpn.is_unsettled() {
            self.apply_changes(now);
        }
        self.out.changes.shrink_to_fit();
    }

    /// Where our interest is reported, and which part of it. A new place knows nothing of it yet.
    fn reporting(&self) -> impl PartialEq + use<> {
        let instance =
            |it: &config::Bmld| (it.all_nodes, it.all_queriers, it.subdomain, it.groups.clone());
        let listening = self.bmld.iter().map(|instance| instance.listener.is_some());
        let upstream = self.access.iter().filter(|it| it.upstream.is_some()).map(|it| it.port.id);
        (
            Vec::from_iter(self.config.bmld.iter().map(instance).zip(listening)),
            Vec::from_iter(upstream),
        )
    }

    /// Marks every group that anybody wants as changed.
    pub(crate) fn touch_everything(&mut self) {
        let queriers = self
            .access
            .iter()
            .map(|port| &port.querier)
            .chain(self.bmld.iter().map(|instance| &instance.querier));
        queriers.flatten().for_each(|querier| querier.members().touch_all(&mut self.out));
        self.out.changes.extend(self.configured.keys());
    }

    fn reconfigure_access(&mut self, now: Time, fabric: &tables::Fabric) {
        let mut former: BTreeMap<_, _> =
            self.access.drain(..).map(|each| ((each.port.id, each.family), each)).collect();
        for port in fabric.ports.iter().filter(|port| matches!(port.role, Role::Access { .. })) {
            for family in Family::BOTH {
                let mut fresh = AccessPort::new(&self.config, port, family, now, self.rng.u64(..));
                former
                    .remove(&(port.id, family))
                    .into_iter()
                    .for_each(|old| fresh.succeed(old, now, &mut self.out));
                self.access.push(fresh);
            }
        }
        former.into_values().for_each(|old| old.retire(now, &mut self.out));
    }

    fn reconfigure_bmld(&mut self, now: Time, fabric: &tables::Fabric) {
        let identity = |instance: &Instance| {
            (instance.subdomain, instance.nodes.group, instance.queriers.group)
        };
        let mut former: BTreeMap<_, _> =
            self.bmld.drain(..).map(|each| (identity(&each), each)).collect();
        for section in &self.config.bmld {
            let Some(index) = self.config.subdomain_or_first(section.subdomain) else { continue };
            let mut fresh = Instance::new(
                &self.config,
                section,
                index,
                fabric.subdomains[index].mtu,
                now,
                self.rng.u64(..),
            );
            former
                .remove(&identity(&fresh))
                .into_iter()
                .for_each(|old| fresh.succeed(old, now, &mut self.out));
            self.bmld.push(fresh);
        }
        former.into_values().for_each(|old| old.retire(now, &mut self.out));
    }
}
