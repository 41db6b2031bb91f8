//! A multi-homed host's static link aggregation, without the kernel's bonding driver.
//!
//! The host's `eth0` leads to a Linux bridge that learns nothing and whose uplinks are isolated from
//! each other. So the host hears every uplink, and sends on those that flood. It cannot use the
//! bridge's own interface, whose multicast leaves by every port whatever the port's flags.

use anyhow::Result;
use config::RedundancyMode;
use ffi::Interface;

use super::namespace::Namespace;
use super::network::Network;
use super::topology::{Node, Topology};

/// The commands of `ip` that put an `eth0` before the host's uplinks.
pub fn commands(topology: &Topology, host: &Node, mode: RedundancyMode) -> Vec<String> {
    let mut commands = vec![
        "link add lag type bridge mcast_snooping 0".to_owned(),
        "link set lag arp off addrgenmode none".to_owned(),
        format!("link add eth0 address {} type veth peer name lag-eth0", host.mac(host)),
        "link set eth0 addrgenmode none".to_owned(),
        "link set lag-eth0 addrgenmode none master lag".to_owned(),
    ];
    for (n, pe) in topology.peers(host).enumerate() {
        let uplink = host.interface(pe);
        commands.extend([
            format!("link set {uplink} master lag"),
            format!("link set {uplink} type bridge_slave isolated on learning off"),
            // A single-active host cannot know which PE listens, and the others block.
            flooding(&uplink, n == 0 || mode == RedundancyMode::SingleActive),
        ]);
    }
    commands.extend(["lag", "lag-eth0", "eth0"].map(|name| format!("link set {name} up")));
    commands
}

fn flooding(uplink: &str, on: bool) -> String {
    let on = if on { "on" } else { "off" };
    format!("link set {uplink} type bridge_slave flood {on} mcast_flood {on} bcast_flood {on}")
}

/// The uplinks of an all-active host, of which it sends on one.
pub struct Lag<'a> {
    host: &'a Node,
    namespace: &'a Namespace,
    uplinks: Vec<(&'a Node, Interface)>,
    sending: &'a Node,
}

impl<'a> Lag<'a> {
    pub fn all(network: &'a Network<'a>) -> Result<Vec<Self>> {
        let all_active = |host: &&Node| {
            host.segment.is_some_and(|segment| segment.mode == RedundancyMode::AllActive)
        };
        network.topology.hosts().filter(all_active).map(|host| Self::of(network, host)).collect()
    }

    pub fn of(network: &'a Network<'a>, host: &'a Node) -> Result<Self> {
        let (topology, namespace) = (network.topology, &network.namespaces[host.index]);
        let open = |pe| Ok((pe, namespace.enter(|| Interface::open(&host.interface(pe)))??));
        let uplinks = topology.peers(host).map(open).collect::<Result<_>>()?;
        Ok(Self { host, namespace, uplinks, sending: &topology.nodes[host.peers[0]] })
    }

    /// Sends through `pe` from now on. The old uplink stops first, so that no frame is doubled.
    pub fn steer(&mut self, pe: &'a Node) -> Result<()> {
        let [old, new] = [self.sending, pe].map(|pe| self.host.interface(pe));
        self.sending = pe;
        Ok(self.namespace.ip(&format!("{}\n{}\n", flooding(&old, false), flooding(&new, true)))?)
    }

    /// Moves off an uplink that has lost its carrier.
    pub fn follow(&mut self) -> Result<()> {
        let alive: Vec<&Node> =
            self.uplinks.iter().filter(|(_, link)| link.has_link()).map(|(pe, _)| *pe).collect();
        match alive.first() {
            Some(first) if !alive.iter().any(|pe| pe.index == self.sending.index) => {
                self.steer(first)
            }
            _ => Ok(()),
        }
    }

    /// Plugs or unplugs the uplink to `pe`.
    pub fn set_link(&mut self, pe: &Node, up: bool) -> Result<()> {
        let state = if up { "up" } else { "down" };
        self.namespace.ip(&format!("link set {} {state}\n", self.host.interface(pe)))?;
        self.follow()
    }
}
