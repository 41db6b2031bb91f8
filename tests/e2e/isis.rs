//! IS-IS beside FRR's isisd and bfdd, and its routes in the kernel.

use std::collections::{BTreeMap, BTreeSet};

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::bfd::await_sessions;
use crate::frr::Frr;
use crate::net::{BIERD, Net, until};
use crate::streams::GROUP;
use crate::traffic::*;
use crate::underlay::{DIAMOND, await_paths, use_memif};

/// In the order of their numbers.
const ROUTERS: [&str; 4] = ["pe1", "pe2", "p1", "p2"];
const OURS: &str = "177";

fn diamond() -> Net {
    Net::rendered(&format!("underlay = 'isis'\n{DIAMOND}"))
}

/// Router N is 198.19.0.N, and station N of the link 198.18.1AB.0/24 between routers A and B.
fn add_addresses(net: &Net, n: usize) {
    let router = ROUTERS[n - 1];
    let mut commands =
        format!("address add 198.19.0.{n} dev lo\naddress add 2001:db8:ffff::{n} dev lo");
    for peer in if n <= 2 { [3, 4] } else { [1, 2] } {
        let (link, interface) = (100 + 10 * n.min(peer) + n.max(peer), ROUTERS[peer - 1]);
        commands += &format!(
            "\nlink set to-{interface} mtu 1600\naddress add 198.18.{link}.{n}/24 dev to-{interface}"
        );
    }
    net.ip(router, &commands);
    net.sysctl(router, "ipv4/ip_forward", "1");
    net.sysctl(router, "ipv6/conf/all/forwarding", "1");
}

/// The kernel's routes of a protocol, each with its interfaces and gateways.
fn routes(net: &Net, node: &str, protocol: &str) -> BTreeMap<String, BTreeSet<(String, String)>> {
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let mut routes = BTreeMap::new();
    for family in [4, 6] {
        let listed = net.run(node, &format!("ip -{family} -json route show protocol {protocol}"));
        for route in serde_json::from_str::<Vec<Value>>(&listed).unwrap() {
            let hops = route["nexthops"].as_array().map_or(std::slice::from_ref(&route), |it| it);
            let hops = hops.iter().map(|hop| (text(&hop["dev"]), text(&hop["gateway"])));
            routes.insert(text(&route["dst"]), hops.collect());
        }
    }
    routes
}

#[track_caller]
fn await_route(net: &Net, node: &str, prefix: &str, interfaces: &[&str]) {
    until(&format!("{node} reaches {prefix} by {interfaces:?}"), || {
        let hops = routes(net, node, OURS).remove(prefix).unwrap_or_default();
        hops.iter().map(|(interface, _)| interface).eq(interfaces)
    });
}

fn rows(net: &Net, router: &str, kind: &str) -> Vec<Value> {
    net.rows(router, "isis").into_iter().filter(|row| row["kind"] == kind).collect()
}

fn neighbor(net: &Net, router: &str, port: &str) -> Value {
    rows(net, router, "neighbor").into_iter().find(|row| row["port"] == port).unwrap()
}

/// Each LSP's originator, sequence number and checksum, as FRR prints them.
fn our_database(net: &Net, router: &str) -> BTreeSet<String> {
    let line = |lsp: &Value| {
        let (name, id) = (lsp["hostname"].as_str().unwrap_or("?"), lsp["lsp_id"].as_str().unwrap());
        let [sequence, checksum] = ["sequence", "checksum"].map(|it| lsp[it].as_u64().unwrap());
        format!("{name}{} {sequence:#010x} {checksum:#06x}", &id[14..])
    };
    rows(net, router, "lsp").iter().map(line).collect()
}

fn frr_database(frr: &Frr) -> BTreeSet<String> {
    let listed = frr.run("show isis database");
    let lines = listed.lines().filter(|line| line.contains(" 0x")).map(|line| {
        let words = line.split_whitespace().enumerate();
        let wanted = words.filter(|(at, word)| *at == 0 || word.starts_with("0x"));
        wanted.map(|(_, word)| word).collect::<Vec<_>>().join(" ")
    });
    lines.collect()
}

/// As in docs/deploy/isis.md, with short timers.
fn start_frr(net: &Net) -> Frr {
    let mut config = "hostname p2\nrouter isis core\n lsp-gen-interval 1\n spf-interval 1\n \
                      is-type level-2-only\n metric-style wide\n \
                      domain-password md5 sesame authenticate snp validate\n \
                      net 49.0001.1980.1900.0004.00\n\
                      interface lo\n ip router isis core\n ipv6 router isis core\n isis passive\n"
        .to_owned();
    for peer in ["pe1", "pe2"] {
        config += &format!(
            "interface to-{peer}\n ip router isis core\n ipv6 router isis core\n \
             isis network point-to-point\n isis hello-interval 1\n isis password md5 sesame\n \
             isis bfd\n isis bfd profile fast\n"
        );
    }
    let profile = "bfd\n profile fast\n  receive-interval 50\n  transmit-interval 50\n";
    Frr::start(net, "p2", "bfdd", profile).and(net, "isisd", &config)
}

