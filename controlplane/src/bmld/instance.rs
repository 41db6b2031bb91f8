//! One `[[bmld]]` instance: its querier, its listener, and who may speak to them.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use tables::{Drop, Receivers, Target};
use wire::bier::{BfrId, BfrIds, Bsl};
use wire::groups::Boundary;
use wire::ip::{self, Family};
use wire::membership::{Answer, Heartbeat, Inquiry, Message, Packet, Version};

use super::choices::Choices;
use super::conflicts::{Conflicts, Duplicate, Stranger};
use super::heart::{Heart, Identity};
use super::listeners::Listeners;
use super::paths::Paths;
use crate::directory::Routers;
use crate::membership::{Filter, Host, Policy, Querier, Reporter, Settings, Startup};
use crate::output::Output;
use crate::protocol::Context;
use crate::time::Time;

/// Sections 5.2.1 and 5.2.2.
const TTL: u8 = 64;
/// How often a listener may change its BFR-id, which has every flow worked out again.
const RENUMBERING: Duration = Duration::from_secs(30);
/// The time in which the routers at both ends of a new path tell each other everything.
const REROUTED: Duration = Duration::from_millis(500);

/// One of the two groups, and the routers that it stands for.
pub(crate) struct Audience {
    pub group: IpAddr,
    pub ids: BfrIds,
    /// `ids` without our own.
    others: Receivers,
}

/// The sub-domain that an instance runs in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Subdomain {
    /// Its place in the tables.
    pub index: u8,
    pub id: u8,
    pub bsl: Bsl,
}

pub(crate) struct Instance {
    subdomain: Subdomain,
    address: IpAddr,
    nodes: Audience,
    queriers: Audience,
    /// Each is absent if our BFR-id is not in the list for its role.
    querier: Option<Querier>,
    listener: Option<Host>,
    listeners: Listeners,
    heart: Heart,
    conflicts: Conflicts,
    /// The queriers that a path leads to, and how many routers there are in all.
    within_reach: (Receivers, usize),
    bfr_id: Option<BfrId>,
    proto: u8,
    /// Where the sub-domain's routers are, in this family. Empty if nothing says.
    prefixes: BTreeMap<BfrId, Option<IpAddr>>,
    section: config::Bmld,
    choices: Arc<Choices>,
    next_renumbering: Time,
}

impl Instance {
    /// `index` is the place of its sub-domain.
    pub(super) fn new(
        cx: &mut Context<'_>,
        section: &config::Bmld,
        index: usize,
        routers: &Routers,
        choices: Arc<Choices>,
    ) -> Self {
        let (config, now, seed) = (cx.config, cx.now, cx.rng.u64(..));
        let mtu = cx.fabric.subdomains[index].mtu;
        let (subdomain, family) = (&config.subdomains[index], section.family());
        let audience = |group, ids: &Option<BfrIds>| {
            let ids = ids.clone().unwrap_or_else(|| routers.ids.clone());
            // Unused ids do no harm (section 5.1), but a whole set of them has no BIFT-id.
            let (mut others, sets) = (Receivers::default(), routers.sets);
            let usable =
                |id: &BfrId| Some(*id) != subdomain.bfr_id && id.position(subdomain.bsl).set < sets;
            others.add_routers(index as u8, subdomain.bsl, ids.iter().filter(usable));
            Audience { group, ids, others }
        };
        let nodes = audience(section.all_nodes, &section.nodes);
        let queriers =
            audience(section.all_queriers, &section.queriers.clone().or(section.nodes.clone()));
        let size = usize::from(section.max_report_size()).min(mtu).max(128);
        let settings = Settings {
            port: None,
            address: config.router.address(family).unwrap_or(family.unspecified()),
            timers: section.membership(&config.membership).into(),
            version: Version::V3,
            older_hosts: false,
            immediate_leave: false,
            asks: true,
            startup: Startup::Persistent,
            max_size: size - family.header_len(),
            limits: config::Limits { groups_per_port: config.limits.flows, ..config.limits },
            policy: Policy::routed(config, Boundary::default()),
        };
        let among =
            |audience: &Audience| subdomain.bfr_id.is_some_and(|id| audience.ids.contains(id));
        Self {
            subdomain: Subdomain { index: index as u8, id: subdomain.id, bsl: subdomain.bsl },
            address: settings.address,
            querier: among(&queriers).then(|| Querier::new(settings.clone(), now)),
            listener: among(&nodes).then(|| Host::new(&settings, seed)),
            listeners: Listeners::new(),
            heart: Heart::new(
                now,
                section.heartbeat_interval.map(|it| it.0),
                settings.timers,
                seed,
            ),
            conflicts: Conflicts::new(),
            within_reach: Default::default(),
            nodes,
            queriers,
            bfr_id: subdomain.bfr_id,
            proto: subdomain.numbering.proto(family),
            prefixes: routers.prefixes.iter().map(|(id, both)| (*id, both.get(family))).collect(),
            section: section.clone(),
            choices,
            next_renumbering: now,
        }
    }

