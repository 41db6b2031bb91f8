use std::net::{IpAddr, Ipv4Addr};

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::evpn::*;
use super::framing::frame;
use super::*;
use crate::bier::BfrId;
use crate::ip::Family;

const INTERNAL: Peering = Peering { four_octet_as: true, external: false };
const RD: &str = "0001c00002010007";
const ESI: &str = "00112233445566778899";
/// ORIGIN and an empty AS_PATH.
const MANDATORY: &str = "40010100 400200";
const IMET: &str = "0311 0001c00002010007 00000000 20c0000201";

fn hex(text: &str) -> Vec<u8> {
    let digits: Vec<u8> = text.chars().filter_map(|c| Some(c.to_digit(16)? as u8)).collect();
    digits.chunks(2).map(|pair| pair[0] << 4 | pair[1]).collect()
}

fn message(kind: u8, body: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    frame(kind, &mut out, |out| out.extend(body));
    out
}

fn parse(bytes: &[u8]) -> Result<Message, Reset> {
    Message::parse(bytes, INTERNAL).map(|whole| whole.unwrap().0)
}

/// The body of an UPDATE with `routes` and then `attributes`.
fn body(routes: &str, attributes: &str) -> Vec<u8> {
    let reach = hex(&format!("001946 04c0000201 00 {routes}"));
    let list = [&[0x90, 14, 0, reach.len() as u8], &reach[..], &hex(attributes)].concat();
    [&[0, 0, 0, list.len() as u8], &list[..]].concat()
}

fn announce(attributes: &Attributes, routes: &[Route], four_octet_as: bool) -> Vec<u8> {
    let mut out = Vec::new();
    Announcer::new(attributes, four_octet_as).unwrap().emit(routes.iter().copied(), &mut out);
    out
}

#[test]
fn an_open_carries_a_large_as_in_its_capability() {
    let open = Open {
        asn: 4_200_000_000,
        hold_time: 90,
        identifier: Ipv4Addr::new(192, 0, 2, 1),
        evpn: true,
        four_octet_as: true,
        route_refresh: true,
        restart: None,
    };
    let bytes = message(1, &hex("04 5ba0 005a c0000201 10 020e 010400190046 0200 4104fa56ea00"));
    let mut out = Vec::new();
    open.emit(&mut out);
    assert_eq!((out, parse(&bytes)), (bytes, Ok(Message::Open(open))));
    let extended = "04 5ba0 005a c0000201 ff ff0014 020011 010400190046 0200 630100 4104fa56ea00";
    assert_eq!(parse(&message(1, &hex(extended))), Ok(Message::Open(open)));
}

#[test]
fn a_bad_header_or_open_names_its_notification() {
    for (bytes, expected) in [
        (vec![0; 19], Notification::NOT_SYNCHRONIZED),
        (message(4, &[0]), Notification::BAD_LENGTH.with(&[0, 20])),
        (message(2, &[0; 4078]), Notification::BAD_LENGTH.with(&[0x10, 1])),
        (message(9, &[]), Notification::BAD_TYPE.with(&[9])),
        (
            message(1, &hex("03 0001 005a 01010101 00")),
            Notification::UNSUPPORTED_VERSION.with(&[0, 4]),
        ),
        (message(1, &hex("04 0001 0002 01010101 00")), Notification::BAD_HOLD_TIME),
        (message(1, &hex("04 0001 005a 00000000 00")), Notification::BAD_IDENTIFIER),
        (message(1, &hex("04 0001 005a 01010101 02 0100")), Notification::UNSUPPORTED_PARAMETER),
        (message(1, &hex("04 0001 005a 01010101 04 02020104")), Notification::MALFORMED_OPEN),
    ] {
        assert_eq!(parse(&bytes).unwrap_err().notification, expected);
    }
}

