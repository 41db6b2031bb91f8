//! What `bierd top` asks, and the rates that it gets.

use std::net::IpAddr;
use std::time::Duration;

use clap::Args;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::show::Link;
use crate::watch::Selection;

#[derive(Args, Clone, Debug, Serialize, Deserialize)]
#[group(id = "top-query")]
pub struct Query {
    /// The time between frames, over which rates are measured
    #[arg(long, default_value = "1s", value_parser = humantime::parse_duration)]
    pub interval: Duration,
    /// How many flows to list at most; with 0, the workers count none
    #[arg(long, default_value_t = 20, value_name = "COUNT")]
    pub flows: u16,
    #[command(flatten)]
    pub selection: Selection,
}

/// What a router did in one interval.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Rates {
    /// The length of the interval.
    pub seconds: f64,
    pub ports: Vec<PortRate>,
    pub workers: Vec<WorkerLoad>,
    /// The reasons that are not zero, the fastest first.
    pub drops: Vec<DropRate>,
    pub router: String,
    pub uptime_seconds: u64,
    /// How many traces, captures and tops are running.
    pub watchers: u32,
    pub flows_seen: usize,
    /// The packets of flows for which there was no room.
    pub unlisted_packets: u64,
    /// The busiest flows, the busiest first.
    pub flows: Vec<FlowRate>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PortRate {
    pub name: String,
    pub link: Link,
    pub rx_pps: u64,
    pub rx_bps: u64,
    pub tx_pps: u64,
    pub tx_bps: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct WorkerLoad {
    /// The share of its time that it spent on packets, from 0 to 1.
    pub busy: f64,
    pub rx_pps: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct DropRate {
    pub reason: String,
    pub pps: u64,
    /// The count since the router started.
    pub packets: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct FlowRate {
    pub source: Option<IpAddr>,
    pub group: IpAddr,
    /// The port on which it arrives.
    pub port: String,
    pub vni: Option<u32>,
    pub pps: u64,
    pub bps: u64,
    /// The count since this `top` began.
    pub packets: u64,
    pub bytes: u64,
}
