//! Upstream routers, shared LANs, VLANs and MTUs.

use nix::net::if_::if_nametoindex;
use wire::ethernet::{self, MacAddr};
use wire::membership::{Message, Packet, Version};

use crate::net::{Net, until};
use crate::streams::{GROUP, PAIR};
use crate::traffic::*;

#[test]
fn upstream_reports_draw_a_stream_through_a_snooping_bridge() {
    for versions in
        ["mcast_igmp_version 3 mcast_mld_version 2", "mcast_igmp_version 2 mcast_mld_version 1"]
    {
        let mut net = Net::rendered(PAIR);
        net.ip("pe1", "link del to-src");
        let timers = "mcast_startup_query_interval 50 mcast_query_interval 100 mcast_query_response_interval 50 \
                      mcast_membership_interval 300 mcast_last_member_interval 20";
        net.lan(
            "switch",
            &format!("mcast_snooping 1 {versions} {timers}"),
            &[("pe1", "to-src"), ("src", "eth0")],
        );
        net.ip(
            "switch",
            "address add fe80::99/64 dev br0\nlink set br0 type bridge mcast_querier 1",
        );
        net.host("src", 1, 2);
        net.edit(
            "pe1",
            "role = \"access\"",
            "role = \"access\"\nupstream = true\nsources = [\"203.0.113.0/24\"]",
        );
        net.start_all();
        for group in [GROUP, "ff0e::1"] {
            let drawn =
                || net.run("switch", "bridge mdb").contains(&format!("port to-pe1 grp {group} "));
            let stream = Source::new(&net, "src", group).stream();
            until("the bridge holds the stream back", || {
                let (before, sent) = (net.dropped("pe1", "no_receivers"), stream.next());
                until("more is sent", || stream.next() > sent + 50);
                net.dropped("pe1", "no_receivers") == before
            });
            let member = Member::join(&net, "a", group, None);
            member.through(0);
            // Longer than the bridge remembers a member that does not answer.
            assert_eq!(missing(&member.through(stream.next() + 3000)), 0);
            assert!(drawn());
            drop(member);
            until("the bridge forgets the group", || !drawn());
        }
    }
}

#[test]
fn two_routers_on_one_lan_make_neither_duplicates_nor_a_loop() {
    let mut net = Net::rendered(
        r#"routers = ["pe1", "pe2", "pe3"]
           links = [["pe1", "pe2"], ["pe1", "pe3"], ["pe2", "pe3"]]
           hosts = { src = "pe1", a = "pe2", b = "pe3" }
           membership = { query-interval = "2s", query-response-interval = "500ms" }"#,
    );
    net.ip("pe2", "link del to-a");
    net.ip("pe3", "link del to-b");
    net.lan(
        "hub",
        "mcast_snooping 0",
        &[("pe2", "to-a"), ("pe3", "to-b"), ("a", "eth0"), ("b", "eth0")],
    );
    net.host("a", 2, 10);
    net.host("b", 2, 11);
    net.edit("pe3", "[\"198.18.3.1/24\", \"2001:db8:3::1/64\"]", "[\"198.18.2.2/24\"]");
    ["pe2", "pe3"].into_iter().for_each(|router| {
        net.edit(router, "role = \"access\"", "role = \"access\"\nforward = \"if-querier\"")
    });
    net.start_all();
    until("pe2 is elected", || {
        net.rows("pe3", "ports --port b")[0]["igmp_querier"] == "198.18.2.1"
    });

    let [near, far] = ["a", "src"].map(|host| Member::join(&net, host, GROUP, None));
    net.await_bits("pe1", GROUP, "2");
    net.await_bits("pe2", GROUP, "1");
    carries(&net, "src", GROUP, &[&near, &far]);
    carries(&net, "b", GROUP, &[&near, &far]);

    net.routers.remove("pe2");
    net.await_bits("pe1", GROUP, "3");
    carries(&net, "src", GROUP, &[&near, &far]);
    carries(&net, "b", GROUP, &[&near, &far]);
}

