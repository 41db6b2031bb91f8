//! A multi-homed host's static link aggregation, as it runs: which uplink the host sends on.

use anyhow::Result;
use config::RedundancyMode;
use linux::Interface;

use crate::namespace::Namespace;
use crate::network::Network;
use crate::plumbing::flooding;
use crate::topology::Node;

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
