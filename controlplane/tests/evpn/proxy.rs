//! Sections 4, 5, 8, 10 and 11 of the proxy draft, on single-homed ports.

use tables::{Drop, LaneKind, Note, Sender, Target};
use wire::bgp::Tunnel;
use wire::bgp::evpn::RouteKey;
use wire::ip::Family;
use wire::membership::{Message, Packet, Version};

use crate::words::*;

const ROUTER: Link = (3, 3);

/// Three PEs, of which each has `keys` in its bridge.
fn three(keys: &str) -> Network {
    mesh(&[&*bridge(&format!("{BIER}\n{keys}")); 3])
}

fn with_router() -> Network {
    let mut net = three("");
    net.receive(ROUTER, hello(105));
    net.wait(0.0);
    net
}

#[test]
fn a_stream_goes_only_to_the_pes_and_ports_that_asked() {
    for (source, group) in [(S1, G), (S6, G6)] {
        let mut net = three("");
        assert_eq!(net.send((1, 1), flow(source, group)).over_bier, [0; 0]);
        net.tell((2, 2), 1, older_report(group));
        net.tell((1, 3), 2, report(ToExclude, group, &[]));
        let copies = net.send((1, 1), flow(source, group));
        assert_eq!((copies.over_bier, copies.links), (vec![2], vec![(1, 3), (2, 2)]));
        assert_eq!(net.reports(), []);
    }
}

#[test]
fn each_kind_of_join_has_its_flags() {
    for (message, route) in [
        (older_report(G), "1 (*,239.1.1.1) 0x02"),
        (report(ToExclude, G, &[]), "1 (*,239.1.1.1) 0x0c"),
        (report(Allow, SSM, &[S1]), "1 (203.0.113.1,232.1.1.1) 0x04"),
        (older_report(G6), "1 (*,ff15::1) 0x01"),
        (report(ToExclude, G6, &[]), "1 (*,ff15::1) 0x0a"),
        (report(Allow, G6, &[S6]), "1 (2001:db8:5::1,ff15::1) 0x02"),
    ] {
        let mut net = three("");
        net.tell((1, 1), 1, message);
        assert_eq!(net.routes(2, 6), [route]);
    }
}

#[test]
fn further_joins_of_one_version_send_no_update() {
    let mut net = three("");
    net.tell((1, 1), 1, older_report(G));
    let updates =
        |net: &Network| net.router(2).speaker().unwrap().show_peers(net.now)[0].updates_received;
    let before = updates(&net);
    net.tell((1, 2), 2, older_report(G));
    net.tell((1, 1), 3, older_report(G));
    assert_eq!(updates(&net), before);
    assert_eq!(net.send((2, 1), flow(S1, G)).links, [(1, 1), (1, 2)]);
}

#[test]
fn versions_come_and_go_in_one_route_which_ends_with_the_last() {
    for (group, expected) in [(G, [0x02, 0x0e, 0x0c]), (G6, [0x01, 0x0b, 0x0a])] {
        let (mut net, mut seen) = (three(""), Vec::new());
        let key = smet(1, None, Some(group));
        for (port, message) in [
            (1, older_report(group)),
            (2, report(ToExclude, group, &[])),
            (1, leave(group)),
            (2, report(ToInclude, group, &[])),
        ] {
            net.hear((1, port), host(port as u8, at(group)), message);
            net.watch(3.0, |net| seen.push(net.route(2, key).map(|it| it.route.detail.flags.0)));
        }
        seen.dedup();
        assert_eq!(seen, [&[None][..], &expected.map(Some), &[None]].concat());
    }
}

#[test]
fn a_source_join_beside_an_any_source_join_is_a_route_of_its_own() {
    let mut net = three("");
    net.tell((1, 1), 1, older_report(G));
    net.tell((1, 1), 2, report(Allow, G, &[S1]));
    assert_eq!(net.routes(2, 6), ["1 (*,239.1.1.1) 0x02", "1 (203.0.113.1,239.1.1.1) 0x04"]);
}

