//! The routing underlay: which neighbours lead to each BFR-id (RFC 8279 section 4.1).

mod netlink;

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;

use config::{Config, Neighbor, Role, Subdomain};
pub use netlink::KernelWatch;
use tables::{DeviceId, MAX_NEIGHBORS, NextHop, PortId, Tunnel};
use wire::bier::BfrId;
use wire::ethernet::MacAddr;
use wire::ip::Family;

/// One next hop of a kernel route.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KernelHop {
    pub interface: String,
    pub gateway: IpAddr,
    /// `None` while the neighbour is unresolved.
    pub mac: Option<MacAddr>,
}

/// What the kernel says about the addresses that we care for. One without a route is absent.
pub type KernelRoutes = BTreeMap<IpAddr, Vec<KernelHop>>;

/// Why a BFR-id has no path.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Unreachable {
    NoNeighbor,
    NoRoute,
    LinkDown(String),
    NotCorePort(String),
    Unresolved(IpAddr),
    UnknownRouter(IpAddr),
    TooManyNeighbors,
}

impl fmt::Display for Unreachable {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoNeighbor => write!(out, "no neighbour reaches it"),
            Self::NoRoute => write!(out, "the kernel has no route to it"),
            Self::LinkDown(port) => write!(out, "port {port} has no link"),
            Self::NotCorePort(name) => {
                write!(out, "its route leaves by {name}, which is no core port")
            }
            Self::Unresolved(gateway) => {
                write!(out, "next hop {gateway} does not answer ARP or ND")
            }
            Self::UnknownRouter(gateway) => {
                write!(
                    out,
                    "the bift-id of next hop {gateway} is unknown; add that address to its router"
                )
            }
            Self::TooManyNeighbors => write!(out, "there are more than {MAX_NEIGHBORS} neighbours"),
        }
    }
}

/// One sub-domain's routes.
#[derive(Debug, Default)]
pub(crate) struct Routes {
    pub reachable: BTreeMap<BfrId, Vec<NextHop>>,
    pub unreachable: BTreeMap<BfrId, Unreachable>,
}

impl Routes {
    /// Takes one tier of candidates, for the ids to which no better tier leads.
    fn offer(
        &mut self,
        candidates: impl IntoIterator<Item = (BfrId, Result<NextHop, Unreachable>)>,
    ) {
        let mut tier = BTreeMap::<BfrId, Vec<NextHop>>::new();
        for (id, candidate) in
            candidates.into_iter().filter(|(id, _)| !self.reachable.contains_key(id))
        {
            match candidate {
                Ok(next_hop) => tier.entry(id).or_default().push(next_hop),
                Err(reason) => drop(self.unreachable.entry(id).or_insert(reason)),
            }
        }
        for (id, mut next_hops) in tier {
            next_hops.sort_unstable();
            next_hops.dedup();
            self.unreachable.remove(&id);
            self.reachable.insert(id, next_hops);
        }
    }
}

/// A neighbour, whatever its BIFT-ids.
pub(crate) type NeighborKey = (PortId, MacAddr, Option<Tunnel>);

#[derive(Debug, Default)]
pub(crate) struct Underlay {
    pub kernel: KernelRoutes,
    /// The devices that have no link, and their ports.
    pub down: Vec<DeviceId>,
    pub down_ports: Vec<PortId>,
    /// The neighbours so far. Each keeps its place, which is that of its counter.
    pub neighbors: Vec<NeighborKey>,
    /// By sub-domain entry.
    pub routes: Vec<Routes>,
}

/// The addresses whose kernel routes `config` needs.
pub(crate) fn kernel_targets(config: &Config, vteps: &[IpAddr]) -> Vec<IpAddr> {
    let mut targets = vteps.to_vec();
    for subdomain in &config.subdomains {
        let routed = subdomain.neighbors.iter().filter(|neighbor| neighbor.port.is_none());
        targets.extend(routed.filter_map(|neighbor| neighbor.tunnel));
        targets.extend(followed(subdomain).flat_map(|(_, router)| router.prefixes()));
    }
    targets.sort_unstable();
    targets.dedup();
    targets
}

/// The other routers whose paths the kernel decides.
fn followed(subdomain: &Subdomain) -> impl Iterator<Item = (BfrId, &config::Bfr)> {
    let routers = subdomain.routers.iter().map(|(id, router)| (id.0, router));
    routers.filter(|(id, _)| {
        subdomain.underlay == config::Underlay::Kernel && Some(*id) != subdomain.bfr_id
    })
}

/// The longest payload that fits every neighbour's port (RFC 8296 section 3).
pub(crate) fn bier_mtu(config: &Config, subdomain: &Subdomain, ports: &[tables::Port]) -> usize {
    let routed = config.ports.iter().zip(ports);
    let routed = routed.filter(|(port, _)| port.role == Role::Core && port.kernel_name().is_some());
    let routed = routed.map(|(_, port)| port.mtu).min();
    let neighbors = subdomain.neighbors.iter().filter_map(|neighbor| {
        let port = neighbor.port.as_ref().and_then(|name| config.port_index(name));
        Some(port.map(|port| ports[port].mtu).or(routed)? - neighbor.overhead())
    });
    let smallest =
        neighbors.chain(routed.filter(|_| subdomain.underlay == config::Underlay::Kernel)).min();
    let fits = smallest.map_or(usize::MAX, |mtu| mtu.saturating_sub(subdomain.header_len()));
    fits.min(subdomain.mtu.unwrap_or(config::MAX_MTU).into())
}

