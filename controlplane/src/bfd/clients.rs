//! Who wants a session, and which path each of them needs watched.

use std::collections::BTreeSet;
use std::fmt;
use std::net::IpAddr;

use config::{Config, Role};

use super::path::{Path, Via};
use crate::interfaces::Interfaces;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Client {
    Isis,
    /// A static neighbour.
    Neighbor,
    Bgp,
}

impl fmt::Display for Client {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Isis => "isis",
            Self::Neighbor => "neighbor",
            Self::Bgp => "bgp",
        })
    }
}

/// One client's wish for a session.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Request {
    pub peer: IpAddr,
    /// The port that the peer is on, if it is one hop away on one.
    pub port: Option<String>,
    /// The way to the peer, or why there can be no session.
    pub via: Result<Via, String>,
    pub client: Client,
}

impl Request {
    pub fn path(&self) -> Option<Path> {
        Some(Path { peer: self.peer, via: *self.via.as_ref().ok()? })
    }

    pub fn on_port(client: Client, peer: IpAddr, port: &config::Port, all: &Interfaces) -> Self {
        let name = port.routing_interface().unwrap_or_default();
        let via = all.get(&name).map(|interface| Via::Link(interface.index));
        let via = via.ok_or_else(|| format!("there is no interface {name}; make it"));
        Self { peer, port: Some(port.name.clone()), via, client }
    }
}

impl fmt::Display for Request {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "the BFD session with {}", self.peer)?;
        self.port.iter().try_for_each(|port| write!(out, " on port {port}"))
    }
}

/// The sessions that the configuration itself asks for.
pub(super) fn configured(config: &Config, interfaces: &Interfaces) -> Vec<Request> {
    let neighbors = config.subdomains.iter().flat_map(|subdomain| &subdomain.neighbors);
    let neighbors = neighbors.filter_map(|neighbor| {
        let (client, peer) = (Client::Neighbor, neighbor.bfd?);
        if let Some(name) = neighbor.bfd_port() {
            let port = &config.ports[config.port_index(name)?];
            return Some(Request::on_port(client, peer, port, interfaces));
        }
        let local = config.router.address(wire::ip::Family::of(peer))?;
        Some(Request { peer, port: None, via: Ok(Via::Routed(local)), client })
    });
    let peers = config.bgp.iter().flat_map(|bgp| {
        bgp.peers.iter().filter(|peer| peer.bfd).filter_map(|peer| {
            let local = bgp.local_address(peer, &config.router)?;
            Some(bgp_peer(config, interfaces, local, peer.address))
        })
    });
    neighbors.chain(peers).collect()
}

/// A peer in the subnet of our own address is one hop away. Other routers decide in the same way,
/// which matters since the two kinds of session have different UDP ports.
fn bgp_peer(config: &Config, interfaces: &Interfaces, local: IpAddr, peer: IpAddr) -> Request {
    let routed = Request { peer, port: None, via: Ok(Via::Routed(local)), client: Client::Bgp };
    let shared = interfaces.iter().filter(|_| !local.is_loopback()).find(|(_, interface)| {
        interface.addresses.iter().any(|subnet| subnet.addr() == local && subnet.contains(&peer))
    });
    let Some((name, interface)) = shared else { return routed };
    let port = port_of(config, name);
    let via = match port {
        Some(port) if port.role == Role::Access => {
            Err("BFD is not accepted on access ports; remove bfd from this peer".to_owned())
        }
        _ => Ok(Via::Link(interface.index)),
    };
    Request { port: port.map(|port| port.name.clone()), via, ..routed }
}

/// The port that has an interface, or else the trunk that it is a VLAN of.
fn port_of<'a>(config: &'a Config, name: &str) -> Option<&'a config::Port> {
    let find = |name| config.ports.iter().find(|port| port.is_routed_by(name));
    find(name).or_else(|| find(name.rsplit_once('.')?.0))
}

/// The indices of the access ports' interfaces.
pub(super) fn closed(config: &Config, interfaces: &Interfaces) -> BTreeSet<u32> {
    let is_access = |name: &str| port_of(config, name).is_some_and(|it| it.role == Role::Access);
    interfaces.iter().filter(|(name, _)| is_access(name)).map(|(_, it)| it.index).collect()
}
