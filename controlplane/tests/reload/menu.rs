//! Valid configurations from the choices in menu.toml, each a few changes from the last.

use std::collections::BTreeSet;

use config::Config;
use toml::{Table, Value};

/// One key of one section.
pub struct Key {
    /// As in `subdomain.neighbor.mac`.
    pub path: String,
    choices: usize,
}

#[derive(Clone)]
pub struct Draft {
    /// By key.
    picks: Vec<usize>,
    pub text: String,
}

pub struct Menu {
    root: Table,
    pub keys: Vec<Key>,
}

fn is_section(value: &Value) -> bool {
    value.get("present").is_some()
}

/// Writes a section, for each of whose keys `pick` is given the path and the number of choices.
fn write(section: &Table, path: &str, pick: &mut impl FnMut(String, usize) -> usize) -> Table {
    let mut written = Table::new();
    let is_present = |table: &mut Table| table.remove("present") == Some(true.into());
    for (key, value) in section {
        let path = format!("{path}.{key}").trim_start_matches('.').to_owned();
        let value = match value {
            Value::Table(inner) => {
                let mut inner = write(inner, &path, pick);
                is_present(&mut inner).then(|| inner.into())
            }
            Value::Array(all) if is_section(&all[0]) => {
                let all = all.iter().map(|each| write(each.as_table().unwrap(), &path, pick));
                let mut all = Vec::from_iter(all);
                all.retain_mut(is_present);
                all.sort_by_key(|each| each.get("rank").map_or(Some(5), Value::as_integer));
                all.iter_mut().for_each(|each| drop(each.remove("rank")));
                Some(all.into())
            }
            Value::Array(choices) => {
                Some(choices[pick(path, choices.len())].clone()).filter(|it| *it != "-".into())
            }
            _ => panic!("{path} has no list of choices"),
        };
        written.extend(value.map(|value| (key.clone(), value)));
    }
    written
}

/// Takes out what names a port or a sub-domain that is not there, and what needs a missing `[bgp]`,
/// as whoever removed those would.
fn prune(file: &mut Table) {
    let values = |sections: &str, key: &str| {
        let sections = file[sections].as_array().unwrap().iter();
        Vec::from_iter(sections.map(|section| section[key].clone()))
    };
    let (ports, subdomains) = (values("port", "name"), values("subdomain", "id"));
    let has_bgp = file.contains_key("bgp");
    let is_port =
        |name: &Value| ports.contains(&name.as_str().unwrap().split('.').next().unwrap().into());
    for kind in ["bmld", "flow", "bridge", "segment"] {
        file[kind].as_array_mut().unwrap().retain_mut(|section| {
            if let Some(Value::Array(names)) = section.get_mut("ports") {
                names.retain(is_port);
            }
            section.get("port").is_none_or(is_port)
                && section.get("subdomain").is_none_or(|id| subdomains.contains(id))
                && (has_bgp || section.get("route-target").or(section.get("esi")).is_none())
        });
    }
    // IS-IS takes the place of the neighbours and the routers.
    for section in file["subdomain"].as_array_mut().unwrap() {
        if section.get("underlay") == Some(&"isis".into()) {
            section.as_table_mut().unwrap().retain(|key, _| key != "neighbor" && key != "routers");
        }
    }
}

impl Menu {
    pub fn read() -> Self {
        let (root, mut keys) = (include_str!("menu.toml").parse().unwrap(), Vec::new());
        write(&root, "", &mut |path, choices| {
            keys.push(Key { path, choices });
            0
        });
        Self { root, keys }
    }

    /// The keys that have more than one choice.
    pub fn variable(&self) -> Vec<usize> {
        (0..self.keys.len()).filter(|key| self.keys[*key].choices > 1).collect()
    }

    pub fn paths(&self) -> BTreeSet<&str> {
        self.variable().into_iter().map(|key| &*self.keys[key].path).collect()
    }

    pub fn first(&self) -> Draft {
        self.draft(vec![0; self.keys.len()])
    }

    fn draft(&self, picks: Vec<usize>) -> Draft {
        let mut next = picks.iter().copied();
        let mut file = write(&self.root, "", &mut |_, _| next.next().unwrap());
        file.remove("present");
        prune(&mut file);
        Draft { text: file.to_string(), picks }
    }

    /// `from` with another choice for `key`, if that makes another valid configuration.
    pub fn change(&self, from: &Draft, key: usize, rng: &mut fastrand::Rng) -> Option<Draft> {
        let mut picks = from.picks.clone();
        let choices = self.keys[key].choices;
        picks[key] = (picks[key] + rng.usize(1..choices)) % choices;
        Some(self.draft(picks)).filter(|new| new.text != from.text && new.is_valid())
    }

    /// A configuration in which `key` can be changed, and what that gives. The first has as much of
    /// `near` as was found to allow it.
    pub fn pair(&self, near: &Draft, key: usize, rng: &mut fastrand::Rng) -> [Draft; 2] {
        let (mut before, variable) = (near.clone(), self.variable());
        let section = |key: usize| self.keys[key].path.split('.').next().unwrap();
        let related = Vec::from_iter(variable.iter().filter(|it| section(**it) == section(key)));
        let sections = Vec::from_iter(variable.iter().filter(|it| self.is_presence(**it)));
        for attempt in 0..5000 {
            if let Some(after) = self.change(&before, key, rng) {
                return [before, after];
            }
            let other = match attempt % 3 {
                0 => **rng.choice(&related).unwrap(),
                1 => **rng.choice(&sections).unwrap(),
                _ => *rng.choice(&variable).unwrap(),
            };
            before = match attempt % 200 {
                199 => self.first(),
                _ => self.change(&before, other, rng).unwrap_or(before),
            };
        }
        panic!("no valid configuration lets {} change", self.keys[key].path);
    }

    fn is_presence(&self, key: usize) -> bool {
        self.keys[key].path.ends_with("present")
    }
}

impl Draft {
    fn is_valid(&self) -> bool {
        self.text.parse::<Config>().is_ok()
    }
}
