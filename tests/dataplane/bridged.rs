//! Bridging between ports, VLANs and the two kinds of tunnel.

use tables::{Drop, LaneKind};
use wire::ethernet::MacAddr;
use wire::{ip, udp, vxlan};

use crate::frames::*;
use crate::pe::{self, BLUE, RED, REMOTE_STATION, in_vxlan, tunnelled};
use crate::{Mode, Rig};

const HOST: MacAddr = MacAddr([2, 0, 0, 0, 3, 1]);
const EVERYONE: MacAddr = MacAddr([0xff; 6]);
/// The Ethernet and BIER headers, and the Ethernet, IPv4 and UDP headers.
const OVER_BIER: usize = 14 + 12 + 32;
const OVER_UDP: usize = 14 + 20 + 8;

fn pe(mode: Mode) -> Rig {
    let mut rig = Rig::with(mode, &pe::config());
    pe::meet_the_others(&mut rig.router);
    rig.publish();
    rig
}

fn frame(to: MacAddr, from: MacAddr) -> Vec<u8> {
    [&to.0[..], &from.0, &[0x88, 0xb5], &[7; 60]].concat()
}

fn over_bier(pe: u16, vni: u32, frame: &[u8]) -> Vec<u8> {
    Bier { bfir_id: pe, payload: in_vxlan(vni, frame), ..Bier::to(&[1]) }.frame()
}

fn devices(copies: &[(usize, Vec<u8>)]) -> Vec<usize> {
    copies.iter().map(|copy| copy.0).collect()
}

#[test]
fn a_broadcast_goes_unchanged_to_each_port_and_each_kind_of_pe() {
    for mode in Mode::all() {
        let (mut rig, frame) = (pe(mode), frame(EVERYONE, HOST));
        let copies = rig.pass(6, &tagged(10, &frame));
        assert_eq!(devices(&copies), [1, 2, 5, 7]);
        assert_eq!(copies[0].1[OVER_BIER..], in_vxlan(BLUE, &frame));
        assert_eq!(copies[1].1[OVER_UDP..], in_vxlan(BLUE, &frame));
        assert_eq!([&copies[2].1, &copies[3].1], [&frame; 2]);
        assert!(rig.pass(5, &frame).contains(&(6, tagged(10, &frame))));
    }
}

#[test]
fn nothing_passes_from_one_vni_to_another() {
    let (mut rig, frame) = (pe(Mode::plain()), frame(EVERYONE, HOST));
    rig.drops(6, &tagged(20, &frame), Drop::NoReceivers);
    assert_eq!(rig.pass(0, &over_bier(10, RED, &frame)), [(6, tagged(20, &frame))]);
    rig.drops(0, &over_bier(10, 999, &frame), Drop::UnknownVni);
    rig.drops(6, &tagged(10, &tagged(20, &frame)), Drop::BadBridgedFrame);
    rig.drops(0, &over_bier(10, BLUE, &tagged(20, &frame)), Drop::BadBridgedFrame);
    rig.drops(0, &over_bier(10, BLUE, &frame[..16]), Drop::BadBridgedFrame);
    rig.drops(6, &tagged(11, &frame), Drop::UnknownVlan);
}

#[test]
fn a_frame_from_the_core_returns_neither_there_nor_to_its_senders_segment() {
    let (mut rig, frame) = (pe(Mode::plain()), frame(EVERYONE, HOST));
    let from = |pe| tunnelled(pe, 2, vxlan::PORT, &in_vxlan(BLUE, &frame));
    assert_eq!(devices(&rig.pass(2, &from(20))), [5, 6, 7]);
    assert_eq!(devices(&rig.pass(2, &from(10))), [5, 6]);
    assert_eq!(devices(&rig.pass(0, &over_bier(10, BLUE, &frame))), [5, 6]);
    rig.drops(2, &from(99), Drop::UnknownTunnel);
}

#[test]
fn spanning_tree_passes_in_neither_direction() {
    let (mut rig, bpdu) = (pe(Mode::plain()), frame(MacAddr([1, 0x80, 0xc2, 0, 0, 0]), HOST));
    rig.drops(5, &bpdu, Drop::LinkLocal);
    rig.drops(0, &over_bier(10, BLUE, &bpdu), Drop::LinkLocal);
    rig.drops(2, &tunnelled(20, 2, vxlan::PORT, &in_vxlan(BLUE, &bpdu)), Drop::LinkLocal);
}

