//! The request of `bierd show`: a subject, and the filters that narrow it.

use std::net::IpAddr;

use clap::{Args, ValueEnum};
use serde::{Deserialize, Serialize};

#[derive(Args, Clone, Debug, Serialize, Deserialize)]
pub struct Query {
    pub what: Subject,
    #[command(flatten)]
    #[serde(flatten)]
    pub filter: Filter,
}

#[derive(Args, Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Filter {
    /// Only this group
    #[arg(long)]
    pub group: Option<IpAddr>,
    /// Only this port
    #[arg(long)]
    pub port: Option<String>,
    /// Only this bridge
    #[arg(long)]
    pub bridge: Option<String>,
    /// Also link-local groups, and counters that are zero
    #[arg(long)]
    pub all: bool,
    /// For latency: begin again after showing it
    #[arg(long)]
    pub reset: bool,
}

impl Filter {
    pub fn on_port(&self, name: &str) -> bool {
        self.port.as_ref().is_none_or(|port| port == name)
    }

    pub fn in_group(&self, group: Option<IpAddr>) -> bool {
        self.group.is_none() || self.group == group
    }

    pub fn in_bridge(&self, name: Option<&str>) -> bool {
        self.bridge.is_none() || self.bridge.as_deref() == name
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Subject {
    /// Links and traffic
    Ports,
    /// Where every packet ended
    Counters,
    /// The neighbour for each BFR-id
    Bift,
    /// The IS-IS neighbours, the database, and the BIER routers in it
    Isis,
    /// The groups that hosts have joined
    Members,
    /// Which router forwards on each LAN that has an election, and why
    Forwarders,
    /// Where each source and group is sent
    Flows,
    /// The BMLD instances and their listeners
    Bmld,
    /// The BGP peers
    Bgp,
    /// The BFD sessions
    Bfd,
    /// Each bridge's other PEs, and every EVPN route
    Evpn,
    /// The multi-homed segments, their forwarders and their joins
    Segments,
    /// The stations of each bridge
    Macs,
    /// How long forwarding and joins take
    Latency,
    /// The recent joins, leaves, elections, path changes and lines of the log
    Events,
    /// The running configuration, with its defaults
    Config,
}

impl Subject {
    /// Whether the answer is always one row, which is printed as an object instead of a list.
    pub fn has_one_row(self) -> bool {
        matches!(self, Self::Counters | Self::Latency | Self::Config)
    }
}
