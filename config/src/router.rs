//! The sections that concern the whole router: `[router]`, `[dpdk]`, `[management]` and `[limits]`.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::PathBuf;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wire::groups::Prefixes;
use wire::ip::Family;

use crate::values::{Idle, Replication, Spread, Vectors};

pub const DEFAULT_SOCKET: &str = "/run/bierd/bierd.sock";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Router {
    pub name: String,
    pub ipv4: Option<Ipv4Addr>,
    pub ipv6: Option<Ipv6Addr>,
}

impl Router {
    /// Our BFR-prefix of `family`.
    pub fn address(&self, family: Family) -> Option<IpAddr> {
        match family {
            Family::V4 => self.ipv4.map(IpAddr::V4),
            Family::V6 => self.ipv6.map(IpAddr::V6),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Dpdk {
    pub control_core: Option<usize>,
    pub worker_cores: Option<Vec<usize>>,
    pub hugepages: Option<bool>,
    pub idle: Option<Idle>,
    pub replication: Replication,
    pub spread: Spread,
    pub vectors: Vectors,
    pub buffers: Option<u32>,
    pub eal: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Management {
    pub socket: PathBuf,
    pub metrics: Option<std::net::SocketAddr>,
    #[schemars(with = "Vec<String>")]
    pub metrics_groups: Prefixes,
}

impl Default for Management {
    fn default() -> Self {
        Self { socket: DEFAULT_SOCKET.into(), metrics: None, metrics_groups: Prefixes::default() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Limits {
    pub flows: u32,
    pub groups_per_port: u32,
    pub sources_per_group: u32,
    pub hosts_per_port: u32,
    pub memberships_per_host: u32,
    pub memberships: u32,
    pub listeners: u32,
    pub macs_per_bridge: u32,
    pub addresses_per_bridge: u32,
    pub lsps: u32,
    pub redundant_flows: u32,
    pub control_rate: u32,
    pub echo_rate: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            flows: 1 << 21,
            groups_per_port: 1 << 20,
            sources_per_group: 1 << 12,
            hosts_per_port: 1 << 16,
            memberships_per_host: 1 << 20,
            memberships: 1 << 24,
            listeners: 1 << 16,
            macs_per_bridge: 1 << 16,
            addresses_per_bridge: 1 << 16,
            lsps: 10_000,
            redundant_flows: 1 << 16,
            control_rate: 50_000,
            echo_rate: 1000,
        }
    }
}
