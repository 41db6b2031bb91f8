//! The member's side (sections 5 and 7.2): reporting changes, and answering queries.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::IpAddr;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::time::Duration;

use wire::groups::Prefixes;
use wire::membership::{Message, Query, Record, RecordType, Version};

use super::filter::{Filter, FilterMode};
use super::querier::Settings;
use super::reports::Reports;
use super::timers::{Timers, oldest_present};
use crate::time::Time;

const UNSOLICITED_REPORT_INTERVAL: Duration = Duration::from_secs(1);
/// How many groups are reported in one go. More are spread over the response time (section 5.2).
const CHUNK: usize = 1024;
/// The Max Response Time of a querier that we only know of (RFC 9776 section 8.3).
const DEFAULT_RESPONSE: Duration = Duration::from_secs(10);
/// All groups are reported to such a querier within this time, as it has not heard our reports.
const ADOPTION_RESPONSE: Duration = Duration::from_millis(500);
/// While more sources than this wait, a query is answered as one for its group (section 9.1).
const MAX_QUERIED_SOURCES: usize = 16384;

/// The retransmission state of one group (section 5.1).
#[derive(Debug, Default)]
struct Retransmission {
    due: Time,
    /// How many more reports carry a Filter-Mode-Change Record.
    mode: u8,
    /// How many more reports name each source.
    sources: BTreeMap<IpAddr, u8>,
}

/// A pending response to a General Query.
#[derive(Debug)]
struct Sweep {
    next: Time,
    step: Duration,
    /// The groups that are still to be reported.
    ranges: VecDeque<(Bound<IpAddr>, Bound<IpAddr>)>,
}

#[derive(Debug)]
pub(crate) struct Host {
    timers: Timers,
    ssm_groups: Prefixes,
    rng: fastrand::Rng,
    filters: BTreeMap<IpAddr, Filter>,
    retransmissions: BTreeMap<IpAddr, Retransmission>,
    /// Groups that change together are retransmitted together, in few reports.
    retransmission_order: BTreeMap<Time, Vec<IpAddr>>,
    /// When the changes made at the first time are repeated.
    repeat: (Time, Time),
    sweep: Option<Sweep>,
    /// Pending responses to specific queries, with the queried sources.
    responses: BTreeMap<IpAddr, (Time, BTreeSet<IpAddr>)>,
    response_order: BTreeSet<(Time, IpAddr)>,
    queried_sources: usize,
    /// The IGMPv1 and IGMPv2 Querier Present timers.
    older_queriers: [Time; 2],
    reports: Reports,
}

impl Host {
    /// It has the timers, the size and the SSM range of the querier beside it.
    pub fn new(settings: &Settings, seed: u64) -> Self {
        Self {
            timers: settings.timers,
            ssm_groups: settings.policy.ssm_groups.clone(),
            rng: fastrand::Rng::with_seed(seed),
            filters: BTreeMap::new(),
            retransmissions: BTreeMap::new(),
            retransmission_order: BTreeMap::new(),
            repeat: (Time::NEVER, Time::NEVER),
            sweep: None,
            responses: BTreeMap::new(),
            response_order: BTreeSet::new(),
            queried_sources: 0,
            older_queriers: [Time::ZERO; 2],
            reports: Reports::new(settings.max_size),
        }
    }

    /// A host that never speaks a version above `version`.
    pub fn at_most(mut self, version: Version) -> Self {
        self.older_queriers
            .iter_mut()
            .skip(version as usize)
            .for_each(|until| *until = Time::NEVER);
        self
    }

    /// Takes `fresh`'s settings, and keeps its own state.
    pub fn reconfigure(&mut self, fresh: Self) {
        (self.timers, self.reports) = (fresh.timers, fresh.reports);
        self.ssm_groups = fresh.ssm_groups;
    }

    /// The reports that would leave every group, for routers that are to hear no more of us.
    pub fn farewell(&self) -> impl Iterator<Item = Message> {
        let mut reports = self.reports.empty();
        for (group, filter) in &self.filters {
            let (kind, sources) = match filter.mode {
                FilterMode::Include => (RecordType::Block, filter.sources.to_vec()),
                FilterMode::Exclude => (RecordType::ToInclude, Vec::new()),
            };
            reports.push(Record { kind, group: *group, sources });
        }
        std::iter::from_fn(move || reports.pop())
    }

    /// Leaves every group.
    pub fn leave_all(&mut self, now: Time) {
        let groups: Vec<IpAddr> = self.filters.keys().copied().collect();
        groups.into_iter().for_each(|group| self.set(now, group, Filter::default()));
    }

    pub fn filter(&self, group: IpAddr) -> Option<&Filter> {
        self.filters.get(&group)
    }

    /// How many groups we are a member of.
    pub fn len(&self) -> usize {
        self.filters.len()
    }

    /// Whether the answer to a General Query is still to be sent, or a part of it.
    pub fn is_sweeping(&self) -> bool {
        self.sweep.is_some()
    }

