//! Joins and leaves of one bridge on a multi-homed segment, which any of its PEs may hear (RFC 9251
//! section 6).

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use wire::bgp::evpn::{Esi, MulticastFlags, RouteDistinguisher, Versions};
use wire::ip::Family;

use super::interest::Interest;
use super::routes::{Advertiser, Evi, Flow, Join, Joins};
use crate::time::Time;

/// How long a join that is withdrawn without a leave waits for word that its PE has failed.
const GRACE: Duration = Duration::from_secs(1);
const SHORTEST_ROUTE: Duration = Duration::from_millis(100);

/// Group, source, and the route's PE.
type JoinKey = (Option<IpAddr>, Option<IpAddr>, IpAddr, RouteDistinguisher);
/// Group and source.
pub(super) type LeaveKey = (IpAddr, Option<IpAddr>);

fn lowest(group: Option<IpAddr>, source: Option<IpAddr>) -> JoinKey {
    (group, source, Family::V4.unspecified(), RouteDistinguisher([0; 8]))
}

#[derive(Clone, Copy, Debug)]
struct Leave {
    /// The Maximum Response Time timer.
    until: Time,
    /// When our Leave Synch route is withdrawn, while it is out.
    advertised: Option<Time>,
    /// Another leave came while the timer ran. A member may have come and gone meanwhile.
    again: Option<Versions>,
}

#[derive(Debug)]
pub(crate) struct Sync {
    esi: Esi,
    /// The partners' joins, each until it is withdrawn and then for a while.
    joins: BTreeMap<JoinKey, (MulticastFlags, Time)>,
    join_order: BTreeSet<(Time, JoinKey)>,
    /// The partners that have lately failed, and until when their joins and their router ports
    /// outlive their routes.
    failed: BTreeMap<IpAddr, (Time, Time)>,
    /// Kept for a while after its timer, to explain the withdrawals that follow.
    leaves: BTreeMap<LeaveKey, Leave>,
    leave_order: BTreeSet<(Time, LeaveKey)>,
    advertised: Joins,
}

impl Sync {
    pub(super) fn new(esi: Esi) -> Self {
        let (joins, join_order, failed, leaves, leave_order) = Default::default();
        Self { esi, joins, join_order, failed, leaves, leave_order, advertised: Joins::default() }
    }

