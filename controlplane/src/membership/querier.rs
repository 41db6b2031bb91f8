//! The router's side (section 6): the election, the queries, and what reports mean.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use config::Limits;
use tables::{Drop, PortId};
use wire::ip::Family;
use wire::membership::{Message, Query, Record, RecordType, Version};

use super::claims::{ANONYMOUS, HostId};
use super::ignored::{Ignored, IgnoredJoin};
use super::members::{Members, Reporter};
use super::policy::Policy;
use super::records::{self, Doubts};
use super::timers::{Timers, oldest_present};
use crate::events::Happening;
use crate::output::Output;
use crate::time::Time;

/// How soon the first query after a start wants its answers, and how often a start may be repeated.
const PROMPT: Duration = Duration::from_secs(1);
/// How many groups may be queried before others get their turn.
const QUERY_BUDGET: usize = 1024;

/// Hosts answer MLD only from a link-local address. This is the one that loses every election.
const LAST_LINK_LOCAL: Ipv6Addr = Ipv6Addr::new(0xfe80, 0, 0, 0, 0xffff, 0xffff, 0xffff, 0xffff);

/// The source of queries that take no part in the election. For IGMP it is what a snooping switch
/// queries from (RFC 4541 section 2.1.1).
pub(crate) fn stand_in(family: Family) -> IpAddr {
    match family {
        Family::V4 => family.unspecified(),
        Family::V6 => LAST_LINK_LOCAL.into(),
    }
}

/// How a querier begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Startup {
    /// As sections 8.6 and 8.7 say, and only until a querier with a lower address is heard.
    OnLink,
    /// Whoever is elected, at intervals that double from one second. Across a network, the routers
    /// in between may be starting too.
    Persistent,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Settings {
    /// The port that its events name. BMLD has none.
    pub port: Option<PortId>,
    pub address: IpAddr,
    pub timers: Timers,
    /// The newest version that we query with.
    pub version: Version,
    pub older_hosts: bool,
    /// Whether a leave is believed without asking the link.
    pub immediate_leave: bool,
    /// False if the owner runs the leaves, through [`Querier::inquire`].
    pub asks: bool,
    pub startup: Startup,
    /// The longest query, without its IP header.
    pub max_size: usize,
    pub limits: Limits,
    pub policy: Policy,
}

/// The retransmission state of section 6.6.3.
#[derive(Debug, Default)]
struct Asking {
    next: Time,
    /// What the timers were lowered to. One that is later has been answered for.
    until: Time,
    /// How many more queries each source gets; `None` is the group.
    left: BTreeMap<Option<IpAddr>, u8>,
}

#[derive(Debug)]
pub(crate) struct Querier {
    settings: Settings,
    /// Ours, or those adopted from the elected querier (sections 4.1.6 and 4.1.7).
    timers: Timers,
    members: Members,
    /// The elected querier and its Other Querier Present timer, if it is not us.
    other: Option<(IpAddr, Time)>,
    /// The other querier that the last event named.
    announced: Option<IpAddr>,
    /// The last General Query of an elected querier, and whether it came within our own interval.
    other_general: Option<(IpAddr, Time)>,
    keeps_our_pace: bool,
    /// Whether we query only for want of another querier.
    aside: bool,
    /// The IGMPv1 and IGMPv2 Querier Present timers.
    older_queriers: [Time; 2],
    next_general: Time,
    last_general: Option<Time>,
    /// How many queries have gone out since the start, while it lasts.
    starting: Option<u8>,
    /// After a reload, the time to answer in that the members' running timers allow for.
    former_response: Option<Duration>,
    asking: BTreeMap<IpAddr, Asking>,
    asking_order: BTreeSet<(Time, IpAddr)>,
    outgoing: VecDeque<Query>,
    ignored: Ignored,
}

impl Querier {
    pub fn new(settings: Settings, now: Time) -> Self {
        Self {
            timers: settings.timers,
            members: Members::new(settings.port, settings.limits),
            settings,
            other: None,
            announced: None,
            other_general: None,
            keeps_our_pace: false,
            aside: false,
            older_queriers: [Time::ZERO; 2],
            next_general: now,
            last_general: None,
            starting: Some(0),
            former_response: None,
            asking: BTreeMap::new(),
            asking_order: BTreeSet::new(),
            outgoing: VecDeque::new(),
            ignored: Ignored::default(),
        }
    }

    pub fn members(&self) -> &Members {
        &self.members
    }

