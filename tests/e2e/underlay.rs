//! Paths from the kernel and from FRR, failures, and tunnels.

use crate::frr::Frr;
use crate::net::{Net, until};
use crate::streams::{GROUP, PAIR};
use crate::traffic::*;

/// Takes the static neighbours out of every configuration, and follows the kernel instead.
fn follow_kernel(net: &mut Net, routers: &str) {
    for config in net.configs.values_mut() {
        let sections =
            config.split("\n\n").filter(|section| !section.starts_with("[[subdomain.neighbor]]"));
        let sections = sections.map(|section| {
            section.lines().filter(|line| !line.starts_with("mac =")).collect::<Vec<_>>().join("\n")
        });
        let follow =
            format!("bift-id = 1000\nunderlay = \"kernel\"\n[subdomain.routers]\n{routers}");
        *config =
            sections.collect::<Vec<_>>().join("\n\n").replace("bift-id = 1000", &follow) + "\n";
    }
}

/// The ports towards a BFR-id, or why there are none.
fn paths(net: &Net, router: &str, id: &str) -> String {
    let ids = |row: &serde_json::Value| {
        row["bfr_ids"].as_str().unwrap().parse::<wire::bier::BfrIds>().unwrap()
    };
    let rows = net
        .rows(router, "bift")
        .into_iter()
        .filter(|row| ids(row).iter().any(|each| each.to_string() == id));
    rows.map(|row| row["port"].as_str().or(row["unreachable"].as_str()).unwrap().to_owned())
        .collect::<Vec<_>>()
        .join(" ")
}

#[track_caller]
pub fn await_paths(net: &Net, router: &str, id: &str, expected: &str) {
    until(&format!("{router} has \"{expected}\" for {id}"), || paths(net, router, id) == expected);
}

/// Gives DPDK the link between two routers, whose kernels then have only its twins.
pub fn use_memif(net: &mut Net, server: &str, client: &str) {
    for (router, peer, role) in [(server, client, "server"), (client, server, "client")] {
        let memif = format!(
            "vdev = \"net_memif0,role={role},socket-abstract=no,socket={}\"",
            net.path("memif").display()
        );
        net.edit(
            router,
            &format!("interface = \"to-{peer}\""),
            &format!("{memif}\ntap = \"to-{peer}\""),
        );
    }
    net.ip(server, &format!("link del to-{client}"));
}

/// Two routers with hosts, and two ways between them.
pub const DIAMOND: &str = r#"
routers = ["pe1", "pe2", "p1", "p2"]
links = [["pe1", "p1"], ["pe1", "p2"], ["p1", "pe2"], ["p2", "pe2"]]
hosts = { src = "pe1", a = "pe2" }
"#;
const ROUTERS: &str =
    "1 = [\"198.19.0.1\", \"2001:db8:ffff::1\"]\n2 = [\"198.19.0.2\", \"2001:db8:ffff::2\"]";

