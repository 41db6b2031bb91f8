//! What a querier knows of each listener beside its groups: whether it has missed a report.
//!
//! Whoever is elected, each querier asks a listener by itself when it has.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use wire::bfr::Bfr;
use wire::bier::BfrId;
use wire::membership::{Heartbeat, Record, RecordType};

use crate::membership::{Members, Timers};
use crate::time::Time;

/// The time to answer in, for a listener with few groups.
const PROMPT: Duration = Duration::from_millis(200);
const TIME_PER_GROUP: Duration = Duration::from_micros(20);
/// How often the time to answer in is doubled, while answers come with gaps.
const MAX_DOUBLINGS: u32 = 6;

#[derive(Debug)]
pub(super) struct Listener {
    pub address: IpAddr,
    /// Its BFR-ids in all sub-domains, if it has told them.
    pub names: Vec<Bfr>,
    /// When its last heartbeat ceases to hold. Never, while none does.
    silent_at: Time,
    /// When that last happened.
    pub fell_silent: Option<Time>,
    /// When it should have answered a General Query again.
    overdue_at: Time,
    /// How many reports have come since its last heartbeat.
    reports: u64,
    count: Option<Count>,
}

impl Listener {
    pub fn is_beating(&self) -> bool {
        self.silent_at != Time::NEVER
    }
}

/// The serials of a listener that sends heartbeats.
#[derive(Debug)]
struct Count {
    serial: u64,
    complete_since: u64,
    /// Every report after this serial has come.
    intact_since: u64,
    next_query: Time,
    doublings: u32,
}

#[derive(Debug)]
pub(super) struct Listeners {
    all: BTreeMap<BfrId, Listener>,
    /// Those that are heard, and of which we have missed something.
    behind: BTreeSet<BfrId>,
    /// No listener's timer runs out before this.
    wake: Time,
    /// Whether a listener has come, gone, fallen silent or changed its names.
    changed: bool,
}

impl Listeners {
    pub fn new() -> Self {
        Self { all: BTreeMap::new(), behind: BTreeSet::new(), wake: Time::NEVER, changed: false }
    }

    pub fn iter(&self) -> impl Iterator<Item = (BfrId, &Listener)> {
        self.all.iter().map(|(id, listener)| (*id, listener))
    }

    pub fn is_behind(&self) -> bool {
        !self.behind.is_empty()
    }

    pub fn take_changed(&mut self) -> bool {
        std::mem::take(&mut self.changed)
    }

    fn hear(&mut self, id: BfrId, address: IpAddr, overdue_at: Time) -> &mut Listener {
        if self.all.get(&id).is_none_or(|known| known.address != address) {
            let listener = Listener {
                address,
                names: Vec::new(),
                silent_at: Time::NEVER,
                fell_silent: None,
                overdue_at,
                reports: 0,
                count: None,
            };
            self.all.insert(id, listener);
            self.behind.remove(&id);
            (self.wake, self.changed) = (self.wake.min(overdue_at), true);
        }
        self.all.get_mut(&id).expect("it was just inserted")
    }

    pub fn handle_report(
        &mut self,
        now: Time,
        id: BfrId,
        address: IpAddr,
        records: &[Record],
        timers: &Timers,
    ) {
        let overdue_at = now + longest_silence(timers);
        let listener = self.hear(id, address, overdue_at);
        listener.reports += 1;
        let is_answer =
            |record: &Record| matches!(record.kind, RecordType::IsInclude | RecordType::IsExclude);
        if records.iter().any(is_answer) {
            listener.overdue_at = overdue_at;
        }
    }

    /// Gives the time to answer in, if the listener is to be asked for everything.
    pub fn handle_heartbeat(
        &mut self,
        now: Time,
        id: BfrId,
        address: IpAddr,
        heartbeat: &Heartbeat,
        timers: &Timers,
    ) -> Option<Duration> {
        let Heartbeat { serial, complete_since, .. } = *heartbeat;
        let silent_at = now + heartbeat.hold_time();
        let listener = self.hear(id, address, now + longest_silence(timers));
        let changed = !listener.is_beating() || listener.names != heartbeat.names;
        listener.silent_at = silent_at;
        listener.names.clone_from(&heartbeat.names);

        let reports = std::mem::take(&mut listener.reports);
        let count = listener.count.get_or_insert(Count {
            serial: complete_since,
            complete_since,
            intact_since: complete_since,
            next_query: now,
            doublings: 0,
        });
        if count.serial.wrapping_add(reports) != serial {
            count.intact_since = serial;
        }
        let answered =
            std::mem::replace(&mut count.complete_since, complete_since) != complete_since;
        count.serial = serial;

        let (behind, mut max_response) = (complete_since < count.intact_since, None);
        if !behind {
            (count.doublings, count.next_query) = (0, now);
        } else if count.next_query <= now {
            let time = (PROMPT + TIME_PER_GROUP * heartbeat.groups) * (1 << count.doublings);
            let time = time.min(timers.query_response_interval);
            count.next_query = now + time;
            max_response = Some(time);
        }
        // An answer with gaps may have overrun us. A query that went unanswered has not.
        if behind && answered {
            count.doublings = MAX_DOUBLINGS.min(count.doublings + 1);
        }
        if behind {
            self.behind.insert(id);
        } else {
            self.behind.remove(&id);
        }
        (self.wake, self.changed) = (self.wake.min(silent_at), self.changed || changed);
        max_response
    }

    pub fn deadline(&self) -> Time {
        self.wake
    }

    /// Gives the listeners that have not answered the elected querier, which may not reach them.
    pub fn handle_timeout(&mut self, now: Time, members: &Members, timers: &Timers) -> Vec<BfrId> {
        let mut overdue = Vec::new();
        if self.wake > now {
            return overdue;
        }
        self.wake = Time::NEVER;
        self.all.retain(|id, listener| {
            if listener.silent_at <= now {
                listener.fell_silent = Some(listener.silent_at);
                (listener.silent_at, self.changed) = (Time::NEVER, true);
                self.behind.remove(id);
            }
            if listener.overdue_at <= now {
                if members.reporter(listener.address).is_some() {
                    overdue.push(*id);
                } else if !listener.is_beating() {
                    self.changed = true;
                    return false;
                }
                listener.overdue_at = now + longest_silence(timers) / 4;
            }
            self.wake = self.wake.min(listener.silent_at).min(listener.overdue_at);
            true
        });
        overdue
    }
}

/// Between two answers, with half a response time to spare.
fn longest_silence(timers: &Timers) -> Duration {
    timers.query_interval + timers.query_response_interval * 3 / 2
}
