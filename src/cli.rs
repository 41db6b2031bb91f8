//! The command line. Each command's flags are beside the code that reads them.

use std::path::PathBuf;

use clap::{Parser, Subcommand};

/// A BIER multicast router on DPDK
#[derive(Parser)]
#[command(name = "bierd", version = daemon::VERSION, max_term_width = 80)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run the router in the foreground
    Run(daemon::Run),
    /// Validate a configuration, without privileges or devices
    Check {
        /// The configuration
        file: PathBuf,
    },
    /// Check that this machine can run a configuration, and say how to mend it
    Doctor(tools::doctor::Doctor),
    /// Show a running router's state
    Show(tools::show::Show),
    /// Clear a running router's counters, members, stations or BGP sessions
    Clear(tools::clear::Clear),
    /// Make a running router apply its changed configuration
    Reload(tools::reload::Reload),
    /// Move a running router's roles and transit to other routers, or back
    Drain(tools::drain::Drain),
    /// Say what a running router does with a flow, and why
    Explain(tools::explain::Explain),
    /// Ask routers for a reply over BIER, and time it
    Ping(tools::echo::Ping),
    /// Follow the BIER path to a router, hop by hop, and find its MTU
    Traceroute(tools::echo::Traceroute),
    /// Show the next packets that match, ten by default, and what becomes of each
    Trace(tools::trace::Trace),
    /// Write the frames that match as pcapng, to a file or a pipe
    Capture(tools::capture::Capture),
    /// Watch rates, drops, workers and the busiest flows
    Top(tools::top::Top),
    /// Send or receive a numbered test stream over ordinary sockets
    #[command(subcommand)]
    Probe(tools::probe::Probe),
    /// Run routers and Linux hosts in network namespaces
    #[command(subcommand)]
    Lab(lab::Lab),
    /// Measure forwarding against testpmd, and the control plane at scale
    Bench(crate::bench::Bench),
    /// Make man pages, shell completions or JSON Schemas
    #[command(subcommand)]
    Generate(crate::generate::Generate),
}
