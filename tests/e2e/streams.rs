//! Streams across four routers, signalled by BMLD.

use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use wire::ethernet::{self, MacAddr};
use wire::ip::{self, Family};

use crate::net::{BIERD, Net, until};
use crate::traffic::*;

/// The host `src` is on LAN 1, `a` on LAN 2 and `b` on LAN 3; their routers are BFR-ids 1 to 3.
pub const TOPOLOGY: &str = r#"
routers = ["pe1", "p1", "p2", "pe2", "pe3"]
links = [["pe1", "p1"], ["p1", "p2"], ["p2", "pe2"], ["p2", "pe3"]]
hosts = { src = "pe1", a = "pe2", b = "pe3" }
"#;
/// The same without the routers in between.
pub const PAIR: &str = r#"
routers = ["pe1", "pe2"]
links = [["pe1", "pe2"]]
hosts = { src = "pe1", a = "pe2" }
"#;
pub const GROUP: &str = "239.1.1.1";

#[test]
fn each_kind_of_join_gets_its_stream_and_a_leave_stops_it_at_the_ingress() {
    for options in ["", "encapsulation = \"ethernet\"\nbsl = 64\nbfr-ids = { pe3 = 1000 }"] {
        let net = Net::started(&format!("{TOPOLOGY}{options}"));
        let (both, second) = if options.is_empty() { ("2-3", "3") } else { ("2,1000", "1000") };
        for (group, source) in [
            (GROUP, None),
            ("232.1.1.1", Some("198.18.1.2")),
            ("ff0e::1", None),
            ("ff3e::8000:1", Some("2001:db8:1::2")),
        ] {
            let [a, b] = ["a", "b"].map(|host| Member::join(&net, host, group, source));
            net.await_bits("pe1", group, both);
            carries(&net, "src", group, &[&a, &b]);

            drop(a);
            net.await_bits("pe1", group, second);
            let lan = Wire::open(&net, "a", "eth0");
            carries(&net, "src", group, &[&b]);
            assert!(lan.frames().iter().all(|frame| frame.len() < 1400));

            drop(b);
            net.await_bits("pe1", group, "");
            let before = net.dropped("pe1", "no_receivers");
            Source::new(&net, "src", group).send(0..50, 64);
            until("the ingress drops the stream", || {
                net.dropped("pe1", "no_receivers") == before + 50
            });
        }
        until("the pools are full", || {
            net.configs.keys().all(|router| net.show(router, "counters")["buffers_in_use"] == 0)
        });
    }
}

#[test]
fn older_hosts_are_served_and_tshark_accepts_our_queries() {
    let mut net = Net::rendered(&format!(
        "{TOPOLOGY}membership = {{ last-member-query-interval = \"200ms\" }}"
    ));
    net.sysctl("a", "ipv4/conf/eth0/force_igmp_version", "2");
    net.sysctl("a", "ipv6/conf/eth0/force_mld_version", "1");
    let lan = Wire::open(&net, "a", "eth0");
    net.start_all();
    for (group, version) in [(GROUP, "IGMPv2"), ("ff0e::1", "MLDv1")] {
        let member = Member::join(&net, "a", group, None);
        net.await_bits("pe1", group, "2");
        let row = net.rows("pe2", &format!("members --group {group}")).remove(0);
        assert_eq!([&row["port"], &row["version"]], ["a", version]);
        carries(&net, "src", group, &[&member]);
        drop(member);
        net.await_bits("pe1", group, "");
    }
    let frames = lan.frames();
    let mut igmp = fields(
        &net,
        &frames,
        "igmp.type == 0x11",
        "eth.dst ip.src ip.dst ip.ttl ip.opt.ra ip.checksum.status igmp.checksum.status igmp.maddr igmp.max_resp igmp.qrv igmp.qqic",
    );
    igmp.dedup();
    assert_eq!(
        igmp[..2],
        [
            "01:00:5e:00:00:01 198.18.2.1 224.0.0.1 1 0 1 1 0.0.0.0 10 2 125",
            "01:00:5e:01:01:01 198.18.2.1 239.1.1.1 1 0 1 1 239.1.1.1 2 2 125"
        ]
    );
    let mut mld = fields(
        &net,
        &frames,
        "icmpv6.type == 130",
        "ipv6.dst ipv6.hlim ipv6.opt.router_alert icmpv6.checksum.status icmpv6.mld.multicast_address icmpv6.mld.maximum_response_code",
    );
    mld.dedup();
    assert_eq!(mld[..2], ["ff02::1 1 0 1 :: 1000", "ff0e::1 1 0 1 ff0e::1 200"]);
    assert_eq!(
        fields(&net, &frames, "_ws.malformed || _ws.expert.severity >= warning", "frame.number"),
        [""; 0]
    );
}

