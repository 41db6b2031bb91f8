//! From all that is known of a flow to the verdict: the checks, in the order of a packet's way back
//! from the viewer.

use std::net::IpAddr;

use tables::{Drop, Port};
use wire::bier::BfrIds;

use super::conflicts::{differing_groups, duplicate};
use super::domain::Domain;
use super::evidence::{Evidence, Sighting};
use super::outcome::Outcome;
use super::question::Question;
use super::request::{OTHER_SOURCES, SERVED_BY_ANOTHER};
use super::verdict::{Cause, Verdict, some_of};
use crate::router::Router;
use crate::time::Time;

/// The drops that follow from the tables, which say more about them than a packet does.
const FORESEEN: [Drop; 5] = [
    Drop::NoReceivers,
    Drop::NotForwarder,
    Drop::GroupBoundary,
    Drop::SegmentBlocked,
    Drop::Unreachable,
];

/// The ways in which a host's join leaves no trace but a counter.
const REFUSALS: [Drop; 9] = [
    Drop::SsmAnySource,
    Drop::OlderHost,
    Drop::OffLinkMembership,
    Drop::MalformedMembership,
    Drop::GroupLimit,
    Drop::SourceLimit,
    Drop::HostLimit,
    Drop::HostMembershipLimit,
    Drop::MembershipLimit,
];

pub(super) struct Case<'a> {
    router: &'a Router,
    now: Time,
    flow: Question,
    evidence: &'a Evidence,
    domain: &'a Domain,
    /// The flow's packets, by the way on which they fare best.
    seen: Option<&'a Sighting>,
    /// Other sources of the group that nobody has asked for.
    unwanted: Vec<IpAddr>,
}

impl<'a> Case<'a> {
    pub fn new(
        router: &'a Router,
        now: Time,
        flow: Question,
        evidence: &'a Evidence,
        domains: &'a [Domain],
    ) -> Option<Self> {
        let sightings = router.sightings(flow, evidence);
        let seen = sightings.iter().copied().find(|seen| Some(seen.source) == flow.source);
        let merit = |domain: &&Domain| {
            let bridge = |seen: &Sighting| seen.bridge.and_then(|id| router.bridge_name(id));
            let is_seen = seen.is_some_and(|seen| bridge(seen) == domain.bridge);
            (is_seen, domain.requests.iter().any(|it| it.wanted), !domain.requests.is_empty())
        };
        let domain = domains.iter().rev().max_by_key(merit)?;
        let unwanted = sightings.iter().filter(|it| it.dropped == Some(Drop::NoReceivers));
        let unwanted = unwanted.map(|it| it.source).filter(|it| Some(*it) != flow.source).collect();
        Some(Self { router, now, flow, evidence, domain, seen, unwanted })
    }

    pub fn verdict(&self) -> Verdict {
        let is_foreseen = |seen: &Sighting| seen.dropped.is_some_and(|it| FORESEEN.contains(&it));
        let surprise = self.seen.filter(|seen| !seen.outputs.is_empty() || !is_foreseen(seen));
        (self.shared_id())
            .or_else(|| surprise.map(|seen| self.fate(seen)))
            .or_else(|| self.obstacle())
            .or_else(|| self.seen.map(|seen| self.fate(seen)))
            .unwrap_or_else(|| self.silence())
    }

