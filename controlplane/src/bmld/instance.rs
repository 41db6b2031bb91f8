//! One `[[bmld]]` instance: its querier, its listener, and who may speak to them.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use tables::{Drop, Receivers, Target};
use wire::bier::{BfrId, BfrIds, Bsl};
use wire::ip::{self, Family};
use wire::membership::{Message, Packet, Query, Version};

use crate::directory::Routers;
use crate::membership::{Filter, Host, Querier, Reporter, Settings, Startup};
use crate::output::Output;
use crate::protocol::Context;
use crate::time::Time;

/// Sections 5.2.1 and 5.2.2.
const TTL: u8 = 64;
const DEFAULT_REPORT_SIZE: usize = 1400;
/// How often a listener may change its BFR-id, which has every flow worked out again.
const RENUMBERING: Duration = Duration::from_secs(30);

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
    bfr_id: Option<BfrId>,
    proto: u8,
    /// Where the sub-domain's routers are, in this family. Empty if nothing says.
    prefixes: BTreeMap<BfrId, Option<IpAddr>>,
    section: config::Bmld,
    next_renumbering: Time,
}

impl Instance {
    /// `index` is the place of its sub-domain.
    pub(super) fn new(
        cx: &mut Context<'_>,
        section: &config::Bmld,
        index: usize,
        routers: &Routers,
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
        let size =
            section.max_report_size.map_or(DEFAULT_REPORT_SIZE, usize::from).min(mtu).max(128);
        let settings = Settings {
            address: config.router.address(family).unwrap_or(family.unspecified()),
            timers: section.membership(&config.membership).into(),
            version: Version::V3,
            older_hosts: false,
            immediate_leave: false,
            asks: true,
            startup: Startup::Persistent,
            max_size: size - family.header_len(),
            limits: config::Limits { groups_per_port: config.limits.flows, ..config.limits },
        };
        let among =
            |audience: &Audience| subdomain.bfr_id.is_some_and(|id| audience.ids.contains(id));
        Self {
            subdomain: Subdomain { index: index as u8, id: subdomain.id, bsl: subdomain.bsl },
            address: settings.address,
            querier: among(&queriers).then(|| Querier::new(settings, now)),
            listener: among(&nodes).then(|| Host::new(settings.timers, settings.max_size, seed)),
            nodes,
            queriers,
            bfr_id: subdomain.bfr_id,
            proto: subdomain.numbering.proto(family),
            prefixes: routers.prefixes.iter().map(|(id, both)| (*id, both.get(family))).collect(),
            section: section.clone(),
            next_renumbering: now,
        }
    }

    pub fn subdomain(&self) -> Subdomain {
        self.subdomain
    }

