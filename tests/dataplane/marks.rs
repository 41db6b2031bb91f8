//! Priorities and congestion marks, read from the bytes that leave.

use tables::{Drop, Injection, Target};
use wire::checksum::Sum;
use wire::ethernet::MacAddr;
use wire::{udp, vxlan};

use crate::frames::*;
use crate::pe::{self, BLUE, REMOTE_STATION, in_vxlan, tunnelled};
use crate::{Mode, Rig};

const EF: u8 = 46 << 2;
const CS6: u8 = 48 << 2;
const ECT0: u8 = 2;
const CE: u8 = 3;

/// Sets the class of the IP packet at `start`.
fn classed(class: u8, start: usize, mut bytes: Vec<u8>) -> Vec<u8> {
    let packet = &mut bytes[start..];
    if packet[0] >> 4 == 6 {
        (packet[0], packet[1]) = (0x60 | class >> 4, class << 4);
    } else {
        packet[1] = class;
        packet[10..12].fill(0);
        let checksum = Sum::of(&packet[..20]).checksum();
        packet[10..12].copy_from_slice(&checksum);
    }
    bytes
}

fn stream(class: u8) -> Vec<u8> {
    classed(class, 0, datagram(SOURCE, GROUP, 9, 64))
}

/// The TC and DSCP fields of a BIER header (RFC 8296 figure 1).
fn fields(header: &[u8]) -> (u8, u8) {
    (header[2] >> 1 & 7, (header[8] & 0xf) << 2 | header[9] >> 6)
}

/// Sends a frame until the flow cache has it, and gives the copies of the last.
fn copies(rig: &mut Rig, device: usize, frame: &[u8]) -> Vec<Vec<u8>> {
    let first = rig.pass(device, frame);
    assert_eq!(rig.pass(device, frame), first);
    first.into_iter().map(|copy| copy.1).collect()
}

/// BFR-id 10 is on an untagged port, 20 on a VLAN and 30 behind a tunnel. Port 4 is a VLAN too.
fn router(subdomain: &str, port_keys: &str, rest: &str) -> String {
    let tunnel = if subdomain.is_empty() { "tunnel = '192.0.2.30'" } else { "" };
    let flows = ["239.1.1.1", "ff0e::1"].map(|it| flow("*", it, "to = '10,20,30'\nports = ['p4']"));
    edge(subdomain, &(neighbor(0, "30", tunnel) + &flows.concat() + rest))
        .replace("\"ring2\"", "\"ring2\"\nvlan = 2")
        .replace("\"ring4\"", "\"ring4\"\nvlan = 4")
        .replace("\"ring3\"", &format!("\"ring3\"\n{port_keys}"))
}

#[test]
fn a_dscp_reaches_the_label_the_tunnel_and_each_vlan() {
    let v6 = classed(EF | ECT0, 0, datagram("2001:db8:3::7", "ff0e::1", 9, 64));
    for (mode, packet) in Mode::all().flat_map(|it| [(it, stream(EF | ECT0)), (it, v6.clone())]) {
        let mut rig = Rig::with(mode, &router("", "", ""));
        let [tunnel, plain, vlan, lan] = &copies(&mut rig, 3, &from_host(&packet))[..] else {
            panic!("four copies leave")
        };
        assert_eq!([&tunnel[42..], &plain[14..], &vlan[18..]].map(fields), [(5, 0); 3]);
        assert_eq!((tunnel[15], Sum::of(&tunnel[14..34]).is_valid()), (EF | ECT0, true));
        assert_eq!([&vlan[14..16], &lan[14..16]], [[5 << 5, 2], [5 << 5, 4]]);
        assert_eq!(lan[18..20], packet[..2]);
    }
}

#[test]
fn without_mpls_the_bier_header_has_the_dscp() {
    let mut rig = Rig::new(&router("encapsulation = 'ethernet'", "", ""));
    let sent = copies(&mut rig, 3, &from_host(&stream(EF)));
    assert_eq!((fields(&sent[1][14..]), sent[2][14] >> 5), ((0, 46), 5));
}

