//! The running lab, as a demo's script sees it.

use std::fmt::Debug;
use std::net::IpAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use wire::bier::BfrIds;

use crate::network::Network;
use crate::topology::Node;

/// How long a script waits for the routers to reach the state that it expects.
pub const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Clone, Copy)]
pub struct Stage<'a> {
    pub network: &'a Network<'a>,
    pub interrupted: &'a AtomicBool,
}

impl<'a> Stage<'a> {
    pub fn node(self, name: &str) -> Result<&'a Node> {
        self.network.topology.node(name).with_context(|| format!("the topology has no {name}"))
    }

    /// The name of the node with this IPv4 address.
    pub fn name(self, address: IpAddr) -> String {
        let node = self.network.topology.nodes.iter().find(|node| node.addresses()[0] == address);
        node.map_or(address.to_string(), |node| node.name.clone())
    }

    pub fn check_interruption(self) -> Result<()> {
        ensure!(!self.interrupted.load(Ordering::Relaxed), "interrupted; the lab is gone");
        Ok(())
    }

    /// Waits until `ingress` sends `group` to exactly these routers.
    pub fn await_bfr_ids(self, ingress: &Node, group: IpAddr, ids: &BfrIds) -> Result<()> {
        let read = || {
            let flows = self.network.flows(ingress, group)?;
            Ok(flows.first().map(|flow| flow.bfr_ids.to_string()).unwrap_or_default())
        };
        self.settle(&format!("the BFR-ids at {}", ingress.name), &ids.to_string(), read).map(drop)
    }

    /// Waits until `read` gives what is `expected` of `what`, and returns that reading.
    pub fn settle<T: PartialEq + Debug>(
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
