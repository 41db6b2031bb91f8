//! An attachment circuit: one port of one bridge, with its members and its routers.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use tables::{Drop, Gate};
use wire::bgp::evpn::{Esi, MulticastFlags, Versions};
use wire::ip::{Family, is_routable_group, is_source_specific};
use wire::membership::{Message, RecordType};

use super::interest::Interest;
use super::proxy::ProxyHost;
use super::routes::{Advertiser, Evi};
use super::segment::Segment;
use super::sync::{LeaveKey, Sync};
use crate::Time;
use crate::access::send_on_link;
use crate::membership::{Querier, Reporter, Settings};
use crate::output::{Change, Output};

/// More routers than this on one port are remembered as one.
const MAX_ROUTERS: usize = 16;

pub(super) struct Circuit {
    pub port: tables::Port,
    pub up: bool,
    /// By family, where the bridge has that proxy.
    pub queriers: [Option<Querier>; 2],
    pub configured_router: bool,
    /// The PIM routers that have said hello, and until when.
    hellos: BTreeMap<IpAddr, Time>,
    /// By family, while this is a router port.
    pub proxies: [Option<ProxyHost>; 2],
    /// On a multi-homed segment.
    pub sync: Option<Sync>,
    /// The Designated Forwarder, and from when it may act if it is us.
    pub forwarder: Option<(IpAddr, Time)>,
    /// When the wait ends that began as the bridge could first reach another PE.
    pub known_from: Option<Time>,
    /// Whether our A-D per EVI route is out.
    pub aliased: bool,
}

/// What a leave on a segment needs of its surroundings.
pub(super) struct Leaving<'a> {
    pub evi: &'a Evi,
    pub delta: Duration,
    pub advertiser: &'a mut Advertiser,
}

impl Circuit {
    pub fn new(port: tables::Port, esi: Option<Esi>) -> Self {
        let (queriers, hellos, proxies) = Default::default();
        Self {
            port,
            up: true,
            queriers,
            configured_router: false,
            hellos,
            proxies,
            sync: esi.map(Sync::new),
            forwarder: None,
            known_from: None,
            aliased: false,
        }
    }

    pub fn esi(&self) -> Option<Esi> {
        self.sync.as_ref().map(|sync| sync.esi)
    }

    pub fn gate(&self) -> Gate {
        self.port.gate()
    }

    /// When the segment's other PEs have had the time to hear of us. They could not while we were
    /// cut off from everyone, and have then elected another forwarder.
    pub fn ready(&self, segment: &Segment) -> Option<Time> {
        segment.ready.map(|ready| ready.max(self.known_from.unwrap_or(Time::ZERO)))
    }

    /// Whether we ourselves know of a router here.
    pub fn hears_router(&self) -> bool {
        self.up && (self.configured_router || !self.hellos.is_empty())
    }

    pub fn has_router(&self) -> bool {
        self.hears_router()
            || self.sync.as_ref().is_some_and(|sync| sync.joins(None).next().is_some())
    }

    pub fn handle_hello(&mut self, from: IpAddr, until: Time) {
        if self.hellos.len() < MAX_ROUTERS || self.hellos.contains_key(&from) {
            self.hellos.insert(from, until);
        } else if let Some(last) = self.hellos.values_mut().next_back() {
            *last = until.max(*last);
        }
    }

    /// What the hosts have told us.
    pub fn heard(&self, group: IpAddr) -> Interest {
        let members = self.queriers[Family::of(group) as usize]
            .as_ref()
            .and_then(|querier| querier.members().get(group));
        members.map(Interest::of_members).unwrap_or_default()
    }

    /// What they have told us or another PE of the segment.
    pub fn interest(&self, group: IpAddr) -> Interest {
        let mut interest = self.heard(group);
        self.sync.iter().for_each(|sync| sync.add_interest(group, &mut interest));
        interest
    }

