//! Routes on their way through reflectors and other ASes.

use std::collections::BTreeMap;
use std::sync::Arc;

use wire::bgp::evpn::{Esi, Label, Route, RouteKey};
use wire::bgp::{Attributes, ExtendedCommunity, PmsiTunnel, RawAttribute, Tunnel};
use wire::bier::BfrId;
use wire::ip::Family;

use crate::network::Network;
use crate::{address, attributes, imet, ipv4, seconds, shared, smet};

const CLIENT: &str = "reflector-client = true";

/// Router 1 with the peers 2 to 5.
fn star(keys: [&str; 4]) -> Network {
    let (hub, spoke): (Vec<_>, &[_]) = ((2..).zip(keys).collect(), &[(1, "")]);
    let spokes = (2..6).map(|number| (number, 65000, spoke));
    Network::new(1, &Vec::from_iter(spokes.chain([(1, 65000, &hub[..])])))
}

#[test]
fn a_clients_route_goes_to_all_and_anothers_only_to_clients() {
    let mut network = star([CLIENT, CLIENT, "", ""]);
    network.at(1).set_feed(false);
    [2, 4].into_iter().for_each(|at| network.at(at).originate(imet(at), shared(at)));
    network.settle();
    assert_eq!([2, 3, 4, 5].map(|at| network.row(1, at).sent), [1, 2, 1, 1]);
    let (originator_id, cluster_list) = (Some(ipv4(2)), vec![ipv4(1)]);
    let expected =
        Attributes { local_pref: Some(100), originator_id, cluster_list, ..attributes(2) };
    assert_eq!(*network.at(5).route(&imet(2).key).unwrap().attributes, expected);
    assert_eq!(network.take_changes(1), []);
}

#[test]
fn new_flags_replace_the_route_without_a_withdrawal_between() {
    let mut network = star([CLIENT; 4]);
    for flags in [0x02, 0x0e, 0x0c] {
        network.at(2).originate(smet(2, 1, flags), shared(2));
        network.settle();
    }
    network.at(2).withdraw(&smet(2, 1, 0).key);
    network.settle();
    let changes = network.take_changes(3);
    let flags = changes.iter().map(|it| it.new.as_ref().map(|new| new.route.detail.flags.0));
    assert_eq!(Vec::from_iter(flags), [Some(0x02), Some(0x0e), Some(0x0c), None]);
    assert_eq!(changes[3].old.as_ref().unwrap().attributes.route_targets().count(), 1);
}

#[test]
fn a_basic_peer_gets_ingress_replication_and_nothing_of_the_proxy() {
    let mut network = star([CLIENT, CLIENT, "profile = 'basic'", ""]);
    let bier = Tunnel::Bier { subdomain: 0, bfr_id: BfrId::new(2).unwrap(), prefix: address(22) };
    let pmsi = |tunnel| Some(PmsiTunnel { flags: 0, label: Label::from_vni(10100), tunnel });
    let mut full = Attributes { pmsi: pmsi(bier.clone()), ..attributes(2) };
    full.communities.push(ExtendedCommunity::multicast_flags(true, false));
    network.at(2).originate(imet(2), Arc::new(full));
    network.at(2).originate(smet(2, 1, 2), shared(2));
    network.settle();
    let [full, basic] = [3, 4].map(|at| network.at(at).route(&imet(2).key).unwrap().attributes);
    assert_eq!(
        (&full.pmsi, Family::BOTH.map(|it| full.has_proxy(it))),
        (&pmsi(bier), [true, false])
    );
    assert_eq!(basic.pmsi, pmsi(Tunnel::IngressReplication { endpoint: address(2) }));
    assert_eq!(basic.communities, attributes(2).communities);
    let updates = network.row(4, 1).updates_received;
    network.at(2).withdraw(&smet(2, 1, 2).key);
    network.settle();
    assert_eq!((network.row(4, 1).updates_received, network.row(4, 1).received), (updates, 1));
    network.at(2).withdraw(&imet(2).key);
    network.settle();
    assert_eq!(network.row(4, 1).received, 0);
}

#[test]
fn the_pes_on_either_side_of_a_basic_session_fall_back_to_the_default_election() {
    let mut network = star([CLIENT, "profile = 'basic'", "", ""]);
    for (from, to, algorithm, expected) in [(2, 3, 1, None), (3, 2, 1, None), (2, 3, 2, Some(2))] {
        let (rd, originator) = (imet(from).key.rd(), address(from));
        let key = RouteKey::Segment { rd, esi: Esi([1; 10]), originator };
        let election = ExtendedCommunity::from_bytes([6, 6, algorithm, 0, 0, 0, 0, 0]);
        let attributes = Attributes::new(originator, vec![election]);
        network.at(from).originate(key.into(), Arc::new(attributes));
        network.settle();
        let election = network.at(to).route(&key).unwrap().attributes.df_election();
        assert_eq!(election.map(|it| it.algorithm), expected);
    }
}

