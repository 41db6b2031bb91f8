use proptest::prelude::*;

use super::*;
use crate::Error;
use crate::bier::BfrId;
use crate::ethernet::{Frame, MacAddr};
use crate::ip::Family;

const SYSTEM: SystemId = SystemId([0x19, 0x20, 0, 0, 0x20, 1]);
const AREA: [u8; 3] = [0x49, 0, 1];

fn hex(text: &str) -> Vec<u8> {
    let digits: Vec<u8> = text.chars().filter_map(|c| c.to_digit(16)).map(|d| d as u8).collect();
    digits.chunks(2).map(|pair| pair[0] << 4 | pair[1]).collect()
}

fn lsp(tlvs: &[u8], key: Option<&Key>) -> Lsp {
    Lsp::new(SYSTEM.node().fragment(0), 7, 1200, false, tlvs, key)
}

fn key(algorithm: Algorithm, secret: &str) -> Key {
    Key { algorithm, id: 1, secret: secret.into() }
}

fn hello() -> Hello {
    Hello {
        source: SYSTEM,
        level_2: true,
        holding_time: 9,
        three_way: Some(ThreeWay {
            state: State::Initializing,
            circuit: Some(1),
            neighbor: Some(SystemId([2; 6])),
            neighbor_circuit: Some(77),
        }),
        addresses: vec!["10.0.12.1".parse().unwrap(), "fe80::1".parse().unwrap()],
        padded_to: Some(1497),
        authenticated: false,
    }
}

fn bfr_prefix(subdomains: u8) -> Prefix {
    let info = |subdomain| BierInfo {
        subdomain,
        bfr_id: BfrId::new(300),
        ranges: vec![LabelRange { first: 1000, max_si: 1, bsl_code: 3 }],
        ..BierInfo::default()
    };
    let bier = (0..subdomains).map(info).collect();
    Prefix {
        flags: Some(prefix_flags::NODE),
        bier,
        ..Prefix::new("192.0.2.1/32".parse().unwrap(), 0)
    }
}

#[test]
fn a_net_is_read_with_an_area_of_any_length() {
    for text in
        ["49.0001.1920.0000.2001.00", "49.1920.0000.2001.00", "39.0001.02.1920.0000.2001.00"]
    {
        let net: Net = text.parse().unwrap();
        assert_eq!((net.system, net.to_string().as_str()), (SYSTEM, text));
    }
    for text in ["", "1920.0000.2001.00", "49.0001.1920.0000.2001.01", "49.0001.1920.0000.200g.00"]
    {
        assert!(text.parse::<Net>().is_err(), "{text}");
    }
}

#[test]
fn a_hello_is_padded_to_exactly_each_size() {
    for size in 100..700 {
        let hello = Hello { padded_to: Some(size), ..hello() };
        assert_eq!(Pdu::parse(&hello.emit(&AREA, &Family::BOTH, None)), Ok(Pdu::Hello(hello)));
    }
}

#[test]
fn zeros_in_a_hello_that_says_down_name_no_neighbour() {
    let none =
        ThreeWay { state: State::Down, circuit: Some(1), neighbor: None, neighbor_circuit: None };
    let zeros = ThreeWay { neighbor: Some(SystemId([0; 6])), neighbor_circuit: Some(0), ..none };
    let pdu = Hello { three_way: Some(zeros), ..hello() }.emit(&AREA, &[], None);
    assert_eq!(Pdu::parse(&pdu), Ok(Pdu::Hello(Hello { three_way: Some(none), ..hello() })));
}

#[test]
fn a_jumbo_frame_has_an_ethertype_in_place_of_its_length() {
    for (size, field) in [(1497, 1500), (1498, 0x8870)] {
        let pdu = Hello { padded_to: Some(size), ..hello() }.emit(&AREA, &[], None);
        let bytes = frame(MacAddr([2; 6]), Some(7), &pdu);
        let frame = Frame::new(&bytes).unwrap();
        assert_eq!((frame.ethertype, frame.vlan, pdu_in(&frame)), (field, Some(7), Some(&pdu[..])));
    }
}

#[test]
fn bier_is_laid_out_as_in_rfc_8401() {
    let content = Content { prefixes: vec![bfr_prefix(1)], ..Content::default() };
    let tlvs = content.fragments(&AREA, &[Family::V4], 1400).remove(0);
    let prefix = "87 1a 00000000 60 c0000201 10  04 01 20  20 0b 00 00 00 012c 01 04 01 3003e8";
    assert_eq!(tlvs, hex(&format!("01 04 03490001  81 01 cc  84 04 c0000201  {prefix}")));
    assert_eq!(lsp(&tlvs, None).content(), content);
}

