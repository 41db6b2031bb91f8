//! The timers' lengths (section 8), and the compatibility mode that two of them give.

use std::time::Duration;

use wire::membership::Version;

use crate::time::Time;

/// The compatibility mode that an IGMPv1 and an IGMPv2 Present timer give (Tables 11 and 12).
pub(super) fn oldest_present(timers: [Time; 2], now: Time) -> Version {
    match timers.map(|until| until > now) {
        [true, _] => Version::V1,
        [_, true] => Version::V2,
        _ => Version::V3,
    }
}

/// The variables of section 8.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Timers {
    pub robustness: u8,
    pub query_interval: Duration,
    pub query_response_interval: Duration,
    pub last_member_query_interval: Duration,
}

impl Timers {
    /// How long an older querier is taken for present after a query. Its queries do not say how
    /// often they come, so timers shorter than the defaults do not count (section 8.12).
    pub fn older_querier_present_interval(&self, max_response: Duration) -> Duration {
        let span = |timers: &Self| timers.query_interval * timers.robustness.into();
        span(self).max(span(&config::Timers::default().into())) + max_response * 10
    }

    pub fn group_membership_interval(&self) -> Duration {
        self.older_host_present_interval() + self.query_response_interval
    }

    pub fn other_querier_present_interval(&self) -> Duration {
        self.query_interval * self.robustness.into() + self.query_response_interval / 2
    }

    pub fn older_host_present_interval(&self) -> Duration {
        self.query_interval * self.robustness.into() + self.query_response_interval
    }

    pub fn last_member_query_time(&self) -> Duration {
        self.last_member_query_interval * self.robustness.into()
    }
}

impl From<config::Timers> for Timers {
    fn from(timers: config::Timers) -> Self {
        Self {
            robustness: timers.robustness,
            query_interval: timers.query_interval.0,
            query_response_interval: timers.query_response_interval.0,
            last_member_query_interval: timers.last_member_query_interval.0,
        }
    }
}