#[test]
fn iperf_loses_nothing() {
    let net = Net::started(TOPOLOGY);
    for (group, family, source) in
        [(GROUP, "", ""), ("232.1.1.1", "", "-H 198.18.1.2"), ("ff0e::1", "-V", "")]
    {
        let server =
            net.spawn("a", "iperf.log", &format!("iperf -s -u {family} -B {group}%eth0 {source}"));
        net.await_bits("pe1", group, "2");
        net.run("src", &format!("iperf -u {family} -c {group} -T 16 -l 1200 -b 5M -n 360000"));
        server.await_output("%)");
        let report = server.output();
        assert!(report.contains(" 0/30") && !report.contains("out-of-order"), "{report}");
    }
}

#[test]
fn after_any_router_is_killed_and_restarted_the_streams_return_within_3_seconds() {
    let mut net = Net::started(TOPOLOGY);
    let members = [GROUP, "ff0e::1"].map(|group| Member::join(&net, "a", group, None));
    let streams = [GROUP, "ff0e::1"].map(|group| Source::new(&net, "src", group).stream());
    for router in ["pe1", "p1", "p2", "pe2"] {
        members
            .iter()
            .zip(&streams)
            .for_each(|(member, stream)| drop(member.through(stream.next())));
        net.routers.remove(router);
        net.start(router);
        let start = Instant::now();
        members
            .iter()
            .zip(&streams)
            .for_each(|(member, stream)| drop(member.through(stream.next())));
        assert!(start.elapsed() < Duration::from_secs(3), "{router}: {:?}", start.elapsed());
    }
}

