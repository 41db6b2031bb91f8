//! The routes to the prefixes that other routers advertise (RFC 5305 section 4, RFC 5308).

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;
use tables::PortId;
use wire::ip::Family;
use wire::isis::{MAX_PATH_METRIC, Prefix};

use super::circuit::Circuit;
use super::domain::Network;
use super::settings::is_link_local;

/// A neighbour as the kernel knows it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Gateway {
    pub interface: String,
    /// An IPv4 address may lie outside the interface's subnets.
    pub address: IpAddr,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct IsisRoute {
    pub metric: u32,
    /// Sorted, and never empty.
    pub gateways: Arc<[Gateway]>,
}

/// Without our own addresses and subnets.
pub type IsisRoutes = BTreeMap<IpNet, IsisRoute>;

/// `lost` says which of the graph's exits have failed since it was made.
pub(super) fn routes(
    network: Network<'_>,
    circuits: &BTreeMap<PortId, Circuit>,
    lost: &[bool],
) -> IsisRoutes {
    let Network { settings, database, graph, unicast } = network;
    let linked = circuits.values().map(Circuit::port).filter(|port| port.has_link);
    let mut own: BTreeSet<IpNet> = linked.flat_map(|port| port.subnets()).collect();
    own.extend(settings.addresses.iter().copied().map(IpNet::from));
    let gateway = |exit: u16, family| {
        let circuit = circuits.get(&graph.exits[usize::from(exit)].0.port)?;
        Some(Gateway {
            interface: circuit.port().interface.clone()?,
            address: circuit.gateway(family)?,
        })
    };

    // Thousands of routes share a few lists of gateways.
    let mut shared = BTreeMap::<Vec<u16>, [Arc<[Gateway]>; 2]>::new();
    let mut routes = IsisRoutes::new();
    for (node, id) in graph.routers() {
        let Some(distance) = unicast.distance(node) else { continue };
        let exits = unicast.hops(node, lost).iter().map(|hop| hop.exit).collect();
        let by_family = shared.entry(exits).or_insert_with_key(|exits| {
            Family::BOTH
                .map(|family| sorted(exits.iter().filter_map(|exit| gateway(*exit, family))))
        });
        let prefixes = database.contents(id).flat_map(|content| &content.prefixes);
        for prefix in prefixes.filter(|prefix| is_routed(prefix) && !own.contains(&prefix.net)) {
            let gateways = &by_family[Family::of(prefix.net.addr()) as usize];
            if gateways.is_empty() {
                continue;
            }
            let metric = (distance + u64::from(prefix.metric)).min(MAX_PATH_METRIC.into()) as u32;
            let offered = IsisRoute { metric, gateways: Arc::clone(gateways) };
            let best = routes.entry(prefix.net).or_insert_with(|| offered.clone());
            if metric < best.metric {
                *best = offered;
            } else if metric == best.metric && best.gateways != offered.gateways {
                best.gateways = sorted(best.gateways.iter().chain(&**gateways).cloned());
            }
        }
    }
    routes
}

fn sorted(gateways: impl Iterator<Item = Gateway>) -> Arc<[Gateway]> {
    gateways.collect::<BTreeSet<_>>().into_iter().collect()
}

fn is_routed(prefix: &Prefix) -> bool {
    let first = prefix.net.addr();
    let is_special = first.is_loopback() || first.is_multicast() || is_link_local(first);
    prefix.topology == 0 && prefix.metric <= MAX_PATH_METRIC && !is_special
}