#[test]
fn jumbo_frames_cross_a_core_vlan_to_an_access_vlan() {
    let mut net = Net::rendered(PAIR);
    for (router, host) in [("pe1", "src"), ("pe2", "a")] {
        net.edit(router, "mtu = 1600", "mtu = 9216\nvlan = 7");
        net.edit(router, "role = \"access\"", "role = \"access\"\nmtu = 9000");
        net.ip(host, "link set eth0 mtu 9000");
    }
    net.append(
        "pe2",
        "[[port]]\nname = \"tv\"\nrole = \"access\"\ninterface = \"to-a\"\nvlan = 100\nmtu = 9000",
    );
    net.start_all();
    let (member, lan) = (Member::join(&net, "a", GROUP, None), Wire::open(&net, "a", "eth0"));
    let report = Packet::on_link(
        "198.18.9.2".parse().unwrap(),
        Message::OlderReport(Version::V2, GROUP.parse().unwrap()),
    );
    let link = ethernet::Header {
        destination: MacAddr::of_group(report.destination),
        source: MacAddr([2; 6]),
        vlan: Some(100),
        ethertype: 0x0800,
    };
    lan.send(&link.frame(&report.emit()));
    net.await_bits("pe1", GROUP, "2");
    until("both ports are members", || net.rows("pe2", "members").len() == 2);

    Source::new(&net, "src", GROUP).send(0..20, 9000 - 28);
    // The kernel has no VLAN 100, so the socket gets only the untagged copies.
    member.expect(0..20);
    lan.gather(|frames| frames.iter().filter(|frame| frame.len() > 9000).count() == 40);
    assert!(net.rows("pe2", "ports --port tv")[0]["tx_bytes"].as_u64().unwrap() >= 20 * 9018);
}

#[test]
fn a_narrow_core_fragments_ipv4_and_teaches_ipv6_senders_its_mtu() {
    let mut net = Net::rendered(PAIR);
    ["pe1", "pe2"].into_iter().for_each(|router| net.edit(router, "mtu = 1600", "mtu = 1500"));
    net.start_all();
    assert!(net.routers["pe1"].output().contains("raise it to 1544"));
    let [v4, v6] = [GROUP, "ff0e::1"].map(|group| Member::join(&net, "a", group, None));
    [GROUP, "ff0e::1"].into_iter().for_each(|group| net.await_bits("pe1", group, "2"));

    Source::new(&net, "src", GROUP).send(0..1, 1472);
    until("it is counted", || net.dropped("pe1", "too_big") == 1);
    net.sysctl("src", "ipv4/ip_no_pmtu_disc", "1");
    Source::new(&net, "src", GROUP).send(1..20, 1472);
    v4.expect(1..20);

    let source = Source::new(&net, "src", "ff0e::1");
    source.send(0..1, 1452);
    until("Linux has the MTU", || net.run("src", "ip route get ff0e::1").contains("mtu 1456"));
    source.send(1..20, 1452);
    v6.expect(1..20);
}

#[test]
fn a_narrow_egress_port_teaches_an_ipv6_sender_its_mtu_by_the_kernels_route() {
    let mut net = Net::rendered(PAIR);
    net.ip("pe2", "link set to-a mtu 1300");
    net.link(("pe2", "unicast"), ("src", "unicast"), 1500);
    net.ip("src", "address add fe80::99/64 dev unicast");
    net.ip("pe2", "address add 2001:db8:99::1/64 dev unicast");
    net.ip("pe2", "route add 2001:db8:1::/64 via fe80::99 dev unicast");
    net.start_all();
    let member = Member::join(&net, "a", "ff0e::1", None);
    net.await_bits("pe1", "ff0e::1", "2");
    let source = Source::new(&net, "src", "ff0e::1");
    source.0.set_multicast_if_v6(net.inside("src", || if_nametoindex("eth0").unwrap())).unwrap();
    source.send(0..1, 1452);
    until("it is counted", || net.dropped("pe2", "too_big") == 1);
    until("Linux has the MTU", || {
        source.send(0..1, 1452);
        net.run("src", "ip route get ff0e::1 oif eth0").contains("mtu 1300")
    });
    source.send(1..2, 1452);
    member.through(1);
}

#[test]
fn a_report_to_the_ports_own_address_is_heard() {
    let net = Net::started(PAIR);
    let port = &net.rows("pe2", "ports --port a")[0];
    let (destination, source) = (port["mac"].as_str().unwrap().parse().unwrap(), MacAddr([2; 6]));
    let join = Message::OlderReport(Version::V2, GROUP.parse().unwrap());
    let report = Packet::on_link("198.18.2.2".parse().unwrap(), join);
    let report = Packet { destination: "198.18.2.1".parse().unwrap(), ..report };
    let header = ethernet::Header { destination, source, vlan: None, ethertype: 0x0800 };
    Wire::open(&net, "a", "eth0").send(&header.frame(&report.emit()));
    net.await_bits("pe1", GROUP, "2");
}