#[test]
fn known_unicast_takes_one_way() {
    let mut rig = pe(Mode::plain());
    let (there, back) = (frame(REMOTE_STATION, HOST), frame(HOST, REMOTE_STATION));
    let copies = rig.pass(5, &there);
    assert_eq!((devices(&copies), &copies[0].1[OVER_UDP..]), (vec![2], &*in_vxlan(BLUE, &there)));

    assert!(rig.punted(5, LaneKind::Learn).is_some());
    pe::settle(&mut rig.router, controlplane::Time::ZERO);
    rig.publish();
    assert_eq!(rig.pass(2, &tunnelled(20, 2, vxlan::PORT, &in_vxlan(BLUE, &back))), [(5, back)]);
}

#[test]
fn a_stream_goes_to_the_pes_that_asked_and_to_those_that_cannot_ask() {
    let mut rig = pe(Mode::plain());
    let to =
        |rig: &mut Rig, group| devices(&rig.pass(5, &from_host(&datagram(SOURCE, group, 1, 64))));
    assert_eq!(to(&mut rig, GROUP), [1, 2, 7]);
    assert_eq!(to(&mut rig, "239.9.9.9"), [2]);
    assert_eq!(to(&mut rig, "224.0.0.251"), [1, 2, 6, 7]);
}

#[test]
fn the_proxy_hears_a_report_to_its_ports_own_address() {
    use wire::membership::{Message, Packet, Version};
    let join = Message::OlderReport(Version::V2, GROUP.parse().unwrap());
    let report = Packet::on_link(SOURCE.parse().unwrap(), join).emit();
    let mut rig = pe(Mode::plain());
    assert_eq!(rig.pass(5, &[&port_mac(5).0, &from_host(&report)[6..]].concat()), []);
    assert_eq!(rig.punted(5, LaneKind::Membership), Some(report));
}

fn reconfigured(from: &str, to: &str) -> Rig {
    let mut rig = Rig::new(&pe::config().replace(from, to));
    pe::meet_the_others(&mut rig.router);
    rig.publish();
    rig
}

#[test]
fn with_inner_tags_a_second_tag_crosses_the_core_unchanged() {
    let mut rig =
        reconfigured("\"p5\", \"p6.10\", \"p7\"]", "'p5.11', 'p6.10']\ninner-tags = true");
    let inner = tagged(20, &frame(EVERYONE, HOST));
    let copies = rig.pass(6, &tagged(10, &inner));
    assert_eq!(
        (&copies[0].1[OVER_BIER..], &copies[2].1),
        (&*in_vxlan(BLUE, &inner), &tagged(11, &inner))
    );
    assert_eq!(
        rig.pass(0, &over_bier(10, BLUE, &inner)),
        [(5, tagged(11, &inner)), (6, tagged(10, &inner))]
    );
    rig.drops(0, &over_bier(10, RED, &inner), Drop::BadBridgedFrame);
}

#[test]
fn vxlan_behind_bier_may_keep_its_ip_and_udp_headers() {
    let (mut rig, frame) = (pe(Mode::plain()), frame(EVERYONE, HOST));
    for (source, group) in [("192.0.2.10", "224.0.0.122"), ("2001:db8::10", "ff02::14")] {
        let (source, destination) = (source.parse().unwrap(), group.parse().unwrap());
        let ip =
            ip::Header { source, destination, protocol: 17, ttl: 1, class: 0, router_alert: false };
        let to_port = |port| {
            let payload = udp::packet(&ip, (49152, port), &in_vxlan(BLUE, &frame));
            Bier { bfir_id: 10, payload, ..Bier::to(&[1]) }.frame()
        };
        assert_eq!(
            rig.pass(0, &to_port(vxlan::PORT)),
            [(5, frame.clone()), (6, tagged(10, &frame))]
        );
        rig.drops(0, &to_port(53), Drop::LinkLocal);
    }
}

