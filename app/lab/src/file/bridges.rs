//! A topology file's EVPN bridges, and the Ethernet segments of its multi-homed hosts.

use std::collections::BTreeMap;
use std::time::Duration;

use config::{Findings, Interval};
use serde::Deserialize;
use wire::vxlan::MAX_VNI;

use super::names::{MAX_NAME, is_plain};
use crate::topology::{Bridge, Segment, Topology, Transport};

/// Each bridge takes one value of an address's third byte.
const MAX_BRIDGES: usize = 250;
/// A starting lab waits for its elections.
const MAX_DF_WAIT: Duration = Duration::from_secs(20);

/// A `[[bridge]]` of the file.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Section {
    name: String,
    /// `None` stands for all.
    hosts: Option<Vec<String>>,
    vni: Option<u32>,
    #[serde(default)]
    transport: Transport,
    #[serde(default)]
    router_ports: Vec<String>,
}

impl Topology {
    pub fn add_bridges(&mut self, sections: &[Section], found: &mut Findings) {
        if sections.len() > MAX_BRIDGES {
            return found.error("bridge", format!("use at most {MAX_BRIDGES} bridges"));
        }
        for (n, section) in sections.iter().enumerate() {
            let (at, number) = (format!("bridge.{n}"), n as u8 + 1);
            let vni = section.vni.unwrap_or(10_000 + u32::from(number));
            self.check_bridge(&at, &section.name, vni, found);
            self.bridges.push(Bridge {
                name: section.name.clone(),
                number,
                vni,
                transport: section.transport,
                router_ports: Vec::new(),
            });
            self.add_hosts(&format!("{at}.hosts"), section.hosts.as_deref(), number, found);
            let place = format!("{at}.router-ports");
            for name in &section.router_ports {
                match self.host_index(&place, name, found) {
                    Some(host) if self.nodes[host].bridge != Some(number) => found
                        .error(&place, format!("{name} is not in this bridge; add it to hosts")),
                    host => self.bridges[n].router_ports.extend(host),
                }
            }
        }
    }

    fn check_bridge(&self, at: &str, name: &str, vni: u32, found: &mut Findings) {
        if !is_plain(name) || !(1..=MAX_NAME).contains(&name.len()) {
            let message = format!(
                "\"{name}\" cannot name a bridge; use 1 to {MAX_NAME} letters, digits or -"
            );
            found.error(format_args!("{at}.name"), message);
        } else if self.bridges.iter().any(|other| other.name == name) {
            found.error(
                format_args!("{at}.name"),
                format!("two bridges are named \"{name}\"; rename one"),
            );
        }
        if !(1..=MAX_VNI).contains(&vni) {
            found.error(
                format_args!("{at}.vni"),
                format!("vni cannot be {vni}; use 1 to {MAX_VNI}"),
            );
        } else if let Some(other) = self.bridges.iter().find(|other| other.vni == vni) {
            let message =
                format!("bridge {} has VNI {vni} already; give this one its own vni", other.name);
            found.error(format_args!("{at}.vni"), message);
        }
    }

    fn add_hosts(
        &mut self,
        place: &str,
        names: Option<&[String]>,
        bridge: u8,
        found: &mut Findings,
    ) {
        let all: Vec<String> = self.hosts().map(|host| host.name.clone()).collect();
        let names = names.unwrap_or(&all);
        if names.is_empty() {
            found.error(place, "this bridge has no hosts; give it some, or remove it");
        }
        for (n, name) in names.iter().enumerate() {
            let place = format!("{place}.{n}");
            let Some(host) = self.host_index(&place, name, found) else { continue };
            match self.bridge_of(&self.nodes[host]) {
                Some(other) => found.error(
                    place,
                    format!("{name} is in bridge {} already; list each host once, in one bridge's hosts", other.name),
                ),
                None => self.nodes[host].bridge = Some(bridge),
            }
        }
    }

