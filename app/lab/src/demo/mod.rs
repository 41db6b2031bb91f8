//! `bierd lab demo`: labs with a built-in topology and script, which check what they show.

mod audience;
mod bmld;
mod evpn;
mod multihoming;
mod ring;
mod stage;
mod upgrade;

use std::io::{self, Write};
use std::sync::atomic::AtomicBool;

use anyhow::Result;
use clap::Subcommand;
use config::Document;
pub use multihoming::Figures;
pub use ring::RingFigures;
use stage::Stage;
pub use upgrade::Upgrade;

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
    /// Show a ring with IS-IS and BFD healing after a crash and a cut link, under traffic
    Ring {
        /// Print only the gaps and losses, as JSON
        #[arg(long)]
        json: bool,
    },
    /// Show a rolling upgrade of two pairs of routers, under traffic
    Upgrade {
        /// Print only the gaps, losses and duplicates, as JSON
        #[arg(long)]
        json: bool,
    },
}

pub fn run(demo: Option<Demo>) -> Result<()> {
    network::isolate()?;
    let interrupted = &tools::interruption::flag()?;
    match demo {
        None => {
            play(bmld::TOPOLOGY, false, interrupted, bmld::run)?;
            writeln!(io::stdout())?;
            play(ring::TOPOLOGY, false, interrupted, |stage| ring::run(stage, false))
        }
        Some(Demo::Evpn) => play(evpn::TOPOLOGY, false, interrupted, evpn::run),
        Some(Demo::Multihoming { json }) => {
            play(multihoming::TOPOLOGY, json, interrupted, |stage| multihoming::run(stage, json))
        }
        Some(Demo::Ring { json }) => {
            play(ring::TOPOLOGY, json, interrupted, |stage| ring::run(stage, json))
        }
        Some(Demo::Upgrade { json }) => {
            play(upgrade::TOPOLOGY, json, interrupted, |stage| upgrade::run(stage, json))
        }
    }
}

/// Starts a lab, runs `script` in it, and takes it down.
fn play(
    topology: &str,
    quiet: bool,
    interrupted: &AtomicBool,
    script: impl FnOnce(Stage<'_>) -> Result<()>,
) -> Result<()> {
    let topology = Topology::from_document(&Document::new("the built-in topology", topology))?;
    let directory = Directory::create(
        std::env::temp_dir().join(format!("bierd-demo-{:08x}", fastrand::u32(..))),
    )?;
    let (routers, hosts) = (topology.routers().count(), topology.hosts().count());
    if !quiet {
        writeln!(
            io::stdout(),
            "Starting {routers} bierd routers and {hosts} Linux hosts in network namespaces."
        )?;
    }
    let network = Network::start(&topology, &directory)?;
    network.await_readiness(interrupted)?;
    script(Stage { network: &network, interrupted })
}
