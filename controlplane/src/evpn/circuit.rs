//! An attachment circuit: one port of one bridge, with its members and its routers.

use std::net::IpAddr;
use std::time::Duration;

use tables::{Drop, Gate, PortId, Sender};
use wire::bgp::evpn::{Esi, MulticastFlags, RouteDistinguisher, Versions};
use wire::ip::{Family, is_routable_group};
use wire::membership::{Message, RecordType};

use super::domain::Domain;
use super::forwarder::{Ballot, Forwarder};
use super::interest::Interest;
use super::pes::Pes;
use super::proxy::ProxyHost;
use super::routers::{Routers, Sign};
use super::routes::{Advertiser, Evi, Flow, wildcard};
use super::segment::Segments;
use super::shared::Shared;
use super::statics::Statics;
use super::sync::{LeaveKey, Sync};
use crate::membership::{IP_OVERHEAD, Policy, Querier, Reporter, Settings, send_on_link};
use crate::output::{Change, Output};
use crate::time::Time;

/// A query may have to wait a second, and gives the hosts another.
const RELEARNING: Duration = Duration::from_secs(3);

pub(crate) struct Circuit {
    port: tables::Port,
    up: bool,
    /// By family, where the bridge has that proxy.
    queriers: [Option<Querier>; 2],
    statics: Statics,
    routers: Routers,
    /// By family, while this is a router port.
    proxies: [Option<ProxyHost>; 2],
    /// On a multi-homed segment.
    sync: Option<Sync>,
    forwarder: Forwarder,
    gate: Gate,
    /// The segment's other PEs, which deliver their own frames there.
    partners: Vec<Sender>,
    /// By family: whether one of those cannot tell us of the joins that it hears.
    unsynced: [bool; 2],
    /// Until when that still counts, though the PE has gone.
    relearning: Option<Time>,
    /// Whether our A-D per EVI route is out.
    aliased: bool,
}

/// What a leave on a segment needs of its surroundings.
struct Leaving<'a> {
    evi: &'a Evi,
    delta: Duration,
    advertiser: &'a mut Advertiser,
}

impl Circuit {
    pub(super) fn new(port: tables::Port, esi: Option<Esi>) -> Self {
        let (queriers, routers, proxies) = Default::default();
        Self {
            port,
            up: true,
            queriers,
            statics: Statics::default(),
            routers,
            proxies,
            sync: esi.map(Sync::new),
            forwarder: Forwarder::default(),
            gate: Gate::Closed,
            partners: Vec::new(),
            unsynced: [false; 2],
            relearning: None,
            aliased: false,
        }
    }

    pub(super) fn reconfigure(
        &mut self,
        now: Time,
        port: tables::Port,
        statics: Statics,
        domain: &Domain,
        segments: &Segments,
        out: &mut Output,
    ) {
        (self.port, self.statics) = (port, statics);
        if let Some(segment) = self.esi().and_then(|esi| segments.own(esi)) {
            self.forwarder.end_waits_by(now + segment.section().df_wait());
        }
        for family in domain.families() {
            let settings = domain.settings_for(family, self.port.mac);
            let settings = Settings {
                port: Some(self.port.id),
                asks: self.sync.is_none(),
                max_size: settings.max_size.min(self.port.mtu - IP_OVERHEAD),
                ..settings
            };
            self.queriers[family as usize]
                .get_or_insert_with(|| Querier::new(settings.clone(), now))
                .reconfigure(now, &settings, out);
        }
    }

    pub fn id(&self) -> PortId {
        self.port.id
    }

    pub fn port(&self) -> &tables::Port {
        &self.port
    }

    pub fn esi(&self) -> Option<Esi> {
        self.sync.as_ref().map(Sync::esi)
    }

    pub fn sync(&self) -> Option<&Sync> {
        self.sync.as_ref()
    }

    pub fn gate(&self) -> Gate {
        self.gate
    }

    pub fn partners(&self) -> &[Sender] {
        &self.partners
    }

    /// Whether it may have members that we will never hear of, and so gets every group.
    pub fn is_unsynced(&self, family: Family) -> bool {
        self.unsynced[family as usize]
    }

