//! ARP and ND suppression (RFC 9161).

use bierd_controlplane::bgp::Path;
use tables::{AddressKey, Drop, LaneKind, Note};
use wire::bgp::evpn::{Route, RouteKey};
use wire::bgp::{Attributes, ExtendedCommunity};
use wire::ethernet::{self, MacAddr};
use wire::resolution::{Message, Owner, Question};

use crate::segments::multihomed;
use crate::words::*;

const SUPPRESS: &str = "arp-suppression = true";
const ASKER: MacAddr = MacAddr([2, 0, 0, 0, 0xbb, 1]);
const OTHER: MacAddr = MacAddr([2, 0, 0, 0, 0xcc, 1]);
const V4: &str = "10.0.0.7";
const V6: &str = "2001:db8::7";

/// An ARP request, laid out by hand from RFC 826.
fn request(from: MacAddr, sender: [u8; 4], target: [u8; 4]) -> Vec<u8> {
    let start = [8, 6, 0, 1, 8, 0, 6, 4, 0, 1];
    [&[0xff; 6][..], &from.0, &start, &from.0, &sender, &[0; 6], &target].concat()
}

impl Network {
    fn resolve(&mut self, link: Link, frame: Vec<u8>) {
        self.punt(link, LaneKind::Resolution, Note::None, frame);
        self.wait(0.0);
    }

    /// A station answers a request for its `address`.
    fn claim(&mut self, link: Link, mac: MacAddr, address: &str) {
        let asker_address = at(if at(address).is_ipv4() { "10.0.0.99" } else { "fe80::99" });
        let question = Question { target: at(address), asker: ASKER, asker_address };
        self.resolve(link, question.answer(Owner { mac, is_router: true }, None));
    }

    /// The station that is named in answer to a probe for [`V4`].
    fn probe(&mut self, link: Link, asker: MacAddr) -> Option<MacAddr> {
        self.frames.clear();
        self.resolve(link, request(asker, [0; 4], [10, 0, 0, 7]));
        let (port, frame) = self.frames.pop()?;
        assert_eq!((port, &frame[..6], &frame[20..22]), (link, &asker.0[..], &[0, 2][..]));
        Some(Message::parse(ethernet::Frame::new(&frame)?)?.ok()?.claim?.owner.mac)
    }

    fn suppresses(&self, pe: u8, address: &str) -> bool {
        self.pes[&pe].tables.addresses.get(&AddressKey(0, at(address))).is_some()
    }
}

#[test]
fn a_request_is_answered_anywhere_but_on_the_owners_port_and_to_the_owner() {
    let mut net = mesh(&[&*bridge(SUPPRESS); 2]);
    assert_eq!((net.suppresses(2, V4), net.probe((2, 1), ASKER)), (false, None));
    net.resolve((1, 1), request(MAC, [10, 0, 0, 7], [10, 0, 0, 1]));
    assert!(net.suppresses(1, V4) && net.suppresses(2, V4));
    let answers = [(2, 1), (1, 2), (1, 1)].map(|link| net.probe(link, ASKER));
    assert_eq!((answers, net.probe((2, 1), MAC)), ([Some(MAC), Some(MAC), None], None));
}

#[test]
fn a_request_from_the_owners_own_segment_is_left_to_it() {
    let mut net = multihomed(SUPPRESS, &["", ""]);
    net.claim((1, ES), MAC, V4);
    assert_eq!([(2, ES), (2, 1)].map(|link| net.probe(link, ASKER)), [None, Some(MAC)]);
}

#[test]
fn an_ipv6_route_has_the_router_and_override_flags() {
    let mut net = mesh(&[&*bridge(SUPPRESS); 2]);
    net.claim((1, 1), MAC, V6);
    let has_address = |path: &&_| {
        matches!(path, Path { route: Route { key: RouteKey::Mac { ip: Some(_), .. }, .. }, .. })
    };
    let communities =
        net.paths(2, 2).iter().find(has_address).unwrap().attributes.communities.clone();
    assert!(communities.contains(&ExtendedCommunity::from_bytes([6, 8, 3, 0, 0, 0, 0, 0])));
    assert!(net.suppresses(2, V6));
}

#[test]
fn an_address_goes_when_it_is_not_confirmed_or_its_station_goes() {
    let mut net = mesh(&[&*bridge(&format!("{SUPPRESS}\nmac-aging = '100s'")); 2]);
    net.claim((1, 1), MAC, V4);
    for _ in 0..3 {
        net.watch(45.0, |net| assert_eq!(net.place(2, MAC), "PEs [1]"));
        net.speak((1, 1), MAC);
    }
    assert_eq!((net.suppresses(2, V4), net.paths(2, 2).len()), (false, 1));

    net.claim((1, 1), MAC, V4);
    net.speak((2, 1), MAC);
    assert_eq!((net.suppresses(1, V4), net.paths(2, 2).len()), (false, 1));
    net.claim((2, 1), MAC, V4);
    net.set_link((2, 1), false);
    net.wait(0.0);
    assert_eq!((net.suppresses(1, V4), net.paths(1, 2).len()), (false, 0));
}

#[test]
fn an_address_follows_its_new_owner_until_it_moves_too_often() {
    let mut net = mesh(&[&*bridge(SUPPRESS); 3]);
    let owners = [((1, 1), MAC), ((2, 1), OTHER)].into_iter().cycle();
    for (link, mac) in owners.clone().take(5) {
        net.claim(link, mac, V4);
        assert_eq!(net.probe((3, 1), ASKER), Some(mac));
    }
    owners.skip(1).take(4).for_each(|(link, mac)| net.claim(link, mac, V4));
    assert!(!net.suppresses(2, V4) && net.dropped(2, Drop::DuplicateAddress) > 0);
    net.wait(540.0 + 75.0);
    net.claim((2, 1), OTHER, V4);
    assert_eq!(net.probe((2, 2), ASKER), Some(OTHER));
}

#[test]
fn an_immutable_binding_is_not_taken_over() {
    let mut net = mesh(&[&bridge(SUPPRESS), ""]);
    let key = RouteKey::Mac { rd: distinguisher(2), tag: 0, mac: MAC, ip: Some(at(V4)) };
    let communities = vec![target(), ExtendedCommunity::from_bytes([6, 8, 8, 0, 0, 0, 0, 0])];
    let route = Route { key, ..mac_route(2, VNI) };
    net.advertise(2, route, Attributes::new(address(2), communities));
    net.claim((1, 1), OTHER, V4);
    assert_eq!((net.probe((1, 2), ASKER), net.dropped(1, Drop::DuplicateAddress)), (Some(MAC), 1));
}

#[test]
fn what_is_malformed_or_beyond_the_limit_is_counted() {
    let mut net = mesh(&[&*bridge(&format!("{SUPPRESS}\n[limits]\naddresses-per-bridge = 3")); 2]);
    (1..=30).for_each(|n| net.resolve((1, 1), request(MAC, [10, 0, 0, n], [10, 0, 0, 99])));
    assert_eq!((net.paths(2, 2).len(), net.dropped(1, Drop::AddressLimit)), (1 + 3, 27));
    net.resolve((1, 1), request(MAC, [10, 0, 0, 1], [10, 0, 0, 99])[..40].to_vec());
    assert_eq!(net.dropped(1, Drop::MalformedResolution), 1);

    net.reload(1, &meshed(1, 2, &bridge("")));
    net.wait(1.0);
    assert!(!net.suppresses(1, "10.0.0.1") && !net.suppresses(2, "10.0.0.1"));
}