#[test]
fn a_notification_reads_as_words_without_control_characters() {
    let (notification, mut out) = (Notification::SHUTDOWN.with(b"\x04bye\x1b"), Vec::new());
    notification.emit(&mut out);
    assert_eq!(out, message(3, &hex("0602 046279651b")));
    assert_eq!(notification.to_string(), r#"administrative shutdown (code 6/2): "bye\u{1b}""#);
    assert_eq!(parse(&out), Ok(Message::Notification(notification)));
}

#[test]
fn each_route_type_has_its_layout() {
    let (rd, esi) =
        ("192.0.2.1:7".parse().unwrap(), "00:11:22:33:44:55:66:77:88:99".parse().unwrap());
    let (originator, tag) = ("192.0.2.1".parse().unwrap(), 5);
    let (source, group) = ("198.51.100.7".parse().ok(), "232.1.1.1".parse().ok());
    let (mac, label) = ("02:00:00:00:00:01".parse().unwrap(), Label::from_vni(10100));
    let (none, flow) = (Detail::default(), "00000005 20c6336407 20e8010101 20c0000201");
    let flags = Detail { flags: MulticastFlags(4), ..none };
    for (key, detail, bytes) in [
        (
            RouteKey::AutoDiscovery { rd, esi, tag },
            Detail { label, ..none },
            format!("0119 {RD} {ESI} 00000005 002774"),
        ),
        (
            RouteKey::Mac { rd, tag, mac, ip: source },
            Detail { esi, label, second_label: Some(label), ..none },
            format!("0228 {RD} {ESI} 00000005 30020000000001 20c6336407 002774 002774"),
        ),
        (RouteKey::Imet { rd, tag: 0, originator }, none, IMET.to_owned()),
        (RouteKey::Segment { rd, esi, originator }, none, format!("0417 {RD} {ESI} 20c0000201")),
        (
            RouteKey::Smet { rd, tag, source, group, originator },
            flags,
            format!("061c {RD} {flow} 04"),
        ),
        (
            RouteKey::Smet { rd, tag, source: None, group: None, originator },
            none,
            format!("0614 {RD} 00000005 00 00 20c0000201 00"),
        ),
        (
            RouteKey::JoinSync { rd, esi, tag, source, group, originator },
            flags,
            format!("0726 {RD} {ESI} {flow} 04"),
        ),
        (
            RouteKey::LeaveSync { rd, esi, tag, source, group, originator },
            Detail { max_response_time: 25, reserved: [0, 0, 0, 9], ..flags },
            format!("082b {RD} {ESI} {flow} 00000009 19 04"),
        ),
    ] {
        let evi = ExtendedCommunity::EviRouteTarget("65000:100".parse().unwrap());
        let (attributes, routes) =
            (Attributes::new(originator, vec![evi]), vec![Route { key, detail }]);
        let body = body(&bytes, &format!("{MANDATORY} c01008 060afde800000064"));
        assert_eq!(announce(&attributes, &routes, true), message(2, &body), "{key}");
        assert_eq!(Update::parse(&body, INTERNAL).unwrap().announced, Some((attributes, routes)));
    }
}

#[test]
fn each_community_has_its_layout() {
    use ExtendedCommunity as Community;
    let target = |text: &str| text.parse::<RouteTarget>().unwrap();
    let esi: Esi = "00:11:22:33:44:55:66:77:88:99".parse().unwrap();
    let weights = DfElection { algorithm: 1, ..DfElection::default() };
    let preference = DfElection { algorithm: 2, dont_preempt: true, preference: 500, ..weights };
    for (community, bytes) in [
        (ExtendedCommunity::RouteTarget(target("65000:100")), "0002 fde8 00000064"),
        (ExtendedCommunity::RouteTarget(target("192.0.2.1:7")), "0102 c0000201 0007"),
        (ExtendedCommunity::EviRouteTarget(target("4200000000:7")), "060c fa56ea00 0007"),
        (Community::VXLAN, "030c 00000000 0008"),
        (Community::mac_mobility(true, 3), "0600 0100 00000003"),
        (Community::esi_label(true), "0601 01 0000 000000"),
        (Community::EsImport(esi.es_import()), "0602 112233445566"),
        (Community::df_election(weights), "0606 01 0000 000000"),
        (Community::df_election(preference), "0606 02 8000 00 01f4"),
        (Community::multicast_flags(true, false), "0609 0001 00000000"),
    ] {
        assert_eq!(community.to_bytes()[..], hex(bytes));
        assert_eq!(Community::from_bytes(hex(bytes).try_into().unwrap()), community);
    }
}

#[test]
fn an_ipv6_route_target_and_its_evi_rt_have_twenty_bytes() {
    let (text, value) = ("[2001:db8::1]:7", "20010db8 00000000 00000000 00000001 0007");
    let target: RouteTarget = text.parse().unwrap();
    assert_eq!(target.to_string(), text);
    assert!(text.parse::<RouteDistinguisher>().is_err());
    let unknown = hex(&format!("0003 {value}")).try_into().unwrap();
    for (community, kind) in [
        (ExtendedCommunity::RouteTarget(target), "0002"),
        (ExtendedCommunity::EviRouteTarget(target), "060d"),
        (ExtendedCommunity::UnknownWide(unknown), "0003"),
    ] {
        let bytes = hex(&format!("{kind} {value}"));
        assert_eq!((community.to_bytes(), community.is_wide()), (bytes.clone(), true));
        assert_eq!(ExtendedCommunity::from_wide_bytes(bytes.try_into().unwrap()), community);
    }
}

#[test]
fn each_tunnel_has_its_layout() {
    let (prefix, endpoint) = ("192.0.2.1".parse().unwrap(), "2001:db8::1".parse().unwrap());
    for (tunnel, bytes) in [
        (
            Tunnel::Bier { subdomain: 0, bfr_id: BfrId::new(7).unwrap(), prefix },
            "000b002774 00 0007 c0000201",
        ),
        (Tunnel::IngressReplication { endpoint }, "0006002774 20010db8000000000000000000000001"),
        (Tunnel::Other { kind: 3, identifier: [1, 2].into() }, "0003002774 0102"),
    ] {
        let pmsi = PmsiTunnel { flags: 0, label: Label::from_vni(10100), tunnel };
        assert_eq!((pmsi.to_bytes(), PmsiTunnel::parse(&hex(bytes))), (hex(bytes), Some(pmsi)));
    }
}

#[test]
fn all_three_bytes_of_a_label_are_the_vni() {
    assert_eq!(Label([0, 6, 0x40]).vni(), 1600);
}

#[test]
fn impossible_identifiers_are_refused_with_an_example() {
    for text in ["65000", "70000:70000", "192.0.2.1:65536", "a:1", ""] {
        assert!(text.parse::<RouteTarget>().unwrap_err().contains("65000:100"));
    }
    assert!("00:11:22".parse::<Esi>().unwrap_err().contains("ten bytes"));
}

#[test]
fn flags_are_judged_by_the_family_of_the_group() {
    for (source, group, flags, expected) in [
        ("", "239.1.1.1", 0x02, Ok(())),
        ("", "239.1.1.1", 0x04, Ok(())),
        ("", "239.1.1.1", 0xff, Ok(())),
        ("", "ff0e::1", 0x01, Ok(())),
        ("2001:db8::1", "ff3e::1", 0x02, Ok(())),
        ("", "", 0x00, Ok(())),
        ("", "", 0x0c, Ok(())),
        ("", "239.1.1.1", 0x08, Err(Fault::NoVersion)),
        ("", "239.1.1.1", 0x01, Err(Fault::IgmpV1)),
        ("", "ff0e::1", 0x0c, Err(Fault::MldV3)),
        ("192.0.2.9", "239.1.1.1", 0x06, Err(Fault::SourceInOlderVersion)),
        ("192.0.2.9", "ff3e::1", 0x02, Err(Fault::Source)),
        ("192.0.2.9", "", 0x04, Err(Fault::Group)),
        ("", "192.0.2.9", 0x04, Err(Fault::Group)),
    ] {
        let verdict = MulticastFlags(flags).check(source.parse().ok(), group.parse().ok());
        assert_eq!(verdict, expected, "({source},{group}) {flags:#x}");
    }
    let all = Versions { older: true, newer: true, exclude: true };
    assert_eq!(Family::BOTH.map(|family| MulticastFlags::new(family, all).0), [0x0e, 0x0b]);
}

#[test]
fn a_bad_attribute_withdraws_the_routes() {
    let with = |more: &str| format!("{MANDATORY} {more}");
    for (attributes, fault) in [
        ("40010103 400200".to_owned(), Fault::Malformed(1)),
        ("c0010100 400200".to_owned(), Fault::Flags(1)),
        ("40010100".to_owned(), Fault::Missing(2)),
        ("40010100 4002020200".to_owned(), Fault::Malformed(2)),
        ("40010100 400206 0201 00000000".to_owned(), Fault::Malformed(2)),
        (with("800403 000000"), Fault::Malformed(4)),
        (with("400500"), Fault::Malformed(5)),
        (with("c00803 000000"), Fault::Malformed(8)),
        (with("800a00"), Fault::Malformed(10)),
        (with("c01004 00020000"), Fault::Malformed(16)),
        (with("c01608 000b002774000007"), Fault::Malformed(22)),
        (with("c01009 00"), Fault::Overrun),
    ] {
        let update = Update::parse(&body(IMET, &attributes), INTERNAL).unwrap();
        assert_eq!((update.announced, update.rejected[0].1), (None, fault), "{attributes}");
    }
}

#[test]
fn a_dispensable_attribute_is_discarded() {
    let external = Peering { external: true, ..INTERNAL };
    let plain = Update::parse(&body(IMET, MANDATORY), external).unwrap().announced;
    for (more, fault) in [
        ("40010102", Fault::Repeated(1)),
        ("400501 00", Fault::Misplaced(5)),
        ("400601 00", Fault::Malformed(6)),
        ("c00706 0001c0000201", Fault::Malformed(7)),
        ("800904 c0000201", Fault::Misplaced(9)),
        ("c01106 020100000001", Fault::Misplaced(17)),
    ] {
        let update = Update::parse(&body(IMET, &format!("{MANDATORY} {more}")), external).unwrap();
        assert_eq!((&update.announced, update.discarded), (&plain, vec![fault]));
    }
}

#[test]
fn routes_that_cannot_be_found_or_read_reset_the_session() {
    for (body, subcode) in [
        (hex("0000 0009 400101"), 1),
        (hex("0000 0004 40010103"), 1),
        (body(IMET, "800e05 0019460000"), 1),
        (body(IMET, "800f09 001946"), 1),
        (body(IMET, "406300"), 2),
        (body("0311 00", MANDATORY), 9),
        (body(&format!("0311 {RD} 00000000 18c0000201"), MANDATORY), 9),
        (hex("0000 000b 800e08 001946 03c00002 00"), 9),
        (hex("0001 21 0000"), 10),
    ] {
        let notification = Update::parse(&body, INTERNAL).unwrap_err().notification;
        assert_eq!((notification.code, notification.subcode), (3, subcode), "{body:02x?}");
    }
}

#[test]
fn one_odd_route_costs_the_others_nothing() {
    let no_flags = format!("0613 {RD} 00000000 00 00 20c0000201");
    let no_evi = format!("071e {RD} {ESI} 00000000 00 00 20c0000201 00");
    let routes = format!("0502 0000 {no_flags} {IMET} 0000 {no_evi}");
    let update = Update::parse(&body(&routes, MANDATORY), INTERNAL).unwrap();
    let faults: Vec<Fault> = update.rejected.iter().map(|(_, fault)| *fault).collect();
    assert_eq!(faults, [Fault::RouteLength, Fault::EviRouteTargets]);
    assert_eq!((update.skipped, update.announced.unwrap().1.len()), (2, 1));
}

#[test]
fn prefix_routes_and_unknown_types_leave_as_they_came() {
    let (ipv6, gateway) = ("20010db8".to_owned() + &"0".repeat(24), "fe80".repeat(8));
    for (route, text) in [
        (format!("0522 {RD} {ESI} 00000007 18 c6336400 c0000209 002774"), "tag 7 198.51.100.0/24"),
        (format!("053a {RD} {ESI} 00000000 20 {ipv6} {gateway} 002774"), "tag 0 2001:db8::/32"),
        ("c803 010203".to_owned(), "type 200 010203"),
        (format!("0b78 {}", "ab".repeat(120)), "abab"),
    ] {
        let received = body(&route, MANDATORY);
        let (attributes, routes) = Update::parse(&received, INTERNAL).unwrap().announced.unwrap();
        assert_eq!(announce(&attributes, &routes, true), message(2, &received));
        let key = routes[0].key;
        assert!(key.to_string().ends_with(text), "{key}");
        assert_eq!(RouteKey::from_bytes(&key.to_bytes()), Some(key));
    }
}

#[test]
fn the_restart_capability_counts_only_for_evpn() {
    let restart = |capability: &str| {
        let len = hex(capability).len();
        let open = format!("04 fde8 005a c0000201 {:02x} 02{len:02x} {capability}", len + 2);
        let Ok(Message::Open(open)) = parse(&message(1, &hex(&open))) else { panic!("{open}") };
        open.restart
    };
    let capable = |has_forwarded| Some(GracefulRestart::Capable { seconds: 120, has_forwarded });
    assert_eq!(restart("400a c078 00010100 00194680"), capable(true));
    assert_eq!(restart("4006 0078 00194600"), capable(false));
    assert_eq!(restart("4006 0078 00010180"), Some(GracefulRestart::Helper));
    assert_eq!(restart("4000"), None);
}

#[test]
fn an_unknown_attribute_is_passed_on_as_partial_if_it_is_transitive() {
    let received = body(IMET, &format!("{MANDATORY} c0630107 80640107"));
    let (attributes, routes) = Update::parse(&received, INTERNAL).unwrap().announced.unwrap();
    let sent = body(IMET, &format!("{MANDATORY} e0630107"));
    assert_eq!(announce(&attributes, &routes, true), message(2, &sent));
}

#[test]
fn a_two_byte_peer_carries_large_numbers_beside_the_path() {
    let rest = "c00706 5ba0c0000201 c01106 0201fa56ea00 c01208 fa56ea00c0000201";
    let received = body(IMET, &format!("40010100 400206 0202fde95ba0 {rest}"));
    let update = Update::parse(&received, Peering { four_octet_as: false, external: true });
    let (mut attributes, routes) = update.unwrap().announced.unwrap();
    assert_eq!(Vec::from_iter(attributes.as_path.numbers()), [65001, 4_200_000_000]);
    attributes.as_path.0.remove(0);
    let sent = body(IMET, &format!("40010100 400204 02015ba0 {rest}"));
    assert_eq!(announce(&attributes, &routes, false), message(2, &sent));
}

fn key() -> impl Strategy<Value = RouteKey> {
    let address = || {
        prop_oneof![
            any::<[u8; 4]>().prop_map(IpAddr::from),
            any::<[u8; 16]>().prop_map(IpAddr::from)
        ]
    };
    let optional = move || proptest::option::of(address());
    (0..7, 0..2u8, 0..2u8, 255..257u32, optional(), optional(), address()).prop_map(
        |(kind, rd, esi, tag, source, group, originator)| {
            let (rd, esi) = (RouteDistinguisher([rd; 8]), Esi([esi; 10]));
            match kind {
                0 => RouteKey::AutoDiscovery { rd, esi, tag },
                1 => RouteKey::Mac { rd, tag, mac: esi.es_import(), ip: source },
                2 => RouteKey::Imet { rd, tag, originator },
                3 => RouteKey::Segment { rd, esi, originator },
                4 => RouteKey::Smet { rd, tag, source, group, originator },
                5 => RouteKey::JoinSync { rd, esi, tag, source, group, originator },
                _ => RouteKey::LeaveSync { rd, esi, tag, source, group, originator },
            }
        },
    )
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(179),
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_community_keeps_every_bit(kind in 0..8u8, subtype in 0..16u8, mut bytes: [u8; 8]) {
        (bytes[0], bytes[1]) = (kind, subtype);
        prop_assert_eq!(ExtendedCommunity::from_bytes(bytes).to_bytes(), bytes);
    }

    #[test]
    fn a_distinguisher_is_read_as_it_is_shown(kind in 0..4u8, small: bool, mut bytes: [u8; 8]) {
        (bytes[0], bytes[1]) = (0, kind);
        bytes[2..4].iter_mut().filter(|_| small).for_each(|byte| *byte = 0);
        let rd = RouteDistinguisher(bytes);
        prop_assert_eq!(rd.to_string().parse(), Ok(rd));
    }

    #[test]
    fn the_bytes_of_keys_sort_as_the_keys_do(mut keys in vec(key(), 50)) {
        let mut bytes: Vec<_> = keys.iter().map(RouteKey::to_bytes).collect();
        keys.sort();
        bytes.sort();
        prop_assert_eq!(Vec::from_iter(bytes.iter().flat_map(|it| RouteKey::from_bytes(it))), keys);
    }

    #[test]
    fn many_routes_are_split_over_whole_messages(keys in vec(key(), 0..250)) {
        let (mut out, mut read) = (Vec::new(), Vec::new());
        emit_withdrawals(keys.iter().copied(), &mut out);
        while let Some((Message::Update(update), len)) = Message::parse(&out, INTERNAL).unwrap() {
            read.extend(update.withdrawn);
            out.drain(..len);
        }
        prop_assert_eq!((read, out), (keys, Vec::new()));
    }

    #[test]
    fn what_survives_damage_can_be_passed_on(
        damage in vec(any::<(u8, u8)>(), 1..4),
        four_octet_as: bool,
    ) {
        let attributes = "40010100 400206 020100010001 400504 00000064 800a04 c0000209 \
            c01008 0609000300000000 c01106 0201fa56ea00 c0160c 000b002774000007c0000201";
        let mut bytes = body(&format!("{IMET} 0614 {RD} 00000000 0000 20c0000201 00"), attributes);
        let len = bytes.len();
        damage.into_iter().for_each(|(at, byte)| bytes[usize::from(at) % len] = byte);
        let update = Update::parse(&bytes, Peering { four_octet_as, external: false });
        if let Ok(Update { announced: Some((attributes, routes)), .. }) = update {
            let again = Update::parse(&announce(&attributes, &routes, true)[HEADER_LEN..], INTERNAL);
            prop_assert_eq!(again.unwrap().announced, Some((attributes, routes)));
        }
    }

    #[test]
    fn noise_is_refused_or_read_to_its_end(kind in 1..6u8, noise in vec(0..6u8, 0..40)) {
        let bytes = message(kind, &noise);
        let len = Message::parse(&bytes, INTERNAL).map(|whole| whole.map(|(_, len)| len));
        prop_assert!(len.is_err() || len == Ok(Some(bytes.len())));
    }
}
