//! When to tell snooping switches that a multicast router is on a port (RFC 4286 section 3).
//!
//! Queries tell them too, but only the elected querier sends those.

use std::time::Duration;

use wire::membership::Discovery;

use crate::membership::Timers;
use crate::time::Time;

const DEFAULT_INTERVAL: Duration = Duration::from_secs(20);
/// The least that the Advertisement Interval field may say.
const MIN_SECONDS: u8 = 4;
const MAX_INITIAL_ADVERTISEMENTS: u8 = 3;
/// MaxInitialAdvertisementInterval and MAX_RESPONSE_DELAY.
const MAX_DELAY: Duration = Duration::from_secs(2);
/// With both families, this keeps to MaxMessageRate.
const MIN_DELAY: Duration = Duration::from_millis(200);

#[derive(Debug)]
pub(super) struct Advertiser {
    interval: Duration,
    next: Time,
    /// How many more follow the next one soon.
    initial: u8,
    solicited: bool,
    rng: fastrand::Rng,
}

impl Advertiser {
    /// `None` if the interval is zero. Without one it follows a short query interval, since the
    /// switches of such a LAN forget a router sooner too.
    pub fn new(now: Time, interval: Option<Duration>, timers: &Timers, seed: u64) -> Option<Self> {
        let interval = interval.unwrap_or(timers.query_interval.clamp(MIN_DELAY, DEFAULT_INTERVAL));
        let (initial, rng) = (MAX_INITIAL_ADVERTISEMENTS - 1, fastrand::Rng::with_seed(seed));
        (!interval.is_zero()).then_some(Self {
            interval,
            next: now,
            initial,
            solicited: false,
            rng,
        })
    }

    pub fn interval(&self) -> Duration {
        self.interval
    }

    /// The first goes at once, so that the answers to our first query reach us.
    pub fn restart(&mut self, now: Time) {
        (self.next, self.initial) = (now, MAX_INITIAL_ADVERTISEMENTS - 1);
    }

    pub fn handle_solicitation(&mut self, now: Time) {
        if !std::mem::replace(&mut self.solicited, true) {
            self.next = self.next.min(now + self.delay());
        }
    }

    fn delay(&mut self) -> Duration {
        self.between(MIN_DELAY, MAX_DELAY).min(self.interval)
    }

    fn between(&mut self, least: Duration, most: Duration) -> Duration {
        least + (most - least).mul_f64(self.rng.f64())
    }

    pub fn deadline(&self) -> Time {
        self.next
    }

    /// `robustness` is that of `timers`, or zero for IGMPv1 (section 3.2.5).
    pub fn poll(&mut self, now: Time, timers: &Timers, robustness: u8) -> Option<Discovery> {
        if self.next > now {
            return None;
        }
        let jitter = self.interval / 40;
        let wait = match self.initial {
            0 => self.between(self.interval - jitter, self.interval + jitter),
            _ => self.delay(),
        };
        (self.next, self.initial, self.solicited) =
            (now + wait, self.initial.saturating_sub(1), false);
        Some(Discovery::Advertisement {
            interval: MIN_SECONDS.max(self.interval.as_secs() as u8),
            query_interval: timers.query_interval.as_millis().div_ceil(1000) as u16,
            robustness: robustness.into(),
        })
    }
}
