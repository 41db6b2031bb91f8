//! Routes as other vendors' PEs send them, and bad ones. Router 2 plays such a PE.

use wire::bgp::evpn::{Label, RouteKey};
use wire::bgp::{Attributes, ExtendedCommunity, PmsiTunnel, Tunnel};
use wire::bier::BfrId;

use crate::words::*;

const PROXY: ExtendedCommunity = ExtendedCommunity::multicast_flags(true, true);

fn pair() -> Network {
    let mut net = mesh(&[&bridge(BIER), ""]);
    net.advertise(2, imet(2).into(), imet_attributes(2, &[PROXY]));
    net
}

fn join(net: &mut Network, key: RouteKey, flags: u8) {
    net.advertise(2, with_flags(key, flags), Attributes::new(address(2), vec![target()]));
}

fn draws(net: &Network, source: &str, group: &str) -> bool {
    net.send((1, 1), flow(source, group)).over_vxlan == [2]
}

#[test]
fn wildcards_draw_traffic_with_or_without_the_exclude_flag() {
    for (source, group, flags) in [
        (None, None, 0x00),
        (None, None, 0x04),
        (None, None, 0x0e),
        (None, Some(G), 0x04),
        (None, Some(G), 0x06),
        (Some(S2), Some(G), 0x0c),
    ] {
        let mut net = pair();
        assert!(!draws(&net, S1, G));
        join(&mut net, smet(2, source, group), flags);
        assert_eq!((draws(&net, S1, G), draws(&net, S6, G6)), (true, group.is_none()), "{flags}");
    }
}

#[test]
fn the_igmpv1_flag_reserved_flags_and_a_lone_exclude_flag_are_ignored() {
    for flags in [0x03, 0xf2, 0x0a] {
        let mut net = pair();
        net.receive((1, 3), hello(105));
        join(&mut net, smet(2, None, Some(G)), flags);
        assert_eq!((draws(&net, S1, G), net.reports()), (true, vec![((1, 3), older_report(G))]));
    }
}

#[test]
fn unfit_flags_withdraw_the_route_with_a_reason_and_keep_the_session() {
    for (source, group, good, bad) in [
        (None, G, 0x02, 0x00),
        (None, G, 0x02, 0x01),
        (None, G, 0x02, 0x08),
        (Some(S1), G, 0x04, 0x02),
        (Some(S1), G, 0x04, 0x06),
        (None, G6, 0x01, 0x05),
        (Some(S6), G6, 0x02, 0x01),
    ] {
        let (mut net, sender) = (pair(), if group == G { S1 } else { S6 });
        join(&mut net, smet(2, source, Some(group)), good);
        assert!(draws(&net, sender, group));
        join(&mut net, smet(2, source, Some(group)), bad);
        assert!(!draws(&net, sender, group), "{bad}");
        assert!(net.unused(1)[0].starts_with("treated as withdrawn"));
        let peer = &net.router(1).speaker().unwrap().show_peers(net.now)[0];
        assert_eq!((peer.sessions, peer.received, peer.treated_as_withdrawn), (1, 1, 1));
    }
}

#[test]
fn a_route_for_the_unspecified_source_does_not_disturb_that_for_any_source() {
    let mut net = pair();
    join(&mut net, smet(2, None, Some(G)), 0x02);
    join(&mut net, smet(2, Some("0.0.0.0"), Some(G)), 0x04);
    net.withdraw(2, smet(2, Some("0.0.0.0"), Some(G)));
    assert!(draws(&net, S1, G));
}

#[test]
fn several_df_election_communities_are_as_good_as_none() {
    let weights = ExtendedCommunity::from_bytes([6, 6, 1, 0, 0, 0, 0, 0]);
    let election = |count| Attributes::new(address(2), vec![weights; count]).df_election();
    assert_eq!([1, 2].map(|count| election(count).map(|it| it.algorithm)), [Some(1), None]);
}

#[test]
fn a_pe_that_claims_no_proxy_gets_everything() {
    for communities in [&[][..], &[ExtendedCommunity::multicast_flags(false, false)]] {
        let mut net = pair();
        net.tell((1, 2), 1, report(Allow, G, &[S1]));
        net.advertise(2, imet(2).into(), imet_attributes(2, communities));
        assert!(draws(&net, S1, G) && draws(&net, S2, G) && draws(&net, S6, G6));
        net.advertise(2, imet(2).into(), imet_attributes(2, &[PROXY]));
        assert!(!draws(&net, S1, G) && !draws(&net, S6, G6));
    }
}

#[test]
fn an_unknown_community_costs_the_route_nothing() {
    let (mut net, odd) = (pair(), ExtendedCommunity::Unknown([6, 0x7f, 1, 2, 3, 4, 5, 6]));
    let route = with_flags(smet(2, None, Some(G)), 0x02);
    net.advertise(2, route, Attributes::new(address(2), vec![odd, target()]));
    assert!(draws(&net, S1, G));
}

