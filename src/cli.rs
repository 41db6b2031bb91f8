//! The command line.

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand, ValueEnum};
use serde::{Deserialize, Serialize};

pub const VERSION: &str = concat!(env!("CARGO_PKG_VERSION"), " (DPDK ", env!("DPDK_VERSION"), ")");

/// A BIER multicast router on DPDK
#[derive(Parser)]
#[command(name = "bierd", version = VERSION, max_term_width = 80)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run the router in the foreground
    Run(Run),
    /// Validate a configuration, without privileges or devices
    Check {
        /// The configuration
        file: PathBuf,
    },
    /// Check that this machine can run a configuration, and say how to mend it
    Doctor(crate::doctor::Doctor),
    /// Show a running router's state
    Show(Show),
    /// Make a running router apply its changed configuration
    Reload(Reload),
    /// Say what a running router does with a flow, and why
    Explain(crate::diagnosis::explain::Explain),
    /// Show the next packets that match, ten by default, and what becomes of each
    Trace(crate::diagnosis::trace::Trace),
    /// Write the frames that match as pcapng, to a file or a pipe
    Capture(crate::diagnosis::capture::Capture),
    /// Watch rates, drops, workers and the busiest flows
    Top(crate::diagnosis::top::Top),
    /// Send or receive a numbered test stream over ordinary sockets
    #[command(subcommand)]
    Probe(Probe),
    /// Run routers and Linux hosts in network namespaces
    #[command(subcommand)]
    Lab(Lab),
    /// Measure forwarding against testpmd, and the control plane at scale
    Bench(Bench),
    /// Make man pages, shell completions or the configuration's schema
    #[command(subcommand)]
    Generate(crate::generate::Generate),
}

#[derive(Args)]
pub struct Bench {
    #[command(flatten)]
    pub options: perf::Options,
    /// Print JSON instead of tables
    #[arg(long)]
    pub json: bool,
    /// Also draw the main cases into this SVG file
    #[arg(long, value_name = "FILE")]
    pub chart: Option<PathBuf>,
    /// Measure nothing, and take the results from this JSON file
    #[arg(long, value_name = "FILE")]
    pub from: Option<PathBuf>,
}

#[derive(Args)]
pub struct Run {
    /// The configuration
    pub file: PathBuf,
    /// The least severe messages to log: error, warn, info or debug
    #[arg(long, env = "BIERD_LOG_LEVEL", default_value = "info", value_name = "LEVEL")]
    pub log_level: tracing::Level,
    /// How to write the log, which goes to standard error
    #[arg(long, env = "BIERD_LOG_FORMAT", default_value = "text", value_name = "FORMAT")]
    pub log_format: LogFormat,
    /// End when this process, our parent, does
    #[arg(long, hide = true)]
    pub parent: Option<i32>,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

#[derive(Args)]
pub struct Socket {
    /// The router's management socket
    #[arg(long, env = "BIERD_SOCKET", default_value = config::DEFAULT_SOCKET, value_name = "PATH")]
    pub socket: PathBuf,
}

#[derive(Args)]
pub struct Reload {
    /// Print what would change, and change nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Print JSON instead of lines
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub router: Socket,
}

#[derive(Args)]
pub struct Show {
    #[command(flatten)]
    pub query: Query,
    /// Print JSON instead of a table
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub router: Socket,
}

#[derive(Args, Clone, Debug, Serialize, Deserialize)]
pub struct Query {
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
    /// Also link-local groups, and counters that are zero
    #[arg(long)]
    pub all: bool,
    /// For latency: begin again after showing it
    #[arg(long)]
    pub reset: bool,
}

impl Query {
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

impl From<Subject> for Query {
    fn from(what: Subject) -> Self {
        Self { what, group: None, port: None, bridge: None, all: false, reset: false }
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
    /// The groups that hosts have joined
    Members,
    /// Where each source and group is sent
    Flows,
    /// The BMLD instances and their listeners
    Bmld,
    /// The BGP peers
    Bgp,
    /// Each bridge's other PEs, and every EVPN route
    Evpn,
    /// The multi-homed segments, their forwarders and their joins
    Segments,
    /// The stations of each bridge
    Macs,
    /// How long forwarding and joins take
    Latency,
}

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

#[derive(Subcommand)]
pub enum Lab {
    /// Show a stream reaching exactly the hosts that join it
    Demo {
        #[command(subcommand)]
        which: Option<crate::lab::Demo>,
    },
    /// Start the routers and hosts of a topology, and leave them running
    Up {
        /// The topology
        file: PathBuf,
        /// Stay until Ctrl-C, and then take the lab down
        #[arg(long)]
        foreground: bool,
        #[command(flatten)]
        lab: LabName,
    },
    /// Run a command, or a shell, in a router or host of the running lab
    Exec {
        #[command(flatten)]
        lab: LabName,
        /// The router or host
        node: String,
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        command: Vec<String>,
    },
    /// Stop the running lab
    Down {
        #[command(flatten)]
        lab: LabName,
    },
    /// Write the routers' configurations, for use elsewhere
    Render {
        /// The topology
        file: PathBuf,
        /// Where ROUTER.toml is written for each router
        #[arg(default_value = ".")]
        directory: PathBuf,
    },
}

#[derive(Args)]
pub struct LabName {
    /// Which lab, if several run at once
    #[arg(long, env = "BIERD_LAB", default_value = LabName::DEFAULT)]
    pub name: String,
}

impl LabName {
    pub const DEFAULT: &str = "lab";
}