    /// The Host Compatibility Mode.
    pub fn version(&self, now: Time) -> Version {
        oldest_present(self.older_queriers, now)
    }

    fn delay(&mut self, longest: Duration) -> Duration {
        Duration::from_millis(self.rng.u64(1..=(longest.as_millis() as u64).max(2) - 1))
    }

    /// Changes what we want of `group`, and reports the difference (Table 3).
    pub fn set(&mut self, now: Time, group: IpAddr, new: Filter) {
        let nothing = Filter::default();
        let old = self.filters.get(&group).unwrap_or(&nothing);
        if *old == new {
            return;
        }
        let (count, older) = (self.timers.robustness, self.version(now) < Version::V3);
        if !older || old.is_empty() != new.is_empty() {
            let pending = self.retransmissions.entry(group).or_default();
            if older || old.mode != new.mode {
                pending.mode = count;
                pending.sources.clear();
            } else {
                let named = old.sources.iter().chain(&new.sources).copied();
                let changed =
                    named.filter(|source| old.admits(Some(*source)) != new.admits(Some(*source)));
                pending.sources.extend(changed.map(|source| (source, count)));
            }
        }
        if new.is_empty() {
            self.filters.remove(&group);
        } else {
            self.filters.insert(group, new);
        }
        self.report_change(now, group);
    }

    /// Sends one State-Change Report for `group` (Table 4), and schedules the next.
    fn report_change(&mut self, now: Time, group: IpAddr) {
        if self.repeat.0 != now {
            self.repeat = (now, now + self.delay(UNSOLICITED_REPORT_INTERVAL));
        }
        let (nothing, version) = (Filter::default(), self.version(now));
        let filter = self.filters.get(&group).unwrap_or(&nothing);
        let Some(pending) = self.retransmissions.get_mut(&group) else { return };
        if pending.mode > 0 {
            pending.mode -= 1;
            report_state(&mut self.reports, &self.ssm_groups, version, group, filter, true);
        } else {
            for (kind, wanted) in [(RecordType::Allow, true), (RecordType::Block, false)] {
                let sources =
                    pending.sources.keys().filter(|source| filter.admits(Some(**source)) == wanted);
                let sources: Vec<IpAddr> = sources.copied().collect();
                if !sources.is_empty() && version == Version::V3 {
                    self.reports.push(Record { kind, group, sources });
                }
            }
            pending.sources.retain(|_, left| {
                *left -= 1;
                *left > 0
            });
        }
        if pending.mode == 0 && pending.sources.is_empty() {
            self.retransmissions.remove(&group);
        } else if std::mem::replace(&mut pending.due, self.repeat.1) != self.repeat.1 {
            self.retransmission_order.entry(pending.due).or_default().push(group);
        }
    }

    /// Section 5.2.
    pub fn handle_query(&mut self, now: Time, query: &Query) {
        if query.robustness != 0 {
            self.timers.robustness = query.robustness;
        }
        let Some(group) = query.group else {
            if query.version < Version::V3 {
                let interval = self.timers.older_querier_present_interval(query.max_response);
                self.note_older_querier(now, query.version, interval);
            }
            return self.report_all(now, query.max_response);
        };
        let due = now + self.delay(query.max_response);
        let swept_sooner = self.sweep.as_ref().is_some_and(|sweep| {
            sweep.next <= due
                && self.filters.len() <= CHUNK
                && sweep.ranges == [(Unbounded, Unbounded)]
        });
        if swept_sooner || !self.filters.contains_key(&group) {
            return;
        }
        let queried = query.sources.iter().copied();
        let (due, mut sources) = match self.responses.remove(&group) {
            None => (due, queried.collect()),
            Some((earlier, mut sources)) => {
                self.response_order.remove(&(earlier, group));
                self.queried_sources -= sources.len();
                if sources.is_empty() || query.sources.is_empty() {
                    sources.clear();
                } else {
                    sources.extend(queried);
                }
                (due.min(earlier), sources)
            }
        };
        if self.queried_sources + sources.len() > MAX_QUERIED_SOURCES {
            sources.clear();
        }
        self.queried_sources += sources.len();
        self.responses.insert(group, (due, sources));
        self.response_order.insert((due, group));
    }

    /// Sections 7.2.1 and 8.12. Says whether that has changed our version.
    fn note_older_querier(&mut self, now: Time, version: Version, interval: Duration) -> bool {
        let before = self.version(now);
        let present = &mut self.older_queriers[version as usize];
        *present = (*present).max(now + interval);
        let changed = self.version(now) != before;
        if changed {
            self.retransmissions.clear();
            self.responses.clear();
            self.response_order.clear();
            (self.queried_sources, self.sweep) = (0, None);
        }
        changed
    }