#[test]
fn fragments_hold_everything_and_keep_to_their_size() {
    let link = |n: u8| Link { neighbor: SystemId([n; 6]).node(), metric: u32::from(n) << 16 };
    let subnet = |n: u8| Prefix::new(format!("2001:db8:{n}::/63").parse().unwrap(), 10);
    let content = Content {
        hostname: Some("r1".into()),
        links: (0..200).map(link).collect(),
        prefixes: [bfr_prefix(100)].into_iter().chain((1..100).map(subnet)).collect(),
        narrow: false,
    };
    let fragments = content.fragments(&AREA, &Family::BOTH, 400);
    assert!(fragments.iter().all(|tlvs| tlvs.len() <= 400));
    let read = lsp(&fragments.concat(), None).content();
    let (hosts, subnets): (Vec<_>, Vec<_>) = read.prefixes.into_iter().partition(Prefix::is_host);
    assert_eq!((read.links, &subnets[..]), (content.links, &content.prefixes[1..]));
    assert!(hosts.iter().flat_map(|host| &host.bier).eq(&content.prefixes[0].bier));
}

#[test]
fn a_bad_tlv_costs_only_itself_and_a_bad_length_the_pdu() {
    let tlvs = hex("87 09 00000000 21 c0000201  16 03 010203  fa 01 00  89 03 721b31");
    let Ok(Pdu::Lsp(read)) = Pdu::parse(&lsp(&tlvs, None).emit(5)) else { panic!() };
    assert_eq!(read.content(), Content { hostname: Some("r?1".into()), ..Content::default() });
    assert_eq!(Pdu::parse(&lsp(&hex("89 03 7231"), None).emit(5)), Err(Error::Truncated));
}

/// The digests are those of Python's `hmac`, over the PDU as RFC 5304 and RFC 5310 prepare it.
#[test]
fn digests_are_those_of_another_implementation() {
    for (algorithm, secret, digest) in [
        (Algorithm::Md5, "secret", "52f07cefeeb397e8c10521d1f565c799"),
        (Algorithm::Sha1, "longer than its digest is", "6a34096dba1a88f4afcae3e661251cb8d8d70d3a"),
        (
            Algorithm::Sha256,
            "secret",
            "c86108b3520dcf36fb5d0783c0282fec62cf9f87627e6cabd9886a4ad3fd124d",
        ),
    ] {
        assert!(
            lsp(&[], Some(&key(algorithm, secret))).emit(1).ends_with(&hex(digest)),
            "{algorithm}"
        );
    }
}

#[test]
fn a_key_accepts_only_what_it_has_signed() {
    let ours = key(Algorithm::Sha256, "secret");
    let snp = Snp { source: SYSTEM, range: None, entries: vec![lsp(&[], None).summary()] };
    let pdus = |key| [hello().emit(&AREA, &[], key), lsp(&[], key).emit(33), snp.emit(key)];
    let (md5, wrong) = (key(Algorithm::Md5, "secret"), key(Algorithm::Sha256, "Secret"));
    for (signer, verdict) in [
        (Some(&ours), Ok(())),
        (None, Err(Unauthentic::Missing)),
        (Some(&md5), Err(Unauthentic::Algorithm)),
        (Some(&Key { id: 2, ..ours.clone() }), Err(Unauthentic::KeyId)),
        (Some(&wrong), Err(Unauthentic::Digest)),
    ] {
        assert_eq!(pdus(signer).map(|pdu| ours.verify(&pdu)), [verdict; 3]);
    }
}

#[test]
fn a_full_csnp_fits_its_size() {
    let key = key(Algorithm::Sha512, "secret");
    let entries = vec![lsp(&[], None).summary(); Snp::capacity(1492, Some(&key))];
    let snp = Snp { source: SYSTEM, range: Some(LspId::FIRST..=LspId::LAST), entries };
    let pdu = snp.emit(Some(&key));
    assert!((1200..=1492).contains(&pdu.len()));
    assert_eq!(Pdu::parse(&pdu), Ok(Pdu::Snp(snp)));
}

proptest! {
    #[test]
    fn the_checksum_catches_a_flipped_bit(value: Vec<u8>, place: proptest::sample::Index, bit in 0..8_u8) {
        let lsp = lsp(&[&[250, value.len() as u8], &value[..]].concat(), None);
        let mut pdu = lsp.emit(1200);
        prop_assert_eq!(Pdu::parse(&pdu), Ok(Pdu::Lsp(lsp)));
        let at = 12 + place.index(pdu.len() - 12);
        pdu[at] ^= 1_u8 << bit;
        prop_assert!(Pdu::parse(&pdu).is_err());
    }
}