#[test]
fn included_and_excluded_sources_are_chosen_at_the_ingress() {
    let mut net = three("");
    net.tell((2, 1), 1, report(Allow, G, &[S1]));
    net.tell((3, 1), 2, report(ToExclude, G, &[S1]));
    let [first, second] = [S1, S2].map(|source| net.send((1, 1), flow(source, G)));
    assert_eq!((first.over_bier, first.links), (vec![2], vec![(2, 1)]));
    assert_eq!((second.over_bier, second.links), (vec![3], vec![(3, 1)]));
}

#[test]
fn a_leave_is_queried_and_a_silent_member_who_answers_loses_nothing() {
    let mut net = three("");
    net.tell((1, 1), 1, older_report(G));
    net.tell((1, 1), 1, leave(G));
    let served = |net: &Network| assert_eq!(net.send((2, 1), flow(S1, G)).links, [(1, 1)]);
    net.watch(1.5, served);
    let asked = net.queries((1, 1)).into_iter().map(|(ago, query)| (ago, query.group));
    assert_eq!(Vec::from_iter(asked), [(1.5, Some(at(G))), (0.5, Some(at(G)))]);
    net.tell((1, 1), 2, older_report(G));
    net.watch(269.0, served);
    net.wait(2.0);
    assert_eq!((net.routes(2, 6), net.send((2, 1), flow(S1, G)).over_bier), (vec![], vec![]));
}

#[test]
fn every_pe_queries_its_own_ports_from_the_anycast_address() {
    let mut net = three("");
    net.wait(125.0);
    let mut seen = Vec::from_iter(net.sent.iter().map(|sent| {
        let (Target::Port(port), Message::Query(_)) = (sent.target, &sent.packet.message) else {
            panic!("{sent:?}");
        };
        assert!([at("10.0.0.254"), at("fe80::254")].contains(&sent.packet.source));
        (sent.pe, port, sent.packet.source)
    }));
    seen.sort_unstable();
    seen.dedup();
    assert_eq!(seen.len(), 3 * 3 * 2);
}

#[test]
fn a_hello_draws_every_group_until_its_hold_time_ends() {
    let mut net = with_router();
    assert_eq!(net.routes(1, 6), ["3 (*,*) 0x00"]);
    net.tell((3, 1), 1, report(Allow, G, &[S2]));
    for frame in [flow(S1, G), flow(S1, SSM), flow(S6, G6)] {
        assert_eq!([(1, 1), (3, 2)].map(|from| net.send(from, frame).links), [[ROUTER]; 2]);
    }
    net.wait(106.0);
    assert_eq!(net.send((1, 1), flow(S1, G)).over_bier, [0; 0]);
}

#[test]
fn a_configured_router_port_needs_no_hello() {
    let mut net = mesh(&[&bridge(""), &bridge("router-ports = ['p2']")]);
    net.tell((1, 1), 1, older_report(G));
    assert_eq!(net.reports(), [((2, 2), older_report(G))]);
    assert_eq!(net.send((1, 2), flow(S1, SSM)).links, [(2, 2)]);
}

#[test]
fn reports_and_leaves_are_rebuilt_in_each_version_for_router_ports_only() {
    for group in [G, G6] {
        let mut net = with_router();
        for (link, message) in [
            ((1, 1), older_report(group)),
            ((1, 2), report(ToExclude, group, &[])),
            ((1, 1), leave(group)),
            ((1, 2), report(ToInclude, group, &[])),
            ((3, 1), older_report(group)),
        ] {
            net.tell(link, 1, message.clone());
            net.wait(4.0);
            assert_eq!(net.reports(), [(ROUTER, message)]);
        }
    }
}

