//! A querier's state: the Group Records of section 6.2, kept for each host by itself.
//!
//! The link wants whatever one of its hosts wants. Hosts that cannot be tracked share the rows
//! [`ANONYMOUS`] and [`OLDER`], which together are the RFC's state for the whole link.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::hint::black_box;
use std::net::IpAddr;

use config::Limits;
use smallvec::SmallVec;
use tables::{Drop, PortId};
use wire::bier::BfrId;
use wire::ip::is_routable_group;
use wire::membership::Version;

use super::claims::{ANONYMOUS, Claims, EXCLUDED, HostId, OLDER, is_tracked};
use super::filter::{Filter, FilterMode};
use super::index::{GroupId, Index};
use super::timers::oldest_present;
use crate::events::{Happening, Step};
use crate::output::{Change, Output};
use crate::slab::Slab;
use crate::time::Time;

/// How many groups may expire before others get their turn.
const EXPIRY_BUDGET: usize = 1024;

/// A host that can be told from the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Reporter {
    pub address: IpAddr,
    /// For a BMLD listener.
    pub bfr_id: Option<BfrId>,
}

#[derive(Debug)]
struct Source {
    address: IpAddr,
    claims: Claims,
}

#[derive(Debug)]
pub(super) struct Group {
    address: IpAddr,
    /// The Group Timers of the hosts in EXCLUDE mode.
    any: Claims,
    /// Sorted by address. Most groups have at most one.
    sources: SmallVec<[Source; 1]>,
    /// No timer runs out before this. Reports only extend timers, so most leave it alone.
    wake: Time,
    /// The IGMPv1 and IGMPv2 Host Present timers (section 7.3.2).
    pub older_hosts: [Time; 2],
}

impl Group {
    fn find(&self, source: IpAddr) -> Result<usize, usize> {
        self.sources.binary_search_by_key(&source, |source| source.address)
    }

    /// The timers on a source, or for `None` on the group.
    pub fn claims(&self, source: Option<IpAddr>) -> Option<&Claims> {
        let Some(source) = source else { return Some(&self.any) };
        self.find(source).ok().map(|at| &self.sources[at].claims)
    }

    /// The sources on which `host` has a timer, running or not.
    pub fn sources_of(&self, host: HostId) -> Vec<(IpAddr, Time)> {
        self.sources
            .iter()
            .filter_map(|each| Some((each.address, each.claims.get(host)?)))
            .collect()
    }

    /// The hosts that want `source`, or for `None` the sources that nobody names.
    pub fn wanting(&self, source: Option<IpAddr>) -> impl Iterator<Item = (HostId, Time)> + '_ {
        let named = source.and_then(|source| self.claims(Some(source)));
        // Apart, the two cases make tight loops.
        let all = named.is_none().then(|| self.any.iter());
        let some = named.map(|named| {
            self.any.iter().filter(|(host, _)| named.get(*host).is_none()).chain(named.running())
        });
        all.into_iter().flatten().chain(some.into_iter().flatten())
    }

    /// The Group Compatibility Mode.
    pub fn version(&self, now: Time) -> Version {
        oldest_present(self.older_hosts, now)
    }

    /// The holder of each of its timers.
    fn hosts(&self) -> impl Iterator<Item = HostId> {
        let claims = self.sources.iter().map(|source| &source.claims).chain([&self.any]);
        claims.flat_map(Claims::iter).map(|(host, _)| host)
    }

    fn is_empty(&self) -> bool {
        self.any.is_empty() && self.sources.is_empty()
    }
}

/// The hosts, and how much each has asked for.
#[derive(Debug)]
struct Ledger {
    /// Where they are, unless that is the core.
    port: Option<PortId>,
    ids: BTreeMap<IpAddr, HostId>,
    /// By id, with the number of timers.
    hosts: Vec<(Option<Reporter>, u32)>,
    unused: Vec<HostId>,
    memberships: u32,
    limits: Limits,
}