    pub fn designated_forwarder(&self) -> Option<IpAddr> {
        self.forwarder.elected()
    }

    pub fn querier(&self, family: Family) -> Option<&Querier> {
        self.queriers[family as usize].as_ref()
    }

    /// Works out what it lets through, and says whether that has changed.
    pub(super) fn elect(
        &mut self,
        now: Time,
        domain: &Domain,
        pes: &Pes,
        in_company: Option<Time>,
        shared: &mut Shared,
    ) -> bool {
        let (mut gate, mut partners) =
            (if self.up { Gate::Open } else { Gate::Closed }, Vec::new());
        let (mut aliased, mut unsynced) = (self.up, [false; 2]);
        if let Some(segment) = self.esi().and_then(|esi| shared.segments.own(esi)) {
            aliased &= !segment.is_yielded();
            let ballot = Ballot::new(segment, domain, pes, in_company, shared);
            gate = self.forwarder.elect(now, segment, &ballot);
            // Where only one PE takes frames in, none that the others send has been on the segment.
            if gate != Gate::Closed && !ballot.single_active {
                let neighbors = shared.segments.neighbors(segment);
                partners = pes.senders(&neighbors, domain);
                unsynced = Family::BOTH.map(|family| !pes.all_have_proxy(&neighbors, family));
            }
        }
        if let (Some(evi), Some(sync)) = (&domain.evi, &mut self.sync)
            && std::mem::replace(&mut self.aliased, aliased) != aliased
        {
            evi.set_alias(sync.esi(), aliased, &mut shared.advertiser);
        }
        if let (Some(evi), Some(sync), false) = (&domain.evi, &mut self.sync, self.up) {
            sync.withdraw(evi, &mut shared.advertiser);
        }
        if self.gate == Gate::Closed && gate != Gate::Closed {
            self.query_hosts(now);
        }
        let unsynced = if gate == Gate::Closed { unsynced } else { self.relearn(now, unsynced) };
        let changed = (self.gate, &self.partners) != (gate, &partners);
        (self.gate, self.partners, self.unsynced) = (gate, partners, unsynced);
        changed
    }

    /// Goes on flooding a family until the hosts that only an `unsynced` partner had heard have
    /// answered our own query.
    fn relearn(&mut self, now: Time, unsynced: [bool; 2]) -> [bool; 2] {
        let either = [0, 1].map(|family| unsynced[family] | self.unsynced[family]);
        if either == unsynced || self.relearning.is_some_and(|until| until <= now) {
            self.relearning = None;
            return unsynced;
        }
        if self.relearning.is_none() {
            self.relearning = Some(now + RELEARNING);
            self.query_hosts(now);
        }
        either
    }

    /// Asks for every membership, at most once a second.
    pub(super) fn query_hosts(&mut self, now: Time) {
        for querier in self.queriers.iter_mut().flatten() {
            querier.restart(now);
        }
    }

    /// Takes back the routes that it has advertised for its segment.
    pub(super) fn withdraw(&mut self, domain: &Domain, advertiser: &mut Advertiser) {
        if let (Some(evi), Some(sync)) = (&domain.evi, &mut self.sync) {
            sync.withdraw(evi, advertiser);
            evi.set_alias(sync.esi(), false, advertiser);
        }
    }

    /// Tells the segment's other PEs what we have heard of `group`, or for `None` of a router.
    pub(super) fn advertise_joins(
        &mut self,
        domain: &Domain,
        group: Option<IpAddr>,
        to: &mut Advertiser,
    ) {
        let (Some(evi), Some(_)) = (&domain.evi, &self.sync) else { return };
        let routes = match group {
            Some(group) => self.heard(group).routes(Family::of(group)),
            None => wildcard(self.hears_router() && domain.families().next().is_some()),
        };
        if let Some(sync) = &mut self.sync {
            sync.advertise(evi, group, routes, to);
        }
    }

    /// A partner's Membership Report Synch route, or without `flags` its withdrawal.
    pub(super) fn handle_remote_join(
        &mut self,
        now: Time,
        flow: Flow,
        pe: IpAddr,
        rd: RouteDistinguisher,
        flags: Option<MulticastFlags>,
    ) {
        if let Some(sync) = &mut self.sync {
            sync.set_join(now, flow, pe, rd, flags);
        }
    }

