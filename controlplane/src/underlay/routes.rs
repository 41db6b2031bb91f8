//! One sub-domain's paths, and the reasons for which a BFR-id has none.

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;

use config::Config;
use tables::{MAX_NEIGHBORS, NextHop};
use wire::bfr::Bfr;
use wire::bier::BfrId;

use crate::isis::NoPath;

/// Why a BFR-id has no path.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Unreachable {
    NoNeighbor,
    NoRoute,
    LinkDown(String),
    BfdDown(IpAddr),
    NotCorePort(String),
    Unresolved(IpAddr),
    UnknownRouter(IpAddr),
    TooManyNeighbors,
    /// No LSP has it.
    NotAdvertised,
    Isis(NoPath),
}

impl fmt::Display for Unreachable {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoNeighbor => write!(out, "no neighbour reaches it"),
            Self::NoRoute => write!(out, "the kernel has no route to it"),
            Self::LinkDown(port) => write!(out, "port {port} has no link"),
            Self::BfdDown(peer) => write!(out, "the BFD session with {peer} is not up"),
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
            Self::NotAdvertised => write!(out, "no router advertises it in IS-IS"),
            Self::Isis(why) => why.fmt(out),
            Self::TooManyNeighbors => write!(out, "there are more than {MAX_NEIGHBORS} neighbours"),
        }
    }
}

/// One way to a BFR-id, or why that way is of no use.
pub(super) type Candidate = (BfrId, Result<NextHop, Unreachable>);

/// One sub-domain's routes.
#[derive(Debug, Default)]
pub(crate) struct Routes {
    pub reachable: BTreeMap<BfrId, Vec<NextHop>>,
    pub unreachable: BTreeMap<BfrId, Unreachable>,
}

impl Routes {
    /// Takes one tier of candidates, for the ids to which no better tier leads.
    pub(super) fn offer(&mut self, candidates: impl IntoIterator<Item = Candidate>) {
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

/// This router's BFR-id in each sub-domain where it has one.
pub(crate) fn own_names(config: &Config) -> Vec<Bfr> {
    let name = |entry: &config::Subdomain| Some(Bfr { subdomain: entry.id, id: entry.bfr_id? });
    config.subdomains.iter().filter_map(name).collect()
}