#[test]
fn a_routers_queries_are_answered_in_one_record_until_the_last_route_goes() {
    let mut net = with_router();
    net.tell((1, 1), 1, report(Allow, SSM, &[S1]));
    net.tell((2, 1), 2, report(Allow, SSM, &[S2]));
    let mut answers = Vec::new();
    for (link, n, source) in [((1, 1), 1, S1), ((2, 1), 2, S2), ((2, 1), 2, S2)] {
        net.wait(4.0);
        net.sent.clear();
        net.tell(ROUTER, 200, general_query());
        net.wait(1.0);
        answers.push(net.reports());
        net.tell(link, n, report(Block, SSM, &[source]));
    }
    let answer = |sources| vec![(ROUTER, report(IsInclude, SSM, sources))];
    assert_eq!(answers, [answer(&[S1, S2]), answer(&[S2]), vec![]]);
}

#[test]
fn a_router_that_comes_late_is_told_the_existing_groups() {
    let mut net = three("");
    net.tell((1, 1), 1, older_report(G));
    net.receive(ROUTER, hello(105));
    assert_eq!(net.reports(), [(ROUTER, older_report(G))]);
}

#[test]
fn an_imet_route_names_its_tunnel_and_its_proxies() {
    let net = mesh(&[&bridge(BIER), &bridge("mld-proxy = false"), &bridge("igmp-proxy = false")]);
    let said = [1, 2, 3].map(|pe| {
        let attributes = net.route(pe % 3 + 1, imet(pe)).unwrap().attributes;
        let pmsi = attributes.pmsi.clone().unwrap();
        assert_eq!((pmsi.label.vni(), attributes.is_vxlan()), (VNI, true));
        (pmsi.tunnel, Family::BOTH.map(|family| attributes.has_proxy(family)))
    });
    let bier = Tunnel::Bier {
        subdomain: 0,
        bfr_id: wire::bier::BfrId::new(1).unwrap(),
        prefix: address(1),
    };
    let [second, third] = [2, 3].map(|pe| Tunnel::IngressReplication { endpoint: address(pe) });
    assert_eq!(said, [(bier, [true, true]), (second, [true, false]), (third, [false, true])]);
}

#[test]
fn bier_and_vxlan_mix_and_a_pe_gets_everything_of_a_family_that_it_has_no_proxy_for() {
    let bier = bridge(BIER);
    let mut net = mesh(&[&bier, &bier, &bridge(""), &bridge("mld-proxy = false")]);
    let reached = |net: &Network, frame| {
        let copies = net.send((1, 1), frame);
        (copies.over_bier, copies.over_vxlan)
    };
    assert_eq!(reached(&net, flow(S1, G)), (vec![], vec![]));
    assert_eq!(reached(&net, flow(S6, G6)), (vec![], vec![4]));
    for link in [(2, 1), (3, 1)] {
        net.tell(link, 1, older_report(G));
    }
    assert_eq!(reached(&net, flow(S1, G)), (vec![2], vec![3]));
    assert_eq!(net.send((3, 2), flow(S1, G)).links, [(2, 1), (3, 1)]);
}

#[test]
fn pes_without_a_proxy_exchange_reports_and_queries_through_the_core() {
    let mut net = mesh(&[&bridge("router-ports = ['p3']"), &bridge("igmp-proxy = false")]);
    let from_core = |net: &mut Network, message| {
        let (note, packet) =
            (Note::Core(0, Sender::Vtep(address(2))), Packet::on_link(at("10.0.0.9"), message));
        net.punt((1, 0), LaneKind::Membership, note, packet.emit());
        net.wait(1.0);
    };
    let to_core = |net: &mut Network| {
        let sent = net.sent.drain(..).filter(|sent| sent.target == Target::Bridge(0, Family::V4));
        Vec::from_iter(sent.map(|sent| sent.packet.message))
    };
    from_core(&mut net, older_report(G));
    assert_eq!((net.reports(), net.routes(2, 6).len()), (vec![((1, 3), older_report(G))], 1));
    net.tell((1, 1), 1, older_report(G));
    net.wait(2.0);
    assert_eq!(to_core(&mut net), [older_report(G), older_report(G)]);
    from_core(&mut net, general_query());
    assert_eq!(to_core(&mut net), [older_report(G)]);
    net.tell((1, 3), 200, general_query());
    assert_eq!(to_core(&mut net), [general_query()]);
}