impl Ledger {
    /// The limit on hosts such as `reporter`.
    fn most_hosts(&self, reporter: Reporter) -> u32 {
        if reporter.bfr_id.is_some() { self.limits.listeners } else { self.limits.hosts_per_port }
    }

    fn release_if_idle(&mut self, host: HostId) {
        if let (reporter, 0) = &mut self.hosts[host as usize]
            && let Some(reporter) = reporter.take()
        {
            self.ids.remove(&reporter.address);
            self.unused.push(host);
        }
    }
}

/// When to look at a group. In halves, the time needs no padding, and there may be millions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Wake(u32, u32, GroupId);

impl Wake {
    fn new(time: Time, group: GroupId) -> Self {
        Self((time.0 >> 32) as u32, time.0 as u32, group)
    }

    fn time(self) -> Time {
        Time(u64::from(self.0) << 32 | u64::from(self.1))
    }
}

#[derive(Debug)]
pub(crate) struct Members {
    index: Index,
    groups: Slab<Group>,
    /// Link-local groups are counted by themselves, so that they never use up the room of streams.
    link_local: usize,
    wakes: BTreeSet<Wake>,
    ledger: Ledger,
}

impl Members {
    pub(super) fn new(port: Option<PortId>, limits: Limits) -> Self {
        let (ids, hosts, unused) = (BTreeMap::new(), vec![(None, 0); 2], Vec::new());
        let ledger = Ledger { port, ids, hosts, unused, memberships: 0, limits };
        let (index, groups, wakes) = Default::default();
        Self { index, groups, link_local: 0, wakes, ledger }
    }

    /// Drops the hosts and the groups for which the new limits leave no room, and says whether
    /// those let in other joins than the old ones did.
    pub(super) fn set_limits(&mut self, limits: Limits, out: &mut Output) -> bool {
        let former = std::mem::replace(&mut self.ledger.limits, limits);
        let Limits { macs_per_bridge, lsps, control_rate, .. } = limits;
        if limits == (Limits { macs_per_bridge, lsps, control_rate, ..former }) {
            return false;
        }
        let (mut hosts, mut surplus) = (0, BTreeSet::new());
        for (host, memberships) in self.hosts() {
            if memberships <= limits.memberships_per_host && hosts < self.ledger.most_hosts(host) {
                hosts += 1;
            } else {
                surplus.insert(host.address);
            }
        }
        if !surplus.is_empty() {
            self.retain(|host| !surplus.contains(&host.address), |_| true, out);
        }
        let surplus = self.surplus_groups();
        if !surplus.is_empty() {
            self.retain(|_| true, |group| !surplus.contains(&group), out);
        }
        true
    }

    /// Those that do not fit within the limits, when the lower ones come first.
    fn surplus_groups(&self) -> BTreeSet<IpAddr> {
        let limits = &self.ledger.limits;
        let (mut groups, mut memberships, mut surplus) = ([0; 2], 0, BTreeSet::new());
        for GroupView { address, group, .. } in self.groups(None) {
            let peers = &mut groups[usize::from(is_routable_group(address))];
            let timers = group.hosts().count();
            if *peers < limits.groups_per_port
                && group.sources.len() <= limits.sources_per_group as usize
                && memberships + timers <= limits.memberships as usize
            {
                (*peers, memberships) = (*peers + 1, memberships + timers);
            } else {
                surplus.insert(address);
            }
        }
        surplus
    }

