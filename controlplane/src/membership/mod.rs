//! IGMP (RFC 9776) and MLD (RFC 9777), as one protocol over the address family.
//!
//! Section numbers are IGMP's. [`Querier`] is the router's side and [`Host`] the member's.

mod claims;
mod filter;
mod host;
mod index;
mod members;
mod querier;
mod records;
mod reports;

use std::time::Duration;

use wire::membership::Version;

use crate::Time;

pub(crate) use filter::{Filter, FilterMode};
pub(crate) use host::Host;
pub(crate) use members::{GroupView, Members, Reporter};
pub(crate) use querier::{Querier, Settings, Startup};

/// The compatibility mode that an IGMPv1 and an IGMPv2 Present timer give (Tables 11 and 12).
fn oldest_present(timers: [Time; 2], now: Time) -> Version {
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

impl From<config::Membership> for Timers {
    fn from(timers: config::Membership) -> Self {
        Self {
            robustness: timers.robustness,
            query_interval: timers.query_interval.0,
            query_response_interval: timers.query_response_interval.0,
            last_member_query_interval: timers.last_member_query_interval.0,
        }
    }
}
