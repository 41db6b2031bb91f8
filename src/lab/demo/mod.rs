//! `bierd lab demo`: labs with a built-in topology and script, which check what they show.

mod audience;
mod bmld;
mod evpn;
mod multihoming;

use std::fmt::Debug;
use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use clap::Subcommand;
use config::Document;
use serde_json::Value;

use super::network::{self, Directory, Network};
use super::topology::{Node, Topology};
use crate::probe;
use crate::show::text;

const PATIENCE: Duration = Duration::from_secs(10);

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
    let interrupted = probe::interruption()?;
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
        None => bmld::run(&network, &interrupted),
        Some(Demo::Evpn) => evpn::run(stage),
        Some(Demo::Multihoming { json }) => multihoming::run(stage, json),
    }
}

/// The running lab, as a script sees it.
#[derive(Clone, Copy)]
struct Stage<'a> {
    network: &'a Network<'a>,
    interrupted: &'a AtomicBool,
}

impl<'a> Stage<'a> {
    fn node(self, name: &str) -> Result<&'a Node> {
        self.network.topology.node(name).with_context(|| format!("the topology has no {name}"))
    }

    /// The name of the node with this IPv4 address.
    fn name(self, address: &Value) -> String {
        let (mut nodes, address) = (self.network.topology.nodes.iter(), text(address));
        let node = nodes.find(|node| node.addresses()[0].to_string() == address);
        node.map_or(address, |node| node.name.clone())
    }

    fn check_interruption(self) -> Result<()> {
        ensure!(!self.interrupted.load(Ordering::Relaxed), "interrupted; the lab is gone");
        Ok(())
    }

    /// Waits until `read` gives what is `expected` of `what`, and returns that reading.
    fn settle<T: PartialEq + Debug>(
        self,
        what: &str,
        expected: &T,
        mut read: impl FnMut() -> Result<T>,
    ) -> Result<T> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            let found = read()?;
            if found == *expected {
                return Ok(found);
            }
            self.check_interruption()?;
            ensure!(Instant::now() < deadline, "{what}: found {found:?}, not {expected:?}");
            std::thread::sleep(Duration::from_millis(10));
        }
    }
}
