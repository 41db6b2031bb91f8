//! Joins and leaves on a multi-homed segment: sections 6, 7, 9.2, 9.3 and 9.5 of the proxy draft.

use tables::Drop;
use wire::bgp::evpn::{Esi, RouteKey};
use wire::bgp::{Attributes, ExtendedCommunity};
use wire::membership::Message;

use crate::segments::{dual, forwarders, multihomed};
use crate::words::*;

const REMOTE: Link = (3, 1);

/// A source, a group, its join and its leave.
fn memberships() -> [(&'static str, &'static str, Message, Message); 6] {
    [
        (S1, G, older_report(G), leave(G)),
        (S1, G, report(ToExclude, G, &[]), report(ToInclude, G, &[])),
        (S1, SSM, report(Allow, SSM, &[S1]), report(Block, SSM, &[S1])),
        (S6, G6, older_report(G6), leave(G6)),
        (S6, G6, report(ToExclude, G6, &[]), report(ToInclude, G6, &[])),
        (S6, G6, report(Allow, G6, &[S6]), report(Block, G6, &[S6])),
    ]
}

fn is_served(net: &Network) -> bool {
    forwarders(net, REMOTE, flow(S1, G)).len() == 1
}

fn multicast_routes(net: &Network) -> Vec<String> {
    [6, 7, 8].map(|route_type| net.routes(3, route_type)).concat()
}

fn join_sync(pe: u8, esi: Esi) -> RouteKey {
    let (rd, group, originator) = (distinguisher(pe), Some(at(G)), address(pe));
    RouteKey::JoinSync { rd, esi, tag: 0, source: None, group, originator }
}

fn evi(target: &str) -> ExtendedCommunity {
    ExtendedCommunity::EviRouteTarget(target.parse().unwrap())
}

#[test]
fn a_join_at_either_pe_is_synchronised_and_only_the_df_asks_for_it() {
    for pe in [1, 2] {
        let mut net = dual();
        net.tell((pe, ES), 1, older_report(G));
        assert_eq!(net.routes(3 - pe, 7), [format!("{pe} (*,239.1.1.1) 0x02")]);
        assert_eq!(net.routes(3, 6), ["1 (*,239.1.1.1) 0x02"]);
        let learnt = |pe| net.router(pe).show_segments(9)[0].bridges[0].joins[0].learnt_from;
        assert_eq!([learnt(pe), learnt(3 - pe)], [None, Some(address(pe))]);
        assert_eq!(net.send((2, 1), flow(S1, G)).links, [(2, ES)]);
    }
}

#[test]
fn sync_routes_carry_the_es_import_and_one_evi_rt_and_other_pes_ignore_them() {
    let (mut net, esi) = (dual(), ESI.parse::<Esi>().unwrap());
    net.tell((2, ES), 1, older_report(G));
    net.tell((2, ES), 1, leave(G));
    let ([join], [leave]) = (&net.paths(1, 7)[..], &net.paths(1, 8)[..]) else { panic!() };
    for path in [join, leave] {
        let communities = &path.attributes.communities;
        assert_eq!(
            communities[..],
            [ExtendedCommunity::EsImport(esi.es_import()), evi("65000:100")]
        );
        assert_eq!((path.route.detail.flags.0, path.route.detail.reserved), (0x02, [0; 4]));
    }
    let (rd, group, originator) = (distinguisher(2), Some(at(G)), address(2));
    assert_eq!(join.route.key, join_sync(2, esi));
    assert_eq!(
        leave.route.key,
        RouteKey::LeaveSync { rd, esi, tag: 0, source: None, group, originator }
    );
    assert_eq!(net.unused(3), ["no segment here has its ESI"; 4]);
}

#[test]
fn a_leave_at_either_pe_ends_a_join_at_either_after_the_maximum_response_time() {
    for (source, group, join, leave) in memberships() {
        for (joined, left) in [(1, 1), (1, 2), (2, 1), (2, 2)] {
            let mut net = dual();
            net.tell((joined, ES), 1, join.clone());
            net.tell((left, ES), 1, leave.clone());
            assert_eq!(net.paths(3 - left, 8)[0].route.detail.max_response_time, 25);
            net.watch(2.49, |net| assert_eq!(forwarders(net, REMOTE, flow(source, group)), [1]));
            net.wait(0.02);
            assert_eq!(multicast_routes(&net), [""; 0], "{leave:?} {joined} {left}");
        }
    }
}

#[test]
fn a_leave_without_a_join_is_queried_and_synchronised_with_the_configured_delta() {
    let mut net = multihomed("", &["leave-delta = '2s'"; 2]);
    net.tell((2, ES), 1, leave(G));
    net.wait(3.9);
    assert_eq!(net.paths(1, 8)[0].route.detail.max_response_time, 40);
    let asked = net.queries((2, ES)).into_iter().map(|(ago, query)| (ago, query.group));
    assert_eq!(Vec::from_iter(asked), [(3.9, Some(at(G))), (2.9, Some(at(G)))]);
    net.wait(0.2);
    assert_eq!((multicast_routes(&net), net.queries((1, ES))), (vec![], vec![]));
}