#[test]
fn a_port_is_believed_as_far_as_it_is_trusted_and_the_map_gives_the_priority() {
    for (keys, qos, class, expected) in [
        ("", "", CS6, (0, 0)),
        ("trust = 'all'", "", CS6, (6, CS6)),
        ("trust = 'none'", "", EF | ECT0, (0, ECT0)),
        ("trust = 'none'\ndscp = 'af41'", "", EF, (4, 34 << 2)),
        ("", "[qos]\npriorities = { ef = 3 }", EF, (3, EF)),
    ] {
        let mut rig = Rig::new(&router("", keys, qos));
        let sent = copies(&mut rig, 3, &from_host(&stream(class)));
        assert_eq!((fields(&sent[1][14..]).0, sent[0][15]), expected, "{keys}{qos}");
        assert_eq!(sent[3][19], class, "the payload keeps its own");
    }
}

#[test]
fn transit_keeps_the_marks_and_carries_them_into_tunnels_and_vlans() {
    let mut rig = Rig::new(&router("", "", ""));
    let mut frame = Bier::to(&[10, 20, 30]).frame();
    frame[16] |= 3 << 1;
    let sent = copies(&mut rig, 0, &frame);
    assert_eq!([&sent[0][42..], &sent[1][14..], &sent[2][18..]].map(fields), [(3, 0); 3]);
    assert_eq!((sent[0][15] >> 2, sent[2][14] >> 5), (24, 3));
}

#[test]
fn congestion_in_a_tunnel_reaches_the_payload_or_drops_it() {
    let mut rig = Rig::new(&router("", "", ""));
    let congested = |inner| {
        let payload = classed(inner, 0, datagram("203.0.113.9", GROUP, 9, 64));
        let bier = Bier { payload, ..Bier::to(&[1, 10]) }.frame();
        classed(CE, 14, tunnelled(30, 0, udp::MPLS_PORT, &bier[14..]))
    };
    let sent = copies(&mut rig, 0, &congested(ECT0));
    for packet in [&sent[0][58..], &sent[1][18..]] {
        assert_eq!((packet[1], Sum::of(&packet[..20]).is_valid()), (CE, true));
    }
    rig.drops(0, &congested(0), Drop::Congestion);
}

#[test]
fn vxlan_takes_its_frames_class_and_gives_back_congestion() {
    let mut rig = Rig::new(&pe::config());
    pe::meet_the_others(&mut rig.router);
    rig.publish();
    let sent = copies(&mut rig, 5, &from_host(&stream(EF | ECT0)));
    assert_eq!((fields(&sent[0][14..]).0, sent[1][15]), (5, EF | ECT0));

    let congested = |inner| {
        let frame =
            multicast(REMOTE_STATION, &classed(inner, 0, datagram(SOURCE, "224.0.0.251", 1, 64)));
        classed(CE, 14, tunnelled(20, 2, vxlan::PORT, &in_vxlan(BLUE, &frame)))
    };
    let packet = &copies(&mut rig, 2, &congested(EF | ECT0))[0][14..];
    assert_eq!((packet[1], Sum::of(&packet[..20]).is_valid()), (EF | CE, true));
    rig.drops(2, &congested(EF), Drop::Congestion);
}

#[test]
fn the_routers_own_packets_are_network_control() {
    let bmld = "[[bmld]]\nall-nodes = '239.255.77.1'\nall-queriers = '239.255.77.2'";
    let mut rig = Rig::new(&router("", "", bmld));
    rig.router.handle_timeout(controlplane::Time::ZERO);
    while let Some(packet) = rig.router.poll_packet() {
        assert!(rig.exchange.injections.send(|slot| *slot = packet));
    }
    let sent = rig.run();
    let on = |device| &sent.iter().find(|copy| copy.0 == device).unwrap().1;
    assert_eq!((fields(&on(1)[14..]).0, on(1)[59], on(0)[15]), (6, CS6, CS6));
    assert_eq!((on(4)[14] >> 5, on(3)[15]), (6, CS6));
}

#[test]
fn the_routers_own_packets_wait_for_a_full_device_and_then_go_first() {
    let mut rig = Rig::new(&edge("", ""));
    let data = Bier::to(&[10]).frame();
    let flood = |rig: &mut Rig| {
        for _ in 0..11 {
            (0..100).for_each(|_| rig.offer(0, &data));
            rig.poll();
        }
    };
    flood(&mut rig);
    let hello = [&MacAddr([0xff; 6]).0[..], &port_mac(1).0, &[0x88, 0xb5], &[7; 50]].concat();
    let injection = Injection { target: Target::Port(1), bytes: hello.clone() };
    assert!(rig.exchange.injections.send(|slot| *slot = injection));
    flood(&mut rig);
    assert!(!rig.take(1).contains(&hello));
    flood(&mut rig);
    assert_eq!(rig.take(1).iter().position(|frame| *frame == hello), Some(0));
}
