//! `bierd show isis`, and the figures for the metrics.

use std::net::IpAddr;
use std::time::Duration;

use wire::bier::{BfrId, Bsl};
use wire::ip::Family;
use wire::isis::{Net, State, Summary, SystemId};

use super::advertisement::Claim;
use super::circuit::Circuit;
use super::domain::Domain;
use super::flooding::Flooding;
use super::graph::Index;
use super::instance::Instance;
use super::protocol::Isis;
use crate::time::Time;

/// What takes no longer with more routers.
#[derive(Debug)]
pub struct Status {
    pub net: Net,
    /// Why our LSP has the overload bit.
    pub overload: Option<&'static str>,
    pub lsps: usize,
    pub max_lsps: usize,
    pub spf_runs: u64,
    /// The BFR-ids that are duplicates now, and how often one has become so.
    pub duplicates: usize,
    pub duplicates_found: u64,
    pub ports: Vec<Port>,
}

#[derive(Debug)]
pub struct Port {
    pub name: String,
    pub metric: u32,
    pub state: State,
    pub system: Option<SystemId>,
    pub hostname: Option<String>,
    pub addresses: Vec<IpAddr>,
    pub uptime: Option<Duration>,
    pub hold: Option<Duration>,
    pub ups: u64,
    /// The LSPs that the neighbour has not acknowledged.
    pub outstanding: usize,
    pub last_down: Option<&'static str>,
    pub problem: Option<String>,
}

#[derive(Debug)]
pub struct Lsp {
    pub summary: Summary,
    pub hostname: Option<String>,
    pub own: bool,
    pub overload: bool,
    pub size: usize,
    pub unused: Option<&'static str>,
}

/// A router that advertises one of our sub-domains.
#[derive(Debug)]
pub struct Bfr {
    pub subdomain: u8,
    pub bsl: Bsl,
    pub system: SystemId,
    pub hostname: Option<String>,
    pub local: bool,
    pub bfr_id: Option<BfrId>,
    pub prefixes: Vec<IpAddr>,
    /// Its first label, and how many sets have one.
    pub labels: Option<(u32, usize)>,
    pub distance: Option<u64>,
    /// The ports of its shortest paths, and that of its loop-free alternate.
    pub ports: Vec<String>,
    pub alternate: Option<String>,
    pub unused: Option<String>,
}

impl Isis {
    pub(crate) fn status(&self, now: Time) -> Option<Status> {
        let instance = self.instance()?;
        let Instance { settings, update, decision, .. } = instance;
        Some(Status {
            net: settings.net.clone(),
            overload: instance.overload(),
            lsps: update.database.len(),
            max_lsps: settings.max_lsps,
            spf_runs: decision.runs,
            duplicates: decision.duplicates,
            duplicates_found: decision.duplicates_found,
            ports: update.circuits.values().map(|circuit| instance.port(now, circuit)).collect(),
        })
    }

    pub(crate) fn lsps(&self, now: Time) -> Vec<Lsp> {
        let Some(instance) = self.instance() else { return Vec::new() };
        let lsps = instance.update.database.iter().map(|(id, entry)| {
            let topology = &instance.decision.topology;
            let node = topology.graph.nodes.binary_search_by_key(&id.node, |node| node.id);
            let unused = match node.map(|node| topology.unicast.distance(node)) {
                _ if !entry.is_live() => Some("it has been purged"),
                Err(_) => Some("its fragment 0 is missing"),
                Ok(Some(_)) => None,
                Ok(None) if entry.content.narrow && entry.content.links.is_empty() => {
                    Some("it has only narrow metrics; give that router wide ones")
                }
                Ok(None) => Some("no path of links that both ends advertise leads to it"),
            };
            Lsp {
                summary: entry.summary(now),
                hostname: instance.hostname(id.node.system),
                own: id.node.system == instance.settings.net.system,
                overload: entry.is_live() && entry.lsp.is_overloaded(),
                size: entry.lsp.size(),
                unused,
            }
        });
        lsps.collect()
    }

    pub(crate) fn bfrs(&self) -> Vec<Bfr> {
        let Some(instance) = self.instance() else { return Vec::new() };
        let mut bfrs = Vec::new();
        for domain in &instance.decision.topology.domains {
            let (first, claims) = (bfrs.len(), domain.claims.iter().enumerate());
            bfrs.extend(
                claims.filter_map(|(node, claim)| Some(instance.bfr(domain, node, (*claim)?))),
            );
            bfrs[first..].sort_by_key(|bfr| (bfr.bfr_id.is_none(), bfr.bfr_id));
        }
        bfrs
    }
}

impl Instance {
    fn hostname(&self, system: SystemId) -> Option<String> {
        self.update.database.hostname(system).map(str::to_owned)
    }

    fn port(&self, now: Time, circuit: &Circuit) -> Port {
        let (port, adjacency) = (circuit.port(), circuit.adjacency());
        let is_exit =
            self.decision.topology.graph.exits.iter().any(|(exit, _)| exit.port == port.id);
        let problem = match circuit.complaint(now) {
            _ if !port.has_link => Some("the port has no link".to_owned()),
            Some(complaint) => Some(complaint.to_string()),
            None => (circuit.neighbor().is_some() && !is_exit).then(|| {
                "the neighbour's LSP does not name this router yet; if that lasts, give it wide \
                 metrics"
                    .to_owned()
            }),
        };
        Port {
            name: port.name.clone(),
            metric: port.metric,
            state: adjacency.map_or(State::Down, |adjacency| adjacency.state),
            system: adjacency.map(|adjacency| adjacency.system),
            hostname: adjacency.and_then(|adjacency| self.hostname(adjacency.system)),
            addresses: Family::BOTH.iter().filter_map(|family| circuit.gateway(*family)).collect(),
            uptime: circuit.neighbor().map(|neighbor| now - neighbor.since),
            hold: adjacency.map(|adjacency| adjacency.expires - now),
            ups: circuit.ups,
            outstanding: circuit.flooding.as_ref().map_or(0, Flooding::outstanding),
            last_down: circuit.last_down,
            problem,
        }
    }

    fn bfr(&self, domain: &Domain, node: Index, claim: Claim) -> Bfr {
        let (topology, section) = (&self.decision.topology, domain.section);
        let (system, local) = (topology.graph.nodes[node].id.system, node == topology.graph.root);
        let port = |exit: u16| {
            let circuit = self.update.circuits.get(&topology.graph.exits[usize::from(exit)].0.port);
            circuit.map(|circuit| circuit.port().name.clone())
        };
        let (hops, bfr) = (domain.paths.hops(node, &topology.lost), claim.bfr.ok());
        let mut ports: Vec<String> = hops.iter().filter_map(|hop| port(hop.exit)).collect();
        ports.dedup();
        let network = topology.network(&self.settings, &self.update);
        let labels = if local { self.own_labels(&section) } else { bfr.and_then(|bfr| bfr.labels) };
        Bfr {
            subdomain: section.id,
            bsl: section.bsl,
            system,
            hostname: self.hostname(system),
            local,
            bfr_id: claim.bfr_id,
            prefixes: Family::BOTH.iter().filter_map(|family| bfr?.prefixes.get(*family)).collect(),
            labels: labels.map(|range| (range.first, usize::from(range.max_si) + 1)),
            distance: domain.paths.distance(node),
            alternate: domain.paths.alternate(node).and_then(|hop| port(hop.exit)),
            unused: domain.why_unused(network, node, &hops).map(|why| why.to_string()),
            ports,
        }
    }
}
