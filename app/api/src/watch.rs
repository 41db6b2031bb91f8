//! What `trace`, `capture` and `top` have in common: which packets to watch, and for how long.

use std::net::IpAddr;
use std::time::Duration;

use clap::Args;
use serde::{Deserialize, Serialize};

#[derive(Args, Clone, Debug, Serialize, Deserialize)]
#[command(next_help_heading = "Filter")]
pub struct Selection {
    /// Only this port
    #[arg(long)]
    pub port: Option<String>,
    /// Only IP packets from this address, also inside BIER and tunnels
    #[arg(long)]
    pub source: Option<IpAddr>,
    /// Only IP packets to this group, and IGMP and MLD about it
    #[arg(long)]
    pub group: Option<IpAddr>,
    /// Only BIER packets
    #[arg(long)]
    pub bier: bool,
}

#[derive(Args, Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Limits {
    /// Stop after this many packets
    #[arg(long, short, value_parser = clap::value_parser!(u64).range(1..))]
    pub count: Option<u64>,
    /// Stop after this time, such as 10s
    #[arg(long, value_parser = humantime::parse_duration)]
    pub duration: Option<Duration>,
}

/// A row of a stream of packets. The first is a pulse, which says that the workers are watching.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Event<T> {
    Packet(T),
    /// The router is alive, and has had no room for `missed` packets so far.
    Pulse {
        missed: u64,
    },
}
