//! Which crates a crate needs, to build and to test, as Cargo resolves them.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::process::Command;

fn cargo_tree(arguments: &str) -> String {
    let mut tree = Command::new(env!("CARGO"));
    tree.args("tree --offline --prefix none".split(' ')).args(arguments.split(' '));
    // With features unified, Cargo would list the whole workspace.
    let output = tree.env_remove("CARGO_RESOLVER_FEATURE_UNIFICATION").output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// The directory of each crate of the workspace.
pub fn directories() -> Vec<PathBuf> {
    let members = cargo_tree("--workspace --depth 0");
    let directory = |line: &str| Some(line.split_once('(')?.1.trim_end_matches(')').into());
    members.lines().filter_map(directory).collect()
}

/// What `name` needs, directly or not. Our own crates are named without `bierd-`.
fn needs(name: &str) -> BTreeSet<String> {
    let tree = cargo_tree(&format!("--edges normal,build,dev --package bierd-{name}"));
    let names = tree.lines().skip(1).filter_map(|line| line.split(' ').next());
    names.map(|name| name.trim_start_matches("bierd-").to_owned()).collect()
}

/// DPDK enters a build only through `ffi`, or another build script that asks `pkg-config` for it.
#[test]
fn the_api_the_tools_the_lab_and_the_control_plane_build_and_test_without_dpdk() {
    let dpdk = BTreeSet::from(["ffi", "pkg-config"].map(String::from));
    assert!(needs("daemon").is_superset(&dpdk));
    for name in ["api", "tools", "lab", "controlplane"] {
        assert!(needs(name).is_disjoint(&dpdk), "{name} needs DPDK");
    }
}

#[test]
fn the_planes_meet_only_in_the_daemon_and_its_clients_know_only_the_api() {
    for (name, strangers) in [
        ("daemon", "lab tools perf"),
        ("lab", "daemon controlplane dataplane"),
        ("tools", "daemon controlplane dataplane lab"),
        ("api", "controlplane dataplane"),
        ("controlplane", "dataplane"),
        ("dataplane", "controlplane"),
    ] {
        let needs = needs(name);
        assert!(needs.contains("wire"));
        for stranger in strangers.split(' ') {
            assert!(!needs.contains(stranger), "{name} imports {stranger}");
        }
    }
}
