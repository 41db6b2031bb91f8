//! What a reload would change, beside the static flows.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use toml::Value;

use crate::{Bgp, Config, Neighbor, Secret, Subdomain};

/// Of a longer list, only the items that come or go are shown.
const SHORT_LIST: usize = 8;

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Difference {
    /// What can change in a running router, a line for each.
    pub live: Vec<String>,
    /// The keys behind those lines that begin with "change".
    pub keys: Vec<KeyChange>,
    /// What cannot.
    pub restart: Vec<String>,
}

/// A key whose value changes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct KeyChange {
    /// The change that it is a part of, such as `change bridge blue`.
    pub change: String,
    pub key: String,
    /// As the file would have it, or its default. Null for a key that has no value.
    pub old: Option<String>,
    pub new: Option<String>,
}

/// The sections of one kind in the old and in the new file.
struct Sections<'a, T> {
    parsed: [&'a [T]; 2],
    /// The same with their defaults.
    written: [&'a [Value]; 2],
}

/// The section or sections under `key`.
fn under<'a>(table: Option<&'a Value>, key: &str) -> &'a [Value] {
    match table.and_then(|table| table.get(key)) {
        Some(Value::Array(all)) => all,
        Some(one) => std::slice::from_ref(one),
        None => &[],
    }
}

impl Difference {
    /// Lists the sections that only one side has, or that differ, by their names.
    fn compare<T: PartialEq>(&mut self, sections: Sections<'_, T>, name: impl Fn(&T) -> String) {
        let Sections { parsed: [old, new], written } = sections;
        // A neighbour may be listed twice, with different keys.
        let mut former = BTreeMap::<String, Vec<usize>>::new();
        for (at, section) in old.iter().enumerate().rev() {
            former.entry(name(section)).or_default().push(at);
        }
        for (at, section) in new.iter().enumerate() {
            match former.get_mut(&name(section)).and_then(Vec::pop) {
                None => self.live.push(format!("add {}", name(section))),
                Some(earlier) if old[earlier] != *section => {
                    self.live.push(format!("change {}", name(section)));
                    self.compare_values("", written[0].get(earlier), written[1].get(at));
                }
                Some(_) => {}
            }
        }
        for (name, left) in former {
            self.live.extend(left.iter().map(|_| format!("remove {name}")));
        }
    }

    /// Notes what differs at or below `key`, as a part of the last change.
    fn compare_values(&mut self, key: &str, old: Option<&Value>, new: Option<&Value>) {
        match (old, new) {
            // Neighbours and peers are compared as sections of their own.
            _ if old == new || ["neighbor", "peer"].contains(&key) => {}
            (Some(Value::Table(old)), Some(Value::Table(new))) => {
                for inner in new.keys().chain(old.keys().filter(|it| !new.contains_key(*it))) {
                    let path = if key.is_empty() { inner } else { &format!("{key}.{inner}") };
                    self.compare_values(path, old.get(inner), new.get(inner));
                }
            }
            _ => {
                let shown = |value: Option<&Value>, other| value.map(|it| abridged(it, other));
                self.note(key, shown(old, new), shown(new, old));
            }
        }
    }

    /// Adds a key to the last change.
    pub fn note(&mut self, key: &str, old: Option<String>, new: Option<String>) {
        let change = self.live.last().cloned().unwrap_or_default();
        self.keys.push(KeyChange { change, key: key.to_owned(), old, new });
    }

    /// Two passwords look the same when they are written.
    fn compare_passwords(&mut self, name: &str, key: &str, both: [&Option<Secret>; 2]) {
        if matches!(both, [Some(old), Some(new)] if old != new) {
            let (change, hidden) = (format!("change {name}"), Value::from(Secret::HIDDEN));
            let (old, new) = (Some(hidden.to_string()), Some(hidden.to_string()));
            self.keys.push(KeyChange { change, key: key.to_owned(), old, new });
        }
    }
}

fn abridged(value: &Value, other: Option<&Value>) -> String {
    let Some(items) = value.as_array().filter(|items| items.len() > SHORT_LIST) else {
        return value.to_string();
    };
    let others = other.and_then(Value::as_array).into_iter().flatten();
    let others = BTreeSet::from_iter(others.map(Value::to_string));
    let own = items.iter().map(Value::to_string).filter(|item| !others.contains(item));
    let mut shown = Vec::from_iter(own.take(SHORT_LIST));
    shown.push(match shown.len() {
        0 => format!("{} in all", items.len()),
        count => format!("and {} more", items.len() - count),
    });
    format!("[{}]", shown.join(", "))
}

fn neighbor_name(neighbor: &Neighbor, subdomain: u8) -> String {
    let ends = [
        neighbor.port.clone(),
        neighbor.mac.map(|mac| mac.to_string()),
        neighbor.tunnel.map(|end| end.to_string()),
    ];
    let ends = Vec::from_iter(ends.into_iter().flatten()).join(" ");
    format!("neighbour {ends} in sub-domain {subdomain}")
}

/// The old and the new configuration.
struct Pair<'a> {
    parsed: [&'a Config; 2],
    written: [Value; 2],
}

impl<'a> Pair<'a> {
    fn written(&self, key: &str) -> [&[Value]; 2] {
        self.written.each_ref().map(|file| under(Some(file), key))
    }

