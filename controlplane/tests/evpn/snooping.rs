//! What a bridge has in common with a snooping switch (RFC 4541): router ports, lost links, and
//! stations that move.

use tables::Target;
use wire::ethernet::MacAddr;
use wire::ip::Family;
use wire::membership::{Discovery, Message, Query, Version};

use crate::segments::{dual, forwarders};
use crate::words::*;

const MAC: MacAddr = MacAddr([2, 0, 0, 0, 0xaa, 1]);
const ROUTER: Link = (2, 3);

fn pair() -> Network {
    mesh(&[&*bridge(""); 2])
}

fn query(change: impl FnOnce(&mut Query)) -> Message {
    let Message::Query(mut query) = general_query() else { unreachable!() };
    change(&mut query);
    Message::Query(query)
}

fn gets_every_group(net: &Network) -> bool {
    net.send((1, 1), flow(S1, SSM)).links == [ROUTER]
}

#[test]
fn a_querier_without_pim_hears_the_other_ports_joins_until_it_falls_silent() {
    for (querier, group) in [("10.0.0.200", G), ("fe80::200", G6)] {
        let mut net = pair();
        net.tell((2, 1), 1, older_report(group));
        net.hear(ROUTER, at(querier), general_query());
        net.wait(2.0);
        assert_eq!(net.reports(), [(ROUTER, older_report(group))]);
        net.watch(248.0, |net| assert!(gets_every_group(net)));
        net.wait(1.0);
        assert!(!gets_every_group(&net));
    }
}

#[test]
fn a_query_of_any_version_or_pace_shows_a_router_for_as_long_as_the_next_may_take() {
    for (message, time) in [
        (query(|it| it.version = Version::V1), 255.0),
        (query(|it| it.version = Version::V2), 250.5),
        (query(|it| it.group = Some(at(G))), 250.5),
        (query(|it| (it.robustness, it.interval) = (3, seconds(20.0))), 60.5),
    ] {
        let mut net = pair();
        net.tell(ROUTER, 200, message);
        net.watch(time - 0.1, |net| assert!(gets_every_group(net), "{time}"));
        net.wait(0.2);
        assert!(!gets_every_group(&net), "{time}");
    }
}

#[test]
fn the_queries_of_a_switch_or_of_another_pe_show_no_router() {
    for source in ["0.0.0.0", "fe80::ffff:ffff:ffff:ffff", "10.0.0.254", "fe80::254"] {
        let mut net = pair();
        net.hear(ROUTER, at(source), general_query());
        net.wait(1.0);
        assert_eq!(net.routes(1, 6), [""; 0], "{source}");
    }
}

#[test]
fn a_querier_with_a_higher_address_is_not_silenced() {
    let mut net = pair();
    for _ in 0..3 {
        net.hear(ROUTER, at("10.0.1.1"), general_query());
        net.wait(125.0);
        assert_eq!(net.queries(ROUTER), []);
    }
    net.wait(130.0);
    let ours = net.sent.iter().filter(|sent| (sent.pe, sent.target) == (2, Target::Port(3)));
    let mut sources = ours.map(|sent| sent.packet.source).filter(|source| source.is_ipv4());
    assert_eq!(sources.next(), Some(at("10.0.0.254")));
}

#[test]
fn a_router_that_leaves_the_querying_to_us_still_hears_of_every_member() {
    let mut net = mesh(&[&bridge(""), &bridge("router-ports = ['p3']")]);
    for _ in 0..3 {
        net.tell((1, 1), 1, older_report(G));
        net.wait(3.0);
        net.sent.clear();
        net.wait(122.0);
        assert_eq!(net.reports(), [(ROUTER, older_report(G))]);
    }
    net.tell(ROUTER, 2, older_report(G));
    net.tell(ROUTER, 2, leave(G));
    net.wait(2.0);
    assert_eq!(net.reports(), [(ROUTER, older_report(G))]);
}

#[test]
fn a_router_advertisement_shows_a_router_for_three_intervals_or_until_its_termination() {
    let advertisement =
        Discovery::Advertisement { interval: 20, query_interval: 125, robustness: 2 };
    for source in ["10.0.0.200", "fe80::200"].map(at) {
        let mut net = pair();
        for (last, time) in [(advertisement, 60.0), (Discovery::Termination, 3.0)] {
            net.receive(ROUTER, advertisement.emit(source));
            net.receive(ROUTER, last.emit(source));
            net.wait(0.0);
            net.watch(time - 0.1, |net| assert!(gets_every_group(net)));
            net.wait(0.2);
            assert!(!gets_every_group(&net));
        }
        net.receive(ROUTER, Discovery::Solicitation.emit(source));
        net.receive(ROUTER, Discovery::Termination.emit(source));
        net.watch(1.0, |net| assert!(!gets_every_group(net)));
    }
}

