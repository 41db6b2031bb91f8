//! A released file still opens, and means what it meant.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use super::meaning::meaning;
use super::release::{Facts, Release, file_name};
use crate::net::{BIERD, Net, succeed, until};

#[test]
fn every_released_configuration_opens_with_the_same_values() {
    for release in Release::all() {
        let files = release.files("configurations");
        let today = files.iter().flat_map(|path| meaning(file_name(path), path)).collect();
        release.still_has("configurations.txt", &today);
    }
}

#[test]
fn every_released_topology_gives_its_routers_the_same_configurations() {
    for release in Release::all() {
        let mut today = Facts::new();
        for topology in release.files("topologies") {
            let directory = tempfile::tempdir().unwrap();
            let mut render = Command::new(BIERD);
            let paths =
                succeed(render.args(["lab", "render"]).arg(&topology).arg(directory.path()));
            for path in paths.lines().map(Path::new) {
                let file = format!("{}/{}", file_name(&topology), file_name(path));
                today.extend(meaning(&file, path));
            }
        }
        release.still_has("topologies.txt", &today);
    }
}

/// Starts a router from a released file, alone, on whatever cores and devices a test has.
fn start_alone(path: &Path) -> Net {
    let mut net = Net::new();
    net.add("router");
    let mut file: toml::Table = fs::read_to_string(path).unwrap().parse().unwrap();
    file.remove("management");
    file.insert("dpdk".into(), toml::toml! { hugepages = false }.into());
    let addresses = ["ipv4", "ipv6"].map(|key| file["router"].get(key)?.as_str());
    for address in addresses.into_iter().flatten() {
        net.ip("router", &format!("address add {address} dev lo"));
    }
    let ports = file.get_mut("port").and_then(toml::Value::as_array_mut);
    // Ports on VLANs share their device.
    let mut devices = Vec::new();
    for port in ports.into_iter().flatten() {
        let port = port.as_table_mut().unwrap();
        let device = ["interface", "pci", "vdev"].map(|key| port.get(key).cloned());
        let known = devices.iter().position(|earlier| *earlier == device);
        let n = known.unwrap_or(devices.len());
        match &device[0] {
            Some(_) if known.is_some() => {}
            Some(name) => {
                net.link(("router", name.as_str().unwrap()), ("outside", &format!("to{n}")), 1500);
            }
            None => {
                port.remove("pci");
                port.insert("vdev".into(), format!("net_null{n},no-rx=1").into());
            }
        }
        devices.push(device);
    }
    net.append("router", &file.to_string());
    net.start("router");
    let has_link = |port: &Value| port["link"] == "up";
    until("every port has a link", || net.rows("router", "ports").iter().all(has_link));
    net
}

#[test]
fn a_router_makes_the_same_tables_from_every_released_configuration() {
    const TABLES: [(&str, &str); 6] = [
        ("ports", "name bridge role vlan mtu tap"),
        (
            "bift",
            "subdomain bsl encapsulation set bift_id bfr_ids local port mac tunnel out_bift_id",
        ),
        ("flows", "bridge source group ports bfr_ids"),
        ("bmld", "subdomain all_nodes all_queriers nodes queriers"),
        ("bgp", "address asn profile reflector_client"),
        ("segments", "esi port mode"),
    ];
    for release in Release::all() {
        let mut today = Facts::new();
        for path in release.files("configurations") {
            let net = start_alone(&path);
            for (subject, fields) in TABLES {
                for row in net.rows("router", subject) {
                    let values = Value::from_iter(fields.split(' ').map(|it| row[it].clone()));
                    today.insert(format!("{} {subject} {values}", file_name(&path)));
                }
            }
        }
        release.still_has("tables.txt", &today);
    }
}

#[test]
fn a_released_benchmark_report_still_opens() {
    for release in Release::all() {
        let mut bench = Command::new(BIERD);
        let tables = succeed(bench.args(["bench", "--from"]).arg(release.path("bench.json")));
        assert!(tables.contains("transit-1/64B") && tables.contains("idle router"), "{tables}");
    }
}
