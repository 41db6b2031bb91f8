//! What `bierd clear` asks, and its answer.

use std::net::IpAddr;

use clap::{Args, ValueEnum};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Args, Clone, Debug, Serialize, Deserialize)]
#[group(id = "clear-query")]
pub struct Query {
    /// What to clear
    pub what: Subject,
    /// Only this group
    #[arg(long)]
    pub group: Option<IpAddr>,
    /// Only this port
    #[arg(long)]
    pub port: Option<String>,
    /// Only this bridge
    #[arg(long)]
    pub bridge: Option<String>,
    /// Only this BGP peer
    #[arg(long, value_name = "ADDRESS")]
    pub peer: Option<IpAddr>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Subject {
    /// Let `show` count from zero; the metrics go on
    Counters,
    /// Forget the hosts' groups, and query for them
    Members,
    /// Forget the stations that were learnt from frames
    Macs,
    /// Close the sessions, and open them again
    Bgp,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Cleared {
    /// How many ports' counters, groups of a port, stations or peers.
    pub cleared: usize,
}
