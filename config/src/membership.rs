//! `[membership]`, and the sections that override its timers.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wire::groups::Prefixes;

use crate::ssm::SsmMap;
use crate::values::Interval;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Membership {
    robustness: u8,
    query_interval: Interval,
    query_response_interval: Interval,
    last_member_query_interval: Interval,
    #[schemars(with = "Vec<String>")]
    pub ssm_groups: Prefixes,
    #[schemars(with = "std::collections::BTreeMap<String, Vec<String>>")]
    pub ssm_map: SsmMap,
}

impl Default for Membership {
    fn default() -> Self {
        let timers = Timers::default();
        Self {
            robustness: timers.robustness,
            query_interval: timers.query_interval,
            query_response_interval: timers.query_response_interval,
            last_member_query_interval: timers.last_member_query_interval,
            ssm_groups: Prefixes::source_specific(),
            ssm_map: SsmMap::default(),
        }
    }
}

impl Membership {
    pub fn timers(&self) -> Timers {
        Timers {
            robustness: self.robustness,
            query_interval: self.query_interval,
            query_response_interval: self.query_response_interval,
            last_member_query_interval: self.last_member_query_interval,
        }
    }
}

/// The timers of IGMP and MLD (RFC 9776 section 8).
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Timers {
    pub robustness: u8,
    pub query_interval: Interval,
    pub query_response_interval: Interval,
    pub last_member_query_interval: Interval,
}

impl Default for Timers {
    fn default() -> Self {
        let seconds = |seconds| Interval(Duration::from_secs(seconds));
        Self {
            robustness: 2,
            query_interval: seconds(125),
            query_response_interval: seconds(10),
            last_member_query_interval: seconds(1),
        }
    }
}

/// Serde cannot both flatten a struct and refuse unknown keys, so sections repeat the timers' keys.
macro_rules! overrides_membership {
    ($section:ty) => {
        impl $section {
            /// This section's timers, with `defaults` for those that it does not set.
            pub fn membership(&self, defaults: &$crate::Membership) -> $crate::Timers {
                let defaults = defaults.timers();
                $crate::Timers {
                    robustness: self.robustness.unwrap_or(defaults.robustness),
                    query_interval: self.query_interval.unwrap_or(defaults.query_interval),
                    query_response_interval: self
                        .query_response_interval
                        .unwrap_or(defaults.query_response_interval),
                    last_member_query_interval: self
                        .last_member_query_interval
                        .unwrap_or(defaults.last_member_query_interval),
                }
            }
        }
    };
}
pub(crate) use overrides_membership;
