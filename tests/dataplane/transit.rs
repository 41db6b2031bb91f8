//! The rules of RFC 8296 for a received BIER packet, and the ways in which it leaves.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;

use tables::{Drop, LaneKind};
use wire::ip::{self, Family};
use wire::udp;

use crate::frames::*;
use crate::{Mode, Rig};

fn with(mut frame: Vec<u8>, at: usize, change: impl Fn(u8) -> u8) -> Vec<u8> {
    frame[at] = change(frame[at]);
    frame
}

#[test]
fn each_malformed_packet_is_dropped_by_name() {
    let mut rig = Rig::new(&edge("", ""));
    let (good, ours) = (Bier::to(&[10]), Bier::to(&[1]));
    for (frame, reason) in [
        (with(good.frame(), 5, |mac| mac ^ 1), Drop::OtherDestination),
        (with(good.frame(), 13, |_| 0x48), Drop::NotBier),
        (tagged(5, &good.frame()), Drop::UnknownVlan),
        (Bier { bift_id: 101, ..good.clone() }.frame(), Drop::UnknownBiftId),
        (Bier { mpls: false, ..good.clone() }.frame(), Drop::UnknownBiftId),
        (with(good.frame(), 16, |s| s & !1), Drop::LabelStack),
        (with(good.frame(), 18, |_| 0x40), Drop::BadNibble),
        (with(good.frame(), 18, |_| 0x51), Drop::BadVersion),
        (Bier { bsl: 512, ..good.clone() }.frame(), Drop::BadBsl),
        (with(good.frame(), 19, |_| 0), Drop::BadBsl),
        (Bier { ttl: 0, ..ours.clone() }.frame(), Drop::BierTtlExpired),
        (Bier { ttl: 1, ..good.clone() }.frame(), Drop::BierTtlExpired),
        (Bier::to(&[]).frame(), Drop::EmptyBitString),
        (Bier::to(&[99]).frame(), Drop::Unreachable),
        (with(ours.frame(), 23, |_| 3), Drop::UnknownProto),
        (with(ours.frame(), 68, |sum| sum ^ 1), Drop::BadIpHeader),
        (ours.frame(), Drop::NoReceivers),
        (
            Bier { payload: datagram(SOURCE, GROUP, 9, 1600), ..good.clone() }.frame(),
            Drop::FrameTooLong,
        ),
    ] {
        rig.drops(0, &frame, reason);
    }
    (1..58).for_each(|len| rig.drops(0, &good.frame()[..len], Drop::Truncated));
    rig.drops(3, &Bier { to: port_mac(3), ..good }.frame(), Drop::BierOnAccessPort);
}

#[test]
fn at_ttl_1_our_own_bit_is_served_and_no_other() {
    let mut rig = Rig::new(&edge("", &flow("*", GROUP, "ports = [\"p4\"]")));
    let delivered = multicast(port_mac(4), &datagram("203.0.113.9", GROUP, 8, 64));
    assert_eq!(rig.pass(0, &Bier { ttl: 1, ..Bier::to(&[1, 10]) }.frame()), [(4, delivered)]);
    assert_eq!(rig.dropped(Drop::CopyTtlExpired), 1);
}

#[test]
fn a_router_that_delivers_and_forwards_passes_the_payload_on_untouched() {
    for mode in Mode::all() {
        let mut rig = Rig::with(mode, &edge("", &flow("*", GROUP, "ports = [\"p3\", \"p4\"]")));
        let packet = Bier::to(&[1, 10, 11, 20, 99]);
        let delivered =
            |device| (device, multicast(port_mac(device), &datagram("203.0.113.9", GROUP, 8, 64)));
        let expected =
            [packet.copy(1, 0, &[10, 11]), packet.copy(2, 0, &[20]), delivered(3), delivered(4)];
        assert_eq!(rig.pass(0, &packet.frame()), expected);
        assert_eq!(rig.dropped(Drop::CopyUnreachable), 1);
    }
}

#[test]
fn an_unknown_next_protocol_and_the_traffic_class_pass_through() {
    let mut rig = Rig::new(&edge("", ""));
    let (packet, mark) =
        (Bier::to(&[10]), |frame| with(with(frame, 23, |_| 42), 16, |tc| tc | 0b1010));
    assert_eq!(rig.pass(0, &mark(packet.frame())), [(1, mark(packet.copy(1, 0, &[10]).1))]);
}

#[test]
fn without_mpls_the_nibble_tc_and_s_are_ignored_and_sent_as_the_rfc_says() {
    let mut rig = Rig::new(&edge("encapsulation = \"ethernet\"", ""));
    let packet = Bier { mpls: false, ..Bier::to(&[10]) };
    let odd = with(with(packet.frame(), 16, |low| low ^ 0x0f), 18, |_| 0x70);
    assert_eq!(rig.pass(0, &odd), [packet.copy(1, 0, &[10])]);
}

