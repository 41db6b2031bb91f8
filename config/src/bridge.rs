//! `[[bridge]]` and `[[segment]]`.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wire::bgp::evpn::{Esi, RouteDistinguisher, RouteTarget};
use wire::groups::{Boundary, Prefixes};
use wire::ip::Family;
use wire::membership::Version;
use wire::{keywords, serde_as_text};

use crate::lacp::Lacp;
use crate::membership::overrides_membership;
use crate::value_schema::schemas;
use crate::values::Interval;

pub(crate) const LEAVE_DELTA: Duration = Duration::from_millis(500);
/// RFC 9785 section 3.
pub(crate) const DF_PREFERENCE: u16 = 32767;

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
    #[serde(default)]
    #[schemars(with = "Vec<String>")]
    pub import_targets: Vec<ImportTarget>,
    #[schemars(with = "Option<String>")]
    pub route_distinguisher: Option<RouteDistinguisher>,
    #[serde(default)]
    pub ethernet_tag: u32,
    pub group: Option<IpAddr>,
    /// The `all-nodes` group of the one BMLD instance that signals `group`.
    pub bmld: Option<IpAddr>,
    #[serde(default)]
    pub querier: Vec<IpAddr>,
    #[serde(default)]
    pub router_ports: Vec<String>,
    pub igmp_proxy: Option<bool>,
    pub mld_proxy: Option<bool>,
    pub igmp_version: Option<u8>,
    pub mld_version: Option<u8>,
    #[serde(default, rename = "join")]
    pub joins: Vec<Join>,
    #[serde(default)]
    pub immediate_leave: bool,
    #[serde(default)]
    pub arp_suppression: bool,
    #[serde(default)]
    pub inner_tags: bool,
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

/// A membership that holds without any report.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Join {
    pub source: Option<IpAddr>,
    pub group: IpAddr,
    pub ports: Vec<String>,
}

impl Bridge {
    /// The targets of the routes that it takes in, its own among them.
    pub fn imports(&self) -> impl Iterator<Item = ImportTarget> + '_ {
        self.route_target.map(ImportTarget::Exact).into_iter().chain(self.import_targets.clone())
    }

    pub fn boundary(&self) -> Boundary {
        Boundary { allow: self.allow_groups.clone(), deny: self.deny_groups.clone() }
    }

    /// By family.
    pub fn proxies(&self) -> [bool; 2] {
        [self.igmp_proxy, self.mld_proxy].map(|proxy| self.group.is_none() && proxy.unwrap_or(true))
    }

    /// The newest version of IGMP or MLD that the proxy speaks.
    pub fn version(&self, family: Family) -> Version {
        match (family, self.igmp_version, self.mld_version) {
            (Family::V4, Some(2), _) | (Family::V6, _, Some(1)) => Version::V2,
            _ => Version::V3,
        }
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

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ImportTarget {
    Exact(RouteTarget),
    /// This number, in any AS.
    AnyAs(u32),
}
serde_as_text!(ImportTarget);

impl ImportTarget {
    /// Those that `target` matches.
    pub fn matching(target: RouteTarget) -> impl Iterator<Item = Self> {
        let any_as = target.as_specific().map(|(_, number)| Self::AnyAs(number));
        [Self::Exact(target)].into_iter().chain(any_as)
    }
}

impl FromStr for ImportTarget {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let Some(number) = text.strip_prefix("*:") else { return text.parse().map(Self::Exact) };
        let error = |_| format!("\"{text}\" is not a route target; write it as \"*:100\"");
        number.parse().map(Self::AnyAs).map_err(error)
    }
}

impl fmt::Display for ImportTarget {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exact(target) => target.fmt(out),
            Self::AnyAs(number) => write!(out, "*:{number}"),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum RedundancyMode {
    #[default]
    AllActive,
    SingleActive,
}
keywords!(RedundancyMode { AllActive = "all-active", SingleActive = "single-active" });

/// The discriminant is its number in the DF Election community (RFC 8584 section 2.2, RFC 9785
/// section 3).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum DfAlgorithm {
    #[default]
    Modulo = 0,
    HighestRandomWeight = 1,
    HighestPreference = 2,
    LowestPreference = 3,
}
keywords!(DfAlgorithm {
    Modulo = "modulo",
    HighestRandomWeight = "hrw",
    HighestPreference = "preference",
    LowestPreference = "lowest-preference",
});

impl DfAlgorithm {
    pub fn is_by_preference(self) -> bool {
        matches!(self, Self::HighestPreference | Self::LowestPreference)
    }
}

schemas! {
    DfAlgorithm = { "enum": ["modulo", "hrw", "preference", "lowest-preference"] }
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
    df_preference: Option<u16>,
    df_preempt: Option<bool>,
    df_wait: Option<Interval>,
    leave_delta: Option<Interval>,
    pub lacp: Option<Lacp>,
    core_isolation: Option<bool>,
}

impl Segment {
    pub fn df_preference(&self) -> u16 {
        self.df_preference.unwrap_or(DF_PREFERENCE)
    }

    /// Whether a PE that returns takes the segment from a worse one (RFC 9785 section 4.3).
    pub fn df_preempt(&self) -> bool {
        self.df_preempt.unwrap_or(true)
    }

    /// RFC 7432 section 8.5.
    pub fn df_wait(&self) -> Duration {
        self.df_wait.map_or(Duration::from_secs(3), |wait| wait.0)
    }

    /// The time that a route may take to the other PEs (RFC 9251 section 6.2).
    pub fn leave_delta(&self) -> Duration {
        self.leave_delta.map_or(LEAVE_DELTA, |delta| delta.0)
    }

    /// Whether it is out of service while the PE is cut off from the core.
    pub fn isolates(&self) -> bool {
        self.core_isolation.unwrap_or(self.lacp.is_some())
    }
}

/// One of a bridge's ports: a `[[port]]`, or a VLAN on its device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Attachment {
    /// The index of the `[[port]]`.
    pub port: usize,
    pub vlan: Option<u16>,
}
