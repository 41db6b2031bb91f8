//! What the commands say when something is wrong.

use std::os::unix::fs::PermissionsExt;
use std::process::Output;

use crate::net::{BIERD, Net, text};
use crate::streams::{GROUP, PAIR};
use crate::traffic::Member;

#[track_caller]
pub fn fails_with(output: &Output, part: &str) {
    let message = text(&output.stderr);
    assert!(!output.status.success() && output.stdout.is_empty(), "{message}");
    assert!(message.lines().count() == 1 && message.contains(part), "{message}");
}

#[test]
fn whatever_keeps_a_router_from_starting_gets_one_sentence() {
    let mut net = Net::rendered(PAIR);
    let good = net.configs["pe1"].clone();
    for (from, to, message) in [
        ("bsl = 256", "bsl = 100", "pe1.toml:22: 100 is not a BitString length; use 64"),
        ("\"to-src\"", "\"nic9\"", "port src: there is no interface nic9"),
        ("\"to-src\"", "\"lo\"", "lo is not an Ethernet interface"),
        ("interface = \"to-src\"", "pci = \"ff:1f.7\"", "there is no PCI device 0000:ff:1f.7"),
        ("interface = \"to-src\"", "vdev = \"net_nonsense\"", "check the driver's name"),
        ("[[subdomain]]", "[dpdk]\nworker-cores = [999]\n[[subdomain]]", "core 999 does not exist"),
        (
            "[[subdomain]]",
            "[dpdk]\nhugepages = true\nbuffers = 16000000\n[[subdomain]]",
            "sysctl vm.nr_hugepages",
        ),
    ] {
        net.configs.insert("pe1".into(), good.replace(from, to));
        fails_with(
            &net.bierd("pe1", &format!("run {}", net.config_file("pe1").display())),
            message,
        );
        assert!(!net.path("pe1.sock").exists());
    }
    net.configs.insert("pe1".into(), good);
    let powerless = format!(
        "setpriv --bounding-set=-all --inh-caps=-all {BIERD} run {}",
        net.config_file("pe1").display()
    );
    fails_with(
        &net.inside("pe1", || net.command("pe1", &powerless).output().unwrap()),
        "needs CAP_NET_RAW",
    );
    fails_with(&net.bierd("pe1", "show ports"), "no router answers");
    assert!(
        net.run("src", &format!("{BIERD} check {}", net.config_file("pe1").display()))
            .contains("is valid")
    );
}

#[test]
fn a_second_router_is_refused_the_socket_and_the_ports() {
    let mut net = Net::started(PAIR);
    assert_eq!(net.path("pe1.sock").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    fails_with(
        &net.bierd("pe1", &format!("run {}", net.config_file("pe2").display())),
        "there is no interface",
    );
    net.append("twin", &net.configs["pe1"].clone());
    fails_with(
        &net.bierd("pe1", &format!("run {}", net.config_file("twin").display())),
        "another bierd is using to-pe2",
    );
    net.append("other", "[router]\nname = \"x\"\n[[port]]\nname = \"x\"\nrole = \"core\"\nvdev = \"net_null0,no-rx=1\"");
    let file = std::fs::read_to_string(net.config_file("other"))
        .unwrap()
        .replace("other.sock", "pe1.sock");
    fails_with(
        &net.bierd("pe1", &format!("run {}", net.write("other.toml", &file).display())),
        "another bierd answers",
    );
    assert_eq!(net.rows("pe1", "ports").len(), 2);
}

#[test]
fn every_table_says_its_piece_within_80_columns() {
    let net = Net::started(PAIR);
    let _members = [GROUP, "ff0e::1"].map(|group| Member::join(&net, "a", group, None));
    net.await_bits("pe1", GROUP, "2");
    for (router, what, part) in [
        ("pe1", "ports", "all-multicast"),
        ("pe1", "counters --all", "Nobody asked for the flow"),
        ("pe1", "bift", "this router"),
        ("pe2", "members", "IGMPv3"),
        ("pe1", "flows", GROUP),
        ("pe1", "bmld", "198.19.0.2"),
        ("pe2", "latency", "report to table"),
    ] {
        let table = net.run(router, &format!("{BIERD} show {what}"));
        assert!(
            table.contains(part) && table.lines().all(|line| line.chars().count() <= 80),
            "{table}"
        );
    }
    fails_with(&net.bierd("pe1", "show flows --port nowhere"), "there is no port nowhere");
    fails_with(&net.bierd("pe1", "show counters --reset"), "--reset does not apply");
}
