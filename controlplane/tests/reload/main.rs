//! A reload leaves a router as a fresh start with that file would, given the same members.
//!
//! One network goes through a history of reloads. After each it is compared with a network that has
//! only ever had that configuration. `BIERD_HISTORIES` sets how many histories there are, and
//! `BIERD_SEED` the first.

mod facts;
mod hosts;
mod menu;
mod network;

use std::collections::BTreeSet;
use std::time::Duration;

use menu::{Draft, Menu};
use network::Network;
use serde_json::Value;

/// Longer than a start takes, and far shorter than a member lives unasked.
const SETTLE: Duration = Duration::from_secs(65);
/// Longer than a member lives unasked.
const EXPIRY: Duration = Duration::from_secs(400);
/// The keys that need a restart, and those that only the daemon reads: the end-to-end tests have them.
const ELSEWHERE: &[&str] = &[
    "router.",
    "dpdk.",
    "management.",
    "isis.install-routes",
    "port.descriptors",
    "port.driver",
    "port.pci",
    "port.tap",
    "port.vdev",
];

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap())
}

/// The lines of `text` that `other` does not have as often, each under its section's header.
fn own_lines(text: &str, other: &str) -> Vec<String> {
    let labelled = |text: &str| {
        let mut header = "";
        let lines = text.lines().map(|line| {
            header = if line.starts_with('[') { line } else { header };
            format!("{header} {line}")
        });
        Vec::from_iter(lines)
    };
    let mut lines = labelled(text);
    for line in labelled(other) {
        if let Some(at) = lines.iter().position(|each| *each == line) {
            lines.remove(at);
        }
    }
    lines
}

/// Reloads `network` from `old` to `new`, and says how it then differs from a fresh one.
fn reload(network: &mut Network, old: &Draft, new: &Draft) -> Result<(), String> {
    network.reload(&new.text);
    network.run(SETTLE);
    let mut fresh = Network::start(&new.text);
    fresh.run(SETTLE);
    // A blocked port keeps the members that it heard as the forwarder, until they expire. And the
    // others cannot read 64 bits, so they report only when their own timers say.
    if ["single-active", "bsl = 64"].iter().any(|key| new.text.contains(key)) {
        [&mut *network, &mut fresh].into_iter().for_each(|each| each.run(EXPIRY));
    }
    let (reloaded, fresh) = (facts::of(network), facts::of(&fresh));
    if reloaded == fresh {
        return Ok(());
    }
    Err(format!(
        "from {:?}\nto {:?}\nonly the reloaded has {:#?}\nonly the fresh has {:#?}",
        own_lines(&old.text, &new.text),
        own_lines(&new.text, &old.text),
        Vec::from_iter(reloaded.difference(&fresh)),
        Vec::from_iter(fresh.difference(&reloaded)),
    ))
}

#[test]
fn a_reload_leaves_a_router_as_a_fresh_start_would() {
    let (menu, first) = (Menu::read(), setting("BIERD_SEED", 0));
    let mut failures = Vec::new();
    for seed in first..first + setting("BIERD_HISTORIES", 1) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut keys = menu.variable();
        rng.shuffle(&mut keys);
        let mut running = menu.first();
        let mut network = Network::start(&running.text);
        network.run(SETTLE);
        for key in keys {
            for next in menu.pair(&running, key, &mut rng) {
                if next.text != running.text
                    && let Err(difference) = reload(&mut network, &running, &next)
                {
                    failures
                        .push(format!("BIERD_SEED={seed}, {}\n{difference}", menu.keys[key].path));
                    network = Network::start(&next.text);
                    network.run(SETTLE);
                }
                running = next;
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
}

/// The paths of the keys at or below `node`, which is the part of the schema `root` for `path`.
fn keys_of(root: &Value, node: &Value, path: &str) -> BTreeSet<String> {
    if let Some(keys) = node["properties"].as_object() {
        let below = |(key, inner)| keys_of(root, inner, format!("{path}.{key}").trim_matches('.'));
        return keys.iter().flat_map(below).collect();
    }
    let named = node["$ref"].as_str().and_then(|reference| root.pointer(&reference[1..]));
    let wrapped = ["anyOf", "allOf"].into_iter().find_map(|list| node[list].get(0));
    match named.or(wrapped).or(node.get("items")) {
        Some(inner) => keys_of(root, inner, path),
        None => [path.to_owned()].into(),
    }
}

#[test]
fn the_histories_change_every_key_that_a_reload_can() {
    let (menu, schema) = (Menu::read(), config::json_schema().to_value());
    let mut keys = keys_of(&schema, &schema, "");
    keys.retain(|key| !menu.paths().contains(&**key));
    keys.retain(|key| !ELSEWHERE.iter().any(|start| key.starts_with(start)));
    // Loading the file makes these into passwords.
    keys.retain(|key| !key.ends_with("password-file"));
    assert!(keys.is_empty(), "give these keys a choice of values in menu.toml: {keys:?}");
}