    /// Keeps a proxy for as long as there is a router here, and says whether it is new.
    pub(super) fn follow_router(&mut self, family: Family, domain: &Domain) -> bool {
        let settings = self.has_router().then(|| domain.settings_for(family, self.port.mac));
        ProxyHost::follow(&mut self.proxies[family as usize], settings, self.port.id.into())
    }

    /// Tells a router here what is wanted of `group` elsewhere, or by a static join here.
    pub(super) fn report(
        &mut self,
        now: Time,
        group: IpAddr,
        elsewhere: impl FnOnce() -> Interest,
    ) {
        if let Some(proxy) = &mut self.proxies[Family::of(group) as usize] {
            let mut unheard = elsewhere();
            if let Some(configured) = self.statics.joins.get(&group) {
                unheard.add(configured);
            }
            proxy.set(now, group, &unheard);
        }
    }

    /// Whether we ourselves know of a router here.
    pub(super) fn hears_router(&self) -> bool {
        self.up && (self.statics.has_router || !self.routers.is_empty())
    }

    pub fn has_router(&self) -> bool {
        self.hears_router()
            || self.sync.as_ref().is_some_and(|sync| sync.joins(None).next().is_some())
    }

    pub(super) fn handle_router(&mut self, now: Time, sign: Sign) {
        self.routers.hear(now, sign);
        self.make_way_for_queriers(now);
    }

    /// A querier that lost the election to us would fall silent, and no longer be known as a router.
    fn make_way_for_queriers(&mut self, now: Time) {
        for family in Family::BOTH {
            if let Some(querier) = &mut self.queriers[family as usize] {
                querier.stand_aside(now, self.routers.has_querier(family));
            }
        }
    }

    /// The static joins of `group`, which hold while there is a link.
    pub fn configured(&self, group: IpAddr) -> Option<&Interest> {
        self.statics.joins.get(&group).filter(|_| self.up)
    }

    /// What the hosts and the configuration have told us.
    pub fn heard(&self, group: IpAddr) -> Interest {
        let members = self.queriers[Family::of(group) as usize]
            .as_ref()
            .and_then(|querier| querier.members().get(group));
        let mut interest = members.map(Interest::of_members).unwrap_or_default();
        if let Some(configured) = self.configured(group) {
            interest.add(configured);
        }
        interest
    }

    /// What they have told us or another PE of the segment.
    pub(super) fn interest(&self, group: IpAddr) -> Interest {
        let mut interest = self.heard(group);
        for (_, partners) in self.sync.iter().flat_map(|sync| sync.interests(group)) {
            interest.add(&partners);
        }
        interest
    }

