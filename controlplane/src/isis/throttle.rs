//! A limit on how often something happens, which lets a burst through.

use std::time::Duration;

use crate::time::Time;

pub(super) struct Throttle {
    interval: Duration,
    burst: u32,
    /// When the whole burst is available again.
    rested: Time,
}

impl Throttle {
    pub fn new(burst: u32, interval: Duration) -> Self {
        Self { interval, burst, rested: Time::ZERO }
    }

    /// The first time from `now` on at which it may happen.
    pub fn earliest(&self, now: Time) -> Time {
        now + (self.rested - now).saturating_sub(self.interval * (self.burst - 1))
    }

    /// Counts one occurrence, if it may happen now.
    pub fn admit(&mut self, now: Time) -> bool {
        let may = self.earliest(now) == now;
        if may {
            self.rested = self.rested.max(now) + self.interval;
        }
        may
    }
}
