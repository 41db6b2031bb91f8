//! The fabric of docs/deploy/fabric.md: two FRR spines on eBGP, three bierd leaves and an FRR leaf.
//! Host `m` is on a segment of leaves 1 and 2, `a` is behind leaf 3, and `f` behind FRR's leaf 4.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use crate::frr::Frr;
use crate::net::{Net, until};
use crate::traffic::*;

const LEAF: &str = include_str!("../../config/examples/fabric.toml");
const FRR_LEAF: &str = include_str!("../../docs/deploy/fabric-leaf.conf");
const FRR_SPINE: &str = include_str!("../../docs/deploy/fabric-spine.conf");
const SPINES: [&str; 2] = ["spine1", "spine2"];
const LEAVES: [&str; 4] = ["leaf1", "leaf2", "leaf3", "leaf4"];
const PAIR: [&str; 2] = ["leaf1", "leaf2"];
/// Each with the end of its address.
const HOSTS: [(&str, u8); 3] = [("m", 1), ("a", 3), ("f", 4)];
const PAUSE: Duration = Duration::from_millis(10);
/// A stream has settled when this many datagrams in a row have come once.
const RUN: u32 = 25;

/// A file of leaf 1, for leaf `n`.
fn for_leaf(n: u8, text: &str) -> String {
    let pairs =
        [("leaf", ""), ("6500", ""), ("198.19.0.", ""), ("198.19.1", "."), ("198.19.2", ".")];
    pairs.iter().fold(text.to_owned(), |text, (before, after)| {
        text.replace(&format!("{before}1{after}"), &format!("{before}{n}{after}"))
    })
}

fn fabric() -> (Net, Vec<Frr>) {
    let mut net = Net::new();
    for (spine, s) in SPINES.into_iter().zip(1..) {
        for (leaf, n) in LEAVES.into_iter().zip(1..) {
            net.link((spine, &format!("to-{leaf}")), (leaf, &format!("to-{spine}")), 1700);
            net.ip(spine, &format!("address add 198.19.{s}{n}.1/29 dev to-{leaf}"));
            for last in [2, 3] {
                net.ip(leaf, &format!("address add 198.19.{s}{n}.{last}/29 dev to-{spine}"));
            }
        }
        net.sysctl(spine, "ipv4/ip_forward", "1");
    }
    net.lan(
        "server",
        "mcast_snooping 0",
        &[("leaf1", "to-server"), ("leaf2", "to-server"), ("m", "eth0")],
    );
    for leaf in PAIR {
        net.run("server", &format!("bridge link set dev to-{leaf} isolated on learning off"));
    }
    net.steer("server", PAIR, "leaf1");
    net.link(("leaf3", "to-server"), ("a", "eth0"), 1500);
    net.link(("leaf4", "to-server"), ("f", "eth0"), 1500);
    HOSTS.into_iter().for_each(|(host, station)| net.host(host, 1, station));
    net.ip(
        "leaf4",
        "link add br0 up type bridge mcast_snooping 0\nlink set to-server master br0\n\
         link add vx up mtu 1500 master br0 type vxlan id 100 local 198.19.0.4 dstport 4789 nolearning",
    );
    net.run("leaf4", "bridge link set dev vx learning off");

    let mut frrs = Vec::new();
    for (spine, s) in SPINES.into_iter().zip(1..) {
        frrs.push(Frr::start(&net, spine, "bgpd", &FRR_SPINE.replace(".101", &format!(".10{s}"))));
    }
    for (leaf, n) in LEAVES.into_iter().zip(1..) {
        net.ip(leaf, &format!("address add 198.19.0.{n}/32 dev lo"));
        let (mut routing, config) = (for_leaf(n, FRR_LEAF), for_leaf(n, LEAF));
        match n {
            4 => routing = routing.replace("\n! address", "\n address").replace("\n!  ", "\n  "),
            3 => net.append(leaf, config.split("[[segment]]").next().unwrap()),
            _ => net.append(leaf, &config),
        }
        if n != 4 {
            net.append(leaf, "[dpdk]\nidle = 'sleep'\nhugepages = false");
        }
        frrs.push(Frr::start(&net, leaf, "bgpd", &routing));
    }
    net.start_all();
    (net, frrs)
}

/// One stream at one receiver.
struct Flow {
    name: String,
    ends: [&'static str; 2],
    stream: usize,
    member: Member,
    copies: BTreeMap<u32, u32>,
}

/// Unicast between all hosts, and broadcast and multicast from each.
struct Traffic {
    streams: Vec<Stream>,
    flows: Vec<Flow>,
}

impl Traffic {
    fn start(net: &Net) -> Self {
        let (mut streams, mut flows) = (Vec::new(), Vec::new());
        for (from, _) in HOSTS {
            let others = HOSTS.into_iter().filter(|(host, _)| *host != from);
            let unicast = others.map(|(host, station)| ([198, 18, 1, station], vec![host]));
            // A sender gets its own copy from its kernel, and a second one if the frame returns.
            let all = Vec::from_iter(HOSTS.map(|(host, _)| host));
            let to_all = [[198, 18, 1, 255], [239, 1, 1, 1]].map(|address| (address, all.clone()));
            for (address, receivers) in unicast.chain(to_all) {
                let (stream, address) =
                    (streams.len(), SocketAddr::from((address, 6000 + streams.len() as u16)));
                flows.extend(receivers.into_iter().map(|to| Flow {
                    name: format!("{from} to {address} at {to}"),
                    ends: [from, to],
                    stream,
                    member: Member::at(net, to, address, None),
                    copies: BTreeMap::new(),
                }));
                streams.push(Source::to(net, from, address).stream_every(PAUSE));
            }
        }
        Self { streams, flows }
    }