    pub fn subdomain(&self) -> Subdomain {
        self.subdomain
    }

    pub fn family(&self) -> Family {
        self.section.family()
    }

    pub fn bfr_id(&self) -> Option<BfrId> {
        self.bfr_id
    }

    pub fn conflicts(&self) -> &Conflicts {
        &self.conflicts
    }

    pub fn nodes(&self) -> &Audience {
        &self.nodes
    }

    pub fn queriers(&self) -> &Audience {
        &self.queriers
    }

    pub fn querier(&self) -> Option<&Querier> {
        self.querier.as_ref()
    }

    pub fn listener(&self) -> Option<&Host> {
        self.listener.as_ref()
    }

    pub(super) fn listeners(&self) -> &Listeners {
        &self.listeners
    }

    /// Whether its [`listeners`](Self::listeners) have changed since the last call.
    pub(super) fn take_changed(&mut self) -> bool {
        self.listeners.take_changed()
    }

    /// What makes an instance the same one after a reload.
    pub(super) fn identity(&self) -> impl Ord + use<> {
        let Subdomain { id, bsl, .. } = self.subdomain;
        (id, bsl.bytes(), self.bfr_id, self.nodes.group, self.queriers.group)
    }

    /// Where it reports our interest, and which part of that.
    pub(super) fn reporting(&self) -> impl PartialEq + use<> {
        (self.identity(), self.scope(), self.listener.is_some())
    }

    /// What decides which groups it [carries](Self::carries).
    fn scope(&self) -> impl PartialEq + use<> {
        (self.section.groups.clone(), Arc::clone(&self.choices))
    }

    /// Whether a packet to `group` in sub-domain `id` is for this instance.
    pub(super) fn is_addressed(&self, id: u8, group: IpAddr) -> bool {
        self.subdomain.id == id && [self.nodes.group, self.queriers.group].contains(&group)
    }

    /// Asks the queriers for `group`, if this instance signals it.
    pub(super) fn want(&mut self, now: Time, group: IpAddr, filter: &Filter) {
        let filter = if self.carries(group) { filter.clone() } else { Filter::default() };
        if let Some(listener) = &mut self.listener {
            listener.set(now, group, filter);
        }
    }

    /// Whether this instance signals `group`.
    pub fn carries(&self, group: IpAddr) -> bool {
        self.section.carries(group) && self.choices.allow(self.nodes.group, group)
    }

    /// Takes over the state of `old`, which was this instance before a reload.
    pub(super) fn succeed(&mut self, mut old: Self, now: Time, out: &mut Output) {
        if let Some(fresh) = &mut self.querier
            && let Some(mut kept) = old.querier.take()
        {
            kept.reconfigure(now, fresh.settings(), out);
            if self.subdomain != old.subdomain {
                kept.members().touch_all(out);
            }
            *fresh = kept;
            std::mem::swap(&mut self.listeners, &mut old.listeners);
        }
        if let Some(fresh) = &mut self.listener
            && let Some(mut kept) = old.listener.take()
        {
            std::mem::swap(fresh, &mut kept);
            fresh.reconfigure(kept);
            self.heart.succeed(&old.heart);
        }
        self.within_reach = std::mem::take(&mut old.within_reach);
        std::mem::swap(&mut self.conflicts, &mut old.conflicts);
        // Their leaves would now be refused.
        if self.refuses_more_than(&old)
            && let Some(mut querier) = self.querier.take()
        {
            let is_node = |Reporter { address, bfr_id }| {
                bfr_id.is_some_and(|id| self.nodes.ids.contains(id) && self.is_at(id, address))
            };
            querier.retain(is_node, |group| self.carries(group), out);
            self.querier = Some(querier);
        }
        if (&self.nodes.ids, &self.queriers.ids, self.scope())
            != (&old.nodes.ids, &old.queriers.ids, old.scope())
        {
            self.refresh(now);
        }
        old.retire(now, out);
    }

