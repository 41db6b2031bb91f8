//! The probe's command line.

use std::net::IpAddr;
use std::time::Duration;

use clap::{Args, Subcommand};

#[derive(Subcommand)]
pub enum Probe {
    /// Send numbered datagrams to a group
    Send(ProbeSend),
    /// Join a group, and report loss, duplicates and delay; fails on loss, duplicates or silence
    Recv(ProbeRecv),
}

#[derive(Args, Clone)]
pub struct Stream {
    /// The IPv4 or IPv6 group
    pub group: IpAddr,
    /// The UDP port
    #[arg(long, default_value_t = 5001)]
    pub port: u16,
    /// The interface, if the routing table should not choose
    #[arg(long)]
    pub interface: Option<String>,
}

#[derive(Args)]
pub struct Extent {
    /// Stop after this many datagrams
    #[arg(long)]
    pub count: Option<u64>,
    /// Stop after this time, such as 10s
    #[arg(long, value_parser = humantime::parse_duration)]
    pub duration: Option<Duration>,
    /// Print the result as JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct ProbeSend {
    #[command(flatten)]
    pub stream: Stream,
    #[command(flatten)]
    pub extent: Extent,
    /// Datagrams a second
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u32).range(1..))]
    pub rate: u32,
    /// The bytes of UDP payload
    #[arg(long, default_value_t = 64, value_parser = clap::value_parser!(u16).range(24..=65507))]
    pub size: u16,
    /// The TTL or hop limit
    #[arg(long, default_value_t = 16)]
    pub ttl: u8,
}

#[derive(Args)]
pub struct ProbeRecv {
    #[command(flatten)]
    pub stream: Stream,
    #[command(flatten)]
    pub extent: Extent,
    /// Ask for this source only; may be repeated
    #[arg(long)]
    pub source: Vec<IpAddr>,
}