#[test]
fn frr_carries_our_bier_and_agrees_on_the_database_and_the_routes() {
    let mut net = diamond();
    for (n, router) in (1..).zip(ROUTERS) {
        add_addresses(&net, n);
        net.edit(router, "[isis]", "[isis]\npassword = 'sesame'");
    }
    net.edit("pe1", "sesame", "barley");
    let wires = [Wire::open(&net, "p2", "to-pe2"), Wire::open(&net, "pe2", "to-p2")];
    ["pe1", "pe2"].into_iter().for_each(|router| net.start(router));
    let frr = start_frr(&net);
    until("pe2 and FRR are neighbours", || neighbor(&net, "pe2", "p2")["hostname"] == "p2");
    until("pe1 refuses FRR's password", || {
        neighbor(&net, "pe1", "p2")["problem"].as_str().is_some_and(|it| it.contains("password"))
    });
    let adjacencies = || frr.run("show isis neighbor").matches(" Up ").count();
    assert_eq!((adjacencies(), &neighbor(&net, "pe1", "p2")["state"]), (1, &"down".into()));
    net.edit("pe1", "barley", "sesame");
    net.config_file("pe1");
    net.run("pe1", &format!("{BIERD} reload"));
    until("FRR has both", || adjacencies() == 2);

    // All that pe1 and pe2 know of each other has crossed FRR, and so must the stream.
    await_paths(&net, "pe1", "2", "p2");
    await_paths(&net, "pe2", "1", "p2");
    await_route(&net, "pe2", "198.19.0.1", &["to-p2"]);
    until("FRR routes the tunnel", || {
        let routes = routes(&net, "p2", "isis");
        routes.contains_key("198.19.0.1") && routes.contains_key("198.19.0.2")
    });
    let member = Member::join(&net, "a", GROUP, None);
    net.await_bits("pe1", GROUP, "2");
    carries(&net, "src", GROUP, &[&member]);

    let frames = wires.map(|wire| wire.frames()).concat();
    let bier = "isis.lsp.hostname isis.lsp.checksum.status isis.lsp.bier_subdomain isis.lsp.bier_bfrid \
                isis.lsp.bier.subsub.mplsencap.maxsi isis.lsp.bier.subsub.mplsencap.bslen \
                isis.lsp.bier.subsub.mplsencap.label";
    let decoded = fields(&net, &frames, "isis.lsp.bier_bfrid", bier);
    for lsp in ["pe1 1 0 1 0 3 1000", "pe2 1 0 2 0 3 1000"] {
        assert!(decoded.iter().any(|line| line == lsp), "{decoded:?}");
    }
    assert_eq!(
        fields(&net, &frames, "isis && (_ws.malformed || _ws.expert)", "frame.number"),
        [""; 0]
    );

    // With p1, both bierd and FRR have equal-cost paths.
    net.start("p1");
    await_paths(&net, "pe1", "2", "p1 p2");
    until("the databases are equal", || {
        let theirs = frr_database(&frr);
        theirs.len() == 4 && ROUTERS[..3].iter().all(|router| our_database(&net, router) == theirs)
    });
    let mut frrs_routes = BTreeMap::new();
    until("FRR has all its routes", || {
        frrs_routes = routes(&net, "p2", "isis");
        let has_two = |prefix| frrs_routes.get(prefix).is_some_and(|hops| hops.len() == 2);
        frrs_routes.len() == 8 && has_two("198.19.0.3") && has_two("2001:db8:ffff::3")
    });

    // FRR watches a neighbour of both families over IPv6 alone.
    let is_watched = |row: &Value| row["state"] == "up" && row["detection_ms"] == 150;
    until("BFD is up", || net.rows("pe1", "bfd --port p2").iter().any(is_watched));
    let endings =
        || net.routers["pe1"].output().matches("p2 is down: its BFD session failed").count();
    let before = endings();
    frr.daemons[1].signal(Signal::SIGSTOP);
    until("BFD ends the adjacency", || endings() > before);

    // In FRR's place, bierd finds the routes that FRR did.
    drop(frr);
    net.start("p2");
    until(&format!("bierd has the routes {frrs_routes:?}"), || {
        routes(&net, "p2", OURS) == frrs_routes
    });
}

#[test]
fn the_kernel_has_the_routes_while_the_router_runs_and_keeps_those_of_others() {
    let mut net = diamond();
    use_memif(&mut net, "p1", "pe1");
    net.ip("pe1", "route add blackhole 203.0.113.0/24 metric 2000");
    ROUTERS.into_iter().rev().for_each(|router| net.start(router));
    (1..=4).for_each(|n| add_addresses(&net, n));
    for prefix in ["198.19.0.2", "2001:db8:ffff::2"] {
        await_route(&net, "pe1", prefix, &["to-p1", "to-p2"]);
        until("the far router answers", || {
            let mut ping = net.command("pe1", &format!("ping -c 1 -W 0.2 {prefix}"));
            net.inside("pe1", || ping.output().unwrap().status.success())
        });
    }
    await_sessions(&net, "pe1", 4);
    net.ip("pe1", "route del 198.19.0.3");
    await_route(&net, "pe1", "198.19.0.3", &["to-p1"]);

    // The crash leaves routes to p2, which then goes too.
    let before = routes(&net, "pe1", OURS);
    net.routers.remove("pe1");
    assert_eq!(routes(&net, "pe1", OURS)["198.19.0.4"], before["198.19.0.4"]);
    net.routers["p2"].signal(Signal::SIGTERM);
    assert!(net.routers.get_mut("p2").unwrap().finish());
    assert_eq!(routes(&net, "p2", OURS), BTreeMap::new());
    net.start("pe1");
    net.ip("pe1", "address add 198.18.113.1/24 dev to-p1");
    await_route(&net, "pe1", "198.19.0.4", &[]);
    await_route(&net, "pe1", "2001:db8:ffff::2", &["to-p1"]);

    net.edit("pe1", "[isis]", "[isis]\ninstall-routes = false");
    net.config_file("pe1");
    net.run("pe1", &format!("{BIERD} reload"));
    until("the routes are gone", || routes(&net, "pe1", OURS).is_empty());
    await_paths(&net, "pe1", "2", "p1");
    assert!(net.run("pe1", "ip route").contains("blackhole 203.0.113.0/24"));
}
