//! Sessions coming up and going down.

use bierd_controlplane::bgp::PeerState;

use crate::network::Network;
use crate::{address, bgp, imet, seconds, shared, smet};

fn pair(seed: u64, keys: &str) -> Network {
    Network::new(seed, &[(1, 65000, &[(2, keys)]), (2, 65000, &[(1, "")])])
}

#[test]
fn a_collision_leaves_one_connection_which_lasts() {
    for seed in 0..300 {
        let mut network = pair(seed, "");
        assert!(network.is_up(1, 2) && network.connections() == 1, "seed {seed}");
        let sessions = network.row(1, 2).sessions;
        network.run(seconds(3600));
        assert_eq!(network.row(1, 2).sessions, sessions, "seed {seed}");
    }
}

#[test]
fn two_passive_peers_wait_for_ever() {
    let passive = "passive = true";
    let network = Network::new(1, &[(1, 65000, &[(2, passive)]), (2, 65000, &[(1, passive)])]);
    assert_eq!(network.row(1, 2).state, PeerState::Active);
    assert!(pair(1, passive).is_up(1, 2));
}

#[test]
fn silence_ends_the_session_after_the_hold_time() {
    let mut network = pair(1, "");
    network.at(2).originate(imet(2), shared(2));
    network.settle();
    network.deaf = Some(address(1));
    network.run(seconds(89));
    assert!(network.is_up(1, 2));
    network.run(seconds(1));
    assert!(network.row(1, 2).last_error.unwrap().contains("hold timer expired"));
    assert!(network.take_changes(1).pop().is_some_and(|it| it.new.is_none()));
    network.deaf = None;
    network.run(seconds(20));
    assert!(network.at(1).route(&imet(2).key).is_some());
}

#[test]
fn a_peer_over_its_limit_stays_out_until_the_limit_is_raised() {
    let mut network = pair(1, "max-routes = 100");
    (0..100).for_each(|group| network.at(2).originate(smet(2, group, 2), shared(2)));
    network.settle();
    assert_eq!(network.row(1, 2).received_by_type["smet"], 100);
    network.at(2).originate(imet(2), shared(2));
    network.settle();
    assert!(network.row(2, 1).last_error.unwrap().contains("too many routes"));
    network.run(seconds(30));
    assert_eq!((network.row(1, 2).state, network.at(1).table_len()), (PeerState::Idle, 0));
    let now = network.now;
    network.at(1).reconfigure(now, &bgp(65000, &[(2, "")]));
    network.run(seconds(10));
    assert_eq!(network.row(1, 2).received, 101);
}

#[test]
fn a_new_configuration_restarts_only_the_sessions_that_it_changes() {
    let spoke: &[_] = &[(1, "")];
    let hub = [(2, "passive = true"), (3, ""), (4, "")];
    let mut network = Network::new(
        1,
        &[(1, 65000, &hub), (2, 65000, spoke), (3, 65000, spoke), (4, 65000, spoke)],
    );
    let now = network.now;
    network.at(1).reconfigure(now, &bgp(65000, &[(2, "max-routes = 9"), (3, "profile = 'basic'")]));
    network.settle();
    assert!(network.row(4, 1).last_error.unwrap().contains("peer removed"));
    network.run(seconds(20));
    assert!(network.row(2, 1).sessions == 1 && network.is_up(1, 2));
    assert!(network.row(3, 1).sessions > 1 && network.is_up(1, 3));
}

#[test]
fn a_shutdown_says_so_and_is_final() {
    let mut network = pair(1, "");
    let now = network.now;
    network.at(1).shutdown(now);
    network.run(seconds(30));
    assert!(network.row(2, 1).last_error.unwrap().contains("administrative shutdown"));
    assert_eq!((network.row(1, 2).state, network.connections()), (PeerState::Idle, 0));
}