#[test]
fn the_probe_counts_a_whole_stream_and_fails_on_silence() {
    let net = Net::started(PAIR);
    let mut receiver = net.spawn(
        "a",
        "probe.log",
        &format!("{BIERD} probe recv 232.1.1.1 --source 198.18.1.2 --count 100 --json"),
    );
    net.await_bits("pe1", "232.1.1.1", "2");
    net.run("src", &format!("{BIERD} probe send 232.1.1.1 --count 100 --rate 1000"));
    assert!(receiver.finish());
    assert!(
        receiver.output().starts_with(r#"{"received":100,"lost":0,"duplicates":0,"reordered":0"#)
    );
    assert!(!net.bierd("a", "probe recv 239.9.9.9 --duration 100ms").status.success());
}

#[test]
fn datagrams_in_fragments_arrive_whole() {
    let net = Net::started(PAIR);
    for group in [GROUP, "ff0e::1"] {
        let member = Member::join(&net, "a", group, None);
        net.await_bits("pe1", group, "2");
        Source::new(&net, "src", group).send(0..20, 8000);
        member.expect(0..20);
    }
}

#[test]
fn a_wrong_checksum_stays_wrong_and_the_routers_own_kernel_is_not_forwarded() {
    let net = Net::started(PAIR);
    let member = Member::join(&net, "a", GROUP, None);
    net.await_bits("pe1", GROUP, "2");
    let frame = |number: u8| {
        let (source, destination) = ("198.18.1.2".parse().unwrap(), GROUP.parse().unwrap());
        let ip =
            ip::Header { source, destination, protocol: 17, ttl: 9, class: 0, router_alert: false };
        let link = ethernet::Header {
            destination: MacAddr::of_group(destination),
            source: MacAddr([2; 6]),
            vlan: None,
            ethertype: Family::V4.ethertype(),
        };
        link.frame(&wire::udp::packet(&ip, (1, 5001), &[0, 0, 0, number]))
    };
    let (host, mut damaged) = (Wire::open(&net, "src", "eth0"), frame(8));
    damaged[40] ^= 0x55;
    host.send(&damaged);
    Wire::open(&net, "pe1", "to-src").send(&frame(9));
    host.send(&frame(0));
    member.expect(0..1);
}

#[test]
fn frames_beyond_the_mtu_and_a_lost_link_are_seen_and_outlived() {
    let mut net = Net::rendered(PAIR);
    net.edit("pe1", "role = \"access\"", "role = \"access\"\nmtu = 1500");
    net.ip("pe1", "link set to-src mtu 9000");
    net.ip("src", "link set eth0 mtu 9000");
    net.start_all();
    let member = Member::join(&net, "a", GROUP, None);
    net.await_bits("pe1", GROUP, "2");
    Source::new(&net, "src", GROUP).send(0..3, 5000);
    until("they are counted", || net.dropped("pe1", "frame_too_long") == 3);

    for (node, interface) in [("pe2", "to-pe1"), ("pe1", "to-pe2")] {
        let link = |router, peer: &str| {
            net.rows(router, &format!("ports --port {peer}"))[0]["link"].clone()
        };
        net.ip(node, &format!("link set {interface} down"));
        until("the link is down", || {
            net.rows("pe1", "bift").iter().any(|row| row["unreachable"] == "port pe2 has no link")
        });
        assert_eq!(link("pe1", "pe2"), "down");
        let before = net.dropped("pe1", "unreachable");
        Source::new(&net, "src", GROUP).send(1000..1010, 64);
        until("they are counted", || net.dropped("pe1", "unreachable") >= before + 10);
        net.ip(node, &format!("link set {interface} up"));
        until("the link is up", || {
            link("pe2", "pe1") == "up"
                && net.rows("pe1", "bift").iter().all(|row| row["unreachable"].is_null())
        });
        carries(&net, "src", GROUP, &[&member]);
    }
}

#[test]
fn several_workers_keep_a_stream_in_order() {
    let mut net = Net::rendered(PAIR);
    ["pe1", "pe2"].into_iter().for_each(|router| {
        net.append(router, "[dpdk]\nworker-cores = [0, 0, 0]\nspread = \"always\"")
    });
    net.start_all();
    for group in (1..=6).map(|n| format!("239.1.1.{n}")) {
        let member = Member::join(&net, "a", &group, None);
        net.await_bits("pe1", &group, "2");
        let source = Source::new(&net, "src", &group);
        for first in (0..120).step_by(30) {
            source.send(first..first + 30, 100);
            member.expect(first..first + 30);
        }
    }
    let router = net.routers.get_mut("pe1").unwrap();
    router.signal(Signal::SIGTERM);
    assert!(router.finish() && !net.path("pe1.sock").exists());
}

#[test]
fn at_a_limit_of_100_groups_the_101st_is_refused_and_logged_once() {
    let mut net = Net::rendered(PAIR);
    net.append("pe2", "[limits]\ngroups-per-port = 100");
    net.start_all();
    let _members: Vec<_> =
        (1..=101).map(|n| Member::join(&net, "a", &format!("239.1.1.{n}"), None)).collect();
    until("100 work", || {
        net.rows("pe1", "flows").len() == 100 && net.dropped("pe2", "group_limit") >= 2
    });
    assert_eq!(net.routers["pe2"].output().matches("raise groups-per-port").count(), 1);
}
