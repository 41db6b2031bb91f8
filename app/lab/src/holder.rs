//! What the process that holds a lab is asked by `lab status` and `lab restart`, and its answers.

use std::io::{self, Write};
use std::net::{IpAddr, Shutdown};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tools::table::Table;
use tools::text::{list, or_blank};

use crate::network::Network;
use crate::topology::Node;

/// How long the holder waits for a client.
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Serialize, Deserialize)]
pub enum Request {
    Status,
    Restart(String),
}

/// A router or host of a running lab.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct NodeStatus {
    pub node: String,
    /// `router` or `host`.
    pub kind: String,
    /// Whether a router's process runs.
    pub running: Option<bool>,
    pub pid: Option<u32>,
    pub bfr_id: Option<u16>,
    pub bridge: Option<String>,
    pub ipv4: IpAddr,
    pub ipv6: IpAddr,
}

/// No router's socket has this name.
fn socket_path(directory: &Path) -> PathBuf {
    directory.join("holder")
}

pub fn ask(directory: &Path, request: &Request) -> Result<Vec<NodeStatus>> {
    let stream = UnixStream::connect(socket_path(directory))
        .context("an earlier release started this lab; take it down, and start it again")?;
    serde_json::to_writer(&stream, request)?;
    stream.shutdown(Shutdown::Write)?;
    let answer: Result<_, String> =
        serde_json::from_reader(&stream).context("the lab has ended")?;
    answer.map_err(|error| anyhow!(error))
}

pub struct Listener(UnixListener);

impl Listener {
    pub fn bind(directory: &Path) -> io::Result<Self> {
        let listener = UnixListener::bind(socket_path(directory))?;
        listener.set_nonblocking(true).map(|()| Self(listener))
    }

    /// Answers a client, if one is waiting.
    pub fn serve(&self, network: &Network<'_>) -> Result<()> {
        let (mut stream, _) = self.0.accept()?;
        stream.set_read_timeout(Some(PATIENCE)).and(stream.set_write_timeout(Some(PATIENCE)))?;
        let answer = match serde_json::from_reader(&stream)? {
            Request::Status => Ok(status(network)),
            Request::Restart(name) => restart(network, &name).map_err(|error| format!("{error:#}")),
        };
        Ok(stream.write_all(&serde_json::to_vec(&answer)?)?)
    }
}

fn restart(network: &Network<'_>, name: &str) -> Result<Vec<NodeStatus>> {
    let routers = || network.topology.routers();
    let router = routers().find(|router| router.name == name).with_context(|| {
        let names = list(routers().map(|router| &router.name), ", ");
        format!("the lab has no router {name}; use one of {names}")
    })?;
    network.restart(router)?;
    Ok(vec![status_of(network, router)])
}

pub fn status(network: &Network<'_>) -> Vec<NodeStatus> {
    network.topology.nodes.iter().map(|node| status_of(network, node)).collect()
}

fn status_of(network: &Network<'_>, node: &Node) -> NodeStatus {
    let ([ipv4, ipv6], pid) = (node.addresses(), network.pid(node));
    NodeStatus {
        node: node.name.clone(),
        kind: if node.is_router { "router" } else { "host" }.to_owned(),
        running: node.is_router.then_some(pid.is_some()),
        pid,
        bfr_id: node.bfr_id.map(|id| id.get()),
        bridge: network.topology.bridge_of(node).map(|bridge| bridge.name.clone()),
        ipv4,
        ipv6,
    }
}

pub fn table(nodes: &[NodeStatus]) -> Table {
    let mut table = Table::new(&["NODE", "KIND", "STATE", "BFR-ID", "BRIDGE", "IPV4", "IPV6"]);
    for node in nodes {
        table.row([
            node.node.clone(),
            node.kind.clone(),
            or_blank(&node.running.map(|running| if running { "running" } else { "stopped" })),
            or_blank(&node.bfr_id),
            or_blank(&node.bridge),
            node.ipv4.to_string(),
            node.ipv6.to_string(),
        ]);
    }
    table
}
