//! What stands on the routers' wires, whatever their configuration: hosts, stations, and on some a
//! querier or a PIM router.

use std::net::IpAddr;
use std::time::Duration;

use wire::checksum::Sum;
use wire::ethernet::MacAddr;
use wire::ip::{self, Family};
use wire::membership::{Message, Packet, Query, Record, RecordType, Version};

/// An interface's number, and a VLAN on it.
pub type Wire = (u8, Option<u16>);

/// Routers 1 and 2 have the same hosts on this interface.
pub const SHARED: u8 = 5;
/// This one has no link.
pub const DARK: u8 = 6;

fn at(text: &str) -> IpAddr {
    text.parse().unwrap()
}

/// The answers to a general query. Each router's and wire's differ in a group or a source.
pub fn reports(router: u8, (interface, vlan): Wire, family: Family) -> Vec<Packet> {
    let n =
        if interface == SHARED { 0 } else { 10 * router + interface + u8::from(vlan.is_some()) };
    let record = |kind, group: &str, sources: &[&str]| Record {
        kind,
        group: at(group),
        sources: sources.iter().copied().map(at).collect(),
    };
    let newer = |host, records| Packet::on_link(at(host), Message::Report(records));
    let older =
        |host, group| Packet::on_link(at(host), Message::OlderReport(Version::V2, at(group)));
    let (include, exclude) = (RecordType::IsInclude, RecordType::IsExclude);
    let (own_group, own_source) = (format!("239.2.0.{n}"), format!("203.0.113.{}", 100 + n));
    match family {
        Family::V4 => vec![
            newer(
                "10.0.0.11",
                vec![
                    record(exclude, "239.1.1.1", &["203.0.113.2"]),
                    record(include, "232.1.1.1", &["203.0.113.1", &own_source]),
                    record(exclude, &own_group, &[]),
                ],
            ),
            newer("10.0.0.12", vec![record(include, "239.1.1.1", &["203.0.113.3"])]),
            older("10.0.0.13", "239.1.1.2"),
            older("10.0.0.13", "232.1.1.1"),
        ],
        Family::V6 => vec![
            newer("fe80::11", vec![record(exclude, "ff15::1", &[])]),
            newer("fe80::11", vec![record(include, "ff3e::8000:1", &["2001:db8:5::1"])]),
            older("fe80::13", "ff15::2"),
        ],
    }
}

pub fn station(router: u8, (interface, vlan): Wire) -> MacAddr {
    MacAddr([2, 0x55, 0, router, interface, vlan.unwrap_or(0) as u8])
}

/// The query of the other router on `eth3`.
pub fn foreign_query(wire: Wire) -> Option<Packet> {
    let query = Query {
        version: Version::V3,
        group: None,
        sources: Vec::new(),
        max_response: Duration::from_secs(1),
        suppress: false,
        robustness: 2,
        interval: Duration::from_secs(125),
    };
    (wire.0 == 3).then(|| Packet::on_link(at("10.0.0.3"), Message::Query(query)))
}

/// The hello of the PIM router on VLAN 7 of `eth4`.
pub fn pim_hello(wire: Wire) -> Option<Vec<u8>> {
    let mut pim = [0x20, 0, 0, 0, 0, 1, 0, 2, 0, 105];
    let checksum = Sum::of(&pim).checksum();
    pim[2..4].copy_from_slice(&checksum);
    let (source, destination, protocol) = (at("10.0.0.200"), at("224.0.0.13"), ip::protocol::PIM);
    let header =
        ip::Header { source, destination, protocol, ttl: 1, class: 0, router_alert: false };
    (wire == (4, Some(7))).then(|| header.packet(&pim))
}
