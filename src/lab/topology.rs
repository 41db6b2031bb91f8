//! A topology file, and the ids, addresses and shortest paths that follow from it.

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::Path;

use anyhow::Result;
use config::{Document, Findings, Membership};
use serde::Deserialize;
use wire::bier::{BfrId, BfrIds, Bsl, Encapsulation, MAX_SETS};
use wire::ethernet::MacAddr;

use super::bridges::{self, Bridge, Segment};

/// Each host takes one value of an address's third byte.
const MAX_HOSTS: usize = 250;
const MAX_ROUTERS: usize = 250;
const MAX_PORTS: usize = tables::MAX_DEVICES;
/// A name is also that of the interfaces which lead to its node.
const MAX_NAME: usize = 12;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct File {
    routers: Vec<String>,
    #[serde(default)]
    links: Vec<Vec<String>>,
    /// From each host to its router or routers, in the file's order.
    #[serde(default)]
    hosts: toml::Table,
    #[serde(default)]
    bfr_ids: BTreeMap<String, BfrId>,
    #[serde(default)]
    bsl: Bsl,
    #[serde(default)]
    encapsulation: Encapsulation,
    membership: Option<Membership>,
    #[serde(default, rename = "bridge")]
    bridges: Vec<bridges::Section>,
    #[serde(default)]
    segments: BTreeMap<String, Segment>,
    #[serde(default)]
    older_hosts: Vec<String>,
}

