//! One sub-domain as IS-IS shows it: who has each BFR-id, and which neighbours lead there.

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;

use tables::{PortId, Tunnel};
use wire::bier::{BfrId, Encapsulation};
use wire::ethernet::MacAddr;
use wire::ip::Family;

use super::advertisement::{Advertisement, Bfr, Claim, Ignored};
use super::database::Database;
use super::graph::{Graph, Index, Node};
use super::paths::{Hop, Part, Paths};
use super::settings::{Settings, Subdomain};
use crate::directory::{Prefixes, Routers};

/// How many routers with one BFR-id are named.
const NAMED_DUPLICATES: usize = 4;

/// Why a BFR-id that IS-IS has heard of gets no packets. The texts name routers.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum NoPath {
    Ignored(String, Ignored),
    /// RFC 8401 section 5.2.
    Duplicate(String),
    Unreached(String),
    BehindOthers(String),
    /// We have no BIFT-id for this set.
    NoSet(usize),
    /// A neighbour has none.
    NoLabel(String, usize),
}

impl fmt::Display for NoPath {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ignored(router, why) => write!(out, "{router} is ignored for BIER: {why}"),
            Self::Duplicate(routers) => {
                write!(out, "it is a duplicate, advertised by {routers}; give each its own bfr-id")
            }
            Self::Unreached(router) => write!(out, "IS-IS has no path to {router}"),
            Self::BehindOthers(router) => write!(
                out,
                "every path to {router} crosses a router without BIER, and no tunnel is possible"
            ),
            Self::NoSet(set) => write!(
                out,
                "this router has no BIFT-id for set {set}; raise bsl, or move the sub-domains' \
                 bift-ids apart"
            ),
            Self::NoLabel(router, set) => {
                write!(out, "next hop {router} has no label for set {set}")
            }
        }
    }
}

/// How frames get to a BFR neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Way {
    pub port: PortId,
    pub mac: MacAddr,
    pub tunnel: Option<Tunnel>,
    /// The neighbour's for set 0.
    pub bift_id: u32,
    /// The neighbour's BFR-prefix.
    pub prefix: Option<IpAddr>,
}

/// All that a sub-domain's BIFTs are made from.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Ways {
    /// An id comes once for each of its equal-cost ways.
    pub by_id: Vec<(BfrId, Result<Way, NoPath>)>,
    /// The tunnels over which packets may come.
    pub tunnels: Vec<Tunnel>,
}

pub(super) struct Domain {
    pub section: Subdomain,
    /// By node.
    pub claims: Vec<Option<Claim>>,
    pub owners: BTreeMap<BfrId, Result<Index, NoPath>>,
    pub paths: Paths,
    /// By node: the tunnel between us and it, should one be needed.
    tunnels: BTreeMap<Index, Tunnel>,
}

/// What every sub-domain is worked out from.
#[derive(Clone, Copy)]
pub(super) struct Network<'a> {
    pub settings: &'a Settings,
    pub database: &'a Database,
    pub graph: &'a Graph,
    pub unicast: &'a Paths,
}

impl Network<'_> {
    fn describe(&self, node: Index) -> String {
        self.database.describe(self.graph.nodes[node].id.system)
    }
}