    fn view(&self, id: GroupId) -> GroupView<'_> {
        let group = &self.groups[id];
        GroupView { address: group.address, group, ledger: &self.ledger }
    }

    pub fn get(&self, address: IpAddr) -> Option<GroupView<'_>> {
        self.index.get(address).map(|id| self.view(id))
    }

    /// Reads what editing `groups` will, a level at a time, so that their cache misses overlap.
    pub(super) fn warm(&self, groups: impl Iterator<Item = IpAddr> + Clone) {
        let ids = self.index.get_all(groups);
        let groups = || ids.iter().map(|id| &self.groups[*id]);
        groups().for_each(|group| {
            black_box((group.wake, group.sources.len(), group.address.is_ipv4()));
        });
        for group in groups() {
            group.any.warm();
            group.sources.first().into_iter().for_each(|source| source.claims.warm());
        }
    }

    /// The groups above `after`, in order.
    pub fn groups(&self, after: Option<IpAddr>) -> impl Iterator<Item = GroupView<'_>> {
        self.index.above(after).map(|id| self.view(id))
    }

    /// How many groups there are, beside the link-local ones.
    pub fn len(&self) -> usize {
        self.groups.len() - self.link_local
    }

    pub fn host_count(&self) -> usize {
        self.ledger.ids.len()
    }

    pub fn membership_count(&self) -> usize {
        self.ledger.memberships as usize
    }

    /// The tracked hosts, each with its number of memberships.
    pub fn hosts(&self) -> impl Iterator<Item = (Reporter, u32)> + '_ {
        let hosts = self.ledger.ids.values().map(|id| self.ledger.hosts[*id as usize]);
        hosts.filter_map(|(reporter, memberships)| Some((reporter?, memberships)))
    }

    /// Marks every flow that these members want as changed.
    pub fn touch_all(&self, out: &mut Output) {
        for view in self.groups(None).filter(|view| is_routable_group(view.address)) {
            let (group, sources) = (view.address, view.sources().map(Some));
            out.changes.extend(sources.chain([None]).map(|source| Change { group, source }));
        }
    }

    /// Calls `work` with the id of `reporter`, unless there is no room for another host.
    pub(super) fn as_host(
        &mut self,
        reporter: Option<Reporter>,
        out: &mut Output,
        work: impl FnOnce(&mut Self, HostId, &mut Output),
    ) {
        let Some(reporter) = reporter else { return work(self, ANONYMOUS, out) };
        let ledger = &mut self.ledger;
        let refusal = if reporter.bfr_id.is_some() { Drop::ListenerLimit } else { Drop::HostLimit };
        let full = ledger.ids.len() >= ledger.most_hosts(reporter) as usize;
        let host = match ledger.ids.entry(reporter.address) {
            Entry::Occupied(known) => *known.get(),
            Entry::Vacant(_) if full => return out.refuse(refusal),
            Entry::Vacant(new) => *new.insert(ledger.unused.pop().unwrap_or_else(|| {
                ledger.hosts.push((None, 0));
                (ledger.hosts.len() - 1) as HostId
            })),
        };
        let earlier = ledger.hosts[host as usize].0.replace(reporter);
        if earlier.is_some_and(|earlier| earlier.bfr_id != reporter.bfr_id) {
            self.touch_all(out);
        }
        work(self, host, out);
        self.ledger.release_if_idle(host);
    }

    pub fn reporter(&self, address: IpAddr) -> Option<Reporter> {
        self.ledger.hosts[self.host_id(address)? as usize].0
    }

    pub(super) fn host_id(&self, address: IpAddr) -> Option<HostId> {
        self.ledger.ids.get(&address).copied()
    }

    /// Changes one group's timers. A group exists for as long as it has one.
    pub(super) fn edit<R>(
        &mut self,
        address: IpAddr,
        out: &mut Output,
        work: impl FnOnce(&mut Edit<'_>) -> R,
    ) -> R {
        let routed = is_routable_group(address);
        let peers = if routed { self.len() } else { self.link_local };
        let empty = || Group {
            address,
            any: Claims::default(),
            sources: SmallVec::new(),
            wake: Time::NEVER,
            older_hosts: [Time::ZERO; 2],
        };
        let id = self.index.get_or_insert(address, || self.groups.insert(empty()));
        let group = &mut self.groups[id];
        out.effort += 1 + group.sources.len();
        let (existed, wake) = (!group.is_empty(), group.wake);
        let no_room = !existed && peers >= self.ledger.limits.groups_per_port as usize;
        let ledger = &mut self.ledger;
        let result = work(&mut Edit { group, routed, no_room, ending: Step::Leave, ledger, out });
        let exists = !group.is_empty();
        if existed && (!exists || group.wake != wake) {
            self.wakes.remove(&Wake::new(wake, id));
        }
        if !exists {
            self.index.remove(address);
            self.groups.remove(id);
        } else if !existed || group.wake != wake {
            self.wakes.insert(Wake::new(group.wake, id));
        }
        if !routed {
            self.link_local = self.link_local + usize::from(exists) - usize::from(existed);
        }
        result
    }

    pub(super) fn retain(
        &mut self,
        keeps_host: impl Fn(Reporter) -> bool,
        keeps_group: impl Fn(IpAddr) -> bool,
        out: &mut Output,
    ) {
        let kept = Vec::from_iter(self.ledger.hosts.iter().map(|it| it.0.is_none_or(&keeps_host)));
        for id in Vec::from_iter(self.index.above(None)) {
            let (address, hosts) = (self.groups[id].address, self.groups[id].hosts());
            let wanted = keeps_group(address);
            let gone = BTreeSet::from_iter(hosts.filter(|host| !wanted || !kept[*host as usize]));
            for host in gone {
                self.edit(address, out, |edit| edit.forget_and_release(host));
            }
        }
    }

    pub(super) fn edit_all(&mut self, out: &mut Output, work: impl Fn(&mut Edit<'_>, IpAddr)) {
        for address in Vec::from_iter(self.groups(None).map(|group| group.address)) {
            self.edit(address, out, |edit| work(edit, address));
        }
    }

    pub(super) fn deadline(&self) -> Time {
        self.wakes.first().map_or(Time::NEVER, |wake| wake.time())
    }

    pub(super) fn expire(&mut self, now: Time, out: &mut Output) {
        for _ in 0..EXPIRY_BUDGET {
            let Some(&Wake(.., id)) = self.wakes.first().filter(|wake| wake.time() <= now) else {
                break;
            };
            self.edit(self.groups[id].address, out, |edit| edit.expire(now));
        }
    }
}

/// One group, while it is being changed.
pub(super) struct Edit<'a> {
    pub group: &'a mut Group,
    routed: bool,
    no_room: bool,
    /// How the memberships that end in this edit do.
    ending: Step,
    ledger: &'a mut Ledger,
    out: &'a mut Output,
}

