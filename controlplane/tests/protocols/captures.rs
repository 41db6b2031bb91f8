//! Recorded traffic of real hosts and routers, where `BIERD_TEST_DATA` says that it is.

use std::path::Path;

use bierd_controlplane::show::Cursor;
use pcap_file::pcap::PcapReader;
use tables::{Drop, LaneKind};
use wire::ethernet;
use wire::ip::{self, Family};

use crate::node::*;

/// Plays a capture onto the LAN at its own pace, and gives the members three seconds later.
fn play(file: &Path) -> (Node, Vec<String>) {
    let mut node = Node::new(&edge(1, "", "", "").replace("10.0.0.5/24", "223.0.0.1/24"));
    let (mut reader, mut last) =
        (PcapReader::new(std::fs::File::open(file).unwrap()).unwrap(), None);
    while let Some(frame) = reader.next_packet() {
        let frame = frame.unwrap();
        let pause = frame
            .timestamp
            .saturating_sub(last.replace(frame.timestamp).unwrap_or(frame.timestamp));
        node.wait(pause.as_secs_f64().min(3600.0));
        let (header, bytes) = ethernet::Header::parse(&frame.data).unwrap();
        let packet =
            ip::Packet::parse(Family::from_ethertype(header.ethertype).unwrap(), bytes).unwrap();
        if wire::membership::is_membership(&packet) {
            node.punt(LaneKind::Membership, LAN, tables::Note::None, packet.bytes.to_vec());
        }
    }
    node.wait(3.0);
    let (mut members, mut cursor) = (Vec::new(), Some(Cursor::default()));
    while let Some(from) = cursor {
        let page;
        (page, cursor) = node.router.show_members(node.now, from, true);
        members.extend(page.iter().map(|member| format!("{} {}", member.version, member.group)));
    }
    (node, members)
}

#[test]
fn each_capture_gives_its_membership() {
    let Some(data) = std::env::var_os("BIERD_TEST_DATA") else {
        return eprintln!("skipped: BIERD_TEST_DATA does not name the recorded traffic");
    };
    for (name, expected) in [
        (
            "igmpv1-office-lan",
            "IGMPv1 224.0.0.9, IGMPv1 224.0.0.251, IGMPv1 224.0.0.252, IGMPv1 224.0.1.24, \
            IGMPv1 224.0.1.60, IGMPv1 239.255.255.250, IGMPv1 239.255.255.254",
        ),
        // Its two halves were recorded years apart.
        ("igmpv1-v2-mixed-routers", "IGMPv1 224.0.0.252"),
        (
            "igmpv2-set-top-box-zapping",
            "IGMPv2 225.1.1.5, IGMPv2 225.10.10.10, IGMPv2 239.255.255.250",
        ),
        ("igmpv2-v3-mixed-hosts", "IGMPv2 224.0.0.251, IGMPv3 239.255.255.250"),
        ("igmpv3-autoconf-address-host", "IGMPv3 239.255.255.250"),
        ("igmpv3-mldv2-mdns-leave-join", "IGMPv3 224.0.0.251, MLDv2 ff02::fb"),
        ("igmpv3-queries-float-max-resp", ""),
        (
            "mldv1-host-mldv2-router",
            "MLDv2 ff02::2, MLDv1 ff02::1:ff0e:4c67, MLDv1 ff02::1:ff10:782e, MLDv2 ff02::1:fff5:0",
        ),
        (
            "mldv2-boot-unspecified-source",
            "MLDv2 ff02::2, MLDv2 ff02::202, MLDv2 ff02::1:ff00:0, MLDv2 ff02::1:ff42:ba59, \
            MLDv2 ff02::1:ff46:e884",
        ),
        (
            "mldv2-juniper-query-and-host",
            "MLDv2 ff02::1:ff00:2, MLDv2 ff02::1:ffa7:10ad, MLDv2 ff02::1:ffcc:e546",
        ),
        ("pimv2-sparse-join-prune", ""),
    ] {
        let (node, members) = play(&Path::new(&data).join(format!("captures/{name}.pcap")));
        assert_eq!(members.join(", "), expected, "{name}");
        assert_eq!(
            [Drop::MalformedMembership, Drop::OffLinkMembership].map(|reason| node.dropped(reason)),
            [0, 0],
            "{name}"
        );
    }
}
