//! `bierd lab demo`: labs with a built-in topology and script, which check what they show.

mod audience;
mod bmld;
mod evpn;
mod multihoming;
mod stage;

use std::io::{self, Write};

use anyhow::Result;
use clap::Subcommand;
use config::Document;
pub use multihoming::Figures;
use stage::Stage;

use crate::network::{self, Directory, Network};
use crate::topology::Topology;

#[derive(Clone, Copy, Subcommand)]
pub enum Demo {
    /// Show IGMP crossing an EVPN bridge as BGP routes, and who receives what
    Evpn,
    /// Show a multi-homed host losing a link, and getting it back, under traffic
    Multihoming {
        /// Print only the gaps, losses and duplicates, as JSON
        #[arg(long)]
        json: bool,
    },
}

pub fn run(demo: Option<Demo>) -> Result<()> {
    let text = match demo {
        None => bmld::TOPOLOGY,
        Some(Demo::Evpn) => evpn::TOPOLOGY,
        Some(Demo::Multihoming { .. }) => multihoming::TOPOLOGY,
    };
    let topology = Topology::from_document(&Document::new("the built-in topology", text))?;
    network::isolate()?;
    let interrupted = tools::interruption::flag()?;
    let directory = Directory::create(
        std::env::temp_dir().join(format!("bierd-demo-{:08x}", fastrand::u32(..))),
    )?;
    let (routers, hosts) = (topology.routers().count(), topology.hosts().count());
    let json = matches!(demo, Some(Demo::Multihoming { json: true }));
    if !json {
        writeln!(
            io::stdout(),
            "Starting {routers} bierd routers and {hosts} Linux hosts in network namespaces."
        )?;
    }
    let network = Network::start(&topology, &directory)?;
    network.await_bridges(&interrupted)?;
    let stage = Stage { network: &network, interrupted: &interrupted };
    match demo {
        None => bmld::run(stage),
        Some(Demo::Evpn) => evpn::run(stage),
        Some(Demo::Multihoming { json }) => multihoming::run(stage, json),
    }
}