impl Underlay {
    /// Works out every route again, and says whether an id came within reach.
    pub fn resolve(&mut self, config: &Config) -> bool {
        let earlier = std::mem::take(&mut self.routes);
        if self.neighbors.len() == MAX_NEIGHBORS {
            // Neighbours that are long gone must not keep new ones out.
            self.neighbors.clear();
        }
        self.routes =
            config.subdomains.iter().map(|subdomain| self.resolve_one(config, subdomain)).collect();
        let mut both = self.routes.iter().zip(&earlier);
        both.any(|(now, before)| now.reachable.keys().any(|id| !before.reachable.contains_key(id)))
    }

    fn resolve_one(&mut self, config: &Config, subdomain: &Subdomain) -> Routes {
        let mut routes = Routes::default();
        routes.offer(self.through_neighbors(config, subdomain, false));
        routes.offer(self.through_kernel(config, subdomain));
        routes.offer(self.through_neighbors(config, subdomain, true));
        for id in subdomain.known_ids().iter().filter(|id| !routes.reachable.contains_key(id)) {
            routes.unreachable.entry(id).or_insert(Unreachable::NoNeighbor);
        }
        if let Some(own) = subdomain.bfr_id {
            routes.reachable.remove(&own);
            routes.unreachable.remove(&own);
        }
        routes
    }

    fn through_neighbors(
        &mut self,
        config: &Config,
        subdomain: &Subdomain,
        backup: bool,
    ) -> Vec<(BfrId, Result<NextHop, Unreachable>)> {
        let mut candidates = Vec::new();
        for neighbor in subdomain.neighbors.iter().filter(|neighbor| neighbor.backup == backup) {
            let bift_id = neighbor.bift_id.unwrap_or(subdomain.common_bift_id());
            let tunnel = tunnel(config, neighbor);
            let links = match (
                neighbor.port.as_ref().and_then(|name| config.port_index(name)),
                neighbor.mac,
            ) {
                (Some(port), Some(mac)) => vec![Ok((port as PortId, mac))],
                _ => self
                    .kernel_links(config, neighbor.tunnel)
                    .into_iter()
                    .map(|link| link.1)
                    .collect(),
            };
            for link in links {
                let next_hop = link
                    .and_then(|(port, mac)| self.next_hop(config, (port, mac, tunnel), bift_id));
                candidates.extend(neighbor.reaches.iter().map(|id| (id, next_hop.clone())));
            }
        }
        candidates
    }

    fn through_kernel(
        &mut self,
        config: &Config,
        subdomain: &Subdomain,
    ) -> Vec<(BfrId, Result<NextHop, Unreachable>)> {
        let bift_id = |router: &config::Bfr| router.bift_id.unwrap_or(subdomain.common_bift_id());
        let mut links = Vec::new();
        // A next hop's BIFT-id is that of the router with its address. Failing that, it is the one
        // that all routers behind it have, since it is normally one of them.
        let mut bift_ids = BTreeMap::<Option<IpAddr>, Option<u32>>::new();
        for (id, router) in followed(subdomain) {
            let mut by_family =
                router.prefixes().map(|prefix| self.kernel_links(config, Some(prefix)));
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
                self.next_hop(config, (port, mac, None), bift_ids[&gateway].ok_or(unknown)?)
            });
            (id, next_hop)
        });
        candidates.collect()
    }

    /// The usable next hops towards a VTEP.
    pub fn links_to(
        &self,
        config: &Config,
        vtep: IpAddr,
    ) -> Result<Vec<(PortId, MacAddr)>, Unreachable> {
        let alive = |(port, mac): (PortId, MacAddr)| match self.down_ports.contains(&port) {
            true => Err(Unreachable::LinkDown(config.ports[usize::from(port)].name.clone())),
            false => Ok((port, mac)),
        };
        let links: Vec<_> = self
            .kernel_links(config, Some(vtep))
            .into_iter()
            .map(|link| link.1.and_then(alive))
            .collect();
        let usable: Vec<_> = links.iter().flatten().copied().collect();
        links
            .into_iter()
            .find_map(Result::err)
            .filter(|_| usable.is_empty())
            .map_or(Ok(usable), Err)
    }

    /// The kernel's next hops towards `target`. Never empty.
    fn kernel_links(&self, config: &Config, target: Option<IpAddr>) -> Vec<KernelLink> {
        let Some(hops) =
            target.and_then(|target| self.kernel.get(&target)).filter(|hops| !hops.is_empty())
        else {
            return vec![(None, Err(Unreachable::NoRoute))];
        };
        let link = |hop: &KernelHop| {
            let is_its =
                |port: &config::Port| port.role == Role::Core && port.is_routed_by(&hop.interface);
            let port = config.ports.iter().position(is_its);
            let port = port.ok_or_else(|| Unreachable::NotCorePort(hop.interface.clone()))?;
            Ok((port as PortId, hop.mac.ok_or(Unreachable::Unresolved(hop.gateway))?))
        };
        hops.iter().map(|hop| (Some(hop.gateway), link(hop))).collect()
    }

    fn next_hop(
        &mut self,
        config: &Config,
        key: NeighborKey,
        bift_id: u32,
    ) -> Result<NextHop, Unreachable> {
        let (port, mac, tunnel) = key;
        if self.down_ports.contains(&port) {
            return Err(Unreachable::LinkDown(config.ports[usize::from(port)].name.clone()));
        }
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

pub(crate) fn tunnel(config: &Config, neighbor: &Neighbor) -> Option<Tunnel> {
    let remote = neighbor.tunnel?;
    Some(Tunnel { remote, local: config.router.address(Family::of(remote))? })
}