#[test]
fn broadcast_and_link_local_groups_are_flooded_and_never_advertised() {
    let mut net = three("");
    net.tell((2, 1), 1, older_report("224.0.0.251"));
    net.tell((2, 1), 1, report(ToExclude, "ff02::1:ff00:1", &[]));
    assert_eq!(net.routes(1, 6), [""; 0]);
    for frame in [Frame::Broadcast, flow(S1, "224.0.0.251"), flow(S6, "ff02::1:2")] {
        assert_eq!(net.send((1, 1), frame).links.len(), 8);
    }
}

#[test]
fn an_immediate_leave_withdraws_at_once_and_asks_nobody() {
    let mut net = three("immediate-leave = true");
    net.tell((1, 1), 1, older_report(G));
    assert_eq!(net.routes(2, 6).len(), 1);
    net.tell((1, 1), 1, leave(G));
    assert_eq!((net.routes(2, 6), net.queries((1, 1))), (vec![], vec![]));
}

#[test]
fn an_igmpv1_report_is_counted_and_never_advertised() {
    let mut net = three("");
    net.tell((1, 1), 1, Message::OlderReport(Version::V1, at(G)));
    assert_eq!((net.routes(2, 6), net.dropped(1, Drop::OlderHost)), (vec![], 1));
}

#[test]
fn the_ethernet_tag_keeps_the_bridges_of_a_bundle_apart() {
    let bundle = String::from_iter([10, 20].map(|tag| {
        format!(
            "[[bridge]]\nname = 'v{tag}'\nvni = {tag}\nports = ['p1.{tag}']
            route-target = '65000:100'\nethernet-tag = {tag}\n"
        )
    }));
    let mut net = mesh(&[&bundle, &bundle]);
    let (ten, twenty) = (4, 5);
    net.tell((2, twenty), 1, older_report(G));
    let key = net.paths(1, 6)[0].route.key;
    assert!(matches!(key, RouteKey::Smet { tag: 20, originator, .. } if originator == address(2)));
    assert_eq!(net.send((1, twenty), flow(S1, G)).links, [(2, twenty)]);
    assert_eq!(net.send((1, ten), flow(S1, G)).over_vxlan, [0; 0]);
    assert_eq!(net.send((1, ten), Frame::Broadcast).links, [(2, ten)]);
}

#[test]
fn at_a_limit_of_100_groups_the_101st_has_no_route() {
    let mut net = three("[limits]\ngroups-per-port = 100");
    (0..101).for_each(|n| net.tell((1, 1), 1, older_report(&format!("239.2.0.{n}"))));
    assert_eq!((net.routes(2, 6).len(), net.dropped(1, Drop::GroupLimit)), (100, 1));
}

#[test]
fn a_peer_without_bier_is_told_of_vxlan_and_keeps_the_proxy() {
    let client = |pe, keys| router(pe, &(bgp([4].into_iter(), "") + &bridge(keys)));
    let vendor = format!("[[bgp.peer]]\naddress = '{}'\nprofile = 'no-bier'\n", address(3));
    let reflector =
        router(4, &(bgp(1..=2, "reflector-client = true") + &vendor + "reflector-client = true"));
    let mut net = Network::new(&[client(1, BIER), client(2, BIER), client(3, ""), reflector]);
    let tunnel = net.route(3, imet(1)).unwrap().attributes.pmsi.clone().unwrap().tunnel;
    assert_eq!(tunnel, Tunnel::IngressReplication { endpoint: address(1) });
    assert_eq!(net.send((3, 1), flow(S1, G)).over_vxlan, [0; 0]);
    net.tell((2, 1), 1, older_report(G));
    assert_eq!(net.send((3, 1), flow(S1, G)).over_vxlan, [2]);
    net.tell((3, 1), 2, older_report(G));
    let copies = net.send((1, 1), flow(S1, G));
    assert_eq!((copies.over_bier, copies.over_vxlan), (vec![2], vec![3]));
}