    /// Every bridged host with several routers is on a segment, whether or not `options` names it.
    pub fn add_segments(&mut self, options: &BTreeMap<String, Segment>, found: &mut Findings) {
        for host in self.nodes.iter_mut().filter(|it| it.is_multihomed() && it.bridge.is_some()) {
            host.segment = Some(options.get(&host.name).copied().unwrap_or_default());
        }
        for (name, segment) in options {
            let place = format!("segments.{name}");
            if self
                .host_index(&place, name, found)
                .is_some_and(|host| self.nodes[host].segment.is_none())
            {
                let message = format!(
                    "{name} is on no segment; put it in a [[bridge]] and give it several routers, as {name} = [\"pe1\", \"pe2\"]"
                );
                found.error(place, message);
            } else if segment.df_wait.0 > MAX_DF_WAIT {
                let message = format!("use at most {} for df-wait in a lab", Interval(MAX_DF_WAIT));
                found.error(format_args!("{place}.df-wait"), message);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use config::{Config, Document, RedundancyMode};

    use super::*;
    use crate::render;

    fn parse(rest: &str) -> anyhow::Result<Topology> {
        let text = format!(
            "routers = ['pe1', 'pe2']\nlinks = [['pe1', 'pe2']]\n[hosts]\na = 'pe1'\nb = 'pe2'\n{rest}"
        );
        Topology::from_document(&Document::new("lab.toml", &text))
    }

    #[test]
    fn both_pes_of_a_host_get_one_segment_beside_their_routed_ports() {
        let topology = parse(
            "ce = ['pe1', 'pe2']\n[segments.ce]\nmode = 'single-active'\n\
             [[bridge]]\nname = 'blue'\nhosts = ['b', 'ce']\nrouter-ports = ['b']",
        )
        .unwrap();
        let [pe1, pe2] = [0, 1].map(|n| {
            render::configuration(&topology, &topology.nodes[n]).parse::<Config>().unwrap()
        });
        assert_eq!(pe1.segments, pe2.segments);
        assert_eq!(pe1.segments[0].mode, RedundancyMode::SingleActive);
        assert_eq!(pe1.bridges[0].ports, ["ce"]);
        assert_eq!(pe2.bridges[0].router_ports, ["b"]);
        assert_eq!(pe1.bmld.len(), 2);
    }

    #[test]
    fn a_mistake_gets_its_line_and_remedy() {
        for (rest, line, remedy) in [
            ("c = ['pe1', 'pe2']\n[segments.c]", 7, "put it in a [[bridge]]"),
            ("c = ['pe1', 'pe1']", 6, "pe1 is named twice"),
            ("c = []", 6, "name the host's router"),
            ("[[bridge]]\nname = 'x y'", 7, "cannot name a bridge"),
            ("[[bridge]]\nname = 'x'\nhosts = ['pe1']", 8, "use one of a, b"),
            ("[[bridge]]\nname = 'x'\nhosts = []", 8, "give it some"),
            ("[[bridge]]\nname = 'x'\nvni = 0", 8, "use 1 to 16777215"),
            ("[[bridge]]\nname = 'x'\ntransport = 'gre'", 8, "use \"bier\" or \"vxlan\""),
            ("[[bridge]]\nname = 'x'\nhosts = ['a']\nrouter-ports = ['b']", 9, "add it to hosts"),
            ("[[bridge]]\nname = 'x'\n[[bridge]]\nname = 'y'", 8, "list each host once"),
            ("[[bridge]]\nname = 'x'\n[[bridge]]\nname = 'x'", 9, "rename one"),
            ("[[bridge]]\nname = 'x'\n[[bridge]]\nname = 'y'\nvni = 10001", 10, "its own vni"),
            ("[segments.a]", 6, "give it several"),
            (
                "c = ['pe1', 'pe2']\n[segments.c]\ndf-wait = '1h'\n[[bridge]]\nname = 'x'",
                8,
                "use at most 20s",
            ),
        ] {
            let error = parse(rest).unwrap_err().to_string();
            let place = format!("lab.toml:{line}: ");
            assert!(
                error.lines().any(|each| each.starts_with(&place) && each.contains(remedy)),
                "{error}"
            );
        }
    }
}
