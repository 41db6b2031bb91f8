//! `[[bmld]]` and `[[flow]]`, which say who gets a flow.

use std::net::IpAddr;

use ipnet::IpNet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wire::bier::BfrIds;
use wire::ip::Family;

use crate::membership::overrides_membership;
use crate::value_schema;
use crate::values::Interval;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Bmld {
    pub subdomain: Option<u8>,
    pub all_nodes: IpAddr,
    pub all_queriers: IpAddr,
    #[schemars(with = "Option<value_schema::BfrIds>")]
    pub nodes: Option<BfrIds>,
    #[schemars(with = "Option<value_schema::BfrIds>")]
    pub queriers: Option<BfrIds>,
    #[schemars(with = "Option<Vec<String>>")]
    pub groups: Option<Vec<IpNet>>,
    pub max_report_size: Option<u16>,
    pub heartbeat_interval: Option<Interval>,
    robustness: Option<u8>,
    query_interval: Option<Interval>,
    query_response_interval: Option<Interval>,
    last_member_query_interval: Option<Interval>,
}

overrides_membership!(Bmld);

impl Bmld {
    pub fn family(&self) -> Family {
        Family::of(self.all_nodes)
    }

    /// The sub-domain's MTU may allow less.
    pub fn max_report_size(&self) -> u16 {
        self.max_report_size.unwrap_or(1400)
    }

    /// Whether this instance signals `group`.
    pub fn carries(&self, group: IpAddr) -> bool {
        Family::of(group) == self.family()
            && wire::ip::is_routable_group(group)
            && self
                .groups
                .as_ref()
                .is_none_or(|ranges| ranges.iter().any(|range| range.contains(&group)))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Flow {
    pub source: Option<IpAddr>,
    pub group: IpAddr,
    pub subdomain: Option<u8>,
    #[serde(default)]
    #[schemars(with = "value_schema::BfrIds")]
    pub to: BfrIds,
    #[serde(default)]
    pub ports: Vec<String>,
}
