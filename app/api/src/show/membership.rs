//! The rows of `show members` and `show bmld`.

use std::net::IpAddr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wire::bier::{BfrId, BfrIds};

use crate::keywords::keywords;

/// A group that hosts of one port have joined.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Member {
    pub bridge: Option<String>,
    pub port: String,
    pub group: IpAddr,
    pub mode: FilterMode,
    pub sources: Vec<IpAddr>,
    /// The oldest version that its hosts speak, such as `IGMPv3`.
    pub version: String,
    /// The hosts that are tracked.
    pub hosts: Vec<IpAddr>,
    pub expires_seconds: u64,
}

keywords!(FilterMode { Include = "include", Exclude = "exclude" });

/// An instance of BMLD.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Bmld {
    pub subdomain: u8,
    pub family: Family,
    pub all_nodes: IpAddr,
    pub all_queriers: IpAddr,
    #[schemars(with = "String")]
    pub nodes: BfrIds,
    #[schemars(with = "String")]
    pub queriers: BfrIds,
    /// The elected querier, if this router is one of the candidates.
    pub querier: Option<IpAddr>,
    /// How many groups this router asks for.
    pub joined_groups: usize,
    /// How many groups the other routers ask for.
    pub heard_groups: usize,
    pub listeners: Vec<Listener>,
    #[serde(default)]
    pub duplicates: Vec<Duplicate>,
    #[serde(default)]
    pub strangers: Vec<Stranger>,
}

/// A BFR-id from which two routers speak.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Duplicate {
    pub bfr_id: u16,
    pub routers: [IpAddr; 2],
}

/// A router whose BMLD group is not this one's.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Stranger {
    pub bfr_id: u16,
    pub address: IpAddr,
    /// `all-nodes` or `all-queriers`.
    pub key: String,
    pub group: IpAddr,
}

keywords!(Family { V4 = "ipv4", V6 = "ipv6" });

/// A router that asks this one for groups.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Listener {
    pub address: IpAddr,
    #[schemars(with = "Option<u16>")]
    pub bfr_id: Option<BfrId>,
    pub memberships: u32,
}