impl Edit<'_> {
    pub fn get(&self, host: HostId, source: Option<IpAddr>) -> Option<Time> {
        self.group.claims(source)?.get(host)
    }

    /// Sets or deletes `host`'s timer on a source, or for `None` on the group.
    pub fn set(&mut self, host: HostId, source: Option<IpAddr>, until: Option<Time>) {
        let old = self.get(host, source);
        if old.is_none() {
            let Some(until) = until else { return };
            // An exclusion means something only beside a Group Timer, which may have been refused.
            if until == EXCLUDED && self.get(host, None).is_none() {
                return;
            }
            if let Some(reason) = self.limit(host, source) {
                return self.out.refuse(reason);
            }
        }
        self.write(host, source, until);
        for count in [&mut self.ledger.memberships, &mut self.ledger.hosts[host as usize].1] {
            *count = *count + u32::from(until.is_some()) - u32::from(old.is_some());
        }
        if let Some(until) = until.filter(|until| *until != EXCLUDED) {
            self.group.wake = self.group.wake.min(until);
        }
        let meaning = |timer: Option<Time>| timer.map(|until| until == EXCLUDED);
        if self.routed && meaning(old) != meaning(until) {
            self.out.changes.push_back(Change { group: self.group.address, source });
            match (meaning(old), meaning(until)) {
                (_, Some(false)) => self.record(Step::Join, host, source),
                (Some(false), _) => self.record(self.ending, host, source),
                _ => {}
            }
        }
    }

    fn record(&mut self, step: Step, host: HostId, source: Option<IpAddr>) {
        let (reporter, group) = (self.ledger.hosts[host as usize].0, self.group.address);
        let (host, bfr_id) = (reporter.map(|it| it.address), reporter.and_then(|it| it.bfr_id));
        let what = Happening::Membership { step, host, bfr_id, source, group };
        self.out.events.record(self.ledger.port, what);
    }

    fn write(&mut self, host: HostId, source: Option<IpAddr>, until: Option<Time>) {
        let Some(address) = source else { return self.group.any.set(host, until) };
        let found = self.group.find(address);
        let (sources, Ok(at) | Err(at)) = (&mut self.group.sources, found);
        if found.is_err() {
            sources.insert(at, Source { address, claims: Claims::default() });
        }
        sources[at].claims.set(host, until);
        if sources[at].claims.is_empty() {
            sources.remove(at);
            if sources.len() < sources.capacity() / 4 {
                sources.shrink_to_fit();
            }
        }
    }

    /// The limit that a new timer would exceed.
    fn limit(&self, host: HostId, source: Option<IpAddr>) -> Option<Drop> {
        let limits = &self.ledger.limits;
        let new_flow = self.group.claims(source).is_none_or(Claims::is_empty);
        let sources_full = self.group.sources.len() >= limits.sources_per_group as usize;
        let host_full = self.ledger.hosts[host as usize].1 >= limits.memberships_per_host;
        [
            (self.no_room, Drop::GroupLimit),
            (new_flow && source.is_some() && sources_full, Drop::SourceLimit),
            (new_flow && self.routed && self.out.flows_full, Drop::FlowLimit),
            (is_tracked(host) && host_full, Drop::HostMembershipLimit),
            (self.ledger.memberships >= limits.memberships, Drop::MembershipLimit),
        ]
        .into_iter()
        .find_map(|(reached, reason)| reached.then_some(reason))
    }

    /// Deletes all of `host`'s timers.
    pub fn forget(&mut self, host: HostId) {
        self.set(host, None, None);
        for (source, _) in self.group.sources_of(host) {
            self.set(host, Some(source), None);
        }
    }

    /// The same, and gives up the host's id if it has no timers elsewhere.
    pub fn forget_and_release(&mut self, host: HostId) {
        self.forget(host);
        self.ledger.release_if_idle(host);
    }

    pub fn forget_older_hosts(&mut self) {
        self.forget(OLDER);
        self.group.older_hosts = [Time::ZERO; 2];
    }

    /// Moves what the tracked hosts want into the row of those that cannot be told apart.
    pub fn make_anonymous(&mut self) {
        let named = Vec::from_iter(self.group.sources.iter().map(|source| Some(source.address)));
        let wanted = |source| {
            let newer = self.group.wanting(source).filter(|(host, _)| *host != OLDER);
            (source, newer.map(|(_, until)| until).max().or(source.map(|_| EXCLUDED)))
        };
        for (source, until) in Vec::from_iter([None].into_iter().chain(named).map(wanted)) {
            self.set(ANONYMOUS, source, until);
        }
        for host in BTreeSet::from_iter(self.group.hosts().filter(|host| is_tracked(*host))) {
            self.forget_and_release(host);
        }
    }

    /// What a query does to the timers (section 6.6.1).
    pub fn lower(&mut self, source: Option<IpAddr>, until: Time, all: bool) {
        // An IGMPv1 host takes up to ten seconds to answer for a source that is mapped for it.
        let has_version_1 = self.group.older_hosts[Version::V1 as usize] > until;
        if has_version_1 && source.is_some() && self.get(OLDER, source).is_some() {
            return;
        }
        match source.map(|source| self.group.find(source)) {
            None => self.group.any.lower(until, all),
            Some(Ok(at)) => self.group.sources[at].claims.lower(until, all),
            Some(Err(_)) => return,
        }
        self.group.wake = self.group.wake.min(until);
    }

    /// Table 7 and section 6.5.
    fn expire(&mut self, now: Time) {
        self.ending = Step::Expiry;
        let mut hosts: Vec<HostId> =
            self.group.any.iter().filter(|claim| claim.1 <= now).map(|c| c.0).collect();
        hosts.iter().for_each(|host| self.set(*host, None, None));
        let mut ended = Vec::new();
        for Source { address, claims } in &self.group.sources {
            for (host, until) in claims.iter().filter(|(_, until)| *until <= now) {
                let excluding = self.group.any.get(host).is_some();
                // A tracked host says what it excludes; for the others, silence says it.
                let excluded = excluding && (until == EXCLUDED || host == ANONYMOUS);
                ended.push((host, *address, excluded.then_some(EXCLUDED)));
            }
        }
        for (host, source, until) in ended {
            self.set(host, Some(source), until);
            hosts.push(host);
        }
        hosts.into_iter().for_each(|host| self.ledger.release_if_idle(host));
        let claims =
            self.group.sources.iter().map(|source| &source.claims).chain([&self.group.any]);
        self.group.wake =
            claims.flat_map(Claims::running).map(|c| c.1).min().unwrap_or(Time::NEVER);
    }
}