    /// Leaves our groups at the queriers that `next` no longer reports to, or they would go on
    /// sending. Those that an IGP has lost are left alone: they may be back in a moment.
    pub(super) fn part_from_queriers(&self, next: &Self, by_igp: bool, out: &mut Output) {
        let (Some(listener), Some(_)) = (&self.listener, &next.listener) else { return };
        let sets = self.queriers.others.sets();
        let ids = sets.flat_map(|(id, bits)| wire::bier::ids_in(id.set.into(), bits));
        let dropped = self.bits(ids.filter(|id| !next.queriers.ids.contains(*id)));
        if dropped.is_empty() || (by_igp && self.section == next.section) {
            return;
        }
        for report in listener.farewell() {
            self.send(&dropped, &self.packet(&self.queriers, report).emit(), out);
        }
    }

    /// Whether some report that `old` took would not be taken now. A new router alone changes none.
    fn refuses_more_than(&self, old: &Self) -> bool {
        self.scope() != old.scope()
            || self.prefixes.is_empty() != old.prefixes.is_empty()
            || old.nodes.ids.iter().any(|id| !self.nodes.ids.contains(id))
            || old.prefixes.iter().any(|(id, prefix)| self.prefixes.get(id) != Some(prefix))
    }

    pub(super) fn forget_strangers(&mut self) {
        self.conflicts.forget_strangers();
    }

    /// Says goodbye to the queriers.
    pub(super) fn retire(mut self, now: Time, out: &mut Output) {
        if let Some(querier) = self.querier.take() {
            querier.members().touch_all(out);
        }
        if let Some(listener) = &mut self.listener {
            listener.leave_all(now);
        }
        self.transmit(now, &Identity::default(), out);
    }

    /// A message to one of our groups, from the BFIR-id of its BIER header.
    ///
    /// Router Alert, TTL and the source's scope are not checked (sections 5.2.3 and 5.2.4).
    pub(super) fn handle(
        &mut self,
        now: Time,
        bfir_id: u16,
        packet: Packet,
        heartbeat: Option<&Heartbeat>,
        out: &mut Output,
    ) -> Result<(), Drop> {
        let Packet { source, destination, mut message, .. } = packet;
        // Older versions are not spoken here (section 5.2).
        let senders = match &message {
            Message::Query(query)
                if destination == self.nodes.group && query.version == Version::V3 =>
            {
                &self.queriers
            }
            Message::Report(_) if destination == self.queriers.group && self.querier.is_some() => {
                &self.nodes
            }
            _ => return Err(Drop::BmldUnexpected),
        };
        let sender =
            BfrId::new(bfir_id).filter(|id| senders.ids.contains(*id) && self.is_at(*id, source));
        let Some(id) = sender.filter(|id| self.may_use(now, *id, source)) else {
            if out.may_warn("bmld sender", now) {
                tracing::warn!(
                    "BMLD from {source} with BFR-id {bfir_id} is ignored; compare nodes, queriers \
                     and routers on both, and see that no two routers share an id or an address"
                );
            }
            return Err(Drop::BmldUnknownSender);
        };
        match (&mut message, &self.querier, heartbeat) {
            (Message::Query(query), ..) => {
                if let Some(listener) = &mut self.listener {
                    self.heart.handle_query(now, listener, query);
                }
                // A listener that we hear may not have heard this query, so its silence means nothing.
                query.suppress = true;
            }
            // Two routers' counts would each look like a gap in the other's.
            (.., Some(_)) if self.conflicts.duplicate(id).is_some() => {
                return Err(Drop::DuplicateBfrId);
            }
            (_, Some(querier), Some(heartbeat)) => {
                let timers = querier.timers();
                if let Some(time) =
                    self.listeners.handle_heartbeat(now, id, source, heartbeat, timers)
                {
                    self.ask(now, [id], time, out);
                }
                return Ok(());
            }
            (Message::Report(records), Some(querier), None) => {
                self.listeners.handle_report(now, id, source, records, querier.timers());
                let refused = records.extract_if(.., |record| !self.carries(record.group)).count();
                out.drops[Drop::RefusedGroup].add(refused as u64);
            }
            _ => {}
        }
        if let Some(querier) = &mut self.querier {
            let reporter = Reporter { address: source, bfr_id: sender };
            querier.handle(now, source, Some(reporter), message, out);
        }
        Ok(())
    }

