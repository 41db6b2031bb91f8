//! The whole answer: which of the routed ports and the bridges it covers.

use std::net::IpAddr;

use tables::Role;

use super::case::Case;
use super::domain::Domain;
use super::evidence::{Evidence, Sighting};
use super::question::Question;
use super::verdict::{Cause, Verdict};
use crate::evpn::Bridge;
use crate::router::Router;
use crate::time::Time;

/// How many bridges are explained, unless one is named.
const MOST_BRIDGES: usize = 8;

#[derive(Debug)]
pub struct Explanation {
    pub router: String,
    pub source: Option<IpAddr>,
    pub group: IpAddr,
    /// The routed ports, and then bridges.
    pub domains: Vec<Domain>,
    /// The bridges that are left out.
    pub other_bridges: usize,
    pub verdict: Verdict,
    /// The packets of the group that came, from any source.
    pub sightings: Vec<Sighting>,
}

impl Router {
    pub fn explain(&self, now: Time, question: Question, evidence: &Evidence) -> Explanation {
        let port = question.port.and_then(|id| self.fabric().ports.get(usize::from(id)));
        let role = port.map(|port| port.role);
        let named = question.bridge.or(match role {
            Some(Role::Bridged { bridge, .. }) => Some(bridge),
            _ => None,
        });
        let mut bridges = match (named, role) {
            (Some(bridge), _) => vec![bridge],
            (None, Some(Role::Access { .. })) => Vec::new(),
            (None, _) => self.fabric().vnis.iter().map(|entry| entry.1).collect(),
        };
        let (all, mut domains) = (bridges.len(), Vec::new());
        let routes = self.access_ports().next().is_some();
        if named.is_none() && (routes || all == 0) {
            domains.push(self.explain_routed(now, question, port));
        }
        if all > MOST_BRIDGES {
            let knows = |bridge: &Bridge| bridge.groups().contains(question.group);
            bridges.retain(|id| self.protocols().evpn.bridges().get(*id).is_some_and(knows));
            bridges.truncate(MOST_BRIDGES);
        }
        domains
            .extend(bridges.iter().filter_map(|id| self.explain_bridged(now, question, *id, port)));
        let verdict = match Case::new(self, now, question, evidence, &domains) {
            Some(case) => case.verdict(),
            None => Verdict::new(Cause::NoJoin, "Nobody has asked for it in any bridge.")
                .then("show members"),
        };
        Explanation {
            verdict,
            sightings: self.sightings(question, evidence).into_iter().cloned().collect(),
            router: self.config().router.name.clone(),
            source: question.source,
            group: question.group,
            domains,
            other_bridges: all - bridges.len(),
        }
    }
}