impl Domain {
    /// `advertisements` is by node.
    pub fn new(
        network: Network<'_>,
        section: Subdomain,
        advertisements: &[Advertisement<'_>],
    ) -> Self {
        let graph = network.graph;
        let mut claims: Vec<_> = advertisements.iter().map(|each| each.claim(&section)).collect();
        let prefixes = network.settings.addresses.iter().copied().collect();
        claims[graph.root] =
            Some(Claim { bfr_id: section.bfr_id, bfr: Ok(Bfr { prefixes, labels: None }) });

        let may_tunnel = network.settings.tunnels && section.encapsulation == Encapsulation::Mpls;
        let tunnels = may_tunnel.then(|| tunnels(network, &claims)).flatten();
        let part = |(index, node): (Index, &Node)| match bfr(&claims, index) {
            Some(_) => Part::Forwards,
            None if node.id.is_pseudonode() || tunnels.is_some() => Part::Carries,
            None => Part::Avoided,
        };
        let paths = Paths::new(graph, graph.nodes.iter().enumerate().map(part).collect());
        let owners = owners(network, &section, &claims);
        Self { section, claims, owners, paths, tunnels: tunnels.unwrap_or_default() }
    }

    pub fn routers(&self) -> Routers {
        let prefixes: BTreeMap<BfrId, Prefixes> = (self.owners.iter())
            .filter_map(|(id, owner)| {
                Some((*id, bfr(&self.claims, *owner.as_ref().ok()?)?.prefixes))
            })
            .collect();
        let highest = prefixes.keys().next_back().copied().max(self.section.bfr_id);
        Routers {
            ids: prefixes.keys().copied().collect(),
            sets: highest.map_or(1, |id| id.position(self.section.bsl).set + 1),
            prefixes,
        }
    }

    /// `lost` says which of the graph's exits have failed since it was made.
    pub fn ways(&self, network: Network<'_>, lost: &[bool]) -> Ways {
        let mut by_id = Vec::with_capacity(self.owners.len());
        for (&id, owner) in &self.owners {
            let node = match owner {
                Ok(node) if *node == network.graph.root => continue,
                Ok(node) => *node,
                Err(why) => {
                    by_id.push((id, Err(why.clone())));
                    continue;
                }
            };
            let hops = self.paths.hops(node, lost);
            if hops.is_empty() {
                by_id.push((id, Err(self.why_no_path(network, node))));
            }
            by_id
                .extend(hops.into_iter().filter_map(|hop| Some((id, self.way(network, id, hop)?))));
        }
        Ways { by_id, tunnels: self.tunnels.values().copied().collect() }
    }

    /// Why a router that has a claim, and these `hops`, gets no packets.
    pub fn why_unused(&self, network: Network<'_>, node: Index, hops: &[Hop]) -> Option<NoPath> {
        let claim = self.claims[node]?;
        if let Err(why) = claim.bfr {
            return Some(NoPath::Ignored(network.describe(node), why));
        } else if hops.is_empty() && node != network.graph.root {
            return Some(self.why_no_path(network, node));
        }
        let id = claim.bfr_id?;
        let ways = || hops.iter().filter_map(|hop| self.way(network, id, *hop));
        match self.owners.get(&id)? {
            Err(why) => Some(why.clone()),
            Ok(_) if ways().any(|way| way.is_ok()) => None,
            Ok(_) => ways().find_map(Result::err),
        }
    }

    fn why_no_path(&self, network: Network<'_>, node: Index) -> NoPath {
        match (network.unicast.distance(node), self.paths.distance(node)) {
            (Some(_), None) => NoPath::BehindOthers(network.describe(node)),
            _ => NoPath::Unreached(network.describe(node)),
        }
    }

    /// A path to a BFR has a forwarder, and that has a tunnel if it is not our neighbour.
    fn way(&self, network: Network<'_>, id: BfrId, hop: Hop) -> Option<Result<Way, NoPath>> {
        let (exit, neighbor) = network.graph.exits[usize::from(hop.exit)];
        let (forwarder, set) = (hop.forwarder()?, id.position(self.section.bsl).set);
        let tunnel =
            if forwarder == neighbor { None } else { Some(*self.tunnels.get(&forwarder)?) };
        let Bfr { labels, prefixes } = bfr(&self.claims, forwarder)?;
        let bift_id = match labels {
            Some(range) if usize::from(range.max_si) < set => {
                return Some(Err(NoPath::NoLabel(network.describe(forwarder), set)));
            }
            Some(range) => range.first,
            None => self.section.bift_id,
        };
        let prefix = Family::BOTH.into_iter().find_map(|family| prefixes.get(family));
        Some(Ok(Way { port: exit.port, mac: exit.mac, tunnel, bift_id, prefix }))
    }
}

fn bfr(claims: &[Option<Claim>], node: Index) -> Option<Bfr> {
    claims[node]?.bfr.ok()
}

/// The tunnels between us and the other BFRs that lie beside a router without BIER. `None` if
/// those share no address family. Every router decides that alike, or their paths could loop.
fn tunnels(network: Network<'_>, claims: &[Option<Claim>]) -> Option<BTreeMap<Index, Tunnel>> {
    let graph = network.graph;
    let mut is_border = vec![false; graph.nodes.len()];
    let is_plain = |node: Index| bfr(claims, node).is_none();
    for (index, node) in graph.nodes.iter().enumerate() {
        let mut neighbors = node.links.iter().map(|link| link.0);
        // A LAN of BFRs alone needs no tunnel.
        let is_plain_router = |at: Index| is_plain(at) && !graph.nodes[at].id.is_pseudonode();
        if is_plain_router(index) || is_plain(index) && neighbors.clone().any(is_plain_router) {
            neighbors.for_each(|neighbor| is_border[neighbor] = true);
        } else {
            is_border[index] |= neighbors.any(is_plain_router);
        }
    }
    let borders: Vec<(Index, Prefixes)> = (0..is_border.len())
        .filter(|node| is_border[*node] && network.unicast.distance(*node).is_some())
        .filter_map(|node| Some((node, bfr(claims, node)?.prefixes)))
        .collect();
    let is_shared = |family: &Family| borders.iter().all(|(_, has)| has.get(*family).is_some());
    let family = Family::BOTH.into_iter().find(is_shared)?;
    let own = borders.iter().find(|(node, _)| *node == graph.root);
    let others = borders.iter().filter(|(node, _)| *node != graph.root);
    let tunnel = |(node, theirs): &(Index, Prefixes)| {
        Some((*node, Tunnel { remote: theirs.get(family)?, local: own?.1.get(family)? }))
    };
    Some(others.filter_map(tunnel).collect())
}

fn owners(
    network: Network<'_>,
    section: &Subdomain,
    claims: &[Option<Claim>],
) -> BTreeMap<BfrId, Result<Index, NoPath>> {
    // An LSP outlives its router, which may have been replaced under another system id. So a claim
    // without a path yields to one with a path, and is no duplicate.
    let mut ranked = Vec::new();
    for (node, claim) in claims.iter().enumerate() {
        if let Some(Claim { bfr_id: Some(id), bfr }) = claim {
            ranked.push((*id, bfr.is_err(), network.unicast.distance(node).is_none(), node));
        }
    }
    ranked.sort_unstable();
    let mut owners = BTreeMap::new();
    for rivals in ranked.chunk_by(|a, b| a.0 == b.0) {
        let (id, .., node) = rivals[0];
        let valid: Vec<Index> = rivals.iter().filter(|it| !it.1 && !it.2).map(|it| it.3).collect();
        let set = id.position(section.bsl).set;
        let owner = match claims[node].and_then(|claim| claim.bfr.err()) {
            Some(why) => Err(NoPath::Ignored(network.describe(node), why)),
            None if valid.len() > 1 => {
                let names = valid.iter().take(NAMED_DUPLICATES).map(|node| network.describe(*node));
                Err(NoPath::Duplicate(names.collect::<Vec<_>>().join(" and ")))
            }
            None if set >= section.max_sets => Err(NoPath::NoSet(set)),
            None => Ok(node),
        };
        owners.insert(id, owner);
    }
    owners
}
