//! What a reload would change, beside the static flows.

use std::collections::BTreeMap;

use crate::{Config, Port, Subdomain};

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Difference {
    /// What can change in a running router, a line for each.
    pub live: Vec<String>,
    /// What cannot.
    pub restart: Vec<String>,
}

/// Lists the sections that only one side has, or that differ, by their names.
fn compare<T: PartialEq>(old: &[T], new: &[T], name: impl Fn(&T) -> String, out: &mut Vec<String>) {
    // A neighbour may be listed twice, with different keys.
    let mut former = BTreeMap::<String, Vec<&T>>::new();
    old.iter().rev().for_each(|section| former.entry(name(section)).or_default().push(section));
    for section in new {
        match former.get_mut(&name(section)).and_then(Vec::pop) {
            None => out.push(format!("add {}", name(section))),
            Some(earlier) if earlier != section => out.push(format!("change {}", name(section))),
            Some(_) => {}
        }
    }
    for (name, left) in former {
        out.extend(left.iter().map(|_| format!("remove {name}")));
    }
}

impl Config {
    pub fn difference(&self, new: &Self) -> Difference {
        let Difference { mut live, mut restart } = Difference::default();
        let names =
            |config: &Self| config.ports.iter().map(|port| port.name.clone()).collect::<Vec<_>>();
        let identities = |config: &Self| {
            config
                .subdomains
                .iter()
                .map(|each| (each.id, each.bsl, each.bfr_id))
                .collect::<Vec<_>>()
        };
        for (differs, what) in [
            (self.router != new.router, "[router]"),
            (self.dpdk != new.dpdk, "[dpdk]"),
            (self.management != new.management, "[management]"),
            (names(self) != names(new), "the list of ports"),
            (
                identities(self) != identities(new),
                "the list of sub-domains, or an id, bsl or bfr-id",
            ),
            (self.bgp.is_some() != new.bgp.is_some(), "whether there is a [bgp] section"),
        ] {
            restart.extend(differs.then(|| what.to_owned()));
        }
        let hardware = |port: &Port| {
            (
                port.role,
                port.pci.clone(),
                port.interface.clone(),
                port.vdev.clone(),
                port.vlan,
                port.mac,
                port.mtu,
                port.descriptors,
                port.tap.clone(),
            )
        };
        let changed = self
            .ports
            .iter()
            .zip(&new.ports)
            .filter(|(old, new)| old.name == new.name && hardware(old) != hardware(new));
        restart.extend(changed.map(|(port, _)| {
            format!("the role, device, vlan, mac, mtu, descriptors or tap of port {}", port.name)
        }));

        compare(&self.ports, &new.ports, |port| format!("port {}", port.name), &mut live);
        for (old, new) in self.subdomains.iter().zip(&new.subdomains) {
            let name = |neighbor: &crate::Neighbor| {
                let ends = [
                    neighbor.port.clone(),
                    neighbor.mac.map(|mac| mac.to_string()),
                    neighbor.tunnel.map(|end| end.to_string()),
                ];
                format!(
                    "neighbour {} in sub-domain {}",
                    ends.into_iter().flatten().collect::<Vec<_>>().join(" "),
                    new.id
                )
            };
            compare(&old.neighbors, &new.neighbors, name, &mut live);
            let rest = |subdomain: &Subdomain| subdomain.without_neighbors();
            compare(
                &[rest(old)],
                &[rest(new)],
                |each| format!("sub-domain {}", each.id),
                &mut live,
            );
        }
        let before_bmld = live.len();
        compare(
            &self.bmld,
            &new.bmld,
            |instance| format!("BMLD instance {}", instance.all_nodes),
            &mut live,
        );
        // A router that listens in two instances gets its streams through the first.
        if self.bmld != new.bmld && live.len() == before_bmld {
            live.push("reorder the BMLD instances".to_owned());
        }
        compare(&self.bridges, &new.bridges, |bridge| format!("bridge {}", bridge.name), &mut live);
        compare(
            &self.segments,
            &new.segments,
            |segment| format!("segment {}", segment.esi),
            &mut live,
        );
        if let (Some(old), Some(new)) = (&self.bgp, &new.bgp) {
            compare(&old.peers, &new.peers, |peer| format!("BGP peer {}", peer.address), &mut live);
            let rest = |bgp: &crate::Bgp| crate::Bgp { peers: Vec::new(), ..bgp.clone() };
            compare(&[rest(old)], &[rest(new)], |_| "[bgp]".to_owned(), &mut live);
        }
        compare(&[self.membership], &[new.membership], |_| "[membership]".to_owned(), &mut live);
        compare(&[self.limits], &[new.limits], |_| "[limits]".to_owned(), &mut live);
        Difference { live, restart }
    }
}
