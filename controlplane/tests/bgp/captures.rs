//! Messages of real routers, from the directory that `BIERD_TEST_DATA` names.

use std::fs::File;
use std::path::Path;

use pcap_file::pcap::PcapReader;
use wire::bgp::{Message, Peering};
use wire::ethernet;

/// The message in the capture's first frame, which is TCP over IPv4.
fn captured(name: &str) -> Option<Message> {
    let Some(data) = std::env::var_os("BIERD_TEST_DATA") else {
        eprintln!("skipped: BIERD_TEST_DATA names no directory with captures/{name}");
        return None;
    };
    let file = File::open(Path::new(&data).join("captures").join(name)).unwrap();
    let frame = PcapReader::new(file).unwrap().next_packet().unwrap().unwrap().data.into_owned();
    let (_, ip) = ethernet::Header::parse(&frame).unwrap();
    let tcp = &ip[usize::from(ip[0] & 0xf) * 4..];
    let peering = Peering { four_octet_as: true, external: false };
    Some(Message::parse(&tcp[usize::from(tcp[12] >> 4) * 4..], peering).unwrap().unwrap().0)
}

#[test]
fn a_real_open_is_read_past_its_unknown_capabilities() {
    let Some(message) = captured("bgp-open-evpn-vlan.pcap") else { return };
    let Message::Open(open) = message else { panic!("{message:?}") };
    assert_eq!((open.asn, open.hold_time, open.identifier.octets()), (65000, 90, [2; 4]));
    assert!(open.evpn && open.four_octet_as && open.route_refresh);
}

#[test]
fn a_real_mac_route_has_its_vni() {
    let Some(message) = captured("bgp-evpn-type2-vxlan-vlan.pcap") else { return };
    let Message::Update(update) = message else { panic!("{message:?}") };
    let (attributes, routes) = update.announced.unwrap();
    assert_eq!(routes[0].key.to_string(), "mac rd 4.4.4.4:4 tag 0 02:06:0a:0e:fa:f3");
    assert!(attributes.is_vxlan() && routes[0].detail.label.vni() == 101);
    assert_eq!(attributes.route_targets().next(), "65000:101".parse().ok());
}