    /// The partners' joins for `group`, or for `None` their router ports: source, flags, PE, and
    /// whether it is only being kept.
    pub fn joins(
        &self,
        group: Option<IpAddr>,
    ) -> impl Iterator<Item = (Option<IpAddr>, MulticastFlags, IpAddr, bool)> + '_ {
        let joins =
            self.joins.range(lowest(group, None)..).take_while(move |(key, _)| key.0 == group);
        joins.map(|(key, (flags, until))| (key.1, *flags, key.2, *until != Time::NEVER))
    }

    pub(super) fn esi(&self) -> Esi {
        self.esi
    }

    /// The groups for which we have Membership Report Synch routes out.
    pub fn advertised(&self) -> impl Iterator<Item = Option<IpAddr>> + '_ {
        self.advertised.groups()
    }

    pub(super) fn advertise(
        &mut self,
        evi: &Evi,
        group: Option<IpAddr>,
        routes: Vec<Join>,
        to: &mut Advertiser,
    ) {
        self.advertised.update(evi, Some(self.esi), group, routes, to);
    }

    /// What each partner has heard of `group`.
    pub fn interests(&self, group: IpAddr) -> Vec<(IpAddr, Interest)> {
        let routes = self.joins(Some(group)).map(|(source, flags, pe, _)| (pe, source, flags));
        Interest::of_senders(Family::of(group), routes)
    }

    pub fn groups(&self) -> impl Iterator<Item = Option<IpAddr>> + '_ {
        self.joins.keys().map(|key| key.0)
    }

    fn keep(&mut self, key: JoinKey, flags: MulticastFlags, until: Time) {
        if let Some((_, earlier)) = self.joins.insert(key, (flags, until)) {
            self.join_order.remove(&(earlier, key));
        }
        if until != Time::NEVER {
            self.join_order.insert((until, key));
        }
    }

    /// A Membership Report Synch route, or its withdrawal.
    pub(super) fn set_join(
        &mut self,
        now: Time,
        (source, group): Flow,
        pe: IpAddr,
        rd: RouteDistinguisher,
        flags: Option<MulticastFlags>,
    ) {
        let key = (group, source, pe, rd);
        let excludes = |flags: MulticastFlags| {
            group.is_some_and(|group| flags.versions(Family::of(group)).exclude)
        };
        match (flags, self.joins.get(&key)) {
            (Some(flags), _) => self.keep(key, flags, Time::NEVER),
            // To keep an exclusion would hold back a source that is now wanted. A PE need not send
            // (*,G) beside its exclusions, and then the last of them is kept as that.
            (None, Some(&(flags, Time::NEVER))) if source.is_some() && excludes(flags) => {
                self.joins.remove(&key);
                if !self.joins(group).any(|(_, flags, other, _)| other == pe && excludes(flags)) {
                    let any_source = (group, None, pe, rd);
                    if !self.joins.contains_key(&any_source) {
                        self.keep(any_source, flags, Time::NEVER);
                        self.set_join(now, (None, group), pe, rd, None);
                    }
                }
            }
            (None, Some(&(flags, Time::NEVER))) => {
                let left = group.is_some_and(|group| self.leaves.contains_key(&(group, source)));
                let failed = self.failed.get(&pe).filter(|(until, _)| *until > now);
                let until = match (failed, group) {
                    _ if left => now,
                    (Some(&(until, _)), Some(_)) | (Some(&(_, until)), None) => until,
                    (None, _) => now + GRACE,
                };
                self.keep(key, flags, until);
            }
            (None, _) => {}
        }
    }

    /// Keeps a failed partner's joins until the hosts have been asked (section 6.3). A router need
    /// not answer, but says hello or queries by `router_until`. A route that is still there gets no timer: its
    /// PE may be back before it is withdrawn, and would not send it again.
    pub(super) fn outlast(&mut self, now: Time, pe: IpAddr, until: Time, router_until: Time) {
        self.failed.retain(|_, (until, _)| *until > now);
        self.failed.insert(pe, (until, router_until));
        let orphans: Vec<_> = self
            .joins
            .iter()
            .filter(|(key, join)| key.2 == pe && join.1 != Time::NEVER)
            .map(|(key, join)| (*key, join.0))
            .collect();
        orphans.into_iter().for_each(|(key, flags)| {
            self.keep(key, flags, if key.0.is_some() { until } else { router_until })
        });
    }

    /// Starts the Maximum Response Time timer, unless it runs (sections 6.2 and 6.2.1). `heard` is
    /// the version of a leave that came from the segment, not from a partner.
    pub(super) fn start_leave(
        &mut self,
        now: Time,
        key: LeaveKey,
        until: Time,
        heard: Option<Versions>,
    ) -> bool {
        if let Some(running) = self.leaves.get_mut(&key).filter(|leave| leave.until > now) {
            running.again = heard.or(running.again);
            return false;
        }
        // The route of an immediate leave would be withdrawn before it was sent.
        let ours = heard.map(|_| until.max(now + SHORTEST_ROUTE));
        let advertised = ours.or(self.leaves.get(&key).and_then(|leave| leave.advertised));
        self.leaves.insert(key, Leave { until, advertised, again: None });
        self.leave_order.insert((advertised.unwrap_or(until), key));
        let kept = self
            .joins
            .range(lowest(Some(key.0), key.1)..)
            .take_while(|(join, _)| (join.0, join.1) == (Some(key.0), key.1));
        let kept: Vec<_> = kept
            .filter(|(_, join)| join.1 != Time::NEVER && join.1 > until)
            .map(|(key, join)| (*key, join.0))
            .collect();
        kept.into_iter().for_each(|(key, flags)| self.keep(key, flags, until));
        true
    }

    pub(super) fn leaves(&self) -> usize {
        self.leaves.len()
    }

    pub(super) fn deadline(&self) -> Time {
        let first =
            |times: [Option<Time>; 2]| times.into_iter().flatten().min().unwrap_or(Time::NEVER);
        first([
            self.join_order.first().map(|next| next.0),
            self.leave_order.first().map(|next| next.0),
        ])
    }

    /// Gives the groups that lost a join, and the leaves that must be run again.
    pub(super) fn handle_timeout(
        &mut self,
        now: Time,
        delta: Duration,
        evi: &Evi,
        to: &mut Advertiser,
    ) -> (Vec<Option<IpAddr>>, Vec<(LeaveKey, Versions)>) {
        let (mut changed, mut again) = (Vec::new(), Vec::new());
        while let Some(&(until, key)) = self.join_order.first().filter(|next| next.0 <= now) {
            self.join_order.remove(&(until, key));
            self.joins.remove(&key);
            changed.push(key.0);
        }
        while let Some(&(due, key)) = self.leave_order.first().filter(|next| next.0 <= now) {
            self.leave_order.remove(&(due, key));
            let Some(leave) = self.leaves.get_mut(&key) else { continue };
            // A second leave waits until the partners' timers have ended too, as they would ignore it.
            let (over, forgotten) = (leave.until + delta, leave.until + delta + GRACE);
            if leave.advertised.take_if(|until| *until <= due).is_some() {
                evi.set_leave(self.esi, (key.1, Some(key.0)), None, to);
            }
            if due >= over {
                again.extend(leave.again.take().map(|versions| (key, versions)));
            }
            match leave
                .advertised
                .into_iter()
                .chain([over, forgotten])
                .filter(|next| *next > due)
                .min()
            {
                Some(next) => drop(self.leave_order.insert((next, key))),
                None => drop(self.leaves.remove(&key)),
            }
        }
        (changed, again)
    }

    /// Takes back our routes, for when the link or the port is gone.
    pub(super) fn withdraw(&mut self, evi: &Evi, to: &mut Advertiser) {
        self.advertised.withdraw_all(evi, Some(self.esi), to);
        self.leave_order.clear();
        for ((group, source), _) in std::mem::take(&mut self.leaves)
            .into_iter()
            .filter(|(_, leave)| leave.advertised.is_some())
        {
            evi.set_leave(self.esi, (source, Some(group)), None, to);
        }
    }
}