#[test]
fn every_kind_of_kernel_route_is_followed() {
    let mut net = Net::rendered(DIAMOND);
    follow_kernel(&mut net, ROUTERS);
    for n in 1..=2 {
        net.ip(
            "pe1",
            &format!(
                "address add 198.18.10{n}.1/24 dev to-p{n}\naddress add fe80::1/64 dev to-p{n}"
            ),
        );
        net.ip(
            &format!("p{n}"),
            &format!("address add 198.18.10{n}.2/24 dev to-pe1\naddress add fe80::2/64 dev to-pe1"),
        );
    }
    net.start("pe1");
    let no_route = "the kernel has no route to it";
    for (commands, expected) in [
        ("", no_route),
        ("route add 198.19.0.0/16 via 198.18.101.2", "p1"),
        ("route add 198.19.0.2 via 198.18.102.2", "p2"),
        ("route replace 198.19.0.2 nexthop via 198.18.101.2 nexthop via 198.18.102.2", "p1 p2"),
        ("route replace 198.19.0.2 via inet6 fe80::2 dev to-p2", "p2"),
        (
            "route replace 198.19.0.2 via 198.18.101.9",
            "next hop 198.18.101.9 does not answer ARP or ND",
        ),
        (
            "route replace 198.19.0.2 dev to-src",
            "its route leaves by to-src, which is no core port",
        ),
        ("route replace blackhole 198.19.0.2", no_route),
        (
            "route add 2001:db8:ffff::/48 nexthop via fe80::2 dev to-p1 nexthop via fe80::2 dev to-p2",
            "p1 p2",
        ),
        ("route del 2001:db8:ffff::/48\nroute del blackhole 198.19.0.2", "p1"),
        (
            "nexthop add id 1 via 198.18.101.2 dev to-p1\nnexthop add id 2 via 198.18.102.2 dev to-p2\n\
             nexthop add id 3 group 1/2\nroute add 198.19.0.2 nhid 3",
            "p1 p2",
        ),
        ("nexthop replace id 3 group 2", "p2"),
        // The kernel removes these routes without a message.
        ("link set to-p2 down", "p1"),
        ("link set to-p1 down", no_route),
    ] {
        net.ip("pe1", commands);
        await_paths(&net, "pe1", "2", expected);
        net.sysctl("pe1", "ipv4/nexthop_compat_mode", "0");
    }

    // More notifications than the socket holds, while nobody reads them.
    net.ip("pe1", "link set to-p1 up");
    net.routers["pe1"].signal(nix::sys::signal::Signal::SIGSTOP);
    let flood: String =
        (0..5000).map(|n| format!("route add blackhole 2001:db8:aaaa::{n:x}\n")).collect();
    net.ip("pe1", &format!("{flood}route add 198.19.0.2 via 198.18.101.2"));
    net.routers["pe1"].signal(nix::sys::signal::Signal::SIGCONT);
    await_paths(&net, "pe1", "2", "p1");

    // A sysctl changes the kernel's choice, and no route.
    net.ip("pe1", "link set to-p2 up\nroute add 198.19.0.2 via 198.18.102.2 metric 9");
    net.ip("p1", "link set to-pe1 down");
    until("the kernel sees it", || net.run("pe1", "ip route show 198.19.0.2").contains("linkdown"));
    await_paths(&net, "pe1", "2", "next hop 198.18.101.2 does not answer ARP or ND");
    net.sysctl("pe1", "ipv4/conf/to-p1/ignore_routes_with_linkdown", "1");
    await_paths(&net, "pe1", "2", "p2");
    // A route still leads to its port when the interface has a new name.
    net.ip("pe1", "link set to-p2 down\nlink set to-p2 name wan\nlink set wan up");
    net.ip("pe1", "route add 198.19.0.2 via 198.18.102.2 metric 9");
    until("the port follows", || net.port("pe1", "p2")["device"] == "wan");
    await_paths(&net, "pe1", "2", "p2");
    net.ip("p1", "link set to-pe1 up");
    await_paths(&net, "pe1", "2", "p1");

    net.ip("p1", "link set to-pe1 address 02:00:00:00:99:99");
    net.ip("pe1", "neighbour flush dev to-p1");
    until("the new address is learnt", || {
        net.rows("pe1", "bift").iter().any(|row| row["mac"] == "02:00:00:00:99:99")
    });
}

#[test]
fn when_a_link_fails_its_bits_move_without_a_routing_protocol() {
    let net = Net::started(DIAMOND);
    let member = Member::join(&net, "a", GROUP, None);
    net.await_bits("pe1", GROUP, "2");
    let stream = Source::new(&net, "src", GROUP).stream();
    let mut numbers = member.through(100);
    for (cut, other) in [("p1", "p2"), ("p2", "p1")] {
        net.ip(cut, "link set to-pe1 down");
        await_paths(&net, "pe1", "2", other);
        numbers.extend(member.through(stream.next() + 100));
        net.ip(cut, "link set to-pe1 up");
        await_paths(&net, "pe1", "2", "p1 p2");
    }
    eprintln!("two cuts lost {} datagrams, sent a millisecond apart", missing(&numbers));
}