#[test]
fn two_lengths_and_two_sub_domains_are_received_at_once() {
    let rest = format!(
        "[[subdomain]]\nbfr-id = 1\nbsl = 64\nbift-id = 200\n{}[[subdomain]]\nid = 1\nbift-id = 300\n{}",
        neighbor(2, "10,74", ""),
        neighbor(0, "10", "")
    );
    let mut rig = Rig::new(&edge("", &rest));
    for (bift_id, bsl, device, set) in
        [(100, 256, 1, 0), (200, 64, 2, 0), (201, 64, 2, 1), (300, 256, 0, 0)]
    {
        let packet = Bier { bift_id, bsl, ..Bier::to(&[10]) };
        assert_eq!(rig.pass(0, &packet.frame()), [packet.copy(device, set, &[10])]);
    }
}

#[test]
fn vpps_numbering_has_a_lower_length_code_and_5_for_ipv6() {
    let flows = flow("*", "ff0e::1", "ports = [\"p4\"]\nto = \"10\"");
    let mut rig = Rig::new(&edge("numbering = \"vpp\"", &flows));
    let packet = Bier { payload: datagram("2001:db8:9::1", "ff0e::1", 9, 64), ..Bier::to(&[1]) };
    rig.drops(0, &packet.frame(), Drop::BadBsl);
    assert_eq!(
        rig.pass(0, &with(with(packet.frame(), 19, |code| code - 0x10), 23, |_| 5)).len(),
        1
    );
    let (_, imposed) =
        rig.pass(3, &from_host(&datagram("2001:db8:3::7", "ff0e::1", 9, 64))).remove(0);
    assert_eq!((imposed[19] >> 4, imposed[23]), (2, 5));
}

#[test]
fn with_equal_cost_paths_each_bit_leaves_once_and_its_path_ignores_the_other_bits() {
    let mut rig = Rig::new(&edge("", &neighbor(0, "10,20,21", "")));
    let mut exits = |entropy, bits: &[usize]| {
        let mut exits = BTreeMap::new();
        for (device, frame) in rig.pass(0, &Bier { entropy, ..Bier::to(bits) }.frame()) {
            for id in wire::bier::ids_in(0, &frame[26..58]) {
                assert_eq!(exits.insert(usize::from(id.get()), device), None, "a bit left twice");
            }
        }
        assert!(exits.keys().eq(bits));
        exits
    };
    let mut by_port_0 = 0;
    for entropy in 0..1000 {
        let all = exits(entropy, &[10, 11, 20, 21]);
        assert_eq!(exits(entropy, &[20])[&20], all[&20]);
        by_port_0 += usize::from(all[&20] == 0);
    }
    assert!((400..600).contains(&by_port_0), "{by_port_0}");
}

#[test]
fn a_dead_port_costs_only_its_own_bits() {
    let mut rig = Rig::new(&edge("", ""));
    let packet = Bier::to(&[10, 20]);
    rig.exchange.links[1].store(false, Ordering::Relaxed);
    assert_eq!(rig.pass(0, &packet.frame()), [packet.copy(2, 0, &[20])]);
    rig.router.handle_link(Default::default(), 1, false);
    rig.publish();
    assert_eq!(rig.pass(0, &packet.frame()), [packet.copy(2, 0, &[20])]);
    assert_eq!(
        [Drop::CopyLinkDown, Drop::CopyUnreachable].map(|reason| rig.dropped(reason)),
        [1, 1]
    );
}

#[test]
fn vlans_are_told_apart_on_the_way_in_and_tagged_on_the_way_out() {
    for mode in Mode::all() {
        let ports =
            port(0, "core", "vlan = 7") + &port(1, "core", "vlan = 8") + &port(2, "core", "");
        let mut rig = Rig::with(
            mode,
            &format!(
                "{ports}[[subdomain]]\nbift-id = 100\n{}{}",
                neighbor(1, "1", ""),
                neighbor(2, "2", "")
            ),
        );
        let packet = Bier::to(&[1, 2]);
        rig.drops(0, &packet.frame(), Drop::UnknownVlan);
        assert_eq!(
            rig.pass(0, &tagged(7, &packet.frame())),
            [(1, tagged(8, &packet.copy(1, 0, &[1]).1)), packet.copy(2, 0, &[2])]
        );
    }
}

