//! MAC addresses: learning, ageing, mobility, aliasing and mass withdrawal (RFC 7432).

use tables::Drop;
use wire::bgp::evpn::{RouteDistinguisher, RouteKey};
use wire::bgp::{Attributes, ExtendedCommunity};
use wire::ethernet::MacAddr;

use crate::segments::{dual, multihomed};
use crate::words::*;

fn places(net: &Network) -> Vec<String> {
    net.pes.keys().map(|pe| net.place(*pe, MAC)).collect()
}

/// Those of the MAC routes, as the last PE has them.
fn sequences(net: &Network) -> Vec<u32> {
    let paths = net.paths(net.pes.len() as u8, 2);
    paths.iter().map(|path| path.attributes.mac_mobility().unwrap_or_default().1).collect()
}

#[test]
fn a_station_is_advertised_until_it_has_been_silent_for_the_ageing_time() {
    let mut net = mesh(&[&*bridge("mac-aging = '100s'"); 2]);
    for _ in 0..5 {
        net.speak((1, 2), MAC);
        net.watch(99.0, |net| assert_eq!(places(net), ["port 2", "PEs [1]"]));
    }
    net.wait(52.0);
    assert_eq!((places(&net), sequences(&net)), (vec!["unknown".to_owned(); 2], vec![]));
}

#[test]
fn a_move_raises_the_sequence_number_and_the_old_pe_withdraws() {
    let mut net = mesh(&[&*bridge(""); 3]);
    net.speak((1, 1), MAC);
    net.speak((1, 2), MAC);
    assert_eq!((net.place(1, MAC), sequences(&net)), ("port 2".into(), vec![0]));
    net.speak((2, 1), MAC);
    assert_eq!(places(&net), ["PEs [2]", "port 1", "PEs [2]"]);
    net.speak((1, 1), MAC);
    assert_eq!((net.place(3, MAC), sequences(&net)), ("PEs [1]".into(), vec![2]));
}

#[test]
fn of_two_equal_claims_the_lower_address_wins() {
    let mut net = mesh(&[&*bridge(""); 3]);
    net.delay = 500;
    net.speak((2, 1), MAC);
    net.speak((1, 1), MAC);
    net.wait(2.0);
    assert_eq!(places(&net), ["port 1", "PEs [1]", "PEs [1]"]);
}

#[test]
fn a_mac_that_keeps_moving_is_held_and_counted() {
    let mut net = mesh(&[&*bridge(""); 2]);
    (0..30).for_each(|n| net.speak((1 + n % 2, 1), MAC));
    assert_eq!((sequences(&net), net.dropped(2, Drop::DuplicateMac)), (vec![10], 10));
    net.wait(180.0);
    net.speak((2, 1), MAC);
    assert_eq!(net.place(1, MAC), "PEs [2]");
}

#[test]
fn the_operator_chooses_what_a_duplicate_is() {
    let mut net = mesh(&[&*bridge("duplicate-moves = 2\nduplicate-window = '1h'"); 2]);
    (0..10).for_each(|n| net.speak((1 + n % 2, 1), MAC));
    net.wait(200.0);
    net.speak((2, 1), MAC);
    assert_eq!((net.place(2, MAC), sequences(&net)), ("PEs [1]".into(), vec![4]));
}

#[test]
fn a_station_moves_when_its_sequence_number_wraps_around() {
    let mut net = mesh(&["", &bridge("")]);
    let route = mac_route(1, VNI);
    let communities = vec![target(), ExtendedCommunity::mac_mobility(false, u32::MAX)];
    net.advertise(1, route, Attributes::new(address(1), communities));
    net.speak((2, 1), MAC);
    assert_eq!(net.place(2, MAC), "port 1");
}

#[test]
fn a_sticky_mac_does_not_move() {
    let mut net = mesh(&[&bridge(""), ""]);
    let route = mac_route(2, VNI);
    let communities = vec![target(), ExtendedCommunity::mac_mobility(true, 0)];
    net.advertise(2, route, Attributes::new(address(2), communities));
    net.speak((1, 1), MAC);
    assert_eq!((net.place(1, MAC), net.dropped(1, Drop::DuplicateMac)), ("PEs [2]".into(), 1));
}

#[test]
fn at_the_limit_a_further_station_is_counted_and_not_advertised() {
    let mut net = mesh(&[&*bridge("[limits]\nmacs-per-bridge = 3"); 2]);
    (0..4).for_each(|n| net.speak((1, 1), MacAddr([2, 0, 0, 0, 0xaa, n])));
    assert_eq!((sequences(&net).len(), net.dropped(1, Drop::MacLimit)), (3, 1));
}

#[test]
fn a_host_on_a_segment_is_reached_through_all_its_pes_and_has_not_moved() {
    let mut net = dual();
    net.speak((2, ES), MAC);
    assert_eq!(net.paths(3, 2)[0].route.detail.esi, ESI.parse().unwrap());
    assert_eq!(places(&net), ["port 3", "port 3", "PEs [1, 2]"]);
    (0..20).for_each(|n| net.speak((1 + n % 2, ES), MAC));
    assert_eq!(sequences(&net), [0, 0]);
    net.speak((3, 1), MAC);
    assert_eq!(places(&net), ["PEs [3]", "PEs [3]", "port 1"]);
    assert_eq!(sequences(&net), [1]);
}

#[test]
fn one_withdrawn_route_takes_a_pe_out_of_every_stations_paths() {
    let mut net = dual();
    net.speak((1, ES), MAC);
    let (rd, esi) = (RouteDistinguisher::new([192, 0, 2, 1].into(), 0), ESI.parse().unwrap());
    net.withdraw(1, RouteKey::AutoDiscovery { rd, esi, tag: u32::MAX });
    assert_eq!((net.place(3, MAC), sequences(&net)), ("PEs [2]".into(), vec![0]));
}

#[test]
fn a_pe_without_its_link_sends_to_its_partner() {
    let mut net = dual();
    net.speak((1, ES), MAC);
    net.speak((2, ES), MAC);
    net.set_link((1, ES), false);
    net.wait(0.0);
    assert_eq!(places(&net), ["PEs [2]", "port 3", "PEs [2]"]);
}

#[test]
fn a_single_active_segment_has_no_aliases() {
    let mut net = multihomed("", &["mode = 'single-active'"; 2]);
    net.speak((1, ES), MAC);
    assert_eq!(places(&net), ["port 3", "PEs [1]", "PEs [1]"]);
}
