//! Bridging between ports, VLANs and the two kinds of tunnel.

use tables::{Drop, LaneKind};
use wire::ethernet::MacAddr;
use wire::vxlan;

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
