//! Bridges without BGP, whose floods a group carries: appendix A of draft-ietf-bier-mld-01.

use tables::{LaneKind, Note, Sender, Target};
use wire::membership::Message;

use crate::words::*;

const GROUP: &str = "239.1.1.100";

/// With a bridge on each of these ports, all in one group.
fn config(ports: &[u8]) -> String {
    let bridge =
        |n| format!("[[bridge]]\nname = 'b{n}'\nvni = {n}\nports = ['p{n}']\ngroup = '{GROUP}'\n");
    let bmld = "[[bmld]]\nall-nodes = '239.255.77.1'\nall-queriers = '239.255.77.2'\n";
    router(1, &(bmld.to_owned() + &String::from_iter(ports.iter().map(bridge))))
}

fn signalled(net: &mut Network) -> Vec<Message> {
    net.wait(2.0);
    let sent = net.sent.drain(..).filter(|sent| matches!(sent.target, Target::Bier(..)));
    let mut reports = Vec::from_iter(sent.map(|sent| sent.packet.message));
    reports.retain(|message| !matches!(message, Message::Query(_)));
    // A heartbeat is a report without records.
    reports.retain(|message| *message != Message::Report(Vec::new()));
    reports.dedup();
    reports
}

#[test]
fn a_group_is_joined_with_its_first_bridge_and_left_with_its_last() {
    let mut net = Network::new(&[config(&[])]);
    for (ports, reports) in [
        (&[1][..], vec![report(ToExclude, GROUP, &[])]),
        (&[1, 2], vec![]),
        (&[2], vec![]),
        (&[], vec![report(ToInclude, GROUP, &[])]),
    ] {
        net.reload(1, &config(ports));
        assert_eq!(signalled(&mut net), reports, "{ports:?}");
    }
}

#[test]
fn remote_stations_are_learnt_from_their_frames_and_age_with_their_vteps() {
    let mut net = Network::new(&[config(&[1])]);
    for pe in [2, 3] {
        let note = Note::Core(0, Sender::Vtep(address(pe)));
        net.punt((1, 0), LaneKind::Learn, note, [[0xff; 6], MAC.0].concat());
        net.wait(20.0);
        assert_eq!(net.place(1, MAC), format!("PEs [{pe}]"));
        let fabric = &net.pes[&1].tables.fabric;
        assert!(fabric.vteps.iter().flatten().map(|vtep| vtep.ends.remote).eq([address(pe)]));
        assert!(fabric.known_vteps.is_empty(), "its traffic does not let it into EVPN bridges");
    }
    net.wait(400.0);
    assert_eq!(net.place(1, MAC), "unknown");
    assert!(net.pes[&1].tables.fabric.vteps.is_empty());
}

#[test]
fn a_group_is_reported_again_when_its_instance_gets_another_group() {
    for former in ["239.255.77.1", "239.255.77.2"] {
        let mut net = Network::new(&[config(&[1])]);
        signalled(&mut net);
        net.reload(1, &config(&[1]).replace(former, "239.255.77.9"));
        assert!(signalled(&mut net).contains(&report(ToExclude, GROUP, &[])), "{former}");
    }
}
