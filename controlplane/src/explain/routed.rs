//! A flow among the routed access ports.

use tables::{Drop, Port, Role};
use wire::bier;
use wire::ip::{is_routable_group, is_routable_source};

use super::domain::Domain;
use super::outcome::{Outcome, Replica};
use super::question::Question;
use super::request::{Request, SERVED_BY_ANOTHER};
use crate::membership::Host;
use crate::router::Router;
use crate::time::Time;

impl Router {
    pub(super) fn access_ports(&self) -> impl Iterator<Item = &Port> {
        self.fabric().ports.iter().filter(|port| matches!(port.role, Role::Access { .. }))
    }

    pub(super) fn explain_routed(&self, now: Time, flow: Question, port: Option<&Port>) -> Domain {
        let is_entrance = |each: &&Port| match port {
            Some(port) => each.id == port.id,
            None => flow.lies_behind(each),
        };
        let ingresses: Vec<&Port> = self.access_ports().filter(is_entrance).collect();
        let mut domain = Domain { requests: self.routed_requests(now, flow), ..Domain::default() };
        if self.access_ports().next().is_none() && port.is_none() {
            domain.notes.push(
                "This router has no access port. It forwards BIER packets by their bit strings, \
                 whatever flow they carry; see `bierd show bift` and `bierd trace`."
                    .to_owned(),
            );
            return domain;
        }
        domain.outcomes.extend(ingresses.iter().map(|port| self.routed_outcome(flow, Some(port))));
        if ingresses.is_empty() {
            domain.outcomes.push(self.routed_outcome(flow, None));
            domain.notes.extend(flow.source.filter(|_| port.is_none()).map(|source| {
                format!(
                    "No access port has {source} among its addresses or sources. If it does arrive \
                     on one, it is dropped as {}.",
                    Drop::SourceNotAllowed.name()
                )
            }));
        }
        domain.notes.extend(self.signalling(flow, ingresses.is_empty()));
        domain.notes.extend(self.duplicates(flow.group).map(|it| format!("{it}.")));
        domain.notes.extend(self.strangers(flow.group).map(|it| format!("{it}.")));
        domain.notes.extend(self.boundary_notes(flow.group, &ingresses));
        domain.notes.extend(self.ssm_note(flow, domain.requests.iter().any(|each| each.wanted)));
        if self.room() == 0 {
            domain.notes.push(
                "The flow table is full, and joins are refused; raise flows in [limits]."
                    .to_owned(),
            );
        }
        domain
    }

    fn routed_requests(&self, now: Time, flow: Question) -> Vec<Request> {
        let (Question { source, group, .. }, mut requests) = (flow, Vec::new());
        for access in
            self.protocols().access.lans().iter().filter(|access| access.family() == flow.family())
        {
            let Some(members) = access.querier().and_then(|each| each.members().get(group)) else {
                continue;
            };
            let mut request = Request::of_members(members, flow, now);
            if !access.forwards() || access.serving().is_none() {
                (request.wanted, request.wish) = (false, SERVED_BY_ANOTHER);
            }
            requests.push(Request { port: Some(self.port_name(access.port())), ..request });
        }
        let demand = self.routed().demand(group, &self.protocols().access, &self.protocols().bmld);
        for members in demand.listeners() {
            requests.push(Request { protocol: "BMLD", ..Request::of_members(members, flow, now) });
        }
        for named in source.map(Some).into_iter().chain([None]) {
            let Some(receivers) = demand.configured(named) else { continue };
            let request = || Request::new("static", Request::wish(true, named.is_some()));
            let ports = receivers.ports().iter().map(|port| Some(self.port_name(*port)));
            requests.extend(ports.map(|port| Request { port, ..request() }));
            let ids = receivers.sets().flat_map(|(id, bits)| bier::ids_in(id.set.into(), bits));
            requests.extend(
                (receivers.sets().len() > 0)
                    .then(|| Request { bfr_ids: ids.collect(), ..request() }),
            );
        }
        requests
    }

