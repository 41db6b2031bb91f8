//! Imposition, disposition, and forwarding between access ports.

use tables::{Drop, LaneKind, Target};
use wire::checksum::Sum;
use wire::ip::{self, Family};
use wire::membership::{Message, Packet, Version};

use crate::frames::*;
use crate::{Mode, Rig};

const BMLD: &str = "[[bmld]]\nall-nodes = \"239.255.77.1\"\nall-queriers = \"239.255.77.2\"\n";

#[test]
fn a_packet_is_imposed_and_delivered_locally_with_its_ttl_lowered_once_and_no_padding() {
    for (mode, (source, group)) in
        Mode::all().flat_map(|mode| [(mode, (SOURCE, GROUP)), (mode, ("2001:db8:3::7", "ff3e::1"))])
    {
        let mut rig = Rig::with(
            mode,
            &edge("", &flow(source, group, "to = \"10,11,20\"\nports = [\"p3\", \"p4\"]")),
        );
        let sent = rig.pass(3, &[from_host(&datagram(source, group, 9, 50)), vec![0; 10]].concat());
        let packet = Bier::imposed(datagram(source, group, 8, 50), &sent[0].1);
        let local = (4, multicast(port_mac(4), &packet.payload));
        assert_eq!(sent, [packet.copy(1, 0, &[10, 11]), packet.copy(2, 0, &[20]), local]);
    }
}

#[test]
fn ids_1_64_and_65_make_two_packets_and_removing_65_costs_the_others_nothing() {
    let config = |to: &str| {
        let ports = port(0, "access", "sources = [\"0.0.0.0/0\"]") + &port(1, "core", "");
        format!(
            "{ports}[[subdomain]]\nbfr-id = 2\nbsl = 64\n{}{}",
            neighbor(1, to, ""),
            flow("*", GROUP, "to = \"1,64,65\"")
        )
    };
    let mut rig = Rig::new(&config("1,64,65"));
    let frame = from_host(&datagram(SOURCE, GROUP, 9, 64));
    let sent = rig.pass(0, &frame);
    let packet =
        Bier { bsl: 64, bfir_id: 2, ..Bier::imposed(datagram(SOURCE, GROUP, 8, 64), &sent[0].1) };
    assert_eq!(sent, [packet.copy(1, 0, &[1, 64]), packet.copy(1, 1, &[1])]);

    (0..100).for_each(|_| rig.offer(0, &frame));
    rig.workers[0].poll(std::time::Instant::now());
    rig.configure(&config("1,64"));
    rig.poll();
    let first_set = rig.take(1).into_iter().filter(|frame| *frame == sent[0].1).count();
    assert_eq!((first_set, rig.pass(0, &frame)), (100, vec![sent[0].clone()]));
}

#[test]
fn a_sub_domain_with_4096_egress_routers_gets_one_packet_for_each_set() {
    for (mode, bsl) in Mode::all().flat_map(|mode| [(mode, 64), (mode, 4096)]) {
        let rest = neighbor(0, "2-9,30-4097", "") + &flow("*", GROUP, "to = \"2-4097\"");
        let mut rig = Rig::with(mode, &edge(&format!("bsl = {bsl}"), &rest));
        let sent = rig.pass(3, &from_host(&datagram(SOURCE, GROUP, 9, 64)));
        let ids = sent.iter().flat_map(|(_, frame)| {
            let set = u32::from_be_bytes([0, frame[14], frame[15], frame[16]]) as usize / 16 % 1000;
            wire::bier::ids_in(set, &frame[26..26 + bsl / 8])
        });
        assert_eq!(
            (sent.len(), ids.collect::<wire::bier::BfrIds>().to_string()),
            (4096 / bsl + 3, "2-4097".into())
        );
    }
}

#[test]
fn what_must_not_enter_the_domain_is_dropped_by_name() {
    let mut rig = Rig::new(&edge("", &format!("{BMLD}{}", flow("*", GROUP, "to = \"10\""))));
    for (source, group, ttl, reason) in [
        (SOURCE, GROUP, 1, Drop::IpTtlExpired),
        ("203.0.113.9", GROUP, 9, Drop::SourceNotAllowed),
        (SOURCE, "239.9.9.9", 9, Drop::NoReceivers),
        (SOURCE, "224.0.0.251", 9, Drop::LinkLocal),
        ("2001:db8:3::7", "ff02::fb", 9, Drop::LinkLocal),
        ("fe80::7", "ff0e::1", 9, Drop::LinkLocal),
        ("0.0.0.0", GROUP, 9, Drop::LinkLocal),
        (SOURCE, "192.0.2.1", 9, Drop::NotMulticast),
        (SOURCE, "239.255.77.1", 9, Drop::ControlGroup),
    ] {
        rig.drops(3, &from_host(&datagram(source, group, ttl, 64)), reason);
    }
    let forged = Packet { destination: "239.255.77.2".parse().unwrap(), ..report() };
    rig.drops(3, &from_host(&forged.emit()), Drop::ControlGroup);
}