    /// Waits until every flow has settled, but for those of a host that is `cut_off`.
    #[track_caller]
    fn settle_after(&mut self, event: &str, cut_off: &str, cause: impl FnOnce()) {
        let before = Vec::from_iter(self.streams.iter().map(Stream::next));
        cause();
        let mut worst = (0, "");
        for flow in self.flows.iter_mut() {
            let first = self.streams[flow.stream].next();
            if flow.ends.contains(&cut_off) {
                continue;
            }
            let after = before[flow.stream].max(first.saturating_sub(RUN));
            until(&format!("{} has settled after {event}", flow.name), || {
                while let Some(number) = flow.member.waiting() {
                    let copies = flow.copies.entry(number).or_default();
                    *copies += 1;
                    // While a segment changes its forwarder, both PEs may deliver.
                    assert!(*copies <= 2, "{} loops after {event}", flow.name);
                }
                let last = flow.copies.keys().last().copied().unwrap_or(0);
                last > after + RUN && (last - RUN..last).all(|it| flow.copies.get(&it) == Some(&1))
            });
            let since = before[flow.stream]..*flow.copies.keys().last().unwrap();
            worst =
                worst.max((since.filter(|it| !flow.copies.contains_key(it)).count(), &flow.name));
        }
        println!("{event}: at most {:?} lost, by {}", PAUSE * worst.0 as u32, worst.1);
    }
}

fn set_links(net: &Net, node: &str, peers: &[&str], state: &str) {
    let commands = Vec::from_iter(peers.iter().map(|peer| format!("link set to-{peer} {state}")));
    net.ip(node, &commands.join("\n"));
}

/// Waits until every leaf has both spines' paths to the others, and the segment has its two PEs.
#[track_caller]
fn await_whole(net: &Net) {
    for leaf in LEAVES {
        until(&format!("{leaf} has all its paths"), || {
            net.run(leaf, "ip route show proto bgp").matches("nexthop via").count() == 6
        });
    }
    for leaf in &LEAVES[..3] {
        until(&format!("{leaf} has both sessions"), || {
            net.rows(leaf, "bgp").iter().all(|peer| peer["state"] == "established")
        });
    }
    until("the segment has a DF and a second PE", || {
        let roles = PAIR.map(|leaf| net.rows(leaf, "segments")[0]["bridges"][0]["role"].clone());
        roles == ["df", "non-df"] || roles == ["non-df", "df"]
    });
}

fn started() -> (Net, Vec<Frr>, Traffic) {
    let (net, frrs) = fabric();
    await_whole(&net);
    let mut traffic = Traffic::start(&net);
    traffic.settle_after("the start", "", || {});
    (net, frrs, traffic)
}

fn other(leaf: &str) -> &'static str {
    if leaf == "leaf1" { "leaf2" } else { "leaf1" }
}

#[test]
fn each_link_may_fail() {
    let (net, _frrs, mut traffic) = started();
    for (spine, leaf) in SPINES.into_iter().flat_map(|spine| LEAVES.map(|leaf| (spine, leaf))) {
        let event = format!("the loss of {spine} to {leaf}");
        traffic.settle_after(&event, "", || set_links(&net, spine, &[leaf], "down"));
        traffic.settle_after("its return", "", || {
            set_links(&net, spine, &[leaf], "up");
            await_whole(&net);
        });
    }
    for leaf in PAIR {
        net.steer("server", PAIR, leaf);
        traffic.settle_after(&format!("the loss of {leaf} to the server"), "", || {
            set_links(&net, "server", &[leaf], "down");
            net.steer("server", PAIR, other(leaf));
        });
        traffic.settle_after("its return", "", || {
            set_links(&net, "server", &[leaf], "up");
            await_whole(&net);
        });
    }
}

#[test]
fn each_router_may_fail() {
    let (mut net, _frrs, mut traffic) = started();
    for spine in SPINES {
        traffic.settle_after(&format!("the loss of {spine}"), "", || {
            set_links(&net, spine, &LEAVES, "down")
        });
        traffic.settle_after("its return", "", || {
            set_links(&net, spine, &LEAVES, "up");
            await_whole(&net);
        });
    }
    for (leaf, cut_off) in LEAVES.into_iter().zip(["", "", "a", "f"]) {
        let links = ["spine1", "spine2", "server"];
        traffic.settle_after(&format!("the loss of {leaf}"), cut_off, || {
            set_links(&net, leaf, &links, "down");
            net.steer("server", PAIR, other(leaf));
            net.routers.remove(leaf);
        });
        traffic.settle_after("its return", "", || {
            set_links(&net, leaf, &links, "up");
            if net.configs.contains_key(leaf) {
                net.start(leaf);
            }
            await_whole(&net);
        });
    }
}

#[test]
fn arp_and_nd_are_answered_at_the_first_leaf_and_frr_learns_the_addresses() {
    let (net, frrs) = fabric();
    await_whole(&net);
    for address in ["198.18.1.1", "2001:db8:1::1"] {
        net.converse("f", "m", address);
        until(&format!("leaves 3 and 4 know {address}"), || {
            let knows = |row: &serde_json::Value| row["addresses"].to_string().contains(address);
            net.rows("leaf3", "macs").iter().any(knows)
                && frrs[5].run("show evpn arp-cache vni 100").contains(address)
        });
        let wire = Wire::open(&net, "m", "eth0");
        net.converse("a", "m", address);
        let to_all = "eth.dst.ig == 1 && (arp.dst.proto_ipv4 == 198.18.1.1 || \
                      icmpv6.nd.ns.target_address == 2001:db8:1::1)";
        let mut frames = wire.frames();
        frames.retain(|frame| frame.len() < 200);
        assert_eq!(fields(&net, &frames, to_all, "eth.src"), [""; 0]);
    }
}
