//! Ethernet, BIER, IP, UDP, VXLAN, PIM, IGMP and MLD as `wire` reads them, and as a trace does.

use tables::tap::{Layer, Layers};
use wire::checksum::Sum;
use wire::ip::{self, Family};
use wire::{ethernet, icmp, membership, offload, pim, udp};

pub fn seeds() -> Vec<Vec<u8>> {
    crate::worker::frames().into_iter().map(|(_, frame)| frame).collect()
}

pub fn trial(input: &[u8]) -> bool {
    let mut frame = input.to_vec();
    crate::worker::mend_ipv4(&mut frame);
    offload::finish_checksums(&mut frame);
    for size in [frame.len(), frame.len() + 100] {
        for layer in Layers::new(&frame, size) {
            if let Layer::Ip(ip) = layer {
                let _ = (ip.membership(), ip.packet().map(|packet| packet.ttl()));
            }
        }
    }
    for transport in [None, Some(34), Some(84)] {
        let how = offload::Segmentation { size: 100, transport };
        for segment in offload::segments(&frame, how).into_iter().flatten() {
            let mut bytes = vec![0; segment.size()];
            segment.write(&mut bytes);
            assert!(bytes.len() <= frame.len());
        }
    }
    let Ok((header, payload)) = ethernet::Header::parse(&frame) else { return false };
    let family = Family::from_ethertype(header.ethertype);
    let packet = family.and_then(|family| ip::Packet::parse(family, payload).ok());
    packet.inspect(check).is_some()
}

fn check(packet: &ip::Packet<'_>) {
    let family = packet.family();
    let _ = (pim::holdtime(packet), udp::Datagram::parse(packet).map(|it| it.is_intact(packet)));
    if family == Family::V6 {
        let error = icmp::packet_too_big(packet.source(), packet, 1280);
        assert!(error.is_none_or(|error| error.len() <= 1280));
    }
    for fragment in packet.fragments(128).into_iter().flatten() {
        let mut bytes = vec![0; fragment.size()];
        fragment.write(&mut bytes);
        assert!(bytes.len() <= 128 && ip::Packet::parse(family, &bytes).is_ok());
    }
    if packet.ttl() > 1 {
        let mut bytes = packet.bytes.to_vec();
        ip::decrement_ttl(family, &mut bytes);
        assert_eq!(ip::Packet::parse(family, &bytes).unwrap().ttl(), packet.ttl() - 1);
    }
    let Some(payload) = packet.payload().filter(|_| membership::is_membership(packet)) else {
        return;
    };
    let pseudo = if family == Family::V6 { packet.pseudo_header(&payload) } else { Sum::of(&[]) };
    let mut bytes = packet.bytes.to_vec();
    crate::trial::mend(&mut bytes[packet.bytes.len() - payload.bytes.len()..], 2, pseudo);
    let parse = |bytes: &[u8]| membership::Packet::parse(&ip::Packet::parse(family, bytes)?);
    if let Ok(parsed) = parse(&bytes) {
        assert_eq!(parse(&parsed.emit()).as_ref(), Ok(&parsed));
    }
}