fn report() -> Packet {
    Packet::on_link(
        SOURCE.parse().unwrap(),
        Message::OlderReport(Version::V2, GROUP.parse().unwrap()),
    )
}

#[test]
fn membership_messages_go_to_the_control_core_and_nowhere_else() {
    let mut rig = Rig::new(&edge(
        "",
        &format!("{BMLD}{}", flow("*", GROUP, "to = \"10\"\nports = [\"p4\"]")),
    ));
    assert_eq!(rig.pass(3, &from_host(&report().emit())), []);
    assert_eq!(rig.punted(3, LaneKind::Membership), Some(report().emit()));

    let stray = Packet { ttl: 9, ..report() }.emit();
    rig.drops(0, &Bier { payload: stray.clone(), ..Bier::to(&[1]) }.frame(), Drop::StrayMembership);
    assert_eq!(rig.punted(0, LaneKind::Bmld), Some(stray), "BMLD looks at its group");
    let payload = Packet { destination: "239.255.77.2".parse().unwrap(), ..report() }.emit();
    assert_eq!(rig.pass(0, &Bier { payload: payload.clone(), ..Bier::to(&[1]) }.frame()), []);
    assert_eq!(rig.punted(0, LaneKind::Bmld), Some(payload));
}

#[test]
fn a_storm_of_reports_on_one_port_leaves_the_others_lane_alone() {
    let mut rig = Rig::new(&edge("", "[limits]\ncontrol-rate = 1"));
    (0..1000).for_each(|_| rig.offer(3, &from_host(&report().emit())));
    rig.poll();
    rig.pass(4, &from_host(&report().emit()));
    assert!(rig.dropped(Drop::ControlRate) > 900 && rig.punted(4, LaneKind::Membership).is_some());
}

#[test]
fn a_packet_never_goes_towards_its_source() {
    let mut rig = Rig::new(&edge("", &flow("*", GROUP, "ports = [\"p3\"]")));
    let packet = datagram(SOURCE, GROUP, 9, 64);
    rig.drops(3, &from_host(&packet), Drop::SourceBehindPort);
    rig.drops(0, &Bier { payload: packet, ..Bier::to(&[1]) }.frame(), Drop::SourceBehindPort);
}

fn narrow(receivers: &str) -> Rig {
    Rig::new(&edge("mtu = 1280", &(flow("*", GROUP, receivers) + &flow("*", "ff0e::1", receivers))))
}

#[test]
fn an_ipv4_packet_too_big_for_the_domain_is_fragmented_unless_it_forbids_that() {
    let mut rig = narrow("to = \"10\"");
    assert_eq!(rig.pass(3, &from_host(&datagram(SOURCE, GROUP, 9, 1280))).len(), 1);
    let mut packet = datagram(SOURCE, GROUP, 9, 1500);
    rig.drops(3, &from_host(&packet), Drop::TooBig);
    assert_eq!(rig.punted(3, LaneKind::TooBig), None);

    packet[6] = 0;
    packet[10..12].fill(0);
    let checksum = Sum::of(&packet[..20]).checksum();
    packet[10..12].copy_from_slice(&checksum);
    let sent = rig.pass(3, &from_host(&packet));
    let pieces: Vec<_> = sent
        .iter()
        .map(|(_, frame)| ip::Packet::parse(Family::V4, &frame[58..]).unwrap())
        .collect();
    assert_eq!(
        pieces.iter().map(|piece| (piece.bytes.len(), piece.ttl())).collect::<Vec<_>>(),
        [(1276, 8), (244, 8)]
    );
    assert_eq!([&pieces[0].bytes[20..], &pieces[1].bytes[20..]].concat(), packet[20..]);
}