#[test]
fn a_report_at_either_pe_during_the_leave_keeps_the_stream() {
    for (source, group, join, leave) in memberships() {
        for (joined, left, answered) in (0..8).map(|n| (1 + n / 4, 1 + n / 2 % 2, 1 + n % 2)) {
            let mut net = dual();
            let served =
                |net: &Network| assert_eq!(forwarders(net, REMOTE, flow(source, group)), [1]);
            net.tell((joined, ES), 1, join.clone());
            net.delay = 200;
            net.tell((left, ES), 1, leave.clone());
            net.watch(2.0, served);
            net.tell((answered, ES), 2, join.clone());
            net.watch(60.0, served);
            assert_eq!((net.routes(3, 7).len(), net.routes(3, 8).len()), (1, 0));
        }
    }
}

#[test]
fn further_leaves_do_not_restart_the_timer() {
    let mut net = dual();
    net.tell((1, ES), 1, older_report(G));
    for pe in [2, 2, 1] {
        net.tell((pe, ES), 1, leave(G));
        net.wait(0.8);
    }
    assert_eq!((is_served(&net), net.routes(3, 8).len()), (true, 1));
    net.wait(0.2);
    net.watch(10.0, |net| assert_eq!(multicast_routes(net), [""; 0]));
}

#[test]
fn a_member_that_answers_and_then_leaves_during_the_timer_is_asked_again() {
    let mut net = dual();
    for (pe, message) in [(1, older_report(G)), (2, leave(G)), (1, older_report(G)), (2, leave(G))]
    {
        net.tell((pe, ES), 1, message);
        net.wait(0.5);
    }
    net.wait(5.0);
    assert_eq!(multicast_routes(&net), [""; 0]);
}

#[test]
fn an_immediate_leave_has_a_time_of_zero_and_ends_the_partners_join() {
    for (source, group, join, leave) in memberships() {
        let mut net = multihomed("immediate-leave = true", &["", ""]);
        net.tell((1, ES), 1, join);
        net.tell((2, ES), 1, leave);
        assert_eq!(net.paths(1, 8)[0].route.detail.max_response_time, 0);
        assert_eq!(net.send(REMOTE, flow(source, group)).over_vxlan, [0; 0]);
        net.wait(0.2);
        assert_eq!((multicast_routes(&net), net.queries((2, ES))), (vec![], vec![]));
    }
}

#[test]
fn a_join_that_expires_is_withdrawn_and_the_smet_route_follows() {
    let mut net = dual();
    net.tell((2, ES), 1, older_report(G));
    net.watch(269.0, |net| assert!(is_served(net)));
    net.wait(2.1);
    assert_eq!(multicast_routes(&net), [""; 0]);
}

#[test]
fn a_failed_partners_joins_are_queried_at_once_and_expire_unless_answered() {
    let failures: [fn(&mut Network); 2] = [|net| net.kill(2), |net| net.set_link((2, ES), false)];
    for failure in failures {
        let mut net = dual();
        net.tell((2, ES), 1, older_report(G));
        net.tell((2, ES), 2, older_report(G6));
        failure(&mut net);
        net.wait(0.0);
        let queries = net.queries((1, ES));
        assert!(matches!(&queries[..], [(0.0, query)] if query.group.is_none()), "{queries:?}");
        net.wait(40.0);
        assert_eq!(net.routes(3, 6).len(), 2);
        net.tell((1, ES), 1, older_report(G));
        net.watch(5.0, |net| assert!(is_served(net)));
        assert_eq!(net.routes(3, 6), ["1 (*,239.1.1.1) 0x02"]);
    }
}

#[test]
fn a_join_whose_route_outlives_its_pes_segment_route_does_not_expire() {
    let (mut net, esi) = (multihomed("", &[""]), ESI.parse::<Esi>().unwrap());
    let import = ExtendedCommunity::EsImport(esi.es_import());
    let member = RouteKey::Segment { rd: distinguisher(2), esi, originator: address(2) };
    let attributes = Attributes::new(address(2), vec![import, evi("65000:100")]);
    net.advertise(2, member.into(), attributes.clone());
    net.advertise(2, with_flags(join_sync(2, esi), 0x02), attributes.clone());
    net.withdraw(2, member);
    net.advertise(2, member.into(), attributes);
    net.wait(600.0);
    assert_eq!(net.routes(2, 6), ["1 (*,239.1.1.1) 0x02"]);
}

#[test]
fn a_router_heard_by_one_pe_gets_one_copy_of_every_group_and_its_answers() {
    let mut net = dual();
    net.receive((2, ES), hello(105));
    net.tell((3, 2), 1, older_report(G));
    assert_eq!(net.routes(3, 6), ["1 (*,*) 0x00", "3 (*,239.1.1.1) 0x02"]);
    assert_eq!(forwarders(&net, REMOTE, flow(S6, G6)), [1]);
    for pe in [1, 2] {
        net.wait(2.0);
        net.sent.clear();
        net.tell((pe, ES), 200, general_query());
        net.wait(1.0);
        assert_eq!(net.reports(), [((pe, ES), older_report(G))]);
    }
}