    /// The way that comes nearest to a copy.
    fn outcome(&self) -> Option<&'a Outcome> {
        let outcomes = &self.domain.outcomes;
        outcomes.iter().find(|outcome| !outcome.copies.is_empty()).or(outcomes.last())
    }

    /// The access ports by which the flow enters the domain here.
    fn entrances(&self) -> Vec<&'a Port> {
        let from_access = self.domain.outcomes.iter().filter(|it| it.from == "access");
        let is_entrance = |port: &&Port| {
            let name = Some(self.router.port_name(port.id));
            from_access.clone().any(|outcome| outcome.port == name)
        };
        self.router.access_ports().filter(is_entrance).collect()
    }

    /// Our own BFR-id, or that of a router that asks for the flow, is another router's too.
    fn shared_id(&self) -> Option<Verdict> {
        let asks = |id| self.domain.requests.iter().any(|it| it.wanted && it.bfr_ids.contains(id));
        let mut duplicates = self.router.duplicates(self.flow.group);
        let asking = duplicates.find(|duplicate| asks(duplicate.id));
        self.router.own_duplicate(self.flow.group).or(asking.map(duplicate))
    }

    /// What the workers did with the packets that came.
    fn fate(&self, seen: &Sighting) -> Verdict {
        let Sighting { source, packets_per_second, largest, lowest_ttl, .. } = *seen;
        let (port, group) = (self.router.port_name(seen.port), self.flow.group);
        let by = seen.bfir_id.map(|id| format!(" by BFR-id {id}")).unwrap_or_default();
        let way = format!(
            "It comes from {source}{by} on port {port}, with TTL {lowest_ttl} and up to {largest} bytes."
        );
        if let Some(reason) = seen.dropped {
            let how_much = if seen.outputs.is_empty() { "is" } else { "in part is" };
            let summary = format!("It arrives, and {how_much} dropped as {}.", reason.name());
            let verdict = Verdict::new(Cause::Dropped, summary).because(way);
            let verdict = verdict.because(format!("{}.", reason.meaning())).noting(self.withheld());
            return verdict.then(format!("trace --group {group} --dropped"));
        }
        let outputs = match Vec::from_iter(&seen.outputs)[..] {
            [only] => format!("port {}", self.router.port_name(*only)),
            ref all => format!("{} ports", all.len()),
        };
        let rate = format!("{packets_per_second} packets/s ({})", bit_rate(seen.bits_per_second));
        let summary = format!("Arriving at {rate}, and leaving by {outputs}.");
        let verdict =
            Verdict::new(Cause::Arriving, summary).because(way).noting(self.other_ways(seen));
        let strings = self.outcome().into_iter().flat_map(|outcome| &outcome.bit_strings);
        let ids: BfrIds = strings.flat_map(|string| string.bfr_ids.iter()).collect();
        let Some(first) = ids.iter().next().filter(|_| seen.bfir_id.is_none()) else {
            return verdict;
        };
        let entropy = self.flow.key().entropy();
        let command = match ids.last() == Some(first) {
            true => format!("traceroute --to {first} --entropy {entropy}"),
            false => format!("ping --to {ids} --entropy {entropy} --size {largest}"),
        };
        verdict
            .because(format!(
                "If it does not reach BFR-id {ids}, it is lost on the way, at a dead hop or at an \
                 MTU below {largest}."
            ))
            .then(command)
    }

    /// The other ingress routers that send the same flow.
    fn other_ways(&self, chosen: &Sighting) -> Vec<String> {
        let sightings = self.router.sightings(self.flow, self.evidence).into_iter();
        let others =
            sightings.filter(|it| it.source == chosen.source && it.bfir_id != chosen.bfir_id);
        let sentence = |other: &Sighting| {
            let id = other.bfir_id?;
            Some(match other.dropped {
                Some(Drop::StandbyIngress) => {
                    format!("BFR-id {id} is the standby ingress, whose copies are dropped.")
                }
                Some(reason) => {
                    format!("BFR-id {id} sends it too, which is dropped as {}.", reason.name())
                }
                None => format!("BFR-id {id} sends it too, so that hosts get each packet twice."),
            })
        };
        others.filter_map(sentence).take(4).collect()
    }

    fn withheld(&self) -> impl Iterator<Item = String> {
        let losses = self.outcome().into_iter().flat_map(|outcome| &outcome.withheld);
        losses.take(4).map(|loss| format!("{}.", loss.why))
    }

    /// Why the tables give the flow no copy, if they do not.
    fn obstacle(&self) -> Option<Verdict> {
        let loss = self.outcome()?.dropped.as_ref()?;
        let stands_by = self.domain.requests.iter().any(|it| it.wish == SERVED_BY_ANOTHER);
        let verdict = match loss.reason? {
            Drop::NotForwarder => return Some(self.standby()),
            Drop::NoReceivers if stands_by => return Some(self.standby()),
            Drop::NoReceivers => return Some(self.unasked()),
            Drop::GroupBoundary => Verdict::new(Cause::Refused, "A boundary refuses the group."),
            Drop::CopyLinkDown => {
                Verdict::new(Cause::NoLink, "Its port has no link.").then("show ports")
            }
            Drop::Unreachable => {
                Verdict::new(Cause::NoPath, "No path leads to those who ask.").then("show bift")
            }
            Drop::SegmentBlocked => {
                Verdict::new(Cause::Standby, "Another PE serves the segment.").then("show segments")
            }
            reason => {
                Verdict::new(Cause::Dropped, format!("It would be dropped as {}.", reason.name()))
            }
        };
        Some(verdict.because(format!("{}.", loss.why)).noting(self.withheld()))
    }

    fn standby(&self) -> Verdict {
        let requests = self.domain.requests.iter().filter(|it| it.wish == SERVED_BY_ANOTHER);
        let mut names = requests.map(|it| &it.port).chain(self.outcome().map(|it| &it.port));
        let name = names.find_map(Option::as_ref);
        let is_it = |port: &&Port| {
            !port.forwards(self.flow.family())
                && name.is_none_or(|name| *name == self.router.port_name(port.id))
        };
        let verdict = Verdict::new(Cause::Standby, "This router stands by.");
        let Some(port) = self.router.access_ports().find(is_it) else { return verdict };
        let name = self.router.port_name(port.id);
        match self.router.protocols().access.forwarder(port.id, self.flow.family()) {
            Some(address) => verdict
                .because(format!("On port {name}, {address} forwards."))
                .then_ask(address, self.flow),
            None => verdict
                .because(format!("On port {name}, it has not taken the forwarder's role yet."))
                .then("show forwarders"),
        }
    }

    /// Nobody has asked for the flow.
    fn unasked(&self) -> Verdict {
        let Question { source, group, .. } = self.flow;
        let is_ingress = !self.entrances().is_empty();
        let mut requests = self.domain.requests.iter();
        if requests.any(|it| it.wish == OTHER_SOURCES && (is_ingress || it.port.is_some())) {
            let sender = source.map_or("the sender".to_owned(), |source| source.to_string());
            let named = some_of(self.router.included_sources(self.flow));
            let named = if named.is_empty() { "other sources".to_owned() } else { named };
            return wrong_source(format!("They ask for {named}, and not for {sender}."));
        }
        if self.router.room() == 0 {
            return Verdict::new(Cause::Refused, "The flow table is full, so joins are refused.")
                .because("Raise flows in [limits].");
        }
        let ignored = self.router.ignored_join(self.now, group);
        if let Some(verdict) = ignored.filter(|_| self.domain.bridge.is_none()) {
            return verdict;
        }
        if is_ingress {
            let conflict = self.router.duplicates(group).next().map(duplicate);
            let stranger =
                || self.router.strangers(group).next().map(|it| differing_groups(it, "viewer"));
            return conflict.or_else(stranger).unwrap_or_else(|| {
                Verdict::new(Cause::NoJoin, "No router has asked for it.")
                    .then_ask("the viewer's router", self.flow)
            });
        }
        let ports = || self.router.access_ports().filter(|_| self.domain.bridge.is_none());
        if let Some(refusal) = ports().find_map(|port| self.router.port_refusal(port, group)) {
            return Verdict::new(Cause::Refused, "A boundary refuses the group.")
                .because(format!("{refusal}. No host on another port has joined."));
        }
        let unplugged = ports().filter(|port| !self.router.ports().has_link(port.id));
        let unplugged = some_of(unplugged.map(|port| self.router.port_name(port.id)));
        // Every edge router hears every join, so the joins do not say that the sender is here.
        let may_have_sender = source.is_none() && self.domain.requests.iter().any(|it| it.wanted);
        let summary = match may_have_sender {
            true => "No host here has joined, and none sends.",
            false => "No host here has joined.",
        };
        Verdict::new(Cause::NoJoin, summary)
            .noting((!unplugged.is_empty()).then(|| format!("Port {unplugged} has no link.")))
            .noting(self.refused_joins())
            .because(
                "Have the viewer join again while the trace runs. If no report shows, look at its \
                 interface, its VLAN and the switches between.",
            )
            .then(format!("trace --membership --group {group}"))
    }

    fn refused_joins(&self) -> Option<String> {
        let counts = REFUSALS.map(|reason| (reason.name(), self.router.drops()[reason].get()));
        let counts = counts.iter().filter(|(_, count)| *count > 0);
        let counts = some_of(counts.map(|(reason, count)| format!("{count} as {reason}")));
        (!counts.is_empty())
            .then(|| format!("Joins, perhaps of other groups, were refused: {counts}."))
    }

    /// The tables would forward the flow, and no packet of it has come.
    fn silence(&self) -> Verdict {
        let Some(watched) = self.evidence.watched else {
            return Verdict::new(Cause::Unwatched, "Nothing here is in its way.")
                .because("Its packets were not watched.")
                .then(format!("trace --group {}", self.flow.group));
        };
        let delivers = |outcome: &Outcome| outcome.from == "core" && !outcome.copies.is_empty();
        let mut verdict = if let Some(bridge) = &self.domain.bridge {
            Verdict::new(Cause::NothingArrives, "Nothing arrives.")
                .because(format!(
                    "`bierd show evpn --bridge {bridge}` names the PEs without a path."
                ))
                .then_ask("the sender's PE", self.flow)
        } else if self.domain.outcomes.is_empty() {
            Verdict::new(Cause::NothingArrives, "Nothing passes here.")
                .then_ask("the viewer's router", self.flow)
        } else if self.domain.outcomes.iter().any(delivers) {
            self.router.judge_ingresses(self.flow, self.evidence)
        } else {
            self.silent_sender()
        };
        let from = self.flow.source.map(|source| format!(" from {source}")).unwrap_or_default();
        verdict.details.insert(0, format!("No packet{from} came in {watched:.1?}."));
        verdict
    }

    fn silent_sender(&self) -> Verdict {
        let entrances = self.entrances();
        let has_link = |port: &&&Port| self.router.ports().has_link(port.id);
        let port = entrances.iter().find(has_link).map(|port| self.router.port_name(port.id));
        if port.is_none() && !entrances.is_empty() {
            return Verdict::new(Cause::NoLink, "The sender's port has no link.")
                .then("show ports");
        }
        if !self.unwanted.is_empty() {
            let senders = some_of(&self.unwanted);
            return wrong_source(format!(
                "The group comes from {senders}, which nobody has asked for."
            ));
        }
        Verdict::new(Cause::SilentSender, "The sender is silent.")
            .because(
                "See that it sends to this group, by the interface towards this router, and that a \
                 snooping switch between has this router as a router port.",
            )
            .then(port.map_or("top".to_owned(), |port| format!("top --port {port}")))
    }
}

fn wrong_source(why: String) -> Verdict {
    Verdict::new(Cause::WrongSource, "The joins are for another source.")
        .because(why)
        .because("Correct the source in the viewer's channel list, or in ssm-map.")
        .then("show flows")
}

fn bit_rate(bits_per_second: u64) -> String {
    let units = [(1e9, "Gbit/s"), (1e6, "Mbit/s")];
    let (size, unit) =
        units.into_iter().find(|it| bits_per_second as f64 >= it.0).unwrap_or((1e3, "kbit/s"));
    format!("{:.1} {unit}", bits_per_second as f64 / size)
}