    /// Ends the memberships of the tracked hosts and of the groups that are not kept.
    pub fn retain(
        &mut self,
        host: impl Fn(Reporter) -> bool,
        group: impl Fn(IpAddr) -> bool,
        out: &mut Output,
    ) {
        self.members.retain(host, group, out);
    }

    /// Forgets one group or all, and asks who still wants them. Says how many there were.
    pub fn clear(&mut self, now: Time, group: Option<IpAddr>, out: &mut Output) -> usize {
        let before = self.members.len();
        self.members.retain(|_| true, |each| group.is_some_and(|group| group != each), out);
        if group.is_none() || self.members.len() < before {
            self.restart(now);
        }
        before - self.members.len()
    }

    /// The last join of `group` that lacked a source, for as long as it would have held.
    pub fn ignored_join(&self, now: Time, group: IpAddr) -> Option<IgnoredJoin> {
        let holds = |join: &IgnoredJoin| now < join.time + self.timers.group_membership_interval();
        self.ignored.latest(group).filter(holds)
    }

    /// The timers in use, which may be those of another querier.
    pub fn timers(&self) -> &Timers {
        &self.timers
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Keeps the members that the new settings would take, and their timers.
    pub fn reconfigure(&mut self, now: Time, settings: &Settings, out: &mut Output) {
        let former = std::mem::replace(&mut self.settings, settings.clone());
        if former.older_hosts && !settings.older_hosts {
            self.older_queriers = [Time::ZERO; 2];
            self.members.edit_all(out, |edit, _| edit.forget_older_hosts());
        }
        let other_limits = self.members.set_limits(settings.limits, out);
        if former.policy != settings.policy {
            let policy = &settings.policy;
            self.members.retain(|_| true, |group| policy.allows(group), out);
            self.members.edit_all(out, |edit, group| policy.revise(edit, group));
            self.ignored = Ignored::default();
        }
        // The joins that were refused until now have left no trace.
        if former.policy != settings.policy
            || former.older_hosts != settings.older_hosts
            || other_limits
        {
            self.restart(now);
        }
        if former.address != settings.address {
            self.other = None;
        }
        // Members must be asked before their old timers end, and others must learn the new ones.
        if (former.address, former.timers, former.version)
            != (settings.address, settings.timers, settings.version)
            && self.is_elected()
        {
            self.former_response.get_or_insert(self.timers.query_response_interval);
            self.timers = settings.timers;
            self.query_soon(now);
        }
    }

    /// Keeps what the tracked hosts want, and forgets who they are.
    pub fn stop_tracking(&mut self, out: &mut Output) {
        self.members.edit_all(out, |edit, _| edit.make_anonymous());
    }

    /// How long after a [`restart`](Self::restart) every query of it has been answered.
    pub fn startup_time(&self) -> Duration {
        let Timers { robustness, query_interval, query_response_interval, .. } = self.timers;
        PROMPT + query_interval / 4 * u32::from(robustness - 1) + query_response_interval
    }

    pub fn elected(&self) -> IpAddr {
        self.other.map_or(self.settings.address, |(address, _)| address)
    }

    pub fn is_elected(&self) -> bool {
        self.other.is_none()
    }

    /// The source address of our queries.
    pub fn source(&self) -> IpAddr {
        let address = self.settings.address;
        if self.aside { stand_in(Family::of(address)) } else { address }
    }

    /// Lets any other querier win, or with `aside` false, runs for election again.
    pub fn stand_aside(&mut self, now: Time, aside: bool) {
        let ours = self.settings.address;
        let wins = self.other.is_none_or(|(other, _)| ours < other && !ours.is_unspecified());
        if std::mem::replace(&mut self.aside, aside) && !aside && wins {
            self.take_over(now);
        }
    }

    /// The router at `address` is known to query no more.
    pub fn handle_resignation(&mut self, now: Time, address: IpAddr) {
        if self.other.is_some_and(|(other, _)| other == address) {
            self.take_over(now);
        }
    }

    fn take_over(&mut self, now: Time) {
        (self.other, self.timers, self.next_general) = (None, self.settings.timers, now);
    }

    /// Tells a newcomer to the link that we are its querier, if we are.
    pub fn assert(&mut self, now: Time) {
        if self.is_elected() && !self.aside {
            self.next_general = self.last_general.map_or(now, |last| now.max(last + PROMPT / 10));
        }
    }

    /// Queries as after a start, because reports may have been missed.
    pub fn restart(&mut self, now: Time) {
        self.starting = Some(0);
        self.query_soon(now);
    }

    fn query_soon(&mut self, now: Time) {
        let allowed = self.last_general.map_or(now, |last| now.max(last + PROMPT));
        self.next_general = self.next_general.min(allowed);
    }

    /// A message from `source`. Its records are believed at once if `reporter` names a tracked host.
    pub fn handle(
        &mut self,
        now: Time,
        source: IpAddr,
        reporter: Option<Reporter>,
        mut message: Message,
        out: &mut Output,
    ) {
        let Settings { policy, older_hosts, .. } = &self.settings;
        if !older_hosts && matches!(message, Message::OlderReport(..) | Message::Leave(_)) {
            return out.drop(Drop::OlderHost);
        }
        if !policy.screen(&mut message, out)
            || !policy.require_sources(now, source, &mut message, &mut self.ignored, out)
        {
            return;
        }
        match message {
            Message::Query(query) => self.handle_query(now, source, &query, out),
            Message::Report(records) => self.handle_report(now, reporter, records, out),
            Message::OlderReport(version, group) => {
                self.handle_older_report(now, source, version, group, out)
            }
            Message::Leave(group) => {
                // The host may also have joined with a newer version, and still be tracked.
                let (members, mut doubts) = (self.members.get(group), policy.of_older_hosts(group));
                doubts.retain(|doubt| members.is_some_and(|members| members.wants(*doubt)));
                self.ask(now, group, doubts, out);
            }
        }
    }

    fn handle_report(
        &mut self,
        now: Time,
        reporter: Option<Reporter>,
        records: Vec<Record>,
        out: &mut Output,
    ) {
        let (timers, mut doubted) = (self.timers, BTreeMap::<IpAddr, BTreeSet<_>>::new());
        self.members.warm(records.iter().map(|record| record.group));
        self.members.as_host(reporter, out, |members, host, out| {
            for record in records {
                let group = record.group;
                let doubts = apply(members, host, record, now, &timers, &self.settings.policy, out);
                if !doubts.is_empty() {
                    doubted.entry(group).or_default().extend(doubts);
                }
            }
        });
        for (group, doubts) in doubted {
            self.ask(now, group, Vec::from_iter(doubts), out);
        }
    }

    /// Tables 13 and 14.
    fn handle_older_report(
        &mut self,
        now: Time,
        source: IpAddr,
        version: Version,
        group: IpAddr,
        out: &mut Output,
    ) {
        let (timers, tracked) = (self.timers, self.members.host_id(source));
        self.members.edit(group, out, |edit| {
            edit.group.older_hosts[version as usize] = now + timers.older_host_present_interval();
            let until = now + timers.group_membership_interval();
            self.settings.policy.join_older_hosts(edit, group, until);
            if let Some(host) = tracked {
                edit.forget_and_release(host);
            }
        });
    }

    fn handle_query(&mut self, now: Time, source: IpAddr, query: &Query, out: &mut Output) {
        let (ours, family) = (self.settings.address, Family::of(source));
        if source == ours && !ours.is_unspecified() {
            return;
        }
        if query.group.is_none() && query.version != self.settings.version {
            self.note_other_version(now, source, query, out);
        }
        // MLD elects on any query (RFC 9777 section 7.6.2).
        let is_candidate = !source.is_unspecified() && source != stand_in(family);
        if is_candidate && (query.group.is_none() || family == Family::V6) {
            let elected = self.other.map_or(self.source(), |(address, _)| address);
            if source <= elected || elected.is_unspecified() {
                self.yield_to(now, source, query);
            } else if query.group.is_none() && self.settings.startup == Startup::OnLink {
                // Until it hears us, the newcomer takes itself for the querier, and may forward.
                self.assert(now);
            }
        }
        self.announce(out);
        if let (Some(group), false) = (query.group, query.suppress) {
            let until = now + query.max_response.max(PROMPT / 10) * self.timers.robustness.into();
            let doubts = match &query.sources[..] {
                [] => self.settings.policy.of_older_hosts(group),
                sources => sources.iter().copied().map(Some).collect(),
            };
            self.lower(group, &doubts, until, out);
        }
    }

    /// Records who the querier is, if that has changed.
    fn announce(&mut self, out: &mut Output) {
        let other = self.other.map(|(address, _)| address);
        if std::mem::replace(&mut self.announced, other) != other {
            let what = Happening::Querier { address: self.elected(), is_ours: other.is_none() };
            out.events.record(self.settings.port, what);
        }
    }

    /// Sections 6.6.2 and 7.3.1. For MLD, the version is left to the operator.
    fn note_other_version(&mut self, now: Time, source: IpAddr, query: &Query, out: &mut Output) {
        let (family, version) = (Family::of(source), query.version);
        if version < Version::V3 && family == Family::V4 && self.settings.older_hosts {
            let interval = self.timers.older_querier_present_interval(query.max_response);
            self.older_queriers[version as usize] = now + interval;
        }
        if out.may_warn("querier version", now) {
            let (theirs, ours) = (version.name(family), self.settings.version.name(family));
            tracing::warn!(
                "{source} queries with {theirs} and we are set to {ours}; use one version on a LAN"
            );
        }
    }

    fn yield_to(&mut self, now: Time, querier: IpAddr, query: &Query) {
        self.timers = self.settings.timers;
        if query.robustness != 0 {
            self.timers.robustness = query.robustness;
        }
        if query.group.is_none() {
            let ours = self.settings.timers.query_interval;
            let last = self.other_general.replace((querier, now));
            self.keeps_our_pace =
                last.is_some_and(|it| it.0 == querier && now - it.1 < ours * 3 / 2);
        }
        // A query gives the interval in whole seconds. Where ours would read the same, and the
        // queries come at our pace, ours is the more exact.
        let is_ours = query.interval == Query::advertised(self.timers.query_interval);
        if !(query.interval.is_zero() || (is_ours && self.keeps_our_pace)) {
            self.timers.query_interval = query.interval;
        }
        self.other = Some((querier, now + self.timers.other_querier_present_interval()));
        if self.settings.startup == Startup::OnLink && self.last_general.is_some() {
            self.starting = None;
        }
        if self.starting.is_none() {
            self.next_general = Time::NEVER;
        }
    }

    /// The version that we query with now.
    fn version(&self, now: Time) -> Version {
        self.settings.version.min(oldest_present(self.older_queriers, now))
    }

    /// The table actions "Send Q(G)" and "Send Q(G,A)".
    fn ask(&mut self, now: Time, group: IpAddr, mut doubts: Doubts, out: &mut Output) {
        // Older hosts do not hold an SSM group to their version (RFC 4604 section 3.1). They take
        // a query for sources as one for the group, and so does our own older query.
        let is_ssm = self.settings.policy.is_source_specific(group);
        let members = self.members.get(group).filter(|_| !is_ssm);
        let hosts = members.map_or(Version::V3, |group| group.version(now));
        match hosts.min(self.version(now)) {
            Version::V1 => doubts.clear(),
            Version::V2 => doubts.retain(|doubt| doubt.is_none() || is_ssm),
            Version::V3 => {}
        }
        if !doubts.is_empty()
            && self.settings.asks
            && (self.is_elected() || self.settings.immediate_leave)
        {
            let wait = if self.settings.immediate_leave {
                Duration::ZERO
            } else {
                self.timers.last_member_query_time()
            };
            self.inquire(now, group, doubts, now + wait, out);
        }
    }

    /// Lowers the timers of sources, or for `None` of the group (section 6.6.1).
    pub fn lower(
        &mut self,
        group: IpAddr,
        doubts: &[Option<IpAddr>],
        until: Time,
        out: &mut Output,
    ) {
        self.members.edit(group, out, |edit| {
            doubts.iter().for_each(|doubt| edit.lower(*doubt, until, true))
        });
    }

    /// Lets what is in doubt end at `until`, and meanwhile asks who still wants it.
    pub fn inquire(
        &mut self,
        now: Time,
        group: IpAddr,
        mut doubts: Doubts,
        until: Time,
        out: &mut Output,
    ) {
        // A source whose timer a query has lowered is not asked for anew (section 6.6.3.2).
        if let Some(state) = self.members.get(group) {
            let lowered = |doubt| (Time(1)..=until).contains(&state.expires(doubt));
            doubts.retain(|doubt| doubt.is_none() || !self.settings.asks || !lowered(*doubt));
        }
        // With no time to answer, what the tracked hosts have said stands.
        self.members.edit(group, out, |edit| {
            doubts.iter().for_each(|doubt| edit.lower(*doubt, until, until > now))
        });
        if until <= now || !self.is_elected() || doubts.is_empty() {
            return;
        }
        if self.asking.len() >= self.settings.limits.groups_per_port as usize
            && !self.asking.contains_key(&group)
        {
            return out.refuse(Drop::GroupLimit);
        }
        let asking = self.asking.entry(group).or_default();
        self.asking_order.remove(&(asking.next, group));
        asking.until = until;
        asking.left.extend(doubts.into_iter().map(|doubt| (doubt, self.timers.robustness)));
        self.query_group(now, group);
    }

    /// Section 6.6.3.
    fn query_group(&mut self, now: Time, group: IpAddr) {
        let Some(mut asking) = self.asking.remove(&group) else { return };
        let (state, until) = (self.members.get(group), asking.until);
        let answered = |source| state.is_some_and(|state| state.expires(source) > until);
        let template = self.query(now, Some(group), self.timers.last_member_query_interval);
        if asking.left.contains_key(&None) {
            self.outgoing.push_back(Query { suppress: answered(None), ..template.clone() });
        }
        let family = Family::of(group);
        let room =
            (self.settings.max_size - Message::query_header_len(family)) / family.address_len();
        for suppress in [true, false] {
            let sources =
                asking.left.keys().flatten().filter(|source| answered(Some(**source)) == suppress);
            for sources in sources.copied().collect::<Vec<_>>().chunks(room.max(1)) {
                self.outgoing.push_back(Query {
                    suppress,
                    sources: sources.to_vec(),
                    ..template.clone()
                });
            }
        }
        asking.left.retain(|_, left| {
            *left -= 1;
            *left > 0
        });
        if !asking.left.is_empty() {
            asking.next = now + self.timers.last_member_query_interval;
            self.asking_order.insert((asking.next, group));
            self.asking.insert(group, asking);
        }
    }

    /// A General Query outside the schedule, for the owner to send.
    pub fn general_query(&self, now: Time, max_response: Duration) -> Query {
        self.query(now, None, max_response)
    }

    fn query(&self, now: Time, group: Option<IpAddr>, max_response: Duration) -> Query {
        let Timers { robustness, query_interval: interval, .. } = self.timers;
        let (version, sources) = (self.version(now), Vec::new());
        Query { version, group, sources, max_response, suppress: false, robustness, interval }
    }

    fn query_all(&mut self, now: Time) {
        let Timers { robustness, query_interval, query_response_interval, .. } = self.timers;
        let (mut wait, mut max_response) = (query_interval, query_response_interval);
        max_response = max_response.min(self.former_response.take().unwrap_or(Duration::MAX));
        if let Some(sent) = self.starting {
            let doubling = PROMPT * (1 << sent.min(15));
            let (pause, more) = match self.settings.startup {
                Startup::OnLink => (query_interval / 4, sent + 1 < robustness),
                Startup::Persistent => {
                    (doubling, doubling <= query_interval / 4 || sent + 1 < robustness)
                }
            };
            if sent == 0 || self.settings.startup == Startup::Persistent {
                max_response = max_response.min(doubling);
            }
            self.starting = more.then_some(sent + 1);
            wait = if more { pause.min(query_interval / 4) } else { wait };
        }
        self.outgoing.push_back(self.query(now, None, max_response));
        self.last_general = Some(now);
        let persists = self.starting.is_some() && self.settings.startup == Startup::Persistent;
        self.next_general = if self.is_elected() || persists { now + wait } else { Time::NEVER };
    }

    pub fn deadline(&self) -> Time {
        let other = self.other.map_or(Time::NEVER, |(_, until)| until);
        let asking = self.asking_order.first().map_or(Time::NEVER, |(next, _)| *next);
        self.next_general.min(other).min(asking).min(self.members.deadline())
    }

    pub fn handle_timeout(&mut self, now: Time, out: &mut Output) {
        if self.other.is_some_and(|(_, until)| until <= now) {
            self.take_over(now);
        }
        self.announce(out);
        if self.next_general <= now {
            self.query_all(now);
        }
        self.members.expire(now, out);
        for _ in 0..QUERY_BUDGET {
            let Some(&(next, group)) = self.asking_order.first().filter(|(next, _)| *next <= now)
            else {
                break;
            };
            self.asking_order.remove(&(next, group));
            self.query_group(now, group);
        }
    }

    pub fn poll_query(&mut self) -> Option<Query> {
        self.outgoing.pop_front()
    }
}

/// Applies one record, after the exceptions of section 7.3.2.
fn apply(
    members: &mut Members,
    host: HostId,
    record: Record,
    now: Time,
    timers: &Timers,
    policy: &Policy,
    out: &mut Output,
) -> Doubts {
    let Record { kind, group, mut sources } = record;
    sources.retain(|source| !source.is_unspecified() && !source.is_multicast());
    sources.sort_unstable();
    sources.dedup();
    members.edit(group, out, |edit| {
        // A tracked host's own row stays exact: it takes nothing from the older hosts beside it.
        if host == ANONYMOUS
            && edit.group.version(now) < Version::V3
            && !policy.is_source_specific(group)
        {
            match kind {
                RecordType::Block => return Doubts::new(),
                RecordType::ToExclude => sources.clear(),
                _ => {}
            }
        }
        records::apply(edit, host, kind, &sources, now + timers.group_membership_interval())
    })
}