/// What the members of one group want.
#[derive(Clone, Copy)]
pub(crate) struct GroupView<'a> {
    pub address: IpAddr,
    group: &'a Group,
    ledger: &'a Ledger,
}

impl<'a> GroupView<'a> {
    /// The sources that some host names, to include or to exclude.
    pub fn sources(self) -> impl Iterator<Item = IpAddr> + 'a {
        self.group.sources.iter().map(|source| source.address)
    }

    pub fn names(self, source: IpAddr) -> bool {
        self.group.find(source).is_ok()
    }

    pub fn wants(self, source: Option<IpAddr>) -> bool {
        self.group.wanting(source).next().is_some()
    }

    /// Whether some host has asked for `source` by name.
    pub fn includes(self, source: IpAddr) -> bool {
        self.group.claims(Some(source)).is_some_and(|claims| claims.running().next().is_some())
    }

    /// Whether an older host, and whether a newer one, is in EXCLUDE mode.
    pub fn any_source(self) -> (bool, bool) {
        (self.group.any.get(OLDER).is_some(), self.group.any.iter().any(|(host, _)| host != OLDER))
    }

    /// The tracked hosts that want `source`, or for `None` the sources that nobody names.
    pub fn reporters(self, source: Option<IpAddr>) -> impl Iterator<Item = Reporter> + 'a {
        self.group.wanting(source).filter_map(move |(host, _)| self.ledger.hosts[host as usize].0)
    }

    /// The BFR-ids of [`reporters`](Self::reporters), faster.
    pub fn bfr_ids(self, source: Option<IpAddr>) -> Vec<BfrId> {
        let hosts = &self.ledger.hosts[..];
        let id = |(host, _): (HostId, Time)| hosts.get(host as usize)?.0.as_ref()?.bfr_id;
        // By itself, the case with the longest lists makes a tight loop.
        let mut ids = Vec::with_capacity(256);
        match source {
            None => ids.extend(self.group.any.iter().filter_map(id)),
            Some(_) => self.group.wanting(source).filter_map(id).for_each(|id| ids.push(id)),
        }
        ids
    }

    /// When `source` will no longer be wanted, if nobody reports.
    pub fn expires(self, source: Option<IpAddr>) -> Time {
        self.group.wanting(source).map(|(_, until)| until).max().unwrap_or(Time::ZERO)
    }

    pub fn version(self, now: Time) -> Version {
        self.group.version(now)
    }

    /// The filter of the whole link.
    pub fn filter(self) -> Filter {
        let others = self.wants(None);
        let sources = self.sources().filter(|source| self.wants(Some(*source)) != others).collect();
        Filter { mode: if others { FilterMode::Exclude } else { FilterMode::Include }, sources }
    }
}
