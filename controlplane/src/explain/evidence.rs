//! What the caller has found out while it waited: the packets that came, and what other routers said.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Duration;

use tables::{BridgeId, Drop, PortId};

use super::question::Question;
use crate::router::Router;

#[derive(Clone, Debug, Default)]
pub struct Evidence {
    /// For how long the workers were watched for the group, if they were.
    pub watched: Option<Duration>,
    pub sightings: Vec<Sighting>,
    /// From [`Router::inquire`].
    pub ticket: Option<u32>,
}

/// The packets of one source that came in one way.
#[derive(Clone, Debug)]
pub struct Sighting {
    pub source: IpAddr,
    pub port: PortId,
    pub bridge: Option<BridgeId>,
    pub bfir_id: Option<u16>,
    pub packets_per_second: u64,
    /// Of IP packets, as is `largest`.
    pub bits_per_second: u64,
    pub largest: usize,
    pub lowest_ttl: u8,
    /// Where copies left.
    pub outputs: BTreeSet<PortId>,
    /// The first reason for which a packet or a copy was lost.
    pub dropped: Option<Drop>,
}

impl Router {
    /// The sightings that bear on `flow`, with those that are forwarded first, and then the busiest.
    pub(super) fn sightings<'a>(
        &self,
        flow: Question,
        evidence: &'a Evidence,
    ) -> Vec<&'a Sighting> {
        let counts = |seen: &&Sighting| {
            let Some(port) = self.fabric().ports.get(usize::from(seen.port)) else { return false };
            // A standby hears what the forwarder delivers.
            let is_echo =
                seen.dropped == Some(Drop::SourceNotAllowed) && !port.forwards(flow.family());
            !is_echo
                && flow.port.is_none_or(|only| only == seen.port)
                && flow.bridge.is_none_or(|only| Some(only) == seen.bridge)
        };
        let mut sightings = Vec::from_iter(evidence.sightings.iter().filter(counts));
        sightings.sort_by_key(|it| (it.outputs.is_empty(), u64::MAX - it.packets_per_second));
        sightings
    }

    /// Gives a question without a source the likeliest one: first one that is asked for by name
    /// and does not come, and then one that does come.
    pub fn focus(&self, flow: Question, evidence: &Evidence) -> Question {
        let sightings = self.sightings(flow, evidence);
        let is_missing = |source: &IpAddr| sightings.iter().all(|seen| seen.source != *source);
        let missing = self.own_sources(flow).find(is_missing);
        Question {
            source: flow.source.or(missing).or(sightings.first().map(|it| it.source)),
            ..flow
        }
    }

    /// The sources that hosts and other routers ask for by name.
    pub(super) fn included_sources(&self, flow: Question) -> BTreeSet<IpAddr> {
        let protocols = self.protocols();
        let demand = self.routed().demand(flow.group, &protocols.access, &protocols.bmld);
        let is_wanted =
            |source: &IpAddr| demand.entry(Some(*source)).is_some_and(|it| !it.is_empty());
        demand.sources().filter(is_wanted).chain(self.bridged_sources(flow)).collect()
    }

    /// Those of them that this router would deliver, or take into the domain.
    fn own_sources(&self, flow: Question) -> impl Iterator<Item = IpAddr> {
        let is_ours = move |source: &IpAddr| {
            self.has_viewers(Question { source: Some(*source), ..flow })
                || self.access_ports().any(|port| port.sources.contains(*source))
        };
        self.included_sources(flow).into_iter().filter(is_ours).chain(self.bridged_sources(flow))
    }

    fn bridged_sources(&self, flow: Question) -> impl Iterator<Item = IpAddr> {
        let ids = self.fabric().vnis.iter().map(|entry| entry.1);
        let ids = ids.filter(move |id| flow.bridge.is_none_or(|only| only == *id));
        let bridges = ids.filter_map(|id| self.protocols().evpn.bridges().get(id));
        let circuits = bridges.flat_map(|bridge| bridge.circuits());
        let views =
            circuits.filter_map(move |it| it.querier(flow.family())?.members().get(flow.group));
        views.flat_map(|view| view.sources().filter(move |source| view.includes(*source)))
    }

    fn has_viewers(&self, flow: Question) -> bool {
        self.routed().table().lookup(flow.key()).is_some_and(|it| !it.ports().is_empty())
    }

    /// Whether `flow` is missed here, so that the ingress routers are worth asking.
    pub fn misses(&self, flow: Question, evidence: &Evidence) -> bool {
        let comes = |seen: &&Sighting| flow.source.is_none_or(|source| source == seen.source);
        self.has_viewers(flow) && !self.sightings(flow, evidence).iter().any(comes)
    }

    /// Whether more answers to an inquiry may come.
    pub fn is_inquiring(&self, ticket: u32) -> bool {
        self.protocols().bmld.findings(ticket).is_some_and(|findings| !findings.is_complete())
    }
}
