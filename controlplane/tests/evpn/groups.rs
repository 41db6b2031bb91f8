//! Bridges without BGP, whose floods a group carries: appendix A of draft-ietf-bier-mld-01.

use tables::{FlowKey, LaneKind, Note, Sender, Target};
use wire::membership::{Message, Packet};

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

/// Two instances, and a bridge with each of `keys`.
fn with_two_instances(keys: &[&str]) -> String {
    let second = "[[bmld]]\nall-nodes = '239.255.78.1'\nall-queriers = '239.255.78.2'\n";
    let mut text = config(&[1, 2][..keys.len()]) + second;
    for (n, keys) in (1..).zip(keys) {
        text = text.replace(&format!("vni = {n}\n"), &format!("vni = {n}\n{keys}\n"));
    }
    text
}

const FIRST: &str = "bmld = '239.255.77.1'";
const SECOND: &str = "bmld = '239.255.78.1'";

#[test]
fn a_group_is_joined_only_in_the_instances_that_its_bridges_choose() {
    let (join, leave) = (report(ToExclude, GROUP, &[]), report(ToInclude, GROUP, &[]));
    let mut net = Network::new(&[with_two_instances(&[])]);
    for (keys, queriers, message) in [
        (&[SECOND][..], "239.255.78.2", &join),
        (&[SECOND, FIRST], "239.255.77.2", &join),
        (&[FIRST, FIRST], "239.255.78.2", &leave),
        (&[FIRST, ""], "239.255.78.2", &join),
    ] {
        net.reload(1, &with_two_instances(keys));
        net.wait(2.0);
        let changes = net.sent.drain(..).map(|sent| sent.packet);
        let mut changes =
            Vec::from_iter(changes.filter(|it| [&join, &leave].contains(&&it.message)));
        changes.dedup();
        let changes = changes.iter().map(|packet| (packet.destination, &packet.message));
        assert_eq!(Vec::from_iter(changes), [(at(queriers), message)], "{keys:?}");
    }
}

#[test]
fn a_bridge_floods_only_to_the_listeners_of_its_instance() {
    let mut net = Network::new(&[with_two_instances(&[""])]);
    let listen = |net: &mut Network| {
        for (pe, queriers) in [(2, "239.255.77.2"), (3, "239.255.78.2")] {
            let on_link = Packet::on_link(address(pe), report(ToExclude, GROUP, &[]));
            let packet = Packet { destination: at(queriers), ..on_link };
            net.punt((1, 0), LaneKind::Bmld, Note::Bier(0, pe.into()), packet.emit());
        }
    };
    let reached = |net: &Network| {
        let flow = FlowKey::new(Some(address(1)), at(GROUP));
        let sets = net.pes[&1].tables.flows.lookup(flow).unwrap().sets();
        let ids = sets.flat_map(|(id, bits)| wire::bier::ids_in(id.set.into(), bits));
        Vec::from_iter(ids.map(|id| id.get()))
    };
    listen(&mut net);
    assert_eq!(reached(&net), [2, 3]);
    net.reload(1, &with_two_instances(&[SECOND]));
    assert_eq!(reached(&net), [3]);
    listen(&mut net);
    assert_eq!(reached(&net), [3]);
}
