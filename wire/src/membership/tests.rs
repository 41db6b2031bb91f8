use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::Error;
use crate::checksum::Sum;

fn address(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn parse(family: Family, bytes: &[u8]) -> Result<Packet, Error> {
    Packet::parse(&ip::Packet::parse(family, bytes)?)
}

/// Parses `body` as it would arrive with a right checksum.
fn parse_body(family: Family, mut body: Vec<u8>) -> Result<Message, Error> {
    let (source, destination, protocol) = match family {
        Family::V4 => (address("192.0.2.1"), address("224.0.0.1"), protocol::IGMP),
        Family::V6 => (address("fe80::1"), address("ff02::1"), protocol::ICMPV6),
    };
    let pseudo = Sum::pseudo_header(source, destination, protocol, body.len());
    body[2..4].fill(0);
    let checksum = if family == Family::V4 { Sum::default() } else { pseudo }.and(&body).checksum();
    body[2..4].copy_from_slice(&checksum);
    let header = ip::Header { source, destination, protocol, ttl: 1, class: 0, router_alert: true };
    parse(family, &header.packet(&body)).map(|packet| packet.message)
}

fn query(version: Version, group: Option<IpAddr>) -> Query {
    let (max_response, interval) = (Duration::from_secs(10), Duration::ZERO);
    Query {
        version,
        group,
        sources: vec![],
        max_response,
        suppress: false,
        robustness: 0,
        interval,
    }
}

#[test]
fn a_general_query_has_the_bytes_of_section_4_1() {
    let query =
        Query { robustness: 2, interval: Duration::from_secs(125), ..query(Version::V3, None) };
    let bytes = Packet::on_link(address("192.0.2.1"), Message::Query(query)).emit();
    assert_eq!(bytes[16..24], [224, 0, 0, 1, 0x94, 4, 0, 0]);
    assert_eq!(bytes[24..], [0x11, 100, 0xec, 0x1e, 0, 0, 0, 0, 2, 125, 0, 0]);
}

#[test]
fn every_message_survives_the_round_trip() {
    for [from, group, source] in [
        ["192.0.2.1", "239.1.1.1", "198.51.100.7"].map(address),
        ["fe80::1", "ff0e::1", "2001:db8::7"].map(address),
    ] {
        let specific = query(Version::V3, Some(group));
        for message in [
            Message::Query(query(Version::V2, None)),
            Message::Query(Query {
                sources: vec![source],
                suppress: true,
                robustness: 3,
                ..specific
            }),
            Message::Report(vec![Record { kind: RecordType::Block, group, sources: vec![source] }]),
            Message::OlderReport(Version::V2, group),
            Message::Leave(group),
        ] {
            let packet = Packet::on_link(from, message);
            assert_eq!(parse(Family::of(from), &packet.emit()), Ok(packet));
        }
    }
}

#[test]
fn floating_point_codes_round_down() {
    assert_eq!([127, 0x80, 0xfe].map(|code| Code::BYTE.decode(code)), [127, 128, 30720]);
    assert_eq!([135, 136, 1 << 40].map(|value| Code::BYTE.encode(value)), [0x80, 0x81, 0xff]);
    for code in 0..=u16::MAX {
        assert_eq!(Code::WORD.encode(Code::WORD.decode(code).into()), code);
    }
}

#[test]
fn a_query_of_ten_bytes_is_no_query() {
    assert_eq!(parse_body(Family::V4, vec![0x11, 9, 0, 0, 0, 0, 0, 0, 2, 9]), Err(Error::Length));
}

#[test]
fn unknown_records_auxiliary_data_and_extensions_are_skipped() {
    let body = [
        &[0x22, 0, 0, 0, 0x80, 0, 0, 2][..],
        &[9, 1, 0, 0, 239, 1, 1, 1, 0xaa, 0xaa, 0xaa, 0xaa],
        &[4, 0, 0, 0, 239, 2, 2, 2],
        &[0xff, 0xfe, 0, 1, 7],
    ];
    let record =
        Record { kind: RecordType::ToExclude, group: address("239.2.2.2"), sources: vec![] };
    assert_eq!(parse_body(Family::V4, body.concat()), Ok(Message::Report(vec![record])));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(9776), cases: 4096, ..Default::default() })]

    #[test]
    fn whatever_parses_is_emitted_as_the_same_message(
        kind in prop::sample::select(vec![0x11, 0x12, 0x16, 0x17, 0x22, 130, 131, 132, 143]),
        rest in prop::collection::vec(prop::sample::select(vec![0, 0, 0, 1, 4, 239, 255]), 3..60),
    ) {
        let (family, from) = if kind < 128 { (Family::V4, "192.0.2.1") } else { (Family::V6, "fe80::1") };
        if let Ok(message) = parse_body(family, [vec![kind], rest].concat()) {
            let packet = Packet::on_link(address(from), message);
            prop_assert_eq!(parse(family, &packet.emit()), Ok(packet));
        }
    }
}
