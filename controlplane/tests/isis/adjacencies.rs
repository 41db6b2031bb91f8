//! The handshake, and what each kind of wrong neighbour is told.

use tables::Drop;
use wire::isis::State::{Down, Initializing, Up};
use wire::isis::{Hello, Pdu, ThreeWay};

use crate::network::{Condition, Network};
use crate::node::{mac, millis, seconds, system};
use crate::peer::{AREA, Peers, hello};

#[test]
fn the_handshake_follows_the_table_of_rfc_5303() {
    for (heard, states) in [
        ([Up, Down, Up], [Down, Initializing, Up]),
        ([Down, Down, Initializing], [Initializing, Initializing, Up]),
        ([Initializing, Initializing, Up], [Up, Up, Up]),
        ([Initializing, Down, Down], [Up, Initializing, Initializing]),
    ] {
        let mut peers = Peers::silent(|_| {});
        let after = heard.map(|state| {
            peers.hello(0, &hello(0, state));
            peers.state()
        });
        assert_eq!(after, states, "after {heard:?}");
    }
}

#[test]
fn a_neighbour_without_the_handshake_is_up_until_its_holding_time_ends() {
    let mut peers = Peers::silent(|_| {});
    peers.hello(0, &Hello { three_way: None, holding_time: 5, ..hello(0, Down) });
    peers.run(millis(4900));
    assert_eq!(peers.state(), Up);
    peers.run(millis(100));
    assert_eq!(peers.state(), Down);
}

#[test]
fn each_wrong_hello_is_counted_and_named() {
    let good = hello(0, Initializing);
    let emit = |hello: Hello| hello.emit(&AREA, &[], None);
    let mut lan = emit(good.clone());
    lan[4] = 16;
    let elsewhere = good.three_way.map(|it| ThreeWay { neighbor_circuit: Some(99), ..it });
    for (pdu, problem) in [
        (lan, "isis network point-to-point"),
        (emit(Hello { level_2: false, ..good.clone() }), "give it level 2"),
        (emit(Hello { source: system(1), ..good.clone() }), "our own system id"),
        (emit(Hello { three_way: elsewhere, ..good.clone() }), "check the cabling"),
    ] {
        let mut peers = Peers::silent(|_| {});
        peers.send(0, &pdu);
        assert_eq!((peers.state(), peers.node.drops(Drop::IsisMismatch)), (Down, 1));
        assert!(peers.problem().contains(problem), "{}", peers.problem());
    }
}

#[test]
fn a_second_neighbour_does_not_disturb_the_first() {
    let mut peers = Peers::up(|_| {});
    let pdu = Hello { source: system(9), ..hello(0, Down) }.emit(&AREA, &[], None);
    peers.node.receive(peers.now, 0, wire::isis::frame(mac(9, 0), None, &pdu));
    assert_eq!((peers.state(), peers.node.ports_to(2)), (Up, vec![0]));
    assert!(peers.problem().contains("0000.0000.0009 is a second neighbour"));
}

#[test]
fn a_neighbour_that_takes_another_system_id_is_taken_at_once() {
    let mut peers = Peers::up(|_| {});
    peers.hello(0, &Hello { source: system(9), ..hello(0, Initializing) });
    let port = peers.node.status().ports.remove(0);
    assert_eq!((port.state, port.system, port.ups), (Up, Some(system(9)), 2));
    assert!(peers.node.ports_to(2).is_empty());
}

#[test]
fn every_truncated_hello_is_counted_and_ignored() {
    let mut peers = Peers::silent(|_| {});
    let pdu = hello(0, Initializing).emit(&AREA, &[], None);
    for len in 0..pdu.len() {
        peers.send(0, &pdu[..len]);
    }
    assert_eq!((peers.state(), peers.node.drops(Drop::IsisMalformed)), (Down, pdu.len() as u64));
}

fn problems(network: &Network) -> [String; 2] {
    [1, 2].map(|router| network[router].status().ports.remove(0).problem.unwrap_or_default())
}

#[test]
fn both_ends_of_a_link_with_two_mtus_name_the_mtu() {
    let mut network =
        Network::running(&[(1, 2, 10)], |plan| plan.mtu = [0, 9000, 1500][plan.number]);
    network.run(seconds(10));
    let [larger, smaller] = problems(&network);
    assert!(larger.contains("an MTU of 1500 where ours is 9000"), "{larger}");
    assert!(smaller.contains("with an MTU of 1500"), "{smaller}");
    assert!(network[1].bift().is_empty());
}

#[test]
fn only_a_neighbour_that_began_without_padding_is_spared_jumbo_hellos() {
    for (first, ours) in [(None, 1497), (Some(8997), 8997)] {
        let mut peers = Peers::silent(|plan| plan.mtu = 9000);
        peers.hello(0, &Hello { padded_to: first, ..hello(0, Down) });
        peers.hello(0, &hello(0, Up));
        peers.take(0);
        peers.run(seconds(4));
        let is_padded = |pdu: &Pdu| matches!(pdu, Pdu::Hello(it) if it.padded_to == Some(ours));
        assert!(peers.take(0).iter().any(is_padded), "{first:?}");
    }
}

#[test]
fn both_ends_of_a_link_with_two_passwords_name_the_password() {
    for (keys, expected) in [
        (["password = 'a'", "password = 'b'"], ["its password is another"; 2]),
        (["password = 'a'", ""], ["it has no password", "uses a password; set it"]),
        (
            ["password = 'a'", "password = 'a'\nauthentication = 'hmac-sha-256'"],
            ["another kind"; 2],
        ),
    ] {
        let mut network =
            Network::running(&[(1, 2, 10)], |plan| plan.isis = keys[plan.number - 1].into());
        network.run(seconds(2));
        let problems = problems(&network);
        assert!(problems.iter().zip(expected).all(|(it, part)| it.contains(part)), "{problems:?}");
        assert!(network[1].drops(Drop::IsisUnauthentic) > 0 && network[1].bift().is_empty());
    }
}

#[test]
fn a_password_is_changed_in_two_rounds_without_a_flap() {
    let mut network =
        Network::running(&[(1, 2, 10), (2, 3, 10)], |plan| plan.isis = "password = 'a'".into());
    for keys in [
        "password = 'a'\naccept-password = 'b'",
        "password = 'b'\naccept-password = 'a'",
        "password = 'b'",
    ] {
        for router in 1..=3 {
            network.reload(router, |plan| plan.isis = keys.into());
            network.run(seconds(5));
        }
    }
    assert!(network[2].status().ports.iter().all(|port| (port.state, port.ups) == (Up, 1)));
    assert_eq!((network.flood(1, 0), network[2].drops(Drop::IsisUnauthentic)), (vec![1, 2, 3], 0));
}

#[test]
fn a_link_that_works_one_way_is_not_used() {
    let mut network = Network::running(&[(1, 2, 10)], |_| {});
    network.set(0, Condition::OneWay);
    network.run(seconds(4));
    assert!(network[1].bift().is_empty() && network[2].bift().is_empty());
}

#[test]
fn a_router_that_stops_or_gives_up_a_port_is_missed_at_once() {
    let mut network = Network::running(&[(1, 2, 10), (1, 3, 10), (1, 4, 10)], |_| {});
    network.stop(2);
    network.reload(1, |plan| plan.metrics.truncate(2));
    network.run(millis(5));
    assert_eq!(network.flood(1, 0), [1, 3]);
    assert!(network[4].bift().is_empty());
    assert_eq!(network[1].status().ports[1].ups, 1);
}
