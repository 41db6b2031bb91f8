//! Reading a topology file, and refusing one that cannot run, with the line of each mistake.

mod bridges;
mod names;

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Result;
use config::{Bfd, Document, Findings, Timers};
use names::MAX_NAME;
pub use names::is_plain;
use serde::Deserialize;
use wire::bier::{BfrId, Bsl, Encapsulation, MAX_SETS};

use crate::topology::{Node, Segment, Topology, Underlay};

/// Each host takes one value of an address's third byte.
const MAX_HOSTS: usize = 250;
const MAX_ON_A_LAN: usize = 16;
const MAX_ROUTERS: usize = 250;
const MAX_PORTS: usize = config::MAX_DEVICES;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct File {
    routers: Vec<String>,
    #[serde(default)]
    links: Vec<Vec<String>>,
    /// Each host with its router or routers, in the file's order.
    #[serde(default)]
    hosts: toml::Table,
    #[serde(default)]
    bfr_ids: BTreeMap<String, BfrId>,
    #[serde(default)]
    bsl: Bsl,
    #[serde(default)]
    encapsulation: Encapsulation,
    #[serde(default)]
    underlay: Underlay,
    bfd: Option<Bfd>,
    membership: Option<Timers>,
    #[serde(default, rename = "bridge")]
    bridges: Vec<bridges::Section>,
    #[serde(default)]
    segments: BTreeMap<String, Segment>,
    #[serde(default)]
    older_hosts: Vec<String>,
}

impl Topology {
    pub fn load(path: &Path) -> Result<Self> {
        Self::from_document(&Document::read(path)?)
    }

    pub fn from_document(document: &Document) -> Result<Self> {
        let (file, mut found): (File, _) = (document.parse()?, Findings::default());
        let File { bsl, encapsulation, underlay, bfd, membership, .. } = file;
        let mut topology = Self {
            nodes: Vec::new(),
            bridges: Vec::new(),
            bsl,
            encapsulation,
            underlay,
            bfd,
            membership,
        };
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
                if let Some(host) = topology.host_index("older-hosts", name, &mut found) {
                    topology.nodes[host].is_older = true;
                }
            }
            topology.add_bridges(&file.bridges, &mut found);
        }
        if !found.has_errors() {
            topology.add_segments(&file.segments, &mut found);
        }
        if !found.has_errors() {
            topology.check_whole(&mut found);
        }
        if let Some(timers) = membership {
            timers.check(&mut found);
        }
        match bfd {
            Some(timers) if underlay == Underlay::Isis => timers.check(&mut found),
            Some(_) => found.error("bfd", "a lab runs BFD with IS-IS; set underlay = \"isis\""),
            None => {}
        }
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
            if !is_plain(name)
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
        for host in self.hosts().filter(|it| it.bridge.is_none() && it.peers.len() > MAX_ON_A_LAN) {
            let message = format!("a routed LAN has at most {MAX_ON_A_LAN} routers; remove some");
            found.error(format_args!("hosts.{}", host.name), message);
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
            ("links = [['pe1', 'pe2']]\n[bfd]", "lab.toml:3: a lab runs BFD with IS-IS"),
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