    /// From an access port, or else out of the BIER domain.
    fn routed_outcome(&self, flow: Question, from: Option<&Port>) -> Outcome {
        let (Question { source, group, .. }, mut outcome) =
            (flow, self.outcome(from.is_none(), from));
        if !is_routable_group(group) || source.is_some_and(|source| !is_routable_source(source)) {
            return outcome
                .dropping(Drop::LinkLocal, "The group or the source may not leave its link");
        }
        if let Some(port) = from {
            if let Some(source) = source.filter(|_| !flow.lies_behind(port)) {
                let why = format!(
                    "{source} is outside the port's addresses and sources; add it to sources"
                );
                return outcome.dropping(Drop::SourceNotAllowed, why);
            }
            if !port.forwards(flow.family()) {
                return outcome.dropping(Drop::NotForwarder, Drop::NotForwarder.meaning());
            }
            if self.fabric().is_control_group(group) {
                return outcome.dropping(
                    Drop::ControlGroup,
                    "The group is one of BMLD's own; send to another",
                );
            }
            if let Some(refusal) = self.port_refusal(port, group) {
                return outcome.dropping(Drop::GroupBoundary, refusal);
            }
        }
        let Some(receivers) = self.routed().table().lookup(flow.key()) else {
            return outcome.dropping(Drop::NoReceivers, Drop::NoReceivers.meaning());
        };
        if from.is_some() {
            self.impose(&mut outcome, flow.key(), receivers);
        }
        if receivers.bridges {
            let kind = "bridge";
            let bridges = self.config().bridges.iter().filter(|bridge| bridge.group == Some(group));
            outcome.copies.extend(bridges.map(|bridge| Replica {
                port: bridge.name.clone(),
                kind,
                ..Default::default()
            }));
        }
        for port in self.ports_of(receivers.ports()) {
            if from.map_or(flow.lies_behind(port), |from| from.id == port.id) {
                outcome.withhold(
                    None,
                    format!("The source lies behind port {}", self.port_name(port.id)),
                );
            } else if !port.forwards(flow.family()) {
                let name = self.port_name(port.id);
                outcome.withhold(None, format!("Another router forwards on port {name}"));
            } else {
                self.deliver(&mut outcome, port);
            }
        }
        if receivers.withheld {
            let why = "A static flow names a port that refuses the group";
            if outcome.copies.is_empty() && outcome.withheld.is_empty() {
                return outcome.dropping(Drop::GroupBoundary, why);
            }
            outcome.withhold(Some(Drop::CopyBoundary), why.to_owned());
        }
        let stands_by = self.ports_of(receivers.ports()).any(|port| !port.forwards(flow.family()));
        match receivers.ports() {
            [] => outcome.concluded(Drop::NoReceivers, "Nobody here asked for this source"),
            _ if stands_by => outcome.concluded(Drop::NotForwarder, Drop::NotForwarder.meaning()),
            _ => outcome.concluded(Drop::SourceBehindPort, Drop::SourceBehindPort.meaning()),
        }
    }

    /// Whether the flow is asked of the routers that could send it to us.
    fn signalling(&self, flow: Question, from_core: bool) -> Vec<String> {
        let Question { source, group, .. } = flow;
        let asks = |host: Option<&Host>| {
            host.and_then(|host| host.filter(group)).is_some_and(|filter| filter.admits(source))
        };
        let upstream =
            self.protocols().access.lans().iter().filter(|access| asks(access.upstream()));
        let mut notes: Vec<String> = upstream
            .map(|access| {
                format!(
                    "This router asks for it upstream, on port {}.",
                    self.port_name(access.port())
                )
            })
            .collect();
        let instances = || self.instances_for(group);
        notes.extend(instances().filter(|each| from_core && asks(each.listener())).map(|each| {
            let (subdomain, queriers) = (each.subdomain().id, &each.queriers().ids);
            format!(
                "This router asks for it by BMLD, of BFR-ids {queriers} in sub-domain {subdomain}."
            )
        }));
        let (takes_part, role) = match from_core {
            true => (instances().any(|each| each.listener().is_some()), "node"),
            false => (instances().any(|each| each.querier().is_some()), "querier"),
        };
        if !takes_part && is_routable_group(group) && !self.fabric().is_control_group(group) {
            notes.push(format!(
                "This router is no BMLD {role} for the group, so only a [[flow]] at the ingress \
                 takes it across the domain."
            ));
        }
        notes
    }
}
