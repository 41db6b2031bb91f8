//! `[[bridge]]` and `[[segment]]`.

use std::net::IpAddr;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wire::bgp::evpn::{Esi, RouteDistinguisher, RouteTarget};
use wire::groups::{Boundary, Prefixes};
use wire::keywords;

use crate::membership::overrides_membership;
use crate::value_schema::schemas;
use crate::values::Interval;

pub(crate) const LEAVE_DELTA: Duration = Duration::from_millis(500);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Bridge {
    pub name: String,
    pub vni: u32,
    #[serde(default)]
    pub ports: Vec<String>,
    pub subdomain: Option<u8>,
    #[schemars(with = "Option<String>")]
    pub route_target: Option<RouteTarget>,
    #[schemars(with = "Option<String>")]
    pub route_distinguisher: Option<RouteDistinguisher>,
    #[serde(default)]
    pub ethernet_tag: u32,
    pub group: Option<IpAddr>,
    #[serde(default)]
    pub querier: Vec<IpAddr>,
    #[serde(default)]
    pub router_ports: Vec<String>,
    pub igmp_proxy: Option<bool>,
    pub mld_proxy: Option<bool>,
    #[serde(default)]
    pub immediate_leave: bool,
    pub df_tag: Option<u32>,
    mac_aging: Option<Interval>,
    duplicate_moves: Option<u8>,
    duplicate_window: Option<Interval>,
    #[schemars(with = "Option<Vec<String>>")]
    pub allow_groups: Option<Prefixes>,
    #[schemars(with = "Option<Vec<String>>")]
    pub deny_groups: Option<Prefixes>,
    robustness: Option<u8>,
    query_interval: Option<Interval>,
    query_response_interval: Option<Interval>,
    last_member_query_interval: Option<Interval>,
}

overrides_membership!(Bridge);

impl Bridge {
    pub fn boundary(&self) -> Boundary {
        Boundary { allow: self.allow_groups.clone(), deny: self.deny_groups.clone() }
    }

    /// By family.
    pub fn proxies(&self) -> [bool; 2] {
        [self.igmp_proxy, self.mld_proxy].map(|proxy| self.group.is_none() && proxy.unwrap_or(true))
    }

    /// N and M of RFC 7432 section 15.1.
    pub fn duplicate_detection(&self) -> (u8, Duration) {
        let window = self.duplicate_window.map_or(Duration::from_secs(180), |window| window.0);
        (self.duplicate_moves.unwrap_or(5), window)
    }

    pub fn mac_aging(&self) -> Duration {
        self.mac_aging.map_or(Duration::from_secs(300), |aging| aging.0)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum RedundancyMode {
    #[default]
    AllActive,
    SingleActive,
}
keywords!(RedundancyMode { AllActive = "all-active", SingleActive = "single-active" });

/// The discriminant is its number in the DF Election community (RFC 8584 section 2.2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum DfAlgorithm {
    #[default]
    Modulo = 0,
    HighestRandomWeight = 1,
}
keywords!(DfAlgorithm { Modulo = "modulo", HighestRandomWeight = "hrw" });

schemas! {
    DfAlgorithm = { "enum": ["modulo", "hrw"] }
    RedundancyMode = { "enum": ["all-active", "single-active"] }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Segment {
    #[schemars(with = "String")]
    pub esi: Esi,
    pub port: String,
    #[serde(default)]
    pub mode: RedundancyMode,
    #[serde(default)]
    pub df_algorithm: DfAlgorithm,
    df_wait: Option<Interval>,
    leave_delta: Option<Interval>,
}

impl Segment {
    /// RFC 7432 section 8.5.
    pub fn df_wait(&self) -> Duration {
        self.df_wait.map_or(Duration::from_secs(3), |wait| wait.0)
    }

    /// The time that a route may take to the other PEs (RFC 9251 section 6.2).
    pub fn leave_delta(&self) -> Duration {
        self.leave_delta.map_or(LEAVE_DELTA, |delta| delta.0)
    }
}

/// One of a bridge's ports: a `[[port]]`, or a VLAN on its device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Attachment {
    /// The index of the `[[port]]`.
    pub port: usize,
    pub vlan: Option<u16>,
}