#[derive(Debug)]
pub struct Node {
    pub name: String,
    /// Its place in [`Topology::nodes`].
    pub index: usize,
    /// Counted from 1, among the routers or among the hosts.
    pub number: u8,
    pub is_router: bool,
    /// Only routers with hosts need one.
    pub bfr_id: Option<BfrId>,
    pub peers: Vec<usize>,
    /// The number of a host's bridge; `None` on a routed LAN.
    pub bridge: Option<u8>,
    /// For a host with several routers.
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
            (false, Some(bridge)) => bridges::station(bridge, n),
            (false, None) => self.on_lan(2),
        }
    }

    /// Station `station` of this host's LAN, where the router is 1.
    pub fn on_lan(&self, station: u8) -> [IpAddr; 2] {
        let n = self.number;
        [
            Ipv4Addr::new(198, 18, n, station).into(),
            Ipv6Addr::new(0x2001, 0xdb8, n.into(), 0, 0, 0, 0, station.into()).into(),
        ]
    }

    /// The name of the interface that leads to `peer`.
    pub fn interface(&self, peer: &Node) -> String {
        if self.is_router || self.segment.is_some() {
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
    pub membership: Option<Membership>,
}

impl Topology {
    pub fn load(path: &Path) -> Result<Self> {
        Self::from_document(&Document::read(path)?)
    }

    pub fn from_document(document: &Document) -> Result<Self> {
        let (file, mut found): (File, _) = (document.parse()?, Findings::default());
        let File { bsl, encapsulation, membership, .. } = file;
        let mut topology =
            Self { nodes: Vec::new(), bridges: Vec::new(), bsl, encapsulation, membership };
        if !(1..=MAX_ROUTERS).contains(&file.routers.len()) || file.hosts.len() > MAX_HOSTS {
            found.error(
                "routers",
                format!("a lab has 1 to {MAX_ROUTERS} routers and at most {MAX_HOSTS} hosts"),
            );
        } else {
            topology.add_nodes(&file, &mut found);
            topology.add_links(&file, &mut found);
            topology.number(&file, &mut found);
            for name in &file.older_hosts {
                let host = topology.host_index("older-hosts", name, &mut found);
                host.into_iter().for_each(|host| topology.nodes[host].is_older = true);
            }
            topology.add_bridges(&file.bridges, &mut found);
        }
        if !found.has_errors() {
            topology.add_segments(&file.segments, &mut found);
        }
        if !found.has_errors() {
            topology.check_whole(&mut found);
        }
        membership.iter().for_each(|timers| timers.check(&mut found));
        document.judge(found)?;
        Ok(topology)
    }

    fn add_nodes(&mut self, file: &File, found: &mut Findings) {
        let routers = file
            .routers
            .iter()
            .enumerate()
            .map(|(n, name)| (format!("routers.{n}"), n, name, true));
        let hosts = file
            .hosts
            .keys()
            .enumerate()
            .map(|(n, name)| (format!("hosts.{name}"), n, name, false));
        for (place, n, name, is_router) in routers.chain(hosts) {
            let plain =
                name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
            if !plain
                || name.len() > MAX_NAME
                || !name.starts_with(|first: char| first.is_ascii_alphabetic())
            {
                let message = format!(
                    "\"{name}\" cannot name a node; use a letter and then letters, digits or -, up to {MAX_NAME} in all"
                );
                found.error(place, message);
            } else if self.node(name).is_some() {
                found.error(place, format!("two nodes are named \"{name}\"; rename one"));
            }
            let (name, index, number) = (name.clone(), self.nodes.len(), n as u8 + 1);
            self.nodes.push(Node {
                name,
                index,
                number,
                is_router,
                bfr_id: None,
                peers: Vec::new(),
                bridge: None,
                segment: None,
                is_older: false,
            });
        }
    }

    fn router_index(&self, place: &str, name: &str, found: &mut Findings) -> Option<usize> {
        let index = self.routers().position(|router| router.name == name);
        if index.is_none() {
            found.unknown(place, "router", name, self.routers().map(|router| &*router.name));
        }
        index
    }

    pub fn host_index(&self, place: &str, name: &str, found: &mut Findings) -> Option<usize> {
        let host = self.hosts().find(|host| host.name == name);
        if host.is_none() {
            found.unknown(place, "host", name, self.hosts().map(|host| &*host.name));
        }
        host.map(|host| host.index)
    }

    fn add_links(&mut self, file: &File, found: &mut Findings) {
        for (n, link) in file.links.iter().enumerate() {
            let place = format!("links.{n}");
            let ends: Vec<_> =
                link.iter().map(|name| self.router_index(&place, name, found)).collect();
            match ends[..] {
                [Some(a), Some(b)] if a != b && !self.nodes[a].peers.contains(&b) => {
                    self.connect(a, b)
                }
                [None, _] | [_, None] => {}
                _ => found.error(
                    place,
                    "a link joins two different routers, once; write it as [\"pe1\", \"p\"]",
                ),
            }
        }
        for (n, (name, value)) in file.hosts.iter().enumerate() {
            let (place, host) = (format!("hosts.{name}"), file.routers.len() + n);
            let routers = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
            if routers.is_empty() || !routers.iter().all(toml::Value::is_str) {
                let message = format!(
                    "name the host's router, as {name} = \"pe1\", or several, as [\"pe1\", \"pe2\"]"
                );
                found.error(&place, message);
            }
            for router in routers.iter().filter_map(toml::Value::as_str) {
                match self.router_index(&place, router, found) {
                    Some(index) if self.nodes[host].peers.contains(&index) => {
                        found.error(&place, format!("{router} is named twice; remove one"))
                    }
                    Some(index) => self.connect(index, host),
                    None => {}
                }
            }
        }
    }

    fn connect(&mut self, a: usize, b: usize) {
        self.nodes[a].peers.push(b);
        self.nodes[b].peers.push(a);
    }

    /// Gives each router with hosts the lowest BFR-id that is free, unless the file chooses one.
    fn number(&mut self, file: &File, found: &mut Findings) {
        for (name, &id) in &file.bfr_ids {
            let place = format!("bfr-ids.{name}");
            if self.nodes.iter().any(|node| node.bfr_id == Some(id)) {
                found.error(place, format!("two routers have BFR-id {id}; give each its own"));
            } else if id.position(self.bsl).set >= MAX_SETS {
                found.error(place, format!("BFR-id {id} lies beyond the last set; raise bsl"));
            } else if let Some(index) = self.router_index(&place, name, found) {
                self.nodes[index].bfr_id = Some(id);
            }
        }
        let mut free =
            (1..).filter_map(BfrId::new).filter(|id| !file.bfr_ids.values().any(|used| used == id));
        for index in 0..file.routers.len() {
            if self.nodes[index].bfr_id.is_none()
                && self.peers(&self.nodes[index]).any(|peer| !peer.is_router)
            {
                self.nodes[index].bfr_id = free.next();
            }
        }
    }

    fn check_whole(&self, found: &mut Findings) {
        let multihomed = self.hosts().any(|host| host.segment.is_some());
        if multihomed && self.membership.is_some_and(|timers| !timers.suits_segment(None)) {
            let message = "a leave on a segment would take over 25.5s; lower last-member-query-interval or robustness";
            found.error("membership", message);
        }
        let distances = self.distances(&self.nodes[0]);
        for router in self.routers() {
            let (place, name) = (format!("routers.{}", router.index), &router.name);
            if distances[router.index].is_none() {
                found.error(
                    place,
                    format!("no links lead from {} to {name}; add one", self.nodes[0].name),
                );
            } else if !(1..=MAX_PORTS).contains(&router.peers.len()) {
                found.error(place, format!("give {name} 1 to {MAX_PORTS} links and hosts"));
            }
        }
    }

    pub fn node(&self, name: &str) -> Option<&Node> {
        self.nodes.iter().find(|node| node.name == name)
    }

    pub fn routers(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().filter(|node| node.is_router)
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
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Topology> {
        Topology::from_document(&Document::new("lab.toml", text))
    }

    #[test]
    fn in_a_square_the_far_corner_has_two_paths() {
        let square = parse(
            r#"routers = ["a", "b", "c", "d"]
               links = [["a", "b"], ["b", "c"], ["c", "d"], ["d", "a"]]
               hosts = { x = "a", y = "b", z = "c" }
               bfr-ids = { c = 1 }"#,
        )
        .unwrap();
        let reached = |via| square.reached(&square.nodes[0], square.node(via).unwrap()).to_string();
        assert_eq!([reached("b"), reached("d")], ["1,3", "1"]);
    }

    #[test]
    fn a_mistake_gets_its_line_and_remedy() {
        for (rest, message) in [
            (
                "links = [[\"pe1\", \"pe3\"]]",
                "lab.toml:2: there is no router named \"pe3\"; did you mean",
            ),
            ("links = [[\"pe1\", \"pe1\"]]", "lab.toml:2: a link joins two different routers"),
            ("[hosts]\nh = \"pe1\"", "lab.toml:1: no links lead from pe1 to pe2"),
            ("[hosts]\n\"a b\" = \"pe1\"", "lab.toml:3: \"a b\" cannot name a node"),
            (
                "links = [['pe1', 'pe2']]\nhosts.ce = ['pe1', 'pe2']\n[[bridge]]\nname = 'b'\n\
                 [membership]\nlast-member-query-interval = '13s'",
                "lab.toml:6: a leave on a segment would take over 25.5s",
            ),
        ] {
            let error =
                parse(&format!("routers = [\"pe1\", \"pe2\"]\n{rest}")).unwrap_err().to_string();
            assert!(error.starts_with(message), "{error}");
        }
    }
}
