//! A flow within one bridge.

use tables::{Audience, BridgeId, BridgeKey, Drop, FlowKey, Gate, Port, Role};
use wire::ip::is_routable_group;

use super::{Domain, Outcome, Question};
use crate::{Router, Time};

impl Router {
    pub(super) fn explain_bridged(
        &self,
        now: Time,
        flow: Question,
        id: BridgeId,
        port: Option<&Port>,
    ) -> Option<Domain> {
        let (bridge, table) =
            (self.fabric.bridges.get(usize::from(id))?, self.evpn.shared.audiences.current());
        let mut domain =
            Domain { bridge: Some(self.evpn.bridge_name(id.into())?), ..Domain::default() };
        let audience = if bridge.snoops[flow.family() as usize] && is_routable_group(flow.group) {
            domain.requests = self.bridge_requests(now, id, flow.source, flow.group);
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
            table.get(&BridgeKey::flood(id)).map(AsRef::as_ref)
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
        let outcome =
            |from_core| self.bridged(flow, bridge, audience.unwrap_or(&nobody), from_core, port);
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
                if let Some(receivers) = self.flows.current().lookup(key) {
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
}
