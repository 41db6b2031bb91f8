//! How large the tables are, for the metrics. No figure takes longer with more flows or hosts.

use std::collections::BTreeMap;
use std::net::IpAddr;

use tables::PortId;
use wire::bier::Bsl;
use wire::ethernet::MacAddr;

use crate::membership::{Members, Querier};
use crate::router::Router;

#[derive(Debug)]
pub struct Sizes {
    pub tables: Vec<Fill>,
    /// The groups that each access port's hosts have joined.
    pub groups: BTreeMap<PortId, usize>,
    pub bmld: Vec<BmldSize>,
    /// Those that some route uses.
    pub neighbors: Vec<Neighbor>,
    pub reach: Vec<Reach>,
    /// The ARP and ND requests that each suppressing bridge has answered.
    pub answered: Vec<(String, u64)>,
}

/// A limit, and how close the fullest of the tables that it bounds has come.
#[derive(Debug)]
pub struct Fill {
    pub name: &'static str,
    pub entries: usize,
    pub limit: usize,
}

#[derive(Debug)]
pub struct BmldSize {
    pub subdomain: u8,
    pub all_nodes: IpAddr,
    pub listeners: usize,
    pub joined_groups: usize,
    pub heard_groups: usize,
}

#[derive(Debug)]
pub struct Neighbor {
    /// Its place in [`Counters::neighbors`](tables::Counters::neighbors).
    pub counter: usize,
    pub port: PortId,
    pub mac: MacAddr,
    pub tunnel: Option<IpAddr>,
}

/// How many of a sub-domain's other BFR-ids have a path, and how many have none.
#[derive(Debug)]
pub struct Reach {
    pub subdomain: u8,
    pub bsl: Bsl,
    pub reachable: usize,
    pub unreachable: usize,
}

impl Router {
    pub fn sizes(&self) -> Sizes {
        let bridges = self.protocols().evpn.bridges().ids().map(Some);
        let queriers = [None].into_iter().chain(bridges).flat_map(|each| self.link_queriers(each));
        let links: Vec<(PortId, &Members)> =
            queriers.map(|(port, querier)| (port, querier.members())).collect();
        let mut groups = BTreeMap::new();
        for (port, members) in &links {
            *groups.entry(*port).or_default() += members.len();
        }
        let bmld = self.protocols().bmld.instances().iter().map(|instance| {
            let members = instance.querier().map(Querier::members);
            BmldSize {
                subdomain: instance.subdomain().id,
                all_nodes: instance.nodes().group,
                listeners: members.map_or(0, Members::host_count),
                joined_groups: instance.listener().map_or(0, |listener| listener.len()),
                heard_groups: members.map_or(0, Members::len),
            }
        });
        let next_hops = self
            .protocols()
            .underlay
            .routes()
            .iter()
            .flat_map(|it| it.reachable.values().flatten());
        let next_hops = BTreeMap::from_iter(next_hops.map(|hop| (hop.counter, hop)));
        let neighbors = next_hops.values().map(|hop| Neighbor {
            counter: hop.counter.into(),
            port: hop.port,
            mac: hop.mac,
            tunnel: hop.tunnel.map(|tunnel| tunnel.remote),
        });
        let routes = self.fabric().subdomains.iter().zip(self.protocols().underlay.routes());
        let reach = routes.map(|(subdomain, routes)| Reach {
            subdomain: subdomain.id,
            bsl: subdomain.bsl,
            reachable: routes.reachable.len(),
            unreachable: routes.unreachable.len(),
        });
        let bridges = self.protocols().evpn.bridges().iter();
        let suppressing = bridges.filter(|bridge| bridge.domain().table.suppresses);
        Sizes {
            answered: suppressing
                .map(|it| (it.domain().section.name.clone(), it.bindings().answered()))
                .collect(),
            tables: self.fills(links.iter().map(|link| link.1).collect(), neighbors.len()),
            groups,
            bmld: bmld.collect(),
            neighbors: neighbors.collect(),
            reach: reach.collect(),
        }
    }

    fn fills(&self, links: Vec<&Members>, neighbors: usize) -> Vec<Fill> {
        let domains: Vec<&Members> = self
            .protocols()
            .bmld
            .instances()
            .iter()
            .filter_map(|each| Some(each.querier()?.members()))
            .collect();
        let most = |tables: &[&Members], size: fn(&Members) -> usize| {
            tables.iter().map(|members| size(members)).max().unwrap_or(0)
        };
        let memberships =
            most(&links, Members::membership_count).max(most(&domains, Members::membership_count));
        let stations =
            self.protocols().evpn.bridges().iter().map(|bridge| bridge.stations().learnt());
        let addresses =
            self.protocols().evpn.bridges().iter().map(|bridge| bridge.bindings().learnt());
        let limits = &self.config().limits;
        let fills = [
            ("flows", self.flow_count(), limits.flows),
            ("groups-per-port", most(&links, Members::len), limits.groups_per_port),
            ("hosts-per-port", most(&links, Members::host_count), limits.hosts_per_port),
            ("listeners", most(&domains, Members::host_count), limits.listeners),
            ("memberships", memberships, limits.memberships),
            ("macs-per-bridge", stations.max().unwrap_or(0), limits.macs_per_bridge),
            ("addresses-per-bridge", addresses.max().unwrap_or(0), limits.addresses_per_bridge),
            ("lsps", self.protocols().isis.lsp_count(), limits.lsps),
            ("neighbors", neighbors, tables::MAX_NEIGHBORS as u32),
        ];
        fills.map(|(name, entries, limit)| Fill { name, entries, limit: limit as usize }).into()
    }
}