#[test]
fn a_tunnel_carries_the_packet_with_its_entropy_and_is_accepted_from_its_end_only() {
    for (mode, [ours, theirs, stranger]) in Mode::all().flat_map(|mode| {
        [["192.0.2.1", "192.0.2.9", "192.0.2.66"], ["2001:db8::1", "2001:db8::9", "2001:db8::66"]]
            .map(|ends| (mode, ends))
    }) {
        let mut rig =
            Rig::with(mode, &edge("", &neighbor(0, "30", &format!("tunnel = \"{theirs}\""))));
        let (packet, family) = (Bier::to(&[10, 30]), Family::of(ours.parse().unwrap()));
        let mut source_ports = [1, 2].map(|entropy| {
            let packet = Bier { entropy, ..packet.clone() };
            let frame = rig.pass(0, &packet.frame()).remove(0).1;
            let outer = ip::Packet::parse(family, &frame[14..]).unwrap();
            let datagram = udp::Datagram::parse(&outer).unwrap();
            assert_eq!(
                [outer.source(), outer.destination()].map(|end| end.to_string()),
                [ours, theirs]
            );
            assert!(datagram.is_intact(&outer) && datagram.destination_port == 6635);
            assert_eq!(datagram.payload, &packet.copy(0, 0, &[30]).1[14..]);
            u16::from_be_bytes([frame[14 + family.header_len()], frame[15 + family.header_len()]])
        });
        source_ports.sort();
        assert!(49152 <= source_ports[0] && source_ports[0] < source_ports[1]);

        let inner = Bier::to(&[10]);
        let from = |source: &str| {
            let (source, destination) = (source.parse().unwrap(), ours.parse().unwrap());
            let header = ip::Header {
                source,
                destination,
                protocol: 17,
                ttl: 9,
                class: 0,
                router_alert: false,
            };
            [
                &inner.frame()[..12],
                &family.ethertype().to_be_bytes(),
                &udp::packet(&header, (50000, 6635), &inner.frame()[14..]),
            ]
            .concat()
        };
        assert_eq!(rig.pass(0, &from(theirs)), [inner.copy(1, 0, &[10])]);
        rig.drops(0, &from(stranger), Drop::UnknownTunnel);
        rig.drops(0, &with(from(theirs), 100, |byte| !byte), Drop::BadTunnelChecksum);
    }
}

#[test]
fn a_twins_port_hands_the_kernel_what_is_addressed_to_it() {
    let mut rig = Rig::new(&port(0, "core", "tap = \"twin\""));
    let arp = |to: [u8; 6]| [&to[..], &[2; 6], &[8, 6], &[0; 46]].concat();
    for frame in [arp([0xff; 6]), arp(port_mac(0).0)] {
        rig.pass(0, &frame);
        assert_eq!(rig.punted(0, LaneKind::Kernel), Some(frame));
    }
    rig.drops(0, &arp([2; 6]), Drop::NotBier);
}

#[test]
fn a_flow_stays_in_order_while_its_bits_change_within_a_burst() {
    let mut rig = Rig::new(&edge("", ""));
    let bits: [&[usize]; 6] = [&[10], &[10, 20], &[10], &[10], &[10, 20], &[10]];
    for (bits, bfir_id) in bits.into_iter().zip(1..) {
        let mut frame = Bier { bfir_id, ..Bier::to(bits) }.frame();
        // Another traffic class begins another run.
        frame[16] |= if bfir_id > 3 { 2 } else { 0 };
        rig.offer(0, &frame);
    }
    rig.poll();
    assert!(rig.take(1).iter().map(|frame| frame[25]).eq(1..=6));
}

#[test]
fn isis_reaches_the_control_core_only_from_a_core_port_that_runs_it() {
    let frame = wire::isis::frame(port_mac(9), None, &[0x83; 60]);
    let mut rig = Rig::new(&edge("", ""));
    rig.drops(0, &frame, Drop::NotBier);
    rig.configure(&edge("", "[isis]\nnet = \"49.0000.0000.0001.00\""));
    rig.drops(3, &frame, Drop::NotMulticast);
    assert_eq!(rig.pass(0, &frame), []);
    assert_eq!(rig.punted(0, LaneKind::Isis), Some(frame));
}

#[test]
fn an_echo_is_for_the_control_core_at_its_bfer_and_where_its_ttl_ends() {
    let mut rig = Rig::new(&edge("", ""));
    for (bits, ttl, bift_id, copies, is_heard) in [
        (&[10][..], 64, 100, 1, false),
        (&[1], 64, 100, 0, true),
        (&[1, 10], 64, 100, 1, true),
        (&[10], 1, 100, 0, true),
        (&[10], 1, 999, 0, true),
        (&[10], 64, 999, 0, false),
    ] {
        // The first nibble of its payload makes it OAM.
        let frame = Bier { ttl, bift_id, payload: vec![0x50; 40], ..Bier::to(bits) }.frame();
        assert_eq!(rig.pass(0, &frame).len(), copies);
        assert_eq!(rig.punted(0, tables::LaneKind::Echo), is_heard.then(|| frame[14..].to_vec()));
    }
}
