//! What a reload would change, beside the static flows.

use std::collections::BTreeMap;

use crate::{Bgp, Config, Subdomain};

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
        for (differs, what) in [
            (self.router != new.router, "[router]"),
            (self.dpdk != new.dpdk, "[dpdk]"),
            (self.management.socket != new.management.socket, "socket in [management]"),
        ] {
            restart.extend(differs.then(|| what.to_owned()));
        }
        let metrics = |config: &Self| Vec::from_iter(config.management.metrics);
        compare(&metrics(self), &metrics(new), |_| "the metrics address".to_owned(), &mut live);
        compare(&self.ports, &new.ports, |port| format!("port {}", port.name), &mut live);
        let bare = |config: &Self| {
            Vec::from_iter(config.subdomains.iter().map(Subdomain::without_neighbors))
        };
        compare(&bare(self), &bare(new), |each| format!("sub-domain {}", each.id), &mut live);
        for new in &new.subdomains {
            let same = |old: &&Subdomain| (old.id, old.bsl) == (new.id, new.bsl);
            let Some(old) = self.subdomains.iter().find(same) else { continue };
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
        let peers = |config: &Self| config.bgp.clone().map_or(Vec::new(), |bgp| bgp.peers);
        compare(&peers(self), &peers(new), |peer| format!("BGP peer {}", peer.address), &mut live);
        let rest = |config: &Self| {
            Vec::from_iter(config.bgp.clone().map(|bgp| Bgp { peers: Vec::new(), ..bgp }))
        };
        compare(&rest(self), &rest(new), |_| "[bgp]".to_owned(), &mut live);
        compare(&[&self.membership], &[&new.membership], |_| "[membership]".to_owned(), &mut live);
        compare(&[self.bfd], &[new.bfd], |_| "[bfd]".to_owned(), &mut live);
        compare(self.isis.as_slice(), new.isis.as_slice(), |_| "[isis]".to_owned(), &mut live);
        compare(&[self.limits], &[new.limits], |_| "[limits]".to_owned(), &mut live);
        // The order of ports is that of their rows, and the first sub-domain is the default one.
        if live.is_empty() && restart.is_empty() && self != new {
            live.push("reorder the sections".to_owned());
        }
        Difference { live, restart }
    }
}
