//! What a listener does so that no querier depends on one report, or on another querier.
//!
//! It counts its reports, and tells the count in heartbeats. A querier that has fewer asks again.

use std::time::Duration;

use wire::bfr::Bfr;
use wire::ethernet::MacAddr;
use wire::membership::{Heartbeat, Message, Query};

use crate::membership::{Host, Timers};
use crate::time::Time;

/// A lost report is noticed within this time, and made good within a second.
const INTERVAL: Duration = Duration::from_millis(400);
/// In a large domain the interval grows, so that a querier gets at most a thousand a second.
const INTERVAL_PER_ROUTER: Duration = Duration::from_millis(1);

/// What a heartbeat says of the router.
#[derive(Debug, Default)]
pub(super) struct Identity {
    pub names: Vec<Bfr>,
    pub unheard_by: Vec<MacAddr>,
}

#[derive(Debug)]
pub(super) struct Heart {
    /// The configured interval. Zero turns the heartbeats off.
    interval: Option<Duration>,
    timers: Timers,
    serial: u64,
    complete_since: u64,
    /// The serial at which the answer to the last General Query began, until it is whole.
    sweep_began: Option<u64>,
    next_beat: Time,
    /// When everything is reported unasked, because no querier is heard.
    next_refresh: Time,
}

impl Heart {
    pub fn new(now: Time, interval: Option<Duration>, timers: Timers, seed: u64) -> Self {
        let serial = seed >> 1;
        Self {
            interval,
            timers,
            serial,
            complete_since: serial,
            sweep_began: None,
            next_beat: Time::NEVER,
            next_refresh: now + timers.query_interval + timers.query_response_interval / 2,
        }
    }

    /// Goes on counting where `old` has stopped.
    pub fn succeed(&mut self, old: &Self) {
        let next_refresh = self.next_refresh.min(old.next_refresh);
        let (interval, timers) = (self.interval, self.timers);
        *self = Self { interval, timers, next_refresh, next_beat: Time::NEVER, ..*old };
    }

    pub fn handle_query(&mut self, now: Time, host: &mut Host, query: &Query) {
        host.handle_query(now, query);
        if query.group.is_none() {
            self.note_sweep(now);
        }
    }

    pub fn report_all(&mut self, now: Time, host: &mut Host, max_response: Duration) {
        host.report_all(now, max_response);
        self.note_sweep(now);
    }

    fn note_sweep(&mut self, now: Time) {
        let Timers { query_interval, query_response_interval, .. } = self.timers;
        self.sweep_began = Some(self.serial);
        self.next_refresh = now + query_interval + query_response_interval / 2;
    }

    pub fn deadline(&self) -> Time {
        self.next_beat.min(self.next_refresh)
    }

    pub fn handle_timeout(&mut self, now: Time, host: &mut Host) {
        if self.next_refresh <= now {
            self.report_all(now, host, self.timers.query_response_interval / 2);
        }
        host.handle_timeout(now);
    }

    pub fn poll_report(&mut self, host: &mut Host) -> Option<Message> {
        host.poll_report().inspect(|_| self.serial += 1)
    }

    /// Call this once all reports have been taken. `routers` is how many are within reach.
    pub fn poll_heartbeat(
        &mut self,
        now: Time,
        host: &Host,
        identity: &Identity,
        routers: usize,
    ) -> Option<Heartbeat> {
        if let Some(began) = self.sweep_began.take_if(|_| !host.is_sweeping()) {
            self.complete_since = began;
        }
        if host.len() == 0 {
            self.complete_since = self.serial;
        }
        let by_size = INTERVAL.max(INTERVAL_PER_ROUTER * routers as u32);
        let interval = self.interval.unwrap_or(by_size);
        if interval.is_zero() || (host.len() == 0 && identity.unheard_by.is_empty()) {
            self.next_beat = Time::NEVER;
            return None;
        }
        // An ingress chooses among our sub-domains by the heartbeats, so the first may not wait.
        let is_urgent = self.next_beat == Time::NEVER && identity.names.len() > 1;
        if self.next_beat > now && !is_urgent {
            self.next_beat = self.next_beat.min(now + interval);
            return None;
        }
        self.next_beat = now + interval;
        Some(Heartbeat {
            interval,
            groups: host.len() as u32,
            serial: self.serial,
            complete_since: self.complete_since,
            names: identity.names.clone(),
            unheard_by: identity.unheard_by.clone(),
        })
    }
}