#[test]
fn a_routers_short_hello_does_not_undo_its_query() {
    let mut net = pair();
    net.tell(ROUTER, 200, general_query());
    net.receive(ROUTER, hello(0));
    net.watch(200.0, |net| assert!(gets_every_group(net)));
}

#[test]
fn a_querier_that_only_a_failed_partner_heard_is_served_until_its_next_query_is_due() {
    let mut net = dual();
    net.tell((2, ES), 200, general_query());
    net.kill(2);
    net.watch(126.0, |net| assert_eq!(forwarders(net, (3, 1), flow(S1, G)), [1]));
}

#[test]
fn a_port_without_its_link_has_no_members_and_is_asked_when_it_is_back() {
    let mut net = mesh(&[&bridge(""), &bridge("router-ports = ['p3']")]);
    net.tell((1, 1), 1, older_report(G));
    net.tell((1, 1), 1, report(Allow, G6, &[S6]));
    net.tell((1, 1), 1, report(Allow, SSM, &[S1]));
    net.tell((1, 2), 2, report(Allow, SSM, &[S1]));
    net.wait(2.0);
    net.sent.clear();
    net.set_link((1, 1), false);
    net.wait(2.0);
    assert_eq!(net.routes(2, 6), ["1 (203.0.113.1,232.1.1.1) 0x04", "2 (*,*) 0x00"]);
    assert_eq!(net.reports(), [(ROUTER, leave(G)), (ROUTER, report(Block, G6, &[S6]))]);
    net.set_link((1, 1), true);
    net.wait(0.0);
    assert!(matches!(&net.queries((1, 1))[..], [(0.0, query)] if query.group.is_none()));
}

#[test]
fn a_router_does_not_outlive_the_link_of_its_port() {
    let mut net = pair();
    net.receive(ROUTER, hello(105));
    for up in [false, true] {
        net.set_link(ROUTER, up);
    }
    net.wait(1.0);
    assert!(!gets_every_group(&net));
}

/// The families in which each port has been sent a General Query that wants a prompt answer.
fn asked(net: &mut Network) -> Vec<(Link, Family)> {
    let prompt = net.sent.drain(..).filter_map(|sent| match (sent.target, sent.packet.message) {
        (Target::Port(port), Message::Query(Query { group: None, max_response, .. }))
            if max_response <= seconds(1.0) =>
        {
            Some(((sent.pe, port), Family::of(sent.packet.source)))
        }
        _ => None,
    });
    prompt.collect()
}

#[test]
fn the_port_that_a_station_moves_to_is_queried_at_once() {
    for unplugged in [false, true] {
        for to in [(1, 2), (2, 1)] {
            let mut net = pair();
            net.speak((1, 1), MAC);
            net.tell((1, 1), 1, older_report(G));
            net.set_link((1, 1), !unplugged);
            net.wait(5.0);
            assert_eq!(asked(&mut net), []);
            net.speak(to, MAC);
            assert_eq!(asked(&mut net), Family::BOTH.map(|family| (to, family)), "{unplugged}");
        }
    }
}

#[test]
fn a_moved_station_is_asked_even_where_another_router_queries() {
    let mut net = pair();
    net.speak((1, 1), MAC);
    net.tell(ROUTER, 200, general_query());
    net.sent.clear();
    net.speak(ROUTER, MAC);
    assert_eq!(net.sent[0].packet.source, at("0.0.0.0"));
    assert_eq!(asked(&mut net), Family::BOTH.map(|family| (ROUTER, family)));
}

#[test]
fn a_station_that_has_not_moved_costs_no_query() {
    let mut net = dual();
    for link in [(1, ES), (2, ES)] {
        net.speak(link, MAC);
    }
    let sleeper = MacAddr([2, 0, 0, 0, 0xaa, 2]);
    for _ in 0..2 {
        net.speak((3, 1), sleeper);
        net.wait(500.0);
    }
    assert_eq!((net.place(3, sleeper), asked(&mut net)), ("unknown".to_owned(), vec![]));
}

#[test]
fn a_station_that_flaps_costs_each_port_one_query_a_second() {
    let mut net = pair();
    for n in 0..100 {
        net.speak((1, 1 + n % 2), MAC);
        net.wait(0.025);
    }
    assert_eq!(net.queries((1, 2)).len(), 3);
}