    pub(super) fn groups(&self) -> impl Iterator<Item = IpAddr> + '_ {
        let heard = self
            .queriers
            .iter()
            .flatten()
            .flat_map(|querier| querier.members().groups(None))
            .map(|group| group.address);
        heard
            .chain(self.statics.joins.keys().copied())
            .chain(self.sync.iter().flat_map(|sync| sync.groups().flatten()))
            .filter(|group| is_routable_group(*group))
    }

    pub(super) fn handle(
        &mut self,
        now: Time,
        source: IpAddr,
        message: Message,
        domain: &Domain,
        shared: &mut Shared,
        out: &mut Output,
    ) {
        let family = Family::of(source) as usize;
        if let (Message::Query(query), Some(proxy)) = (&message, &mut self.proxies[family]) {
            proxy.handle_query(now, query);
        }
        let leaves = if self.sync.is_some() {
            self.leaves_in(&message, domain.policy())
        } else {
            Vec::new()
        };
        let Some(querier) = &mut self.queriers[family] else { return };
        // On a segment we hear only some of a host's reports, and so cannot follow its state.
        let tracked = self.sync.is_none() && !source.is_unspecified();
        querier.handle(
            now,
            source,
            tracked.then_some(Reporter { address: source, bfr_id: None }),
            message,
            out,
        );
        if let Some(leaving) = self.leaving(domain, shared) {
            self.leave(now, leaves, leaving, out);
        }
    }

    fn leaving<'a>(&self, domain: &'a Domain, shared: &'a mut Shared) -> Option<Leaving<'a>> {
        let delta = shared.segments.own(self.esi()?)?.section().leave_delta();
        Some(Leaving { evi: domain.evi.as_ref()?, delta, advertiser: &mut shared.advertiser })
    }

    /// What a message gives up, whether or not we know of its join (RFC 9251 section 6.2).
    fn leaves_in(&self, message: &Message, policy: &Policy) -> Vec<(LeaveKey, Versions)> {
        let newer = |source: Option<IpAddr>| Versions {
            older: false,
            newer: true,
            exclude: source.is_none(),
        };
        let mut leaves = Vec::new();
        match message {
            Message::Leave(group) => {
                let older = Versions { older: true, newer: false, exclude: false };
                for source in policy.of_older_hosts(*group) {
                    let versions = if source.is_some() { newer(source) } else { older };
                    leaves.push(((*group, source), versions));
                }
            }
            Message::Report(records) => {
                for record in records {
                    let (group, listed) = (record.group, record.sources.iter().copied());
                    let unlisted = || {
                        self.interest(group)
                            .included
                            .into_iter()
                            .filter(|source| !record.sources.contains(source))
                    };
                    let sources: Vec<_> = match record.kind {
                        RecordType::ToInclude => unlisted().map(Some).chain([None]).collect(),
                        RecordType::Block => listed.map(Some).collect(),
                        RecordType::ToExclude => {
                            self.interest(group).included.into_iter().map(Some).collect()
                        }
                        _ => Vec::new(),
                    };
                    leaves
                        .extend(sources.into_iter().map(|source| ((group, source), newer(source))));
                }
            }
            _ => {}
        }
        leaves.retain(|((group, source), _)| {
            is_routable_group(*group)
                && !policy.boundary.refuses(*group)
                && source.map_or(!policy.is_source_specific(*group), |source| {
                    !source.is_unspecified() && !source.is_multicast()
                })
        });
        leaves
    }

    /// The leave group synchronisation procedure. A group's sources share their queries.
    fn leave(
        &mut self,
        now: Time,
        mut leaves: Vec<(LeaveKey, Versions)>,
        Leaving { evi, delta, advertiser }: Leaving<'_>,
        out: &mut Output,
    ) {
        leaves.sort_by_key(|(key, _)| *key);
        for leaves in leaves.chunk_by(|(a, _), (b, _)| a.0 == b.0) {
            let ((group, _), _) = leaves[0];
            let family = Family::of(group);
            let (Some(sync), Some(querier)) = (&mut self.sync, &mut self.queriers[family as usize])
            else {
                continue;
            };
            let Settings { timers, immediate_leave, limits, .. } = *querier.settings();
            let wait = if immediate_leave {
                Duration::ZERO
            } else {
                timers.last_member_query_time() + delta
            };
            let tenths = wait.as_millis().div_ceil(100).try_into().unwrap_or(u8::MAX);
            let mut doubts = Vec::new();
            for &((_, source), versions) in leaves {
                if sync.leaves() >= limits.groups_per_port as usize {
                    out.refuse(Drop::GroupLimit);
                } else if sync.start_leave(now, (group, source), now + wait, Some(versions)) {
                    let state = Some((MulticastFlags::new(family, versions), tenths));
                    evi.set_leave(sync.esi(), (source, Some(group)), state, advertiser);
                    doubts.push(source);
                }
            }
            querier.inquire(now, group, doubts, now + wait, out);
        }
    }

    /// A partner's Leave Synch route (section 6.2.1).
    pub(super) fn handle_remote_leave(
        &mut self,
        now: Time,
        group: IpAddr,
        source: Option<IpAddr>,
        wait: Duration,
        out: &mut Output,
    ) {
        if let (Some(sync), Some(querier)) =
            (&mut self.sync, &mut self.queriers[Family::of(group) as usize])
            && sync.start_leave(now, (group, source), now + wait, None)
        {
            querier.lower(group, &[source], now + wait, out);
        }
    }

    /// Asks the hosts what a failed partner had heard from them (section 6.3).
    pub(super) fn handle_partner_loss(&mut self, now: Time, pe: IpAddr) {
        /// PIM's Default_Hello_Holdtime.
        const HELLO_HOLDTIME: Duration = Duration::from_secs(105);
        self.query_hosts(now);
        let (mut for_hosts, mut for_routers) = (Duration::ZERO, HELLO_HOLDTIME);
        for querier in self.queriers.iter().flatten() {
            let timers = querier.timers();
            for_hosts = for_hosts.max(querier.startup_time());
            for_routers = for_routers.max(timers.query_interval + timers.query_response_interval);
        }
        if let Some(sync) = &mut self.sync {
            sync.outlast(now, pe, now + for_hosts, now + for_routers);
        }
    }

    pub(super) fn set_link(&mut self, up: bool) {
        self.up = up;
    }

    /// Forgets what the hosts and routers have said. Whoever is there after a lost link is asked.
    pub(super) fn forget(&mut self, now: Time, out: &mut Output) {
        self.routers = Routers::default();
        for querier in self.queriers.iter_mut().flatten() {
            querier.members().touch_all(out);
            *querier = Querier::new(querier.settings().clone(), now);
        }
    }

    pub(super) fn clear(&mut self, now: Time, group: Option<IpAddr>, out: &mut Output) -> usize {
        self.queriers.iter_mut().flatten().map(|querier| querier.clear(now, group, out)).sum()
    }

    /// When [`elect`](Self::elect) may next give another result by itself.
    pub(super) fn election_deadline(&self, now: Time, segments: &Segments) -> Time {
        let segment = self.esi().and_then(|esi| segments.own(esi));
        let relearnt = self.relearning.filter(|until| *until > now).unwrap_or(Time::NEVER);
        segment.map_or(Time::NEVER, |segment| self.forwarder.deadline(now, segment)).min(relearnt)
    }

    pub(super) fn deadline(&self) -> Time {
        let queriers = self.queriers.iter().flatten().map(Querier::deadline);
        let others =
            self.proxies.iter().flatten().map(ProxyHost::deadline).chain([self.routers.deadline()]);
        queriers
            .chain(others)
            .chain(self.sync.as_ref().map(Sync::deadline))
            .min()
            .unwrap_or(Time::NEVER)
    }

    pub(super) fn handle_timeout(
        &mut self,
        now: Time,
        domain: &Domain,
        shared: &mut Shared,
        out: &mut Output,
    ) {
        let leaving = self.leaving(domain, shared);
        self.routers.handle_timeout(now);
        self.make_way_for_queriers(now);
        self.queriers.iter_mut().flatten().for_each(|querier| querier.handle_timeout(now, out));
        self.proxies.iter_mut().flatten().for_each(|proxy| proxy.handle_timeout(now));
        let (Some(sync), Some(leaving)) = (&mut self.sync, leaving) else { return };
        let (changed, mut again) =
            sync.handle_timeout(now, leaving.delta, leaving.evi, leaving.advertiser);
        out.changes
            .extend(changed.into_iter().flatten().map(|group| Change { group, source: None }));
        again.retain(|((group, source), _)| self.interest(*group).admits(*source));
        self.leave(now, again, leaving, out);
    }

    /// Sends what is waiting, unless the port is blocked.
    pub(super) fn transmit(&mut self, now: Time, out: &mut Output) {
        let open = self.gate() != Gate::Closed;
        for (querier, proxy) in self.queriers.iter_mut().zip(&mut self.proxies) {
            let Some(querier) = querier else { continue };
            while let Some(query) = querier.poll_query() {
                // A router that has lost the election asks nothing, and lives on the answers to us.
                if let Some(proxy) = proxy {
                    proxy.handle_query(now, &query);
                }
                if open {
                    send_on_link(&self.port, querier.source(), Message::Query(query), out);
                }
            }
        }
        for proxy in self.proxies.iter_mut().flatten() {
            while let Some(report) = proxy.poll_report() {
                if open {
                    send_on_link(&self.port, proxy.address(), report, out);
                }
            }
        }
    }
}