    /// For how much longer a querier of an older `version` is taken for present.
    pub fn older_querier(&self, now: Time, version: Version) -> Duration {
        self.older_queriers[version as usize].max(now) - now
    }

    /// Takes another host's word for that, since the next query may be minutes away.
    pub fn adopt_older_querier(&mut self, now: Time, version: Version, remaining: Duration) {
        let longest = self.timers.older_querier_present_interval(DEFAULT_RESPONSE);
        if self.note_older_querier(now, version, remaining.min(longest)) {
            self.report_all(now, ADOPTION_RESPONSE);
        }
    }

    /// Reports every group at random within `max_response`.
    pub fn report_all(&mut self, now: Time, max_response: Duration) {
        let step = max_response / self.filters.len().div_ceil(CHUNK).max(1) as u32;
        let mut sweep =
            Sweep { next: now + self.delay(step), step, ranges: [(Unbounded, Unbounded)].into() };
        if let Some(earlier) = self.sweep.take() {
            (sweep.next, sweep.step) = (sweep.next.min(earlier.next), step.min(earlier.step));
            // It goes on from where it is, or frequent queries would never hear of the last groups.
            if let Some(&(Excluded(last), _)) = earlier.ranges.front() {
                sweep.ranges = [(Excluded(last), Unbounded), (Unbounded, Included(last))].into();
            }
        }
        self.sweep = Some(sweep);
    }

    fn continue_sweep(&mut self, now: Time) {
        let version = self.version(now);
        let Some(sweep) = self.sweep.as_mut().filter(|sweep| sweep.next <= now) else { return };
        let mut budget = CHUNK;
        while let Some(range) = sweep.ranges.front_mut() {
            for (&group, filter) in self.filters.range(*range) {
                if budget == 0 {
                    sweep.next = sweep.next + sweep.step;
                    return;
                }
                report_state(&mut self.reports, &self.ssm_groups, version, group, filter, false);
                (range.0, budget) = (Excluded(group), budget - 1);
            }
            sweep.ranges.pop_front();
        }
        self.sweep = None;
    }

    /// Table 5.
    fn respond(&mut self, now: Time, group: IpAddr) {
        let version = self.version(now);
        let Some((_, queried)) = self.responses.remove(&group) else { return };
        self.queried_sources -= queried.len();
        let Some(filter) = self.filters.get(&group) else { return };
        if queried.is_empty() || version < Version::V3 {
            return report_state(
                &mut self.reports,
                &self.ssm_groups,
                version,
                group,
                filter,
                false,
            );
        }
        let sources: Vec<IpAddr> =
            queried.into_iter().filter(|source| filter.admits(Some(*source))).collect();
        if !sources.is_empty() {
            self.reports.push(Record { kind: RecordType::IsInclude, group, sources });
        }
    }

    pub fn deadline(&self) -> Time {
        let retransmission = self.retransmission_order.first_key_value().map(|(due, _)| *due);
        let response = self.response_order.first().map(|(due, _)| *due);
        let sweep = self.sweep.as_ref().map(|sweep| sweep.next);
        [retransmission, response, sweep].into_iter().flatten().min().unwrap_or(Time::NEVER)
    }

    pub fn handle_timeout(&mut self, now: Time) {
        if let Some(due) = self.retransmission_order.first_entry().filter(|due| *due.key() <= now) {
            let (due, groups) = due.remove_entry();
            for group in groups {
                if self.retransmissions.get(&group).is_some_and(|pending| pending.due == due) {
                    self.report_change(now, group);
                }
            }
        }
        self.continue_sweep(now);
        for _ in 0..CHUNK {
            let Some(&(due, group)) = self.response_order.first().filter(|(due, _)| *due <= now)
            else {
                break;
            };
            self.response_order.remove(&(due, group));
            self.respond(now, group);
        }
    }

    pub fn poll_report(&mut self) -> Option<Message> {
        self.reports.pop()
    }
}

/// A Current-State Record or, for a `change`, a Filter-Mode-Change Record, or what `version` has.
fn report_state(
    reports: &mut Reports,
    ssm_groups: &Prefixes,
    version: Version,
    group: IpAddr,
    filter: &Filter,
    change: bool,
) {
    let kind = match (filter.mode, change) {
        (FilterMode::Include, false) => RecordType::IsInclude,
        (FilterMode::Exclude, false) => RecordType::IsExclude,
        (FilterMode::Include, true) => RecordType::ToInclude,
        (FilterMode::Exclude, true) => RecordType::ToExclude,
    };
    match (version, filter.is_empty()) {
        (Version::V3, _) => reports.push(Record { kind, group, sources: filter.sources.to_vec() }),
        // Older versions cannot name the sources that SSM needs (RFC 4605 section 4.3).
        _ if ssm_groups.contains(group) => {}
        (_, false) => reports.push_older(Message::OlderReport(version, group)),
        (Version::V2, true) => reports.push_older(Message::Leave(group)),
        (Version::V1, true) => {}
    }
}