    /// Looks for a conflict in any message of our sub-domain and family, whatever its group.
    pub(super) fn inspect(&mut self, now: Time, bfir_id: u16, packet: &Packet, out: &mut Output) {
        let (key, ours) = match packet.message {
            Message::Query(_) => ("all-nodes", self.nodes.group),
            Message::Report(_) => ("all-queriers", self.queriers.group),
            _ => return,
        };
        let (address, theirs) = (packet.source, packet.destination);
        let is_router = address != self.address && ip::is_routable_source(address);
        let Some(id) = BfrId::new(bfir_id).filter(|_| is_router) else { return };
        self.conflicts.compare(now, Stranger { id, address, key, theirs, ours });
        if Some(id) == self.bfr_id {
            self.conflicts.note_duplicate(now, Duplicate::new(id, [address, self.address]), out);
        } else if theirs == ours && self.conflicts.hear(now, id, address, out) {
            self.probe(id, out);
        }
    }

    /// The router that an inquiry or an answer is from, if it is one of this instance.
    pub(super) fn peer(&self, bfir_id: u16, source: IpAddr) -> Result<BfrId, Drop> {
        let is_listed = |id| self.nodes.ids.contains(id) || self.queriers.ids.contains(id);
        let peer = BfrId::new(bfir_id).filter(|id| is_listed(*id) && self.is_at(*id, source));
        peer.ok_or(Drop::BmldUnknownSender)
    }

    /// An answer from `id` has come to our bit. If another router has asked, that has our BFR-id.
    pub(super) fn is_asker(
        &mut self,
        now: Time,
        id: BfrId,
        asker: IpAddr,
        out: &mut Output,
    ) -> bool {
        if let Some(own) = self.bfr_id.filter(|_| asker != self.address)
            && self.conflicts.note_duplicate(now, Duplicate::new(own, [asker, self.address]), out)
        {
            // It may never have heard of us.
            self.probe(id, out);
        }
        asker == self.address
    }

    /// Shows `id` our address, and has it show its own.
    fn probe(&self, id: BfrId, out: &mut Output) {
        self.inquire([id], Inquiry { ticket: 0, group: self.queriers.group, source: None }, out);
    }

    pub(super) fn inquire(
        &self,
        ids: impl IntoIterator<Item = BfrId>,
        inquiry: Inquiry,
        out: &mut Output,
    ) {
        self.send(&self.bits(ids), &inquiry.emit(&self.carrier()), out);
    }

    pub(super) fn answer(&self, id: BfrId, answer: &Answer, out: &mut Output) {
        self.send(&self.bits([id]), &answer.emit(&self.carrier()), out);
    }

    /// Whether `source` can be the BFR-prefix of another router, `id`.
    fn is_at(&self, id: BfrId, source: IpAddr) -> bool {
        let other =
            Some(id) != self.bfr_id && source != self.address && ip::is_routable_source(source);
        // A table may list one family only, which leaves the other's addresses open.
        let listed = |prefix: &Option<IpAddr>| prefix.is_none_or(|prefix| prefix == source);
        other && (self.prefixes.is_empty() || self.prefixes.get(&id).is_some_and(listed))
    }

    /// Two routers with one address would take turns for ever.
    fn may_use(&mut self, now: Time, id: BfrId, source: IpAddr) -> bool {
        let known = self.querier.as_ref().and_then(|querier| querier.members().reporter(source));
        if known.is_none_or(|known| known.bfr_id == Some(id)) {
            return true;
        }
        let may = self.next_renumbering <= now;
        if may {
            self.next_renumbering = now + RENUMBERING;
        }
        may
    }

    /// There are other routers than before, and each side may have missed the other's reports.
    fn refresh(&mut self, now: Time) {
        if let Some(querier) = &mut self.querier {
            querier.restart(now);
        }
        self.report_all(now);
    }

    fn report_all(&mut self, now: Time) {
        if let Some(listener) = &mut self.listener {
            self.heart.report_all(now, listener, REROUTED);
        }
    }