#[test]
fn a_bare_withdrawal_a_new_target_or_a_closed_session_clears_the_pe() {
    let key = smet(2, None, Some(G));
    let retarget = |net: &mut Network| {
        let other = ExtendedCommunity::RouteTarget("65000:7".parse().unwrap());
        net.advertise(2, with_flags(key, 0x02), Attributes::new(address(2), vec![other]));
    };
    let endings: [&dyn Fn(&mut Network); 3] =
        [&|net| net.withdraw(2, key), &retarget, &|net| net.kill(2)];
    for ending in endings {
        let mut net = pair();
        join(&mut net, key, 0x02);
        ending(&mut net);
        net.wait(0.0);
        assert_eq!((draws(&net, S1, G), net.router(1).bridge_sizes()), (false, (0, 0)));
    }
}

#[test]
fn a_smet_route_waits_for_the_imet_route_of_its_originator() {
    let mut net = mesh(&[&bridge(BIER), ""]);
    join(&mut net, smet(2, None, Some(G)), 0x02);
    assert_eq!(net.unused(1), ["its PE has no usable IMET route"]);
    net.advertise(2, imet(2).into(), imet_attributes(2, &[PROXY]));
    assert!(draws(&net, S1, G) && net.unused(1).is_empty());
    net.withdraw(2, imet(2));
    assert!(!draws(&net, S1, G));
    net.wait(11.0);
    assert!(net.pes[&1].tables.fabric.known_vteps.is_empty());
}

#[test]
fn a_pe_whose_vni_is_1600_is_sent_that_and_not_the_label_100() {
    let (mut net, good) = (mesh(&[&bridge(BIER), ""]), imet_attributes(2, &[]));
    let pmsi = good.pmsi.clone().map(|pmsi| PmsiTunnel { label: Label::from_vni(1600), ..pmsi });
    net.advertise(2, imet(2).into(), Attributes { pmsi, ..good });
    let vteps = net.pes[&1].tables.fabric.vteps.iter().flatten();
    assert_eq!(
        Vec::from_iter(vteps.map(|it| (it.ends.remote, it.vni))),
        [(address(2), Some(1600))]
    );
}

#[test]
fn an_unusable_imet_route_is_shown_with_its_reason() {
    let good = || imet_attributes(2, &[]);
    let mpls = ExtendedCommunity::from_bytes([3, 0x0c, 0, 0, 0, 0, 0, 10]);
    let tagged = RouteKey::Imet { rd: distinguisher(2), tag: 5, originator: address(2) };
    let ours = RouteKey::Imet { rd: distinguisher(2), tag: 0, originator: address(1) };
    for (key, attributes, reason) in [
        (imet(2), Attributes { pmsi: None, ..good() }, "it has no PMSI Tunnel attribute"),
        (imet(2), imet_attributes(2, &[mpls]), "its encapsulation is not VXLAN"),
        (tagged, good(), "no bridge has its route target and tag"),
        (ours, good(), "its originator has our address"),
    ] {
        let mut net = mesh(&[&bridge(BIER), ""]);
        net.advertise(2, key.into(), attributes);
        assert_eq!(net.unused(1), [reason]);
        assert_eq!(net.send((1, 1), Frame::Broadcast).over_vxlan, [0; 0]);
    }
}

#[test]
fn an_ipv6_tunnel_is_shown_and_another_sub_domain_gets_vxlan() {
    let bier = |subdomain| Tunnel::Bier {
        subdomain,
        bfr_id: BfrId::new(2).unwrap(),
        prefix: at("2001:db8::2"),
    };
    for (tunnel, kind, vtep) in [
        (Tunnel::IngressReplication { endpoint: at("2001:db8::2") }, "vxlan", at("2001:db8::2")),
        (bier(0), "bier", address(2)),
        (bier(1), "vxlan", address(2)),
    ] {
        let (mut net, mut attributes) = (pair(), imet_attributes(2, &[]));
        attributes.pmsi.as_mut().unwrap().tunnel = tunnel;
        net.advertise(2, imet(2).into(), attributes);
        let row = &net.router(1).show_pes(0)[0];
        assert_eq!((row.tunnel, row.vtep, row.igmp_proxy), (Some(kind), Some(vtep), false));
    }
}

#[test]
fn across_a_basic_session_both_pes_flood_by_vxlan() {
    let config =
        |pe: u8| router(pe, &(bgp([3 - pe].into_iter(), "profile = 'basic'") + &bridge(BIER)));
    let mut net = Network::new(&[config(1), config(2)]);
    net.tell((2, 1), 1, older_report(G));
    let copies = net.send((1, 1), flow(S1, G));
    assert_eq!(
        (net.routes(1, 6), copies.over_vxlan, copies.links),
        (vec![], vec![2], vec![(2, 1)])
    );
}