    pub fn groups(&self) -> impl Iterator<Item = IpAddr> + '_ {
        let heard = self
            .queriers
            .iter()
            .flatten()
            .flat_map(|querier| querier.members().groups(None))
            .map(|group| group.address);
        heard
            .chain(self.sync.iter().flat_map(|sync| sync.groups().flatten()))
            .filter(|group| is_routable_group(*group))
    }

    pub fn handle(
        &mut self,
        now: Time,
        source: IpAddr,
        message: Message,
        leaving: Option<Leaving<'_>>,
        out: &mut Output,
    ) {
        let family = Family::of(source) as usize;
        if let (Message::Query(query), Some(proxy)) = (&message, &mut self.proxies[family]) {
            proxy.handle_query(now, query);
        }
        let leaves = if self.sync.is_some() { self.leaves_in(&message) } else { Vec::new() };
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
        if let Some(leaving) = leaving {
            self.leave(now, leaves, leaving, out);
        }
    }

    /// What a message gives up, whether or not we know of its join (RFC 9251 section 6.2).
    fn leaves_in(&self, message: &Message) -> Vec<(LeaveKey, Versions)> {
        let newer = |source: Option<IpAddr>| Versions {
            older: false,
            newer: true,
            exclude: source.is_none(),
        };
        let mut leaves = Vec::new();
        match message {
            Message::Leave(group) => leaves
                .push(((*group, None), Versions { older: true, newer: false, exclude: false })),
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
                && source.map_or(!is_source_specific(*group), |source| {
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
                    evi.set_leave(sync.esi, (source, Some(group)), state, advertiser);
                    doubts.push(source);
                }
            }
            querier.inquire(now, group, doubts, now + wait, out);
        }
    }

    /// A partner's Leave Synch route (section 6.2.1).
    pub fn handle_remote_leave(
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
    pub fn handle_partner_loss(&mut self, now: Time, pe: IpAddr) {
        /// PIM's Default_Hello_Holdtime.
        const HELLO_HOLDTIME: Duration = Duration::from_secs(105);
        let mut until = now;
        for querier in self.queriers.iter_mut().flatten() {
            querier.restart(now);
            until = until.max(now + querier.startup_time());
        }
        self.sync.iter_mut().for_each(|sync| sync.outlast(now, pe, until, now + HELLO_HOLDTIME));
    }

    /// Forgets what the hosts and routers have said, as they now talk to another PE.
    pub fn forget(&mut self, now: Time, out: &mut Output) {
        self.hellos.clear();
        for querier in self.queriers.iter_mut().flatten() {
            querier.members().touch_all(out);
            *querier = Querier::new(*querier.settings(), now);
        }
    }

    pub fn deadline(&self) -> Time {
        let queriers = self.queriers.iter().flatten().map(Querier::deadline);
        let others = self
            .proxies
            .iter()
            .flatten()
            .map(ProxyHost::deadline)
            .chain(self.hellos.values().copied());
        queriers
            .chain(others)
            .chain(self.sync.as_ref().map(Sync::deadline))
            .min()
            .unwrap_or(Time::NEVER)
    }

    pub fn handle_timeout(&mut self, now: Time, leaving: Option<Leaving<'_>>, out: &mut Output) {
        self.hellos.retain(|_, until| *until > now);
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
    pub fn transmit(&mut self, out: &mut Output) {
        let open = self.gate() != Gate::Closed;
        for querier in self.queriers.iter_mut().flatten() {
            let address = querier.settings().address;
            std::iter::from_fn(|| querier.poll_query())
                .filter(|_| open)
                .for_each(|query| send_on_link(&self.port, address, Message::Query(query), out));
        }
        for proxy in self.proxies.iter_mut().flatten() {
            let address = proxy.address;
            std::iter::from_fn(|| proxy.poll_report())
                .filter(|_| open)
                .for_each(|report| send_on_link(&self.port, address, report, out));
        }
    }
}