    /// What was said along a former path may have been lost. Routers without heartbeats depend on
    /// our saying it again, and asking again.
    pub(super) fn follow_paths(
        &mut self,
        now: Time,
        paths: &Paths,
        former: &Paths,
        out: &mut Output,
    ) {
        let index = self.subdomain.index;
        let queriers = paths.reachable(index).filter(|id| self.queriers.ids.contains(*id));
        self.within_reach = (self.bits(queriers), paths.reachable(index).count());
        // At the start, the querier has its own schedule, and the listener nothing to repeat.
        if former.is_unknown() {
            return;
        }
        let rerouted: Vec<BfrId> = paths.rerouted(index, former).collect();
        if rerouted.iter().any(|id| self.queriers.ids.contains(*id)) {
            self.report_all(now);
        }
        match &mut self.querier {
            // The routers in between may still be starting.
            Some(querier) if rerouted.iter().any(|id| !former.reaches(index, *id)) => {
                querier.restart(now);
                if querier.deadline() <= now {
                    return;
                }
            }
            _ => {}
        }
        self.ask(now, rerouted, REROUTED, out);
    }

    fn bits(&self, ids: impl IntoIterator<Item = BfrId>) -> Receivers {
        let mut bits = Receivers::default();
        bits.add_routers(self.subdomain.index, self.subdomain.bsl, ids);
        bits
    }

    /// Sends a General Query to some nodes only, whoever is elected.
    fn ask(
        &self,
        now: Time,
        ids: impl IntoIterator<Item = BfrId>,
        time: Duration,
        out: &mut Output,
    ) {
        let Some(querier) = &self.querier else { return };
        let query = querier.general_query(now, time.min(querier.timers().query_response_interval));
        let nodes = self.bits(ids.into_iter().filter(|id| self.nodes.ids.contains(*id)));
        self.send(&nodes, &self.packet(&self.nodes, Message::Query(query)).emit(), out);
    }

    pub(super) fn deadline(&self) -> Time {
        let querier = self.querier.as_ref().map(|it| it.deadline().min(self.listeners.deadline()));
        let listener = self.listener.as_ref().map(|it| it.deadline().min(self.heart.deadline()));
        querier.into_iter().chain(listener).fold(self.conflicts.deadline(), Time::min)
    }

    pub(super) fn handle_timeout(&mut self, now: Time, out: &mut Output) {
        self.conflicts.handle_timeout(now);
        if let Some(listener) = &mut self.listener {
            self.heart.handle_timeout(now, listener);
        }
        let Some(querier) = &mut self.querier else { return };
        querier.handle_timeout(now, out);
        let overdue = self.listeners.handle_timeout(now, querier.members(), querier.timers());
        if !overdue.is_empty() {
            let time = querier.timers().query_response_interval / 2;
            self.ask(now, overdue, time, out);
        }
    }

    /// Sends what is waiting.
    pub(super) fn transmit(&mut self, now: Time, identity: &Identity, out: &mut Output) {
        while let Some(mut query) = self.querier.as_mut().and_then(Querier::poll_query) {
            if let Some(listener) = &mut self.listener {
                self.heart.handle_query(now, listener, &query);
            }
            // Other queriers may have listeners that we do not reach, and must keep their timers.
            query.suppress = query.group.is_some();
            let packet = self.packet(&self.nodes, Message::Query(query));
            self.send(&self.nodes.others, &packet.emit(), out);
        }
        while let Some(report) = self.listener.as_mut().and_then(|it| self.heart.poll_report(it)) {
            self.send(&self.queriers.others, &self.packet(&self.queriers, report).emit(), out);
        }
        let (queriers, routers) = &self.within_reach;
        if let Some(listener) = &self.listener
            && let Some(heartbeat) = self.heart.poll_heartbeat(now, listener, identity, *routers)
        {
            self.send(queriers, &heartbeat.emit(&self.carrier()), out);
        }
    }

    /// The empty report that bierd's own messages travel in.
    fn carrier(&self) -> Packet {
        self.packet(&self.queriers, Message::Report(Vec::new()))
    }

    fn packet(&self, audience: &Audience, message: Message) -> Packet {
        let (source, destination) = (self.address, audience.group);
        Packet { source, destination, ttl: TTL, router_alert: false, message }
    }

    fn send(&self, routers: &Receivers, packet: &[u8], out: &mut Output) {
        for (set, bits) in routers.sets() {
            out.send(Target::Bier(set, self.proto), [bits, packet].concat());
        }
    }
}
