//! Choosing the next hops to each BFR-id, from the configured neighbours and the kernel's routes.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use config::{Config, Role, Subdomain};
use tables::{DeviceId, MAX_NEIGHBORS, NextHop, PortId, Tunnel};
use wire::ethernet::MacAddr;

use super::kernel::{KernelHop, KernelRoutes, followed};
use super::neighbors::tunnel;
use super::routes::{Candidate, Routes, Unreachable};
use crate::isis::{Isis, Ways};
use crate::ports::Ports;
use crate::protocol::{Changed, Context, Protocol};

/// A neighbour, whatever its BIFT-ids.
type NeighborKey = (PortId, MacAddr, Option<Tunnel>);

#[derive(Debug, Default)]
pub(crate) struct Underlay {
    kernel: KernelRoutes,
    /// The neighbours so far. Each keeps its place, which is that of its counter.
    neighbors: Vec<NeighborKey>,
    routes: Vec<Routes>,
    /// The port and address of each configured neighbour whose BFD session is up.
    live: BTreeSet<(Option<String>, IpAddr)>,
}

impl Protocol for Underlay {
    fn reconfigure(&mut self, _: &mut Context<'_>) -> Changed {
        Changed::PATHS
    }

    fn handle_link(&mut self, _: &mut Context<'_>, _: DeviceId, _up: bool) -> Changed {
        Changed::PATHS
    }
}

impl Underlay {
    /// By sub-domain entry.
    pub fn routes(&self) -> &[Routes] {
        &self.routes
    }

    pub fn handle_kernel_routes(&mut self, routes: KernelRoutes) -> Changed {
        self.kernel = routes;
        Changed::PATHS
    }

    pub fn handle_live_neighbors(&mut self, live: BTreeSet<(Option<String>, IpAddr)>) {
        self.live = live;
    }

    /// Works out every route again.
    pub fn resolve(&mut self, config: &Config, ports: &Ports, isis: &Isis) {
        if self.neighbors.len() == MAX_NEIGHBORS {
            // Neighbours that are long gone must not keep new ones out.
            self.neighbors.clear();
        }
        self.routes = config
            .subdomains
            .iter()
            .map(|subdomain| match isis.ways(subdomain) {
                Some(ways) => self.through_isis(ports, ways),
                None => self.resolve_one(config, ports, subdomain),
            })
            .collect();
    }

    fn resolve_one(&mut self, config: &Config, ports: &Ports, subdomain: &Subdomain) -> Routes {
        let mut routes = Routes::default();
        routes.offer(self.through_neighbors(config, ports, subdomain, false));
        routes.offer(self.through_kernel(ports, subdomain));
        routes.offer(self.through_neighbors(config, ports, subdomain, true));
        for id in subdomain.known_ids().iter().filter(|id| !routes.reachable.contains_key(id)) {
            routes.unreachable.entry(id).or_insert(Unreachable::NoNeighbor);
        }
        if let Some(own) = subdomain.bfr_id {
            routes.reachable.remove(&own);
            routes.unreachable.remove(&own);
        }
        routes
    }

    fn through_isis(&mut self, ports: &Ports, ways: &Ways) -> Routes {
        let mut routes = Routes::default();
        routes.offer(ways.by_id.iter().map(|(id, way)| {
            let way = way.clone().map_err(Unreachable::Isis);
            (*id, way.and_then(|to| self.next_hop(ports, (to.port, to.mac, to.tunnel), to.bift_id)))
        }));
        routes
    }

    fn through_neighbors(
        &mut self,
        config: &Config,
        ports: &Ports,
        subdomain: &Subdomain,
        backup: bool,
    ) -> Vec<Candidate> {
        let mut candidates = Vec::new();
        for neighbor in subdomain.neighbors.iter().filter(|neighbor| neighbor.backup == backup) {
            let bift_id = neighbor.bift_id.unwrap_or(subdomain.common_bift_id());
            let tunnel = tunnel(config, neighbor);
            let links =
                match (neighbor.port.as_ref().and_then(|name| ports.named(name)), neighbor.mac) {
                    (Some(port), Some(mac)) => vec![Ok((port, mac))],
                    _ => self
                        .kernel_links(ports, neighbor.tunnel)
                        .into_iter()
                        .map(|link| link.1)
                        .collect(),
                };
            let port = neighbor.bfd_port().map(str::to_owned);
            let dead = neighbor.bfd.filter(|peer| !self.live.contains(&(port, *peer)));
            for link in links {
                let next_hop = link
                    .and_then(|(port, mac)| self.next_hop(ports, (port, mac, tunnel), bift_id))
                    .and_then(|hop| dead.map_or(Ok(hop), |peer| Err(Unreachable::BfdDown(peer))));
                candidates.extend(neighbor.reaches.iter().map(|id| (id, next_hop.clone())));
            }
        }
        candidates
    }