    pub fn family(&self) -> Family {
        self.section.family()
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

    /// What makes an instance the same one after a reload.
    pub(super) fn identity(&self) -> impl Ord + use<> {
        let Subdomain { id, bsl, .. } = self.subdomain;
        (id, bsl.bytes(), self.bfr_id, self.nodes.group, self.queriers.group)
    }

    /// Where it reports our interest, and which part of that.
    pub(super) fn reporting(&self) -> impl PartialEq + use<> {
        (self.identity(), self.section.groups.clone(), self.listener.is_some())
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
        self.section.carries(group)
    }

    /// Takes over the state of `old`, which was this instance before a reload.
    pub(super) fn succeed(&mut self, mut old: Self, now: Time, out: &mut Output) {
        if let Some(fresh) = &mut self.querier
            && let Some(mut kept) = old.querier.take()
        {
            kept.reconfigure(now, *fresh.settings());
            if self.subdomain != old.subdomain {
                kept.members().touch_all(out);
            }
            *fresh = kept;
        }
        if let Some(fresh) = &mut self.listener
            && let Some(mut kept) = old.listener.take()
        {
            std::mem::swap(fresh, &mut kept);
            fresh.reconfigure(kept);
        }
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
        if (&self.nodes.ids, &self.queriers.ids, &self.section.groups)
            != (&old.nodes.ids, &old.queriers.ids, &old.section.groups)
        {
            self.refresh(now);
        }
        old.retire(now, out);
    }

    /// Whether some report that `old` took would not be taken now. A new router alone changes none.
    fn refuses_more_than(&self, old: &Self) -> bool {
        self.section.groups != old.section.groups
            || self.prefixes.is_empty() != old.prefixes.is_empty()
            || old.nodes.ids.iter().any(|id| !self.nodes.ids.contains(id))
            || old.prefixes.iter().any(|(id, prefix)| self.prefixes.get(id) != Some(prefix))
    }

    /// Says goodbye to the queriers.
    pub(super) fn retire(mut self, now: Time, out: &mut Output) {
        if let Some(querier) = self.querier.take() {
            querier.members().touch_all(out);
        }
        if let Some(listener) = &mut self.listener {
            listener.leave_all(now);
        }
        self.transmit(now, out);
    }

    /// A message to one of our groups, from the BFIR-id of its BIER header.
    ///
    /// Router Alert, TTL and the source's scope are not checked (sections 5.2.3 and 5.2.4).
    pub(super) fn handle(&mut self, now: Time, bfir_id: u16, packet: Packet, out: &mut Output) {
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
            _ => return out.drop(Drop::BmldUnexpected),
        };
        let sender =
            BfrId::new(bfir_id).filter(|id| senders.ids.contains(*id) && self.is_at(*id, source));
        if !sender.is_some_and(|id| self.may_use(now, id, source)) {
            if out.may_warn("bmld sender", now) {
                tracing::warn!(
                    "BMLD from {source} with BFR-id {bfir_id} is ignored; compare nodes, queriers \
                     and routers on both, and see that no two routers share an id or an address"
                );
            }
            return out.drop(Drop::BmldUnknownSender);
        }
        match (&mut message, &mut self.listener) {
            (Message::Query(query), Some(listener)) => listener.handle_query(now, query),
            (Message::Report(records), _) => records.retain(|record| {
                let carried = self.carries(record.group);
                if !carried {
                    out.drop(Drop::RefusedGroup);
                }
                carried
            }),
            _ => {}
        }
        if let Some(querier) = &mut self.querier {
            querier.handle(
                now,
                source,
                Some(Reporter { address: source, bfr_id: sender }),
                message,
                out,
            );
        }
        self.transmit(now, out);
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

    /// Routers have come within reach, and each side may have missed the other's reports.
    pub(super) fn refresh(&mut self, now: Time) {
        if let Some(querier) = &mut self.querier {
            querier.restart(now);
        }
        if let Some(host) = &mut self.listener {
            host.report_all(now, Duration::from_secs(1));
        }
    }

    pub(super) fn deadline(&self) -> Time {
        let querier = self.querier.as_ref().map_or(Time::NEVER, Querier::deadline);
        querier.min(self.listener.as_ref().map_or(Time::NEVER, Host::deadline))
    }

    pub(super) fn handle_timeout(&mut self, now: Time, out: &mut Output) {
        if let Some(querier) = &mut self.querier {
            querier.handle_timeout(now, out);
        }
        if let Some(listener) = &mut self.listener {
            listener.handle_timeout(now);
        }
        self.transmit(now, out);
    }

    /// Sends what is waiting.
    pub(super) fn transmit(&mut self, now: Time, out: &mut Output) {
        while let Some(mut query) = self.querier.as_mut().and_then(Querier::poll_query) {
            if let Some(listener) = &mut self.listener {
                // Our listener is not among our querier's members, but is among the other queriers'.
                query.suppress |= is_interested(listener, &query);
                listener.handle_query(now, &query);
            }
            self.send(&self.nodes, Message::Query(query), out);
        }
        while let Some(report) = self.listener.as_mut().and_then(Host::poll_report) {
            self.send(&self.queriers, report, out);
        }
    }

    fn send(&self, audience: &Audience, message: Message, out: &mut Output) {
        let (source, destination) = (self.address, audience.group);
        let packet = Packet { source, destination, ttl: TTL, router_alert: false, message }.emit();
        for (set, bits) in audience.others.sets() {
            out.send(Target::Bier(set, self.proto), [bits, &packet].concat());
        }
    }
}

/// Whether `listener` wants something that a specific `query` asks about.
fn is_interested(listener: &Host, query: &Query) -> bool {
    query.group.and_then(|group| listener.filter(group)).is_some_and(|filter| {
        match &query.sources[..] {
            [] => filter.admits(None),
            sources => sources.iter().any(|source| filter.admits(Some(*source))),
        }
    })
}
