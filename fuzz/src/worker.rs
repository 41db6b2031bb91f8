//! A worker's whole path from a burst of frames: no mbuf leaks, each packet ends in a counter, and
//! no frame's copies depend on the frames around it.

use rig::frames::*;
use rig::pe::{self, BLUE, REMOTE_STATION, in_vxlan, tunnelled};
use rig::{Mode, Rig};
use wire::checksum::Sum;
use wire::ethernet::{self, MacAddr};
use wire::membership::Packet;
use wire::{ip, udp, vxlan};

use crate::trial::{self, Trial};

const DEVICES: u8 = 8;
/// Where an IPv4 header can begin: behind a tag, BIER, a tunnel or VXLAN.
const IPV4_AT: [usize; 6] = [14, 18, 58, 64, 80, 86];

/// A frame for each path, with its device.
pub fn frames() -> Vec<(u8, Vec<u8>)> {
    let (ipv4, ipv6) =
        (datagram(SOURCE, GROUP, 9, 64), datagram("2001:db8:3::7", "ff0e::1", 9, 80));
    let (stream, for_us) = (from_host(&ipv4), |payload| Bier { payload, ..Bier::to(&[1]) }.frame());
    let (source, destination) = (SOURCE.parse().unwrap(), "224.0.0.13".parse().unwrap());
    let header = |protocol| ip::Header {
        source,
        destination,
        protocol,
        ttl: 1,
        class: 0,
        router_alert: false,
    };
    let tcp = header(6).packet(&[&[0; 12][..], &[0x50, 0x18], &[0; 700]].concat());
    let mut frames = vec![
        (0, Bier::to(&[1, 10, 20, 30, 99]).frame()),
        (0, Bier { bift_id: 101, ..Bier::to(&[44]) }.frame()),
        (0, for_us(ipv6.clone())),
        (0, for_us(in_vxlan(BLUE, &stream))),
        (0, tunnelled(30, 0, udp::MPLS_PORT, &Bier::to(&[1, 10]).frame()[14..])),
        (2, tunnelled(20, 2, vxlan::PORT, &in_vxlan(BLUE, &stream))),
        (2, tunnelled(20, 2, vxlan::PORT, &in_vxlan(300, &stream))),
        (2, tunnelled(20, 2, 53, b"for the kernel")),
        (3, stream.clone()),
        (3, from_host(&datagram(SOURCE, GROUP, 9, 1500))),
        (3, from_host(&datagram("2001:db8:3::7", "ff0e::1", 9, 1500))),
        (5, from_host(&ipv6)),
        (5, from_host(&header(103).packet(&[0x20, 0, 0xdf, 0x93, 0, 1, 0, 2, 0, 105]))),
        (5, [&REMOTE_STATION.0[..], &MacAddr([2; 6]).0, &[8, 0], &tcp].concat()),
        (6, tagged(10, &stream)),
        (6, tagged(30, &stream)),
    ];
    for (source, message) in crate::membership::messages() {
        let packet = Packet::on_link(source, message).emit();
        frames.extend([(3, from_host(&packet)), (7, from_host(&packet)), (0, for_us(packet))]);
    }
    frames
}

pub fn seeds() -> Vec<Vec<u8>> {
    let twice = |step: (u8, Vec<u8>)| trial::script([step.clone(), step]);
    frames().into_iter().map(twice).chain([trial::script(frames())]).collect()
}

pub fn mend_ipv4(frame: &mut [u8]) {
    for at in IPV4_AT {
        if let Some(&first @ 0x45..=0x4f) = frame.get(at)
            && let Some(header) = frame.get_mut(at..at + 4 * usize::from(first & 0xf))
        {
            trial::mend(header, 10, Sum::of(&[]));
        }
    }
}

pub fn start() -> Trial {
    // Payloads on either side of this size are copied and shared.
    let mut rig = Rig::with(Mode { share_from: 72, ..Mode::plain() }, &pe::config());
    pe::meet_the_others(&mut rig.router);
    rig.publish();
    Box::new(move |input| {
        let mut alone = Vec::new();
        let mut burst = Vec::new();
        for (action, frame) in trial::steps(input).filter(|step| (1..9000).contains(&step.1.len()))
        {
            let mut frame = frame.to_vec();
            if action < 0x80 {
                mend_ipv4(&mut frame);
            }
            let device = usize::from(action % DEVICES);
            alone.extend(rig.pass(device, &frame));
            burst.push((device, frame));
        }
        for (device, frame) in &burst {
            rig.offer(*device, frame);
        }
        let mut sent = rig.run();
        sent.sort_unstable();
        alone.sort_unstable();
        assert!(sent == alone, "a burst's copies differ from those of its frames alone");
        for (device, frame) in &sent {
            let (header, payload) = ethernet::Header::parse(frame).unwrap();
            let fabric = rig.router.fabric();
            let port = fabric.devices[*device].port(header.vlan).expect("a port has this VLAN");
            assert!(payload.len() <= fabric.ports[usize::from(port)].mtu);
        }
        rig.exchange.lanes().for_each(|(_, lane)| while lane.receive(|_| ()).is_some() {});
        rig.assert_settled();
        !sent.is_empty()
    })
}