/// AS 65000, AS 65001 whose border has `keys`, and AS 4200000000.
fn chain(keys: &str) -> Network {
    let border = format!("asn = 65001\n{keys}");
    Network::new(
        1,
        &[
            (1, 65000, &[(2, &border)]),
            (2, 65001, &[(1, "asn = 65000"), (3, "asn = 4200000000")]),
            (3, 4_200_000_000, &[(2, "asn = 65001")]),
        ],
    )
}

#[test]
fn another_as_gets_a_longer_path_and_the_same_next_hop() {
    let mut network = chain("");
    let no_export = RawAttribute { flags: 0xc0, code: 8, value: vec![0xff, 0xff, 0xff, 1] };
    network.at(3).originate(imet(3), Arc::new(Attributes { med: Some(5), ..attributes(3) }));
    network
        .at(3)
        .originate(imet(4), Arc::new(Attributes { others: vec![no_export], ..attributes(3) }));
    network.settle();
    let mut expected = attributes(3);
    [4_200_000_000, 65001].into_iter().for_each(|asn| expected.as_path.prepend(asn));
    assert_eq!(*network.at(1).route(&imet(3).key).unwrap().attributes, expected);
    assert_eq!([network.row(2, 3).received, network.row(1, 2).received], [2, 1]);
}

#[test]
fn rewriting_a_route_target_rewrites_the_evi_rt_in_both_directions() {
    let mut network = chain("rewrite-as = true\nrewrite-targets = { '65000:2' = '192.0.2.9:9' }");
    let pairs = [("65000:1", "65001:1"), ("65000:2", "192.0.2.9:9"), ("7:7", "7:7")];
    for (tag, (ours, theirs)) in (0..).zip(pairs) {
        for (from, to, sent, expected) in [(1, 2, ours, theirs), (2, 1, theirs, ours)] {
            let both = |text: &str| {
                let target = text.parse().unwrap();
                vec![
                    ExtendedCommunity::RouteTarget(target),
                    ExtendedCommunity::EviRouteTarget(target),
                ]
            };
            let (rd, originator) = (imet(from).key.rd(), address(from));
            let key = RouteKey::JoinSync {
                rd,
                esi: Esi([1; 10]),
                tag,
                source: None,
                group: None,
                originator,
            };
            network
                .at(from)
                .originate(key.into(), Arc::new(Attributes::new(originator, both(sent))));
            network.settle();
            assert_eq!(network.at(to).route(&key).unwrap().attributes.communities, both(expected));
        }
    }
}

#[test]
fn pages_of_routes_follow_each_other_in_order() {
    let mut network = star([""; 4]);
    for group in (0..10).rev() {
        let at = 1 + group as u16 % 2;
        network.at(at).originate(smet(at, group, 2), shared(at));
    }
    network.settle();
    let mut keys: Vec<RouteKey> = Vec::new();
    for _ in 0..4 {
        keys.extend(network.at(1).routes(keys.last().copied()).take(3).map(|it| it.route.key));
    }
    assert!(keys.len() == 10 && keys.is_sorted_by(|a, b| a < b));
}

#[test]
fn after_any_history_the_changes_add_up_to_the_others_routes_and_nothing_is_left() {
    let (clients, reflectors) = ([(3, CLIENT), (4, CLIENT), (5, CLIENT)], &[(1, ""), (2, "")][..]);
    let [first, second] = [2, 1].map(|other| [&clients[..], &[(other, "")]].concat());
    for seed in 0..100 {
        let pes = (3..6).map(|number| (number, 65000, reflectors));
        let plan = Vec::from_iter(pes.chain([(1, 65000, &first[..]), (2, 65000, &second[..])]));
        let (mut network, mut live) =
            (Network::new(seed, &plan), BTreeMap::<RouteKey, (u16, Route)>::new());
        for _ in 0..300 {
            let (at, random) = (network.random.u16(3..6), &mut network.random);
            let (route, victim) =
                (smet(at, random.u32(..8), 2 * random.u8(1..4)), random.u16(1..6));
            match random.u8(..20) {
                0 => network.cut(victim),
                1 => network.run(seconds(3)),
                2..10 => {
                    live.insert(route.key, (at, route));
                    network.at(at).originate(route, shared(at));
                }
                _ => {
                    live.remove(&route.key);
                    network.at(at).withdraw(&route.key);
                }
            }
            network.step();
        }
        network.run(seconds(60));
        let mut seen = BTreeMap::new();
        for change in network.take_changes(3) {
            let key = change.old.as_ref().or(change.new.as_ref()).unwrap().route.key;
            assert_eq!(seen.remove(&key), change.old, "seed {seed}");
            seen.extend(change.new.map(|new| (key, new)));
        }
        let others = live.values().filter(|(at, _)| *at != 3).map(|(_, route)| route);
        assert!(seen.values().map(|path| &path.route).eq(others), "seed {seed}");
        live.iter().for_each(|(key, (at, _))| network.at(*at).withdraw(key));
        network.settle();
        assert_eq!([1, 2, 3, 4, 5].map(|at| network.at(at).table_len()), [0; 5], "seed {seed}");
    }
}
