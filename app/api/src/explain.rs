//! What `bierd explain` asks, and its answer.

use std::net::IpAddr;

use clap::Args;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wire::bier::BfrIds;
use wire::ethernet::MacAddr;

use crate::keywords::keywords;
use crate::show::{BitString, PortRole};

#[derive(Args, Clone, Debug, Serialize, Deserialize)]
#[group(id = "explain-query")]
pub struct Query {
    /// The sender's address
    pub source: IpAddr,
    /// The group that it sends to
    pub group: IpAddr,
    /// The port on which the flow arrives, if the source's address should not decide
    #[arg(long)]
    pub port: Option<String>,
    /// Only this bridge
    #[arg(long)]
    pub bridge: Option<String>,
}

/// What a router does with one flow, and why.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Explanation {
    pub router: String,
    pub source: IpAddr,
    pub group: IpAddr,
    /// The routed ports, and then the bridges.
    pub domains: Vec<Domain>,
    /// How many bridges are left out.
    pub other_bridges: usize,
}

/// The flow among the routed ports, or in one bridge.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Domain {
    pub bridge: Option<String>,
    pub requests: Vec<Interest>,
    /// One outcome for each way by which the flow can arrive.
    pub outcomes: Vec<Outcome>,
    /// Sentences about what else bears on the flow.
    pub notes: Vec<String>,
}

/// Members of the group that have the same wish, and have made it in the same way.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Interest {
    /// How they asked: a protocol such as `IGMPv3`, or `static`, or `router port`.
    pub protocol: String,
    /// False if they want only other sources, or are not served by this router.
    pub wanted: bool,
    /// What they want, in words.
    pub wish: String,
    pub port: Option<String>,
    #[schemars(with = "String")]
    pub bfr_ids: BfrIds,
    /// The first few hosts or routers.
    pub addresses: Vec<IpAddr>,
    pub more_addresses: usize,
    pub expires_seconds: Option<u64>,
}

impl Interest {
    /// The `protocol` of a static flow.
    pub const STATIC: &str = "static";
    /// The `protocol` of a port that gets every group, as a multicast router is behind it.
    pub const ROUTER_PORT: &str = "router port";
}

/// What becomes of a packet that arrives in one way.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Outcome {
    pub from: PortRole,
    /// The port on which it arrives, if that is known.
    pub port: Option<String>,
    pub bit_strings: Vec<BitString>,
    pub copies: Vec<Replica>,
    /// Receivers that get no copy from this router.
    pub withheld: Vec<Loss>,
    /// The first reason for which it goes nowhere.
    pub dropped: Option<Loss>,
}

/// One copy of a packet.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Replica {
    /// The port by which it leaves, or for the kind `bridge`, that bridge.
    pub port: String,
    pub kind: ReplicaKind,
    #[schemars(with = "Option<String>")]
    pub neighbor: Option<MacAddr>,
    /// The far end of MPLS-in-UDP, or the VTEP.
    pub tunnel: Option<IpAddr>,
    pub bift_id: Option<u32>,
    #[schemars(with = "Option<String>")]
    pub bfr_ids: Option<BfrIds>,
}

keywords!(ReplicaKind { Bier = "bier", Vxlan = "vxlan", Native = "native", Bridge = "bridge" });

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Loss {
    /// The drop reason that counts it, if one does.
    pub reason: Option<String>,
    pub why: String,
}