    fn sections<T>(&self, key: &str, of: fn(&'a Config) -> &'a [T]) -> Sections<'_, T> {
        Sections { parsed: self.parsed.map(of), written: self.written(key) }
    }

    fn subdomains(&self, out: &mut Difference) {
        let [old, new] = self.parsed.map(|config| &config.subdomains);
        let bare =
            [old, new].map(|all| Vec::from_iter(all.iter().map(Subdomain::without_neighbors)));
        let written = self.written("subdomain");
        let sections = Sections { parsed: [&bare[0], &bare[1]], written };
        out.compare(sections, |each| format!("sub-domain {}", each.id));
        for (at, new) in new.iter().enumerate() {
            let same = |old: &Subdomain| (old.id, old.bsl) == (new.id, new.bsl);
            let Some(earlier) = old.iter().position(same) else { continue };
            let written = [written[0].get(earlier), written[1].get(at)];
            let sections = Sections {
                parsed: [&old[earlier].neighbors, &new.neighbors],
                written: written.map(|subdomain| under(subdomain, "neighbor")),
            };
            out.compare(sections, |neighbor| neighbor_name(neighbor, new.id));
        }
    }

    fn bmld(&self, out: &mut Difference) {
        let (before, [old, new]) = (out.live.len(), self.parsed);
        let sections = self.sections("bmld", |config| &config.bmld);
        out.compare(sections, |instance| format!("BMLD instance {}", instance.all_nodes));
        // A router that listens in two instances gets its streams through the first.
        if old.bmld != new.bmld && out.live.len() == before {
            out.live.push("reorder the BMLD instances".to_owned());
        }
    }

    fn bgp(&self, out: &mut Difference) {
        let written = self.written("bgp");
        let peers = self.parsed.map(|config| config.bgp.as_ref().map_or(&[][..], |bgp| &bgp.peers));
        let name = |peer: &crate::Peer| format!("BGP peer {}", peer.address);
        let sections =
            Sections { parsed: peers, written: written.map(|it| under(it.first(), "peer")) };
        out.compare(sections, name);
        for new in peers[1] {
            if let Some(old) = peers[0].iter().find(|old| old.address == new.address) {
                out.compare_passwords(&name(new), "password", [&old.password, &new.password]);
            }
        }
        let rest = self.parsed.map(|it| it.bgp.clone().map(|bgp| Bgp { peers: Vec::new(), ..bgp }));
        let sections = Sections { parsed: rest.each_ref().map(Option::as_slice), written };
        out.compare(sections, |_| "[bgp]".to_owned());
    }

    fn isis(&self, out: &mut Difference) {
        out.compare(self.sections("isis", |config| config.isis.as_slice()), |_| {
            "[isis]".to_owned()
        });
        if let [Some(old), Some(new)] = self.parsed.map(|config| &config.isis) {
            out.compare_passwords("[isis]", "password", [&old.password, &new.password]);
            let accepted = [&old.accept_password, &new.accept_password];
            out.compare_passwords("[isis]", "accept-password", accepted);
        }
    }

    /// A section that every configuration has.
    fn single<T: PartialEq + 'a>(
        &self,
        key: &str,
        of: fn(&'a Config) -> &'a T,
        out: &mut Difference,
    ) {
        let parsed = self.parsed.map(|config| std::slice::from_ref(of(config)));
        out.compare(Sections { parsed, written: self.written(key) }, |_| format!("[{key}]"));
    }
}

impl Config {
    pub fn difference(&self, new: &Self) -> Difference {
        let mut out = Difference::default();
        // `show config` writes this default in.
        let idle = if self.idle() == new.idle() { self.dpdk.idle } else { new.dpdk.idle };
        for (differs, what) in [
            (self.router != new.router, "[router]"),
            (self.dpdk != crate::Dpdk { idle, ..new.dpdk.clone() }, "[dpdk]"),
            (self.management.socket != new.management.socket, "socket in [management]"),
        ] {
            out.restart.extend(differs.then(|| what.to_owned()));
        }
        let parsed = [self, new];
        let both = Pair { parsed, written: parsed.map(|config| config.with_defaults().into()) };
        let metrics = both.sections("management", |config| config.management.metrics.as_slice());
        out.compare(metrics, |_| "the metrics address".to_owned());
        if self.management.metrics_groups != new.management.metrics_groups {
            out.live.push("change metrics-groups in [management]".to_owned());
        }
        out.compare(both.sections("port", |it| &it.ports), |port| format!("port {}", port.name));
        both.subdomains(&mut out);
        both.bmld(&mut out);
        out.compare(both.sections("bridge", |it| &it.bridges), |it| format!("bridge {}", it.name));
        out.compare(both.sections("segment", |it| &it.segments), |it| {
            format!("segment {}", it.esi)
        });
        both.bgp(&mut out);
        both.single("membership", |config| &config.membership, &mut out);
        both.single("bfd", |config| &config.bfd, &mut out);
        both.isis(&mut out);
        let redundancy = both.sections("redundancy", |config| config.redundancy.as_slice());
        out.compare(redundancy, |_| "[redundancy]".to_owned());
        both.single("qos", |config| &config.qos, &mut out);
        both.single("limits", |config| &config.limits, &mut out);
        // The order of ports is that of their rows, and the first sub-domain is the default one.
        if out.live.is_empty() && out.restart.is_empty() && self != new {
            out.live.push("reorder the sections".to_owned());
        }
        out
    }
}
