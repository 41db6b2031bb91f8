//! Routes for excluded sources, and the exclude flag: rules 5 and 6 of the proxy draft's section 4.1.1.

use wire::bgp::evpn::RouteKey;
use wire::bgp::{Attributes, ExtendedCommunity};

use crate::log::logged;
use crate::segments::{dual, forwarders, multihomed};
use crate::words::*;

const S3: &str = "203.0.113.3";

/// Which of the three sources router 1 sends to router 2.
fn crossing(net: &Network) -> [bool; 3] {
    [S1, S2, S3].map(|source| net.send((1, 1), flow(source, G)).over_vxlan == [2])
}

/// Router 2 plays another vendor's PE.
fn with_foreign_pe() -> Network {
    let mut net = mesh(&[&bridge(""), ""]);
    let proxy = ExtendedCommunity::multicast_flags(true, true);
    net.advertise(2, imet(2).into(), imet_attributes(2, &[proxy]));
    net
}

fn join(net: &mut Network, source: Option<&str>, group: &str, flags: u8) {
    let route = with_flags(smet(2, source, Some(group)), flags);
    net.advertise(2, route, Attributes::new(address(2), vec![target()]));
}

#[test]
fn an_excluded_source_has_a_route_beside_that_of_its_group() {
    for (source, group, routes) in [
        (S1, G, ["2 (*,239.1.1.1) 0x0c", "2 (203.0.113.1,239.1.1.1) 0x0c"]),
        (S6, G6, ["2 (*,ff15::1) 0x0a", "2 (2001:db8:5::1,ff15::1) 0x0a"]),
    ] {
        let mut net = mesh(&[&*bridge(""); 2]);
        net.tell((2, 1), 1, report(ToExclude, group, &[source]));
        assert_eq!(net.routes(1, 6), routes);
        net.tell((2, 1), 1, report(ToInclude, group, &[]));
        net.wait(3.0);
        assert_eq!((net.routes(1, 6), net.router(1).bridge_sizes()), (vec![], (0, 0)));
    }
}

#[test]
fn a_source_stays_off_the_core_only_while_every_member_of_the_pe_excludes_it() {
    for (other, crosses) in [
        (report(ToExclude, G, &[S1, S2]), [false, false, true]),
        (report(ToExclude, G, &[S2, S3]), [true, false, true]),
        (report(Allow, G, &[S2]), [false, true, true]),
        (older_report(G), [true; 3]),
    ] {
        let mut net = mesh(&[&*bridge(""); 2]);
        net.tell((2, 1), 1, report(ToExclude, G, &[S1, S2]));
        net.tell((2, 2), 2, other);
        assert_eq!(crossing(&net), crosses);
    }
}

#[test]
fn a_pes_exclude_routes_ask_for_every_other_source_with_or_without_a_route_for_the_group() {
    for (any_source, crosses) in
        [(None, [false, false, true]), (Some(0x0c), [false, false, true]), (Some(0x0e), [true; 3])]
    {
        let mut net = with_foreign_pe();
        for source in [S1, S2] {
            join(&mut net, Some(source), G, 0x0c);
        }
        if let Some(flags) = any_source {
            join(&mut net, None, G, flags);
        }
        assert_eq!(crossing(&net), crosses);
        net.withdraw(2, smet(2, Some(S1), Some(G)));
        assert!(crossing(&net)[0]);
    }
}

#[test]
fn a_pe_that_wants_every_group_gets_what_its_hosts_exclude() {
    let mut net = mesh(&[&bridge(""), &bridge("router-ports = ['p3']")]);
    net.tell((2, 1), 1, report(ToExclude, G, &[S1]));
    assert_eq!(net.send((1, 1), flow(S1, G)).links, [(2, 3)]);
}

#[test]
fn a_router_is_told_the_sources_that_all_pes_exclude_in_one_record() {
    let mut net = mesh(&[&bridge("router-ports = ['p3']"), &bridge(""), &bridge("")]);
    let mut answers = Vec::new();
    for (pe, sources) in [(2, [S1, S2]), (3, [S2, S3])] {
        net.tell((pe, 1), 1, report(ToExclude, G, &sources));
        net.wait(4.0);
        net.sent.clear();
        net.tell((1, 3), 200, general_query());
        net.wait(1.0);
        answers.extend(net.reports());
    }
    assert_eq!(answers, [&[S1, S2][..], &[S2]].map(|it| ((1, 3), report(IsExclude, G, it))));
}

#[test]
fn a_segment_is_spared_a_source_that_its_host_excludes_at_the_other_pe() {
    let mut net = dual();
    let served = |net: &Network| [S1, S2].map(|it| forwarders(net, (3, 1), flow(it, G)).len());
    net.tell((2, ES), 1, report(IsExclude, G, &[S1]));
    assert_eq!((served(&net), net.routes(1, 7).len()), ([0, 1], 2));
    net.tell((2, ES), 1, report(ToExclude, G, &[]));
    assert_eq!(served(&net), [1, 1]);
}

#[test]
fn a_failed_partners_lone_exclude_route_is_kept_as_a_join_until_the_hosts_have_answered() {
    let (mut net, esi) = (multihomed("", &[""]), ESI.parse().unwrap());
    let (rd, originator) = (distinguisher(2), address(2));
    let evi = ExtendedCommunity::EviRouteTarget("65000:100".parse().unwrap());
    let import = ExtendedCommunity::EsImport(wire::bgp::evpn::Esi::es_import(esi));
    let attributes = Attributes::new(originator, vec![import, evi]);
    let (source, group) = (Some(at(S1)), Some(at(G)));
    let join = RouteKey::JoinSync { rd, esi, tag: 0, source, group, originator };
    net.advertise(2, RouteKey::Segment { rd, esi, originator }.into(), attributes.clone());
    net.advertise(2, with_flags(join, 0x0c), attributes);
    net.kill(2);
    let served = |net: &Network| net.send((1, 1), flow(S2, G)).links == [(1, ES)];
    net.watch(40.0, |net| assert!(served(net)));
    net.wait(5.0);
    assert!(!served(&net));
}

#[test]
fn both_versions_without_the_exclude_flag_are_logged_as_an_error_and_still_served() {
    for (source, group, good, bad) in [(S1, G, 0x0e, 0x06), (S6, G6, 0x0b, 0x03)] {
        let mut net = with_foreign_pe();
        assert_eq!(logged(|| join(&mut net, None, group, good)), [""; 0]);
        let lines = logged(|| [bad, good, bad].map(|it| join(&mut net, None, group, it))[0]);
        let [line] = &lines[..] else { panic!("{lines:?}") };
        assert!(line.starts_with("ERROR") && line.contains(&format!("192.0.2.2 for {group}")));
        assert_eq!(net.send((1, 1), flow(source, group)).over_vxlan, [2]);
    }
}

#[test]
fn a_source_beside_both_versions_is_logged() {
    let mut net = with_foreign_pe();
    let lines = logged(|| join(&mut net, Some(S1), G, 0x06));
    assert!(lines.len() == 1 && lines[0].contains("is treated as withdrawn"), "{lines:?}");
}