#[test]
fn a_bad_sync_route_is_unused_and_shown_with_its_reason() {
    let (esi, other) = (ESI.parse::<Esi>().unwrap(), Esi([1; 10]));
    let import = |esi: Esi| ExtendedCommunity::EsImport(esi.es_import());
    let ours = evi("65000:100");
    for (esi, communities, reason) in [
        (other, vec![import(other), ours], "no segment here has its ESI"),
        (esi, vec![import(esi)], "EVI-RT"),
        (esi, vec![import(esi), ours, evi("65000:7")], "EVI-RT"),
        (esi, vec![import(esi), ours, evi("[2001:db8::1]:7")], "EVI-RT"),
        (esi, vec![import(esi), evi("65000:7")], "no bridge on its segment"),
        (esi, vec![import(other), ours], "ES-Import"),
        (esi, vec![target(), ours], "ES-Import"),
    ] {
        let mut net = mesh(&[&(bridge("") + &segment("")), ""]);
        let route = with_flags(join_sync(2, esi), 0x02);
        net.advertise(2, route, Attributes::new(address(2), communities));
        assert!(net.unused(1)[0].contains(reason), "{:?}", net.unused(1));
        assert_eq!(net.routes(2, 6), [""; 0]);
    }
}

#[test]
fn leaves_for_groups_that_nobody_joined_stop_at_the_limit() {
    let mut net = multihomed("", &["[limits]\ngroups-per-port = 10"; 2]);
    (0..11).for_each(|n| net.tell((2, ES), 1, leave(&format!("239.2.0.{n}"))));
    assert_eq!((net.routes(1, 8).len(), net.dropped(2, Drop::GroupLimit)), (10, 1));
}

#[test]
fn sync_routes_have_the_tag_of_their_bridge() {
    let mut net = multihomed("ethernet-tag = 20", &["", ""]);
    net.tell((2, ES), 1, older_report(G));
    net.tell((1, ES), 1, leave(G));
    assert!(matches!(net.paths(1, 7)[0].route.key, RouteKey::JoinSync { tag: 20, .. }));
    assert!(matches!(net.paths(2, 8)[0].route.key, RouteKey::LeaveSync { tag: 20, .. }));
    assert!(is_served(&net));
    net.wait(3.0);
    assert!(!is_served(&net));
}

#[test]
fn each_kind_of_route_target_has_its_evi_rt() {
    for target in ["65000:100", "192.0.2.1:100", "4200000000:100", "[2001:db8::1]:100"] {
        let remote = bridge("").replace("65000:100", target);
        let multihomed = remote.clone() + &segment("");
        let mut net = mesh(&[&multihomed, &multihomed, &remote]);
        net.tell((2, ES), 1, older_report(G));
        assert_eq!(net.paths(1, 7)[0].attributes.evi_route_target(), target.parse().ok());
        assert!(is_served(&net), "{target}");
        net.tell((1, ES), 1, leave(G));
        net.wait(3.0);
        assert_eq!(multicast_routes(&net), [""; 0], "{target}");
    }
}

#[test]
fn the_ipv6_route_targets_of_a_segment_are_spread_over_routes_that_fit_a_message() {
    let bridges = String::from_iter((1..=256).map(|n| {
        format!(
            "[[bridge]]\nname = 'b{n}'\nvni = {n}\nports = ['p3.{n}']\nroute-target = '[::1]:{n}'\n"
        )
    }));
    let mut net =
        Network::starting(0, &[meshed(1, 2, &(bridges + &segment(""))), meshed(2, 2, "")]);
    net.wait(2.0);
    let mut paths = net.paths(2, 1);
    paths.retain(|path| matches!(path.route.key, RouteKey::AutoDiscovery { tag: u32::MAX, .. }));
    assert_eq!(paths.iter().flat_map(|path| path.attributes.route_targets()).count(), 256);
}

#[test]
fn a_reflector_passes_a_leaves_reserved_field_on() {
    let client = |pe| router(pe, &bgp([3].into_iter(), ""));
    let reflector = router(3, &bgp(1..=2, "reflector-client = true"));
    let (mut net, esi) = (Network::new(&[client(1), client(2), reflector]), Esi([1; 10]));
    let (rd, group, originator) = (distinguisher(2), Some(at(G)), address(2));
    let key = RouteKey::LeaveSync { rd, esi, tag: 0, source: None, group, originator };
    let mut route = with_flags(key, 0x02);
    route.detail.reserved = [1, 2, 3, 4];
    net.advertise(2, route, Attributes::new(address(2), vec![evi("65000:100")]));
    assert_eq!(net.route(1, key).unwrap().route, route);
}