#[test]
fn a_ring_routed_by_ospf_heals_after_a_cut() {
    let mut net = Net::rendered(
        r#"routers = ["pe1", "pe2", "p1", "p2"]
           links = [["pe1", "pe2"], ["pe1", "p1"], ["p1", "p2"], ["p2", "pe2"]]
           hosts = { src = "pe1", a = "pe2" }"#,
    );
    follow_kernel(&mut net, ROUTERS);
    use_memif(&mut net, "p1", "p2");
    ["p1", "p2", "pe1", "pe2"].into_iter().for_each(|router| net.start(router));

    let mut daemons = Vec::new();
    for (n, (router, peers)) in [
        ("pe1", ["pe2", "p1"]),
        ("pe2", ["pe1", "p2"]),
        ("p1", ["pe1", "p2"]),
        ("p2", ["p1", "pe2"]),
    ]
    .into_iter()
    .enumerate()
    {
        let address = format!("198.19.0.{}", n + 1);
        net.sysctl(router, "ipv4/ip_forward", "1");
        let mut config = format!(
            "router ospf\n ospf router-id {address}\n timers throttle spf 0 10 100\n timers throttle lsa all 50\n timers lsa min-arrival 0\n"
        );
        for interface in peers.map(|peer| format!("to-{peer}")).into_iter().chain(["lo".into()]) {
            net.ip(router, &format!("address add {address}/32 dev {interface}"));
            config += &format!(
                "interface {interface}\n ip ospf area 0\n ip ospf network point-to-point\n ip ospf cost 10\n \
                 ip ospf hello-interval 1\n ip ospf dead-interval 10\n ip ospf retransmit-interval 1\n"
            );
        }
        daemons.push(Frr::start(&net, router, "ospfd", &config));
    }
    for (router, id, port) in [("pe1", "2", "pe2"), ("pe2", "1", "pe1"), ("p2", "2", "pe2")] {
        await_paths(&net, router, id, port);
    }
    until("OSPF runs through the twins", || {
        net.run("p1", "ip route show 198.19.0.4").contains("to-p2")
    });
    let member = Member::join(&net, "a", GROUP, None);
    net.await_bits("pe1", GROUP, "2");
    let stream = Source::new(&net, "src", GROUP).stream();
    let mut numbers = member.through(100);
    assert_eq!(missing(&numbers), 0);

    net.ip("pe2", "link set to-pe1 down");
    for (router, port) in [("pe1", "p1"), ("p1", "p2"), ("p2", "pe2")] {
        await_paths(&net, router, "2", port);
    }
    numbers.extend(member.through(stream.next()));
    let healed = member.through(stream.next() + 200);
    assert_eq!(missing(&healed), 0);
    eprintln!("the cut lost {} datagrams, sent a millisecond apart", missing(&numbers));

    net.routers.remove("p2");
    until("the twin follows its port's link", || {
        net.run("p1", "ip link show to-p2").contains("NO-CARRIER")
    });
    net.ip("p1", "link del to-p2");
    net.routers["p1"].await_output("the TAP twin to-p2 was deleted, and is made again");
    until("the new twin has its port's link", || {
        net.run("p1", "ip link show to-p2").contains("NO-CARRIER")
    });
}

#[test]
fn tunnels_cross_a_router_that_knows_no_bier() {
    for (prefix, [ours, middle], length) in [
        ("198.19.0.", ["198.18.10N.1", "198.18.10N.2"], 24),
        ("2001:db8:ffff::", ["2001:db8:10N::1", "2001:db8:10N::2"], 64),
    ] {
        let mut net = Net::rendered(PAIR);
        net.ip("pe1", "link del to-pe2");
        for (n, peer) in [(1, 2), (2, 1)] {
            let (router, interface) = (format!("pe{n}"), format!("to-pe{peer}"));
            let [ours, middle] = [ours, middle].map(|address| address.replace('N', &n.to_string()));
            net.link((&router, &interface), ("plain", &router), 1700);
            net.ip(&router, &format!("address add {ours}/{length} dev {interface}\naddress add {prefix}{n} dev lo\nroute add {prefix}{peer} via {middle}"));
            net.ip(
                "plain",
                &format!(
                    "address add {middle}/{length} dev {router}\nroute add {prefix}{n} via {ours}"
                ),
            );
            net.edit(
                &router,
                &format!("port = \"pe{peer}\"\nmac = \"02:00:00:0{peer}:00:0{n}\""),
                &format!("tunnel = \"{prefix}{peer}\""),
            );
            net.edit(&router, &format!("mac = \"02:00:00:0{n}:00:0{peer}\"\nmtu = 1600"), "");
        }
        net.sysctl("plain", "ipv4/ip_forward", "1");
        net.sysctl("plain", "ipv6/conf/all/forwarding", "1");
        net.start_all();
        let member = Member::join(&net, "a", GROUP, None);
        net.await_bits("pe1", GROUP, "2");
        let wire = Wire::open(&net, "plain", "pe2");
        carries(&net, "src", GROUP, &[&member]);
        let frames = wire.frames();
        assert!(
            fields(
                &net,
                &frames,
                "udp.dstport == 6635 && udp.srcport >= 49152 && mpls.label == 1000",
                "frame.len"
            )
            .len()
                >= 200
        );
        assert_eq!(
            fields(&net, &frames, "icmp.type == 3 || icmpv6.type == 1", "frame.len"),
            [""; 0]
        );
    }
}
