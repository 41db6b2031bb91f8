//! A flow within one bridge.

use std::collections::BTreeMap;
use std::net::IpAddr;

use tables::{Audience, BridgeId, BridgeKey, Drop, FlowKey, Gate, Port, Role};
use wire::ip::{Family, is_routable_group};

use super::domain::Domain;
use super::outcome::Outcome;
use super::question::Question;
use super::request::Request;
use crate::evpn::Interest;
use crate::router::Router;
use crate::time::Time;

const EVERY_GROUP: &str = "every group";

impl Router {
    pub(super) fn explain_bridged(
        &self,
        now: Time,
        flow: Question,
        id: BridgeId,
        port: Option<&Port>,
    ) -> Option<Domain> {
        let (bridge, table) = (
            self.fabric().bridges.get(usize::from(id))?,
            self.protocols().evpn.entries().audiences(),
        );
        let mut domain = Domain { bridge: Some(self.bridge_name(id)?), ..Domain::default() };
        let audience = if bridge.snoops[flow.family() as usize] && is_routable_group(flow.group) {
            domain.requests = self.bridge_requests(now, id, flow);
            domain.notes.extend(self.ssm_note(flow, domain.requests.iter().any(|it| it.wanted)));
            table.lookup(id, flow.family(), flow.key())
        } else {
            let why = if is_routable_group(flow.group) {
                "The bridge has no proxy for this family"
            } else {
                "The group is link-local"
            };
            domain.notes.push(format!(
                "{why}, so the flow is flooded. Among equal paths, its MAC addresses may choose others than these."
            ));
            table.get(&BridgeKey::flood(id))
        };
        domain.notes.extend(bridge.group.map(|ends| {
            let (source, group) = (ends.local, ends.remote);
            format!("The bridge's frames cross the core in VXLAN from {source} to {group}; explain that flow for its receivers.")
        }));
        let nobody = Audience::default();
        let ways = match port.map(|port| matches!(port.role, Role::Core { .. })) {
            Some(from_core) => vec![from_core],
            None => vec![false, true],
        };
        let outcome = |from_core| match self.bridge_refusal(id, flow.group) {
            Some(refusal) => self.outcome(from_core, port).dropping(Drop::GroupBoundary, refusal),
            None => self.bridged(flow, bridge, audience.map_or(&nobody, |it| it), from_core, port),
        };
        domain.outcomes = ways.into_iter().map(outcome).collect();
        Some(domain)
    }

    fn bridged(
        &self,
        flow: Question,
        bridge: &tables::Bridge,
        audience: &Audience,
        from_core: bool,
        from: Option<&Port>,
    ) -> Outcome {
        let (mut outcome, mut blocked) = (self.outcome(from_core, from), false);
        if !from_core {
            if from.is_some_and(|port| port.gate() < Gate::LocalOnly) {
                return outcome.dropping(Drop::SegmentBlocked, Drop::SegmentBlocked.meaning());
            }
            if let Some(ends) = bridge.group {
                let key = FlowKey::new(Some(ends.local), ends.remote);
                if let Some(receivers) = self.routed().table().lookup(key) {
                    self.impose(&mut outcome, key, receivers);
                    for port in self.ports_of(receivers.ports()) {
                        self.deliver(&mut outcome, port);
                    }
                }
            } else {
                self.impose(&mut outcome, flow.key(), &audience.receivers);
                self.tunnel(&mut outcome, flow.key(), &audience.vteps);
            }
        }
        let others = |port: &&Port| from.is_none_or(|from| from.id != port.id);
        for port in self.ports_of(audience.receivers.ports()).filter(others) {
            let why = match port.gate() {
                Gate::Closed => "has no link, or another PE is its segment's active one",
                Gate::UnicastOnly => "waits for its segment's election",
                Gate::LocalOnly if from_core => "has another PE as its Designated Forwarder",
                Gate::LocalOnly | Gate::Open => {
                    self.deliver(&mut outcome, port);
                    continue;
                }
            };
            blocked = true;
            outcome.withhold(None, format!("Port {} {why}", self.port_name(port.id)));
        }
        match (blocked, from_core) {
            (true, _) => outcome.concluded(Drop::SegmentBlocked, Drop::SegmentBlocked.meaning()),
            (false, true) => outcome.concluded(Drop::NoReceivers, "No port of the bridge wants it"),
            (false, false) => {
                outcome.concluded(Drop::NoReceivers, "No other port and no PE wants it")
            }
        }
    }

    fn bridge_requests(&self, now: Time, id: BridgeId, flow: Question) -> Vec<Request> {
        let Question { source, group, .. } = flow;
        let Some(bridge) = self.protocols().evpn.bridges().get(id) else { return Vec::new() };
        let (family, mut requests) = (Family::of(group), Vec::new());
        let wish_of = |interest: &Interest| {
            let is_named = source.is_some_and(|source| interest.included.contains(&source));
            Request::wish(interest.admits(source), is_named)
        };
        for circuit in bridge.circuits() {
            let querier = circuit.querier(family);
            let members = querier.and_then(|querier| querier.members().get(group));
            let heard = members.map(|members| Request::of_members(members, flow, now));
            let joins = circuit.sync().into_iter().flat_map(|sync| sync.interests(group));
            let synced = gather(
                joins.map(|(pe, wanted)| (("EVPN join synch", wish_of(&wanted)), (pe, None))),
            );
            let router = circuit.has_router().then(|| Request::new("router port", EVERY_GROUP));
            let configured =
                circuit.configured(group).map(|it| Request::new("static join", wish_of(it)));
            let unsynced = circuit.is_unsynced(family);
            let unsynced =
                unsynced.then(|| Request::new("segment without join synch", EVERY_GROUP));
            let here =
                heard.into_iter().chain(configured).chain(synced).chain(router).chain(unsynced);
            requests.extend(
                here.map(|request| Request { port: Some(self.port_name(circuit.id())), ..request }),
            );
        }
        let smets =
            bridge.pes().interests(group).map(|(pe, wanted)| (("EVPN SMET", wish_of(&wanted)), pe));
        let wildcards =
            bridge.pes().wanting_every_group().map(|pe| (("EVPN SMET", EVERY_GROUP), pe));
        let without_proxy = bridge.pes().reaches().filter(|pe| !pe.proxies[family as usize]);
        let pes = smets
            .chain(wildcards)
            .chain(without_proxy.map(|pe| (("EVPN IMET without a proxy", EVERY_GROUP), pe)));
        requests.extend(gather(pes.map(|(kind, pe)| (kind, (pe.vtep, pe.bfr_id)))));
        requests
    }
}

type ProtocolAndWish = (&'static str, &'static str);
type Pe = (IpAddr, Option<wire::bier::BfrId>);

/// One request for each protocol and wish.
fn gather(pes: impl Iterator<Item = (ProtocolAndWish, Pe)>) -> impl Iterator<Item = Request> {
    let mut kinds = BTreeMap::<_, Vec<Pe>>::new();
    for (kind, pe) in pes {
        kinds.entry(kind).or_default().push(pe);
    }
    kinds
        .into_iter()
        .map(|((protocol, wish), pes)| Request::new(protocol, wish).by(pes.into_iter()))
}
