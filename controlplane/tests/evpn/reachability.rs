//! Stations, elections and sessions follow the underlay, and do not wait for BGP's hold time.

use bierd_controlplane::KernelHop;
use bierd_controlplane::bgp::PeerState;
use tables::Gate;
use wire::bgp::Attributes;

use crate::segments::{elected, forwarders, multihomed};
use crate::words::*;

/// PEs 1 and 2 on a segment, and PE 3, with a route between any two.
fn routed(bridge_keys: &str, segment_keys: &str) -> Network {
    let sections =
        |pe| bridge(bridge_keys) + &if pe < 3 { segment(segment_keys) } else { "".into() };
    let configs = (1..=3).map(|pe| over_kernel(&meshed(pe, 3, &sections(pe))));
    let mut net = Network::new(&Vec::from_iter(configs));
    (1..=3).for_each(|pe| net.set_routes(pe, &[]));
    net.wait(5.0);
    net
}

#[test]
fn a_station_is_sent_to_only_those_of_its_pes_that_have_a_route() {
    for keys in [BIER, ""] {
        let mut net = routed(keys, "");
        net.speak((1, ES), MAC);
        for (missing, place) in
            [(&[1][..], "PEs [2]"), (&[2], "PEs [1]"), (&[1, 2], "unknown"), (&[], "PEs [1, 2]")]
        {
            net.set_routes(3, missing);
            assert_eq!(net.place(3, MAC), place);
        }
    }
}

#[test]
fn of_two_routes_for_a_station_one_without_a_path_does_not_count() {
    let mut net = mesh(&[&bridge(""), "", ""]);
    for pe in [2, 3] {
        net.advertise(pe, mac_route(pe, VNI), Attributes::new(address(pe), vec![target()]));
    }
    net.set_routes(1, &[2]);
    assert_eq!(net.place(1, MAC), "PEs [3]");
    assert_eq!(net.unused(1), ["its next hop cannot be reached"]);
}

#[test]
fn a_pe_that_only_bier_reaches_is_reachable() {
    let mut net = multihomed(BIER, &["", ""]);
    net.speak((1, ES), MAC);
    (1..=3).for_each(|pe| net.set_routes(pe, &[1, 2, 3]));
    assert_eq!((net.place(3, MAC), elected(&net, 1..=2)), ("PEs [1, 2]".into(), vec![1, 1]));
}

#[test]
fn a_df_that_loses_its_route_is_replaced_at_once_and_returns_with_it() {
    for keys in [BIER, ""] {
        let mut net = routed(keys, "");
        net.set_routes(2, &[1]);
        assert_eq!(net.gate((2, ES)), Gate::Open);
        assert_eq!(forwarders(&net, (1, ES), Frame::Broadcast), [0; 0], "it may still send to us");
        net.set_routes(2, &[]);
        assert_eq!(forwarders(&net, (3, 1), Frame::Broadcast), [1]);
    }
}

#[test]
fn a_pe_that_reaches_nobody_does_not_take_a_segment_over() {
    let mut net = routed("", "mode = 'single-active'");
    net.set_routes(2, &[1, 3]);
    assert_eq!([1, 2].map(|pe| net.gate((pe, ES))), [Gate::Open, Gate::Closed]);
}

#[test]
fn a_session_ends_with_the_carrier_of_its_only_way_and_returns_with_it() {
    let second_uplink = "port = [{ name = 'other', role = 'core', interface = 'eth9' },";
    // An internal session with a distant peer is left to the IGP, which may find another way.
    // So is one over an unnumbered link, where the peer's address is its own gateway.
    for (asn, gateway, interfaces, ends) in [
        (65002, None, &["eth0"][..], true),
        (65000, None, &["eth0"], true),
        (65000, Some(2), &["eth0"], false),
        (65002, Some(99), &["eth0"], true),
        (65002, Some(99), &["eth0", "eth9"], false),
        (65000, Some(99), &["eth0"], false),
    ] {
        let ours = router(1, &(bgp([2].into_iter(), &format!("asn = {asn}")) + &bridge("")));
        let theirs = bgp([].into_iter(), "").replace("65000", &asn.to_string());
        let theirs = router(2, &(theirs + &peer(1, "asn = 65000\npassive = true") + &bridge("")));
        let ours = ours.replace("port = [", second_uplink).replace("retry = '1s'", "retry = '40s'");
        let mut net = Network::new(&[ours, theirs]);
        let hop = |name: &&str| KernelHop {
            interface: name.to_string(),
            gateway: address(gateway.unwrap_or(2)),
            is_connected: gateway.is_none(),
            mac: None,
        };
        // The kernel may take the route away before the port says that its link is gone.
        for hops in [interfaces.iter().map(hop).collect(), Vec::new()] {
            net.with(1, |it, now| it.handle_kernel_routes(now, [(address(2), hops)].into()));
        }
        net.set_link((1, 1), false);
        assert_eq!(net.paths(1, 3).len(), if ends { 1 } else { 2 }, "{asn} by {gateway:?}");
        net.wait(1.0);
        net.set_link((1, 1), true);
        net.wait(1.0);
        let peer = &net.router(1).speaker().unwrap().show_peers(net.now)[0];
        assert_eq!((peer.state, peer.sessions), (PeerState::Established, 1 + u64::from(ends)));
    }
}
