//! Finding out, with queries of our own, who is on a LAN and whether we hear it at all.

use std::time::Duration;

use crate::time::Time;

/// The time to answer a probe in. A second probe follows, for the answers that were lost.
pub(super) const RESPONSE: Duration = Duration::from_millis(500);
/// Two probes, and the time for the streams that their answers ask for to come.
const SHORTEST: Duration = Duration::from_millis(1200);
/// An IGMPv1 host takes ten seconds to answer, whatever the query says.
const LONGEST: Duration = Duration::from_secs(11);
/// How often a survey that has taken longer than the shortest looks whether it is done.
const PATIENCE: Duration = Duration::from_millis(100);

#[derive(Debug)]
pub(super) struct Survey {
    /// Since when we have been learning the members.
    learning_since: Option<Time>,
    was_cut_off: bool,
    /// Since when no host or querier has been heard, if none has since the last probes began.
    quiet_since: Option<Time>,
    probing_since: Time,
    next_probe: Time,
    wake: Time,
}

impl Survey {
    pub fn new() -> Self {
        Self {
            learning_since: None,
            was_cut_off: false,
            quiet_since: None,
            probing_since: Time::ZERO,
            next_probe: Time::NEVER,
            wake: Time::NEVER,
        }
    }

    /// We may have missed joins.
    pub fn learn(&mut self, now: Time) {
        self.was_cut_off = self.is_quiet() || self.is_learning();
        (self.learning_since, self.wake) = (Some(now), now + SHORTEST);
        (self.probing_since, self.next_probe) = (now, now);
    }

    /// Our own port may be what has failed.
    pub fn listen(&mut self, now: Time) {
        self.quiet_since.get_or_insert(now);
        (self.probing_since, self.next_probe) = (now, now);
    }

    pub fn hear(&mut self) {
        self.quiet_since = None;
    }

    pub fn is_learning(&self) -> bool {
        self.learning_since.is_some()
    }

    pub fn was_cut_off(&self) -> bool {
        self.is_learning() && self.was_cut_off
    }

    pub fn is_quiet(&self) -> bool {
        self.quiet_since.is_some()
    }

    pub fn is_unanswered(&self, now: Time) -> bool {
        self.quiet_since.is_some_and(|since| since + SHORTEST <= now)
    }

    pub fn deadline(&self) -> Time {
        self.next_probe.min(self.wake)
    }

    /// Ends the learning when its time is up. That is later while we are known to be `behind`.
    pub fn conclude(&mut self, now: Time, behind: bool) {
        if let Some(since) = self.learning_since.filter(|_| self.wake <= now) {
            let goes_on = behind && now < since + LONGEST;
            self.learning_since = goes_on.then_some(since);
            self.wake = if goes_on { now + PATIENCE } else { Time::NEVER };
        }
    }

    /// Whether a probe is due. Two are, and then ever rarer ones while the learning lasts.
    pub fn poll_probe(&mut self, now: Time) -> bool {
        if self.next_probe > now {
            return false;
        }
        let elapsed = now - self.probing_since;
        let is_due = elapsed < SHORTEST || self.is_learning();
        self.next_probe = if is_due { now + RESPONSE.max(elapsed * 2) } else { Time::NEVER };
        is_due
    }
}
