//! Single failures, each in the network where it once cost a stream.

use std::time::Duration;

use config::Forward;
use wire::ip::Family;

use crate::design::{Core, Design, LAN_PORT, LONE};
use crate::history::Step;
use crate::network::{Link, Network};

const IF_QUERIER: Design = Design { forward: Forward::IfQuerier, ..Design::PLAIN };

/// The routers of the two pairs that forward IPv4. The same must forward IPv6.
#[track_caller]
fn forwarders(network: &Network) -> Vec<usize> {
    let of = |family| Vec::from_iter((0..LONE).filter(|router| network.forwards(*router, family)));
    assert_eq!(of(Family::V4), of(Family::V6));
    of(Family::V4)
}

#[test]
fn the_highest_priority_forwards_and_then_the_lowest_address() {
    let mut network = Network::settled(Design::PLAIN, 0);
    assert_eq!(forwarders(&network), [0, 2]);
    network.take(Step::Reload(3, 101));
    assert_eq!(forwarders(&network), [0, 3]);
}

#[test]
fn a_crash_costs_a_hold_time_and_the_return_a_handover() {
    for (router, upstream) in [(0, false), (0, true), (2, false)] {
        let design = Design { upstream, foreign_queriers: true, ..Design::PLAIN };
        let mut network = Network::settled(design, 1);
        assert!(network.take(Step::Crash(router)) > Duration::from_millis(200));
        assert!(forwarders(&network).contains(&(router + 1)));
        network.take(Step::Start(router));
        assert_eq!(forwarders(&network), [0, 2]);
    }
}

#[test]
fn a_forwarder_without_a_core_link_hands_over_and_comes_back() {
    for design in [Design::PLAIN, IF_QUERIER] {
        let mut network = Network::settled(design, 2);
        for link in [Link::Down, Link::Up] {
            network.take(Step::Link(2, 0, link));
            network.take(Step::Link(2, 1, link));
            assert_eq!(forwarders(&network), [0, if link == Link::Up { 2 } else { 3 }]);
        }
    }
}

#[test]
fn the_lower_of_two_queriers_starts_and_stops_beside_the_other_without_a_gap() {
    let mut network = Network::settled(IF_QUERIER, 3);
    for router in [0, 2] {
        network.take(Step::Stop(router));
        assert!(forwarders(&network).contains(&(router + 1)));
        network.take(Step::Start(router));
        assert_eq!(forwarders(&network), [0, 2]);
    }
}

#[test]
fn a_switch_keeps_both_routers_while_another_querier_wins() {
    let mut network = Network::settled(Design { foreign_queriers: true, ..Design::PLAIN }, 4);
    assert_eq!(network.wait(600), Duration::ZERO);
    network.take(Step::Crash(2));
}

#[test]
fn an_egress_that_the_elected_bmld_querier_cannot_reach_keeps_its_other_streams() {
    let mut network = Network::settled(Design::PLAIN, 5);
    network.take(Step::Cut(Some([0, 2])));
    // The querier now asks about the groups that the lone router leaves.
    for member in network.members.clone().into_iter().filter(|member| member.0 > 2) {
        network.take(Step::Member(member, false));
    }
    assert_eq!(network.wait(600), Duration::ZERO);
    network.take(Step::Cut(None));
}

#[test]
fn a_join_while_the_path_is_dead_is_served_within_a_second_of_its_return() {
    let mut network = Network::settled(Design::PLAIN, 6);
    for member in network.members.clone() {
        network.take(Step::Member(member, false));
    }
    network.take(Step::Cut(Some([0, 2])));
    network.take(Step::Member((0, 1), true));
    assert!(network.take(Step::Cut(None)) > Duration::ZERO);
}

#[test]
fn an_egress_in_two_sub_domains_gets_one_copy_through_the_one_that_works() {
    for (router, fault) in [(0, Link::Down), (LONE, Link::Down), (LONE, Link::Silent)] {
        let mut network = Network::settled(Design { core: Core::Planes, ..Design::PLAIN }, 7);
        network.take(Step::Link(router, 0, fault));
        network.take(Step::Link(router, 0, Link::Up));
    }
}

#[test]
fn a_router_that_restarts_learns_from_its_partner_that_the_upstream_querier_is_older() {
    for core in [Core::Igp, Core::Planes] {
        let design = Design { upstream: true, older_upstream: true, core, ..Design::PLAIN };
        let mut network = Network::settled(design, 10);
        // A rolling upgrade, between two of its queries.
        for router in [0, 1, 0] {
            network.take(Step::Stop(router));
            network.take(Step::Start(router));
        }
    }
}

#[test]
fn lost_heartbeats_do_not_move_a_stream_back_to_a_sub_domain_that_fell_silent_before() {
    let mut network = Network::settled(Design { core: Core::Planes, ..Design::PLAIN }, 11);
    network.take(Step::Link(LONE, 0, Link::Silent));
    network.loss = 1.0;
    assert_eq!(network.wait(3), Duration::ZERO);
}

#[test]
fn the_first_join_of_an_egress_is_served_through_the_sub_domain_that_works() {
    let mut network = Network::settled(Design { core: Core::Planes, ..IF_QUERIER }, 12);
    for step in [Step::Link(0, 0, Link::Down), Step::Drain(0, true), Step::Drain(0, false)] {
        network.take(step);
    }
}

#[test]
fn the_router_whose_lan_link_works_one_way_is_the_one_that_stands_by() {
    for (router, fault) in [(2, Link::Deaf), (2, Link::Mute), (3, Link::Deaf), (3, Link::Mute)] {
        let mut network = Network::settled(Design::PLAIN, 8);
        network.take(Step::Link(router, LAN_PORT, fault));
        assert_eq!(forwarders(&network), [0, router ^ 1], "{fault:?}");
        network.take(Step::Link(router, LAN_PORT, Link::Up));
    }
}

#[test]
fn a_drain_names_what_nobody_can_take_and_goes_on_forwarding() {
    for design in [Design::PLAIN, IF_QUERIER] {
        let mut network = Network::settled(design, 9);
        let duties = |network: &Network, at: usize| {
            let duties = network.nodes[at].as_ref().unwrap().router.duties(network.now);
            Vec::from_iter(duties.into_iter().map(|duty| (duty.what, duty.obstacle.is_some())))
        };
        network.take(Step::Drain(2, true));
        assert_eq!((forwarders(&network), duties(&network, 2)), (vec![0, 3], vec![]));
        network.take(Step::Drain(3, true));
        let kept = [duties(&network, 2), duties(&network, 3)].concat();
        assert_eq!(kept, [("forwarding on port lan".to_owned(), true)]);
        assert!(design.forward != Forward::Elected || forwarders(&network) == [0, 3]);
        network.take(Step::Drain(3, false));
        assert_eq!(forwarders(&network), [0, 3]);
    }
}