#[test]
fn a_pe_with_our_target_and_its_own_vni_gets_that_vni() {
    // The other PEs still announce BLUE.
    let mut rig = reconfigured(&format!("vni = {BLUE}"), "vni = 777");
    let stream = from_host(&datagram(SOURCE, GROUP, 9, 64));
    for frame in [frame(EVERYONE, HOST), frame(REMOTE_STATION, HOST), stream.clone(), stream] {
        let mut copies = rig.pass(5, &frame);
        copies.retain(|(device, _)| *device < 3);
        assert_eq!(
            (devices(&copies), &copies[0].1[OVER_UDP..]),
            (vec![2], &*in_vxlan(BLUE, &frame))
        );
    }
    let back = frame(EVERYONE, REMOTE_STATION);
    assert_eq!(rig.pass(2, &tunnelled(20, 2, vxlan::PORT, &in_vxlan(777, &back)))[0], (5, back));
}

#[test]
fn igmp_of_an_unknown_type_is_flooded_and_a_routers_advertisement_is_also_heard() {
    let mut rig = pe(Mode::plain());
    for (kind, group, is_heard) in [(0x30, "224.0.0.106", true), (0x13, "239.9.9.9", false)] {
        let (source, destination) = (SOURCE.parse().unwrap(), group.parse().unwrap());
        let ip =
            ip::Header { source, destination, protocol: 2, ttl: 1, class: 0, router_alert: true };
        let copies = rig.pass(5, &from_host(&ip.packet(&[kind, 20, 0, 0, 0, 0, 0, 0])));
        let heard = rig.punted(5, LaneKind::Membership);
        assert_eq!((devices(&copies), heard.is_some()), (vec![1, 2, 6, 7], is_heard));
    }
}

#[test]
fn only_a_station_is_learnt() {
    let mut rig = pe(Mode::plain());
    rig.drops(5, &frame(EVERYONE, MacAddr([0; 6])), Drop::BadBridgedFrame);
    rig.drops(5, &frame(EVERYONE, EVERYONE), Drop::BadBridgedFrame);
    rig.drops(5, &frame(MacAddr([1, 0x80, 0xc2, 0, 0, 0x0e]), HOST), Drop::LinkLocal);
    assert_eq!(rig.punted(5, LaneKind::Learn), None);
}

#[test]
fn consecutive_stations_and_ports_spread_evenly_over_paths() {
    let mut rig = pe(Mode::plain());
    let between = |station: u8, port: u8| {
        let mut packet = datagram("10.0.0.1", "10.0.0.2", 9, 64);
        packet[21] = port;
        [&REMOTE_STATION.0[..], &[2, 0, 0, 0, 3, station], &[8, 0], &packet].concat()
    };
    for frames in [
        (0..=255).map(|n| between(n, 0)).collect::<Vec<_>>(),
        (0..=255).map(|n| between(0, n)).collect(),
    ] {
        // The source port has the entropy, by whose low bits a path is chosen and by the next a PE.
        let ports = Vec::from_iter(
            frames.iter().map(|frame| rig.pass(5, frame).remove(0).1[34..36].to_vec()),
        );
        for (byte, share) in
            [0, 1].into_iter().flat_map(|byte| (0..4).map(move |share| (byte, share)))
        {
            let count = ports.iter().filter(|port| port[byte] % 4 == share).count();
            assert!((40..90).contains(&count), "{count} of 256");
        }
    }
}

#[test]
fn a_request_for_a_known_address_goes_to_the_control_core_alone() {
    let mut rig = reconfigured("name = \"blue\"", "name = 'blue'\narp-suppression = true");
    let request = |from: MacAddr, sender: u8, target: u8| {
        let ends = [&from.0[..], &[10, 0, 0, sender], &[0; 6], &[10, 0, 0, target]].concat();
        [&EVERYONE.0[..], &from.0, &[8, 6, 0, 1, 8, 0, 6, 4, 0, 1], &ends].concat()
    };
    assert_eq!(devices(&rig.pass(5, &request(HOST, 1, 2))), [1, 2, 6, 7]);
    assert!(rig.punted(5, LaneKind::Resolution).is_some());
    pe::settle(&mut rig.router, controlplane::Time::ZERO);
    rig.publish();
    assert_eq!(rig.pass(6, &tagged(10, &request(MacAddr([2; 6]), 2, 1))), []);
    assert!(rig.punted(6, LaneKind::Resolution).is_some());
    assert_eq!(rig.pass(5, &request(HOST, 1, 1)).len(), 4, "a gratuitous request is flooded");
}