    fn through_kernel(&mut self, ports: &Ports, subdomain: &Subdomain) -> Vec<Candidate> {
        let bift_id = |router: &config::Bfr| router.bift_id.unwrap_or(subdomain.common_bift_id());
        let mut links = Vec::new();
        // A next hop's BIFT-id is that of the router with its address. Failing that, it is the one
        // that all routers behind it have, since it is normally one of them.
        let mut bift_ids = BTreeMap::<Option<IpAddr>, Option<u32>>::new();
        for (id, router) in followed(subdomain) {
            let mut by_family =
                router.prefixes().map(|prefix| self.kernel_links(ports, Some(prefix)));
            let first = by_family.next().unwrap_or_default();
            let usable = |links: &Vec<KernelLink>| links.iter().any(|link| link.1.is_ok());
            let chosen =
                if usable(&first) { first } else { by_family.find(usable).unwrap_or(first) };
            for (gateway, link) in chosen {
                let shared = bift_ids.entry(gateway).or_insert(Some(bift_id(router)));
                *shared = shared.filter(|shared| *shared == bift_id(router));
                links.push((id, gateway, link));
            }
        }
        for router in subdomain.routers.values() {
            bift_ids.extend(
                router.addresses.iter().map(|address| (Some(*address), Some(bift_id(router)))),
            );
        }
        let candidates = links.into_iter().map(|(id, gateway, link)| {
            let next_hop = link.and_then(|(port, mac)| {
                let unknown = gateway.map_or(Unreachable::NoRoute, Unreachable::UnknownRouter);
                self.next_hop(ports, (port, mac, None), bift_ids[&gateway].ok_or(unknown)?)
            });
            (id, next_hop)
        });
        candidates.collect()
    }

    /// The kernel's next hops towards `target`, unless it has not been asked yet.
    pub fn hops_to(&self, target: IpAddr) -> Option<&[KernelHop]> {
        self.kernel.get(&target).map(Vec::as_slice)
    }

    /// The usable next hops towards a VTEP.
    pub fn links_to(
        &self,
        ports: &Ports,
        vtep: IpAddr,
    ) -> Result<Vec<(PortId, MacAddr)>, Unreachable> {
        let (mut usable, mut first_reason) = (Vec::new(), None);
        for (_, link) in self.kernel_links(ports, Some(vtep)) {
            match link.and_then(|(port, mac)| check_link(ports, port).map(|()| (port, mac))) {
                Ok(link) => usable.push(link),
                Err(reason) => first_reason = first_reason.or(Some(reason)),
            }
        }
        match first_reason {
            Some(reason) if usable.is_empty() => Err(reason),
            _ => Ok(usable),
        }
    }

    /// The kernel's next hops towards `target`. Never empty.
    fn kernel_links(&self, ports: &Ports, target: Option<IpAddr>) -> Vec<KernelLink> {
        let Some(hops) =
            target.and_then(|target| self.kernel.get(&target)).filter(|hops| !hops.is_empty())
        else {
            return vec![(None, Err(Unreachable::NoRoute))];
        };
        let link = |hop: &KernelHop| {
            let is_its =
                |port: &config::Port| port.role == Role::Core && port.is_routed_by(&hop.interface);
            let port = ports.sections().find(|(_, section)| is_its(section));
            let (port, _) = port.ok_or_else(|| Unreachable::NotCorePort(hop.interface.clone()))?;
            Ok((port, hop.mac.ok_or(Unreachable::Unresolved(hop.gateway))?))
        };
        hops.iter().map(|hop| (Some(hop.gateway), link(hop))).collect()
    }

    fn next_hop(
        &mut self,
        ports: &Ports,
        key: NeighborKey,
        bift_id: u32,
    ) -> Result<NextHop, Unreachable> {
        let (port, mac, tunnel) = key;
        check_link(ports, port)?;
        let counter = match self.neighbors.iter().position(|known| *known == key) {
            Some(counter) => counter,
            None if self.neighbors.len() == MAX_NEIGHBORS => {
                return Err(Unreachable::TooManyNeighbors);
            }
            None => {
                self.neighbors.push(key);
                self.neighbors.len() - 1
            }
        };
        Ok(NextHop { port, mac, tunnel, bift_id, counter: counter as u16 })
    }
}

/// A gateway, and the port and address that reach it.
type KernelLink = (Option<IpAddr>, Result<(PortId, MacAddr), Unreachable>);

fn check_link(ports: &Ports, port: PortId) -> Result<(), Unreachable> {
    if ports.has_link(port) { Ok(()) } else { Err(Unreachable::LinkDown(ports.name(port))) }
}
