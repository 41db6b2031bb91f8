//! New configurations for running PEs.

use wire::ethernet::MacAddr;

use crate::segments::{dual, forwarders};
use crate::words::*;

const MAC: MacAddr = MacAddr([2, 0, 0, 0, 0xaa, 1]);

#[test]
fn a_reload_keeps_the_members_stations_and_role_of_what_it_leaves_alone() {
    let mut net = dual();
    net.tell((2, ES), 1, older_report(G));
    net.tell((1, 1), 2, older_report(G));
    net.speak((1, 1), MAC);
    let other = "[[bridge]]\nname = 'red'\nvni = 7\nports = ['p3.7']\nroute-target = '65000:7'\n";
    for sections in [other.to_owned() + &bridge(BIER), bridge(&format!("{BIER}\nrobustness = 3"))] {
        net.reload(1, &meshed(1, 3, &(sections + &segment(""))));
        net.watch(10.0, |net| {
            assert_eq!(net.send((3, 1), flow(S1, G)).links, [(1, 1), (1, ES)]);
            assert_eq!(net.place(3, MAC), "PEs [1]");
        });
    }
}

#[test]
fn a_removed_bridge_takes_back_everything_and_a_new_one_finds_the_routes() {
    let mut net = dual();
    net.tell((1, ES), 1, older_report(G));
    net.tell((1, ES), 1, leave(G6));
    net.tell((3, 1), 2, older_report(G));
    net.receive((1, 1), hello(105));
    net.speak((1, 1), MAC);
    net.reload(1, &meshed(1, 3, ""));
    let speaker = net.router(3).speaker().unwrap();
    assert!(speaker.routes(None).all(|path| path.peer != Some(address(1))));
    assert!(net.pes[&1].tables.bridged.is_empty() && net.pes[&1].tables.stations.is_empty());
    net.reload(1, &meshed(1, 3, &(bridge(BIER) + &segment(""))));
    net.wait(4.0);
    assert_eq!(net.send((1, ES), flow(S1, G)).links, [(3, 1)]);
    assert_eq!(forwarders(&net, (3, 1), Frame::Broadcast), [1]);
}

#[test]
fn what_was_withdrawn_while_a_pe_had_no_bridges_stays_withdrawn() {
    let sections = |keys| bridge(BIER) + &segment(keys);
    let mut net = mesh(&[&sections(""), &sections("mode = 'single-active'")]);
    net.reload(1, &meshed(1, 2, ""));
    net.kill(2);
    net.wait(1.0);
    net.reload(1, &meshed(1, 2, &sections("")));
    assert_eq!(net.router(1).show_segments(0)[0].mode, "all-active");
}

#[test]
fn a_removed_port_takes_its_members_and_stations_along() {
    let mut net = mesh(&[&*bridge(""); 2]);
    net.tell((1, 2), 1, older_report(G));
    net.speak((1, 2), MAC);
    net.reload(1, &meshed(1, 2, &bridge("").replace("'p2', ", "")));
    assert_eq!((net.routes(2, 6), net.place(2, MAC)), (vec![], "unknown".into()));
    assert_eq!(net.send((2, 1), Frame::Broadcast).links, [(1, 1), (1, 3), (2, 2), (2, 3)]);
}

#[test]
fn a_partners_station_is_reached_through_it_once_our_port_has_left_the_bridge() {
    let mut net = dual();
    net.speak((2, ES), MAC);
    assert_eq!(net.place(1, MAC), "port 3");
    net.reload(1, &meshed(1, 3, &bridge(BIER).replace(", 'p3'", "")));
    assert_eq!(net.place(1, MAC), "PEs [2]");
}

#[test]
fn a_new_df_wait_shortens_a_running_election_and_reopens_none() {
    let mut net = dual();
    let waiting = |time| meshed(1, 3, &(bridge(BIER) + &segment(&format!("df-wait = '{time}'"))));
    net.reload(1, &waiting("1h"));
    net.watch(5.0, |net| assert_eq!(forwarders(net, (3, 1), Frame::Broadcast), [1]));
    for up in [false, true] {
        net.set_link((1, ES), up);
        net.wait(10.0);
    }
    assert!(forwarders(&net, (3, 1), Frame::Broadcast).is_empty());
    net.reload(1, &waiting("1s"));
    net.wait(1.5);
    assert_eq!(forwarders(&net, (3, 1), Frame::Broadcast), [1]);
}

#[test]
fn a_shorter_mac_aging_holds_at_once() {
    let mut net = mesh(&[&*bridge("mac-aging = '10h'"); 2]);
    net.speak((1, 1), MAC);
    net.wait(1.0);
    net.reload(1, &meshed(1, 2, &bridge("mac-aging = '4s'")));
    net.wait(10.0);
    assert_eq!(net.place(1, MAC), "unknown");
}