#[test]
fn an_ipv6_sender_is_told_the_mtu_and_local_ports_still_get_the_packet() {
    let mut rig = narrow("to = \"10\"\nports = [\"p4\"]");
    let sent = rig.pass(3, &from_host(&datagram("2001:db8:3::7", "ff0e::1", 9, 1500)));
    assert_eq!((sent.len(), sent[0].0, rig.dropped(Drop::CopyTooBig)), (1, 4, 1));
    rig.punted(3, LaneKind::TooBig).unwrap();
    let answer = rig.router.poll_packet().unwrap();
    assert_eq!((answer.target, answer.bytes.len()), (Target::Port(3), 14 + 1280));
    assert_eq!((answer.bytes[54], &answer.bytes[58..62]), (2, &1280_u32.to_be_bytes()[..]));
}

#[test]
fn a_flow_that_is_being_delivered_follows_each_new_snapshot() {
    let to = |ports: &str| edge("", &flow("*", GROUP, &format!("ports = [{ports}]\nto = \"10\"")));
    let (mut rig, frame) = (Rig::new(&to("'p3'")), Bier::to(&[1]).frame());
    for (ports, devices) in [("'p3'", &[3][..]), ("'p4'", &[4]), ("'p3', 'p4'", &[3, 4]), ("", &[])]
    {
        rig.configure(&to(ports));
        for _ in 0..2 {
            assert!(rig.pass(0, &frame).iter().map(|copy| &copy.0).eq(devices), "{ports}");
        }
    }
}

#[test]
fn a_report_or_a_stream_to_the_ports_own_address_is_taken_and_one_to_another_station_is_not() {
    let mut rig = Rig::new(&edge("", &flow("*", GROUP, "to = \"10\"")));
    let to = |device, packet: &[u8]| [&port_mac(device).0, &from_host(packet)[6..]].concat();
    let stream = datagram(SOURCE, GROUP, 9, 64);
    let sent = rig.pass(3, &from_host(&stream));
    assert_eq!((sent.len(), &rig.pass(3, &to(3, &stream))), (1, &sent));
    rig.drops(3, &to(9, &stream), Drop::NotMulticast);
    rig.drops(3, &to(3, &datagram(SOURCE, "198.51.100.1", 9, 64)), Drop::NotMulticast);
    for destination in [GROUP, "198.51.100.1"] {
        let report = Packet { destination: destination.parse().unwrap(), ..report() }.emit();
        rig.drops(3, &to(9, &report), Drop::NotMulticast);
        rig.pass(3, &to(3, &report));
        assert_eq!(rig.punted(3, LaneKind::Membership), Some(report));
    }
}

#[test]
fn a_unicast_packet_inside_bier_is_not_called_link_local() {
    let mut rig = Rig::new(&edge("", ""));
    for (source, destination, reason) in [
        (SOURCE, "192.0.2.1", Drop::NotMulticast),
        ("2001:db8:3::7", "2001:db8::1", Drop::NotMulticast),
        (SOURCE, "224.0.0.251", Drop::LinkLocal),
    ] {
        let payload = datagram(source, destination, 9, 64);
        rig.drops(0, &Bier { payload, ..Bier::to(&[1]) }.frame(), reason);
    }
}

#[test]
fn a_packet_that_fits_no_port_of_the_egress_is_too_big_and_not_delivered() {
    let rig = |ports: &str| {
        let flows = [GROUP, "ff0e::1"].map(|group| flow("*", group, &format!("ports = [{ports}]")));
        let config = edge("", &flows.concat());
        Rig::new(&config.replace("\"ring4\"", "\"ring4\"\nmtu = 4000"))
    };
    for (source, group) in [("203.0.113.9", GROUP), ("2001:db8:9::7", "ff0e::1")] {
        let frame = Bier { payload: datagram(source, group, 9, 3048), ..Bier::to(&[1]) }.frame();
        let is_ipv6 = group != GROUP;
        {
            let mut rig = rig("'p3'");
            rig.drops(0, &frame, Drop::TooBig);
            assert_eq!(rig.punted(0, LaneKind::TooBig).is_some(), is_ipv6);
        }
        let mut rig = rig("'p3', 'p4'");
        let sent = rig.pass(0, &frame);
        assert_eq!((sent.len(), sent[0].0, rig.dropped(Drop::CopyTooBig)), (1, 4, 1));
        assert_eq!(rig.punted(0, LaneKind::TooBig).is_some(), is_ipv6);
    }
}
