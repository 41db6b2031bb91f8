//! What `bierd trace` asks, and the decoded packets that it gets.

use std::net::IpAddr;

use clap::Args;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wire::bier::BfrIds;
use wire::ethernet::MacAddr;

use crate::keywords::keywords;
use crate::show::Encapsulation;
use crate::watch::{Limits, Selection};

#[derive(Args, Clone, Debug, Serialize, Deserialize)]
#[group(id = "trace-query")]
pub struct Query {
    #[command(flatten)]
    pub limits: Limits,
    #[command(flatten)]
    pub selection: Selection,
    /// Only IGMP and MLD, which includes BMLD
    #[arg(long)]
    pub membership: bool,
    /// Only packets that are dropped or lose a copy, for any reason or for this one
    #[arg(long, value_name = "REASON", num_args = 0..=1, default_missing_value = "any")]
    pub dropped: Option<String>,
}

/// A received packet, and what became of it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Packet {
    #[serde(flatten)]
    pub frame: Frame,
    /// When it came, in the form of RFC 3339.
    pub time: String,
    pub worker: usize,
    pub fate: Fate,
    pub copies: Vec<Frame>,
    /// How many more copies there were than the trace had room for.
    pub unlisted_copies: usize,
    /// The control core's queues that were offered something.
    pub punts: Vec<Punt>,
    pub drops: Vec<Dropped>,
}

keywords! {
    /// The counter in which a packet ended.
    Fate {
        Forwarded = "forwarded",
        Delivered = "delivered",
        ToControl = "to_control",
        Dropped = "dropped",
    }
}

keywords! {
    Punt {
        Membership = "membership",
        Bmld = "bmld",
        Kernel = "kernel",
        Bfd = "bfd",
        TooBig = "too_big",
        Learn = "learn",
        Isis = "isis",
        Echo = "echo",
        Election = "election",
    }
}

/// The drops of one reason.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Dropped {
    pub reason: String,
    pub count: u64,
    /// Whether copies were dropped, and not the packet.
    pub copy: bool,
    pub meaning: String,
}

/// A frame at a port, with its headers from the outside in.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Frame {
    pub port: String,
    pub bytes: usize,
    pub layers: Vec<Layer>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "layer", rename_all = "lowercase")]
pub enum Layer {
    Ethernet(Ethernet),
    Bier(Bier),
    Ipv4(Ip),
    Ipv6(Ip),
    Udp {
        source: u16,
        destination: u16,
    },
    Vxlan {
        vni: u32,
    },
    /// A header that this release does not know.
    #[serde(other)]
    #[schemars(skip)]
    Unknown,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Ethernet {
    #[schemars(with = "String")]
    pub source: MacAddr,
    #[schemars(with = "String")]
    pub destination: MacAddr,
    pub vlan: Option<u16>,
    pub ethertype: u16,
}

/// A BIER header. If no table has its BIFT-id, `subdomain`, `set` and `bfr_ids` are null.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Bier {
    pub encapsulation: Encapsulation,
    pub bift_id: u32,
    pub ttl: u8,
    pub bsl: usize,
    pub entropy: u32,
    pub proto: u8,
    pub bfir_id: u16,
    pub subdomain: Option<u8>,
    pub set: Option<usize>,
    /// The positions of the bits that are set.
    #[schemars(with = "String")]
    pub bits: BfrIds,
    #[schemars(with = "Option<String>")]
    pub bfr_ids: Option<BfrIds>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Ip {
    pub source: IpAddr,
    pub destination: IpAddr,
    pub ttl: u8,
    pub protocol: u8,
    /// The IGMP or MLD message that it carries, in words.
    pub message: Option<String>,
}
