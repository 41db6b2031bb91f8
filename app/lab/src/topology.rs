//! A lab's nodes, links and bridges, and the addresses and shortest paths that follow from them.

use std::collections::VecDeque;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use config::{Bfd, DfAlgorithm, Interval, RedundancyMode, Timers};
use serde::Deserialize;
use wire::bier::{BfrId, BfrIds, Bsl, Encapsulation};
use wire::ethernet::MacAddr;
use wire::keywords;

#[derive(Debug)]
pub struct Node {
    pub name: String,
    /// Its place in [`Topology::nodes`].
    pub index: usize,
    /// Its number, counted from 1 among the routers or among the hosts.
    pub number: u8,
    pub is_router: bool,
    /// Only routers with hosts need one.
    pub bfr_id: Option<BfrId>,
    pub peers: Vec<usize>,
    /// The number of a host's bridge; `None` on a routed LAN.
    pub bridge: Option<u8>,
    /// A bridged host with several routers is on a segment.
    pub segment: Option<Segment>,
    /// Whether a host speaks only IGMPv2 and MLDv1.
    pub is_older: bool,
}

impl Node {
    /// A router's BFR-prefixes, or a host's addresses, in the ranges for benchmarks and documents.
    pub fn addresses(&self) -> [IpAddr; 2] {
        let n = self.number;
        match (self.is_router, self.bridge) {
            (true, _) => [
                Ipv4Addr::new(198, 19, 0, n).into(),
                Ipv6Addr::new(0x2001, 0xdb8, 0xffff, 0, 0, 0, 0, n.into()).into(),
            ],
            (false, Some(bridge)) => station(bridge, n),
            (false, None) => self.on_lan(2),
        }
    }

    /// Whether it is a host with several routers.
    pub fn is_multihomed(&self) -> bool {
        !self.is_router && self.peers.len() > 1
    }

    /// Station `station` of this host's LAN, where its first router is 1.
    pub fn on_lan(&self, station: u8) -> [IpAddr; 2] {
        let n = self.number;
        [
            Ipv4Addr::new(198, 18, n, station).into(),
            Ipv6Addr::new(0x2001, 0xdb8, n.into(), 0, 0, 0, 0, station.into()).into(),
        ]
    }

    /// The name of the interface that leads to `peer`.
    pub fn interface(&self, peer: &Node) -> String {
        if self.is_router || self.is_multihomed() {
            format!("to-{}", peer.name)
        } else {
            "eth0".to_owned()
        }
    }

    pub fn mac(&self, peer: &Node) -> MacAddr {
        let ([a, b], [c, d]) =
            ((self.index as u16 + 1).to_be_bytes(), (peer.index as u16 + 1).to_be_bytes());
        MacAddr([0x02, 0, a, b, c, d])
    }
}

#[derive(Debug)]
pub struct Topology {
    /// The routers, and then the hosts.
    pub nodes: Vec<Node>,
    pub bridges: Vec<Bridge>,
    pub bsl: Bsl,
    pub encapsulation: Encapsulation,
    pub underlay: Underlay,
    pub bfd: Option<Bfd>,
    pub membership: Option<Timers>,
}

/// The station of every bridge that is its anycast querier.
pub const QUERIER: u8 = 254;

/// Where the routers' paths come from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Underlay {
    #[default]
    Static,
    /// With BFD on every link.
    Isis,
}
keywords!(Underlay { Static = "static", Isis = "isis" });

/// How floods and multicast cross the core.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Transport {
    #[default]
    Bier,
    Vxlan,
}
keywords!(Transport { Bier = "bier", Vxlan = "vxlan" });

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Segment {
    pub mode: RedundancyMode,
    pub df_algorithm: DfAlgorithm,
    pub df_wait: Interval,
}

impl Default for Segment {
    fn default() -> Self {
        let (mode, df_algorithm) = Default::default();
        // A lab's routes take milliseconds, so it need not wait the usual three seconds.
        Self { mode, df_algorithm, df_wait: Interval(Duration::from_secs(1)) }
    }
}

#[derive(Debug)]
pub struct Bridge {
    pub name: String,
    /// Its number, counted from 1.
    pub number: u8,
    pub vni: u32,
    pub transport: Transport,
    /// The hosts that stand for multicast routers.
    pub router_ports: Vec<usize>,
}

/// The addresses of a station in a bridge's subnet, both by number.
pub fn station(bridge: u8, station: u8) -> [IpAddr; 2] {
    [
        Ipv4Addr::new(198, 19, bridge, station).into(),
        Ipv6Addr::new(0x2001, 0xdb8, 0xeeee, bridge.into(), 0, 0, 0, station.into()).into(),
    ]
}

impl Topology {
    pub fn node(&self, name: &str) -> Option<&Node> {
        self.nodes.iter().find(|node| node.name == name)
    }

    pub fn routers(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().filter(|node| node.is_router)
    }

    /// The routers are connected, so any link beyond those of a tree closes a ring.
    pub fn has_a_ring(&self) -> bool {
        let ends = self.routers().flat_map(|router| self.peers(router)).filter(|it| it.is_router);
        ends.count() / 2 >= self.routers().count()
    }

    pub fn hosts(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().filter(|node| !node.is_router)
    }

    pub fn peers<'a>(&'a self, node: &'a Node) -> impl Iterator<Item = &'a Node> {
        node.peers.iter().map(|peer| &self.nodes[*peer])
    }

    /// The hops from `from` to each node. Hosts do not forward.
    pub fn distances(&self, from: &Node) -> Vec<Option<usize>> {
        let (mut distances, mut queue) =
            (vec![None; self.nodes.len()], VecDeque::from([(from, 0)]));
        while let Some((node, distance)) = queue.pop_front() {
            if distances[node.index].is_none() {
                distances[node.index] = Some(distance);
                let onward = self.peers(node).filter(|_| node.is_router || distance == 0);
                queue.extend(onward.map(|peer| (peer, distance + 1)));
            }
        }
        distances
    }

    /// The BFR-ids to which `neighbor` is on a shortest path from `router`.
    pub fn reached(&self, router: &Node, neighbor: &Node) -> BfrIds {
        let (ours, theirs) = (self.distances(router), self.distances(neighbor));
        self.routers()
            .filter(|each| theirs[each.index] < ours[each.index])
            .filter_map(|each| each.bfr_id)
            .collect()
    }

    pub fn bridge_of(&self, host: &Node) -> Option<&Bridge> {
        self.bridges.iter().find(|bridge| Some(bridge.number) == host.bridge)
    }

    /// The routers with a host in `bridge`.
    pub fn pes(&self, bridge: &Bridge) -> Vec<&Node> {
        let has_host = |pe: &&Node| self.peers(pe).any(|host| host.bridge == Some(bridge.number));
        self.routers().filter(has_host).collect()
    }
}
