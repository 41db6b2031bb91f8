//! Answering BIER ping (draft-ietf-bier-ping-23), and matching the replies to our own.

use std::time::{Duration, Instant, SystemTime};

use bierd_controlplane::echo::Probe;
use tables::{Drop, Injection, LaneKind, Note, Punt};
use wire::bier::{self, BfrIds, Bsl, Encapsulation, proto};
use wire::echo::{Header, Mapping, Reply, Request, ReturnCode, SiBitString, Timestamp};

use crate::node::{Node, at, seconds};

const BSL: Bsl = Bsl::Bits64;
const ENTROPY: u32 = 77;

/// Router 1 reaches 2 to 9 by `west`, and 10 and 70 by a tunnel on `east`.
fn router(rest: &str) -> Node {
    Node::new(&format!(
        "[router]\nname = 'r1'\nipv4 = '192.0.2.1'\n\
         [[port]]\nname = 'west'\nrole = 'core'\ninterface = 'west'\n\
         [[port]]\nname = 'east'\nrole = 'core'\ninterface = 'east'\n\
         [[subdomain]]\nbfr-id = 1\nbsl = 64\nbift-id = 100\n\
         [[subdomain.neighbor]]\nport = 'west'\nmac = '02:00:00:00:00:02'\nreaches = '2-9'\n\
         [[subdomain.neighbor]]\nport = 'east'\nmac = '02:00:00:00:00:03'\nreaches = '10,70'\n\
         tunnel = '192.0.2.10'\n{rest}"
    ))
}

fn bits(ids: &str) -> SiBitString {
    SiBitString::of(0, BSL, &Vec::from_iter(ids.parse::<BfrIds>().unwrap().iter())).unwrap()
}

fn header() -> Header {
    Header::request(5, 6, Timestamp(7))
}

/// A packet from router 2.
#[derive(Clone)]
struct Packet {
    bift_id: u32,
    bfir_id: u16,
    bits: SiBitString,
    message: Vec<u8>,
}

impl Packet {
    fn to(ids: &str) -> Self {
        Self::of(&Request::plain(bits(ids)))
    }

    fn of(request: &Request) -> Self {
        let (bits, message) = (request.original.clone(), request.emit(&header(), 0));
        Self { bift_id: 100 + u32::from(bits.set), bfir_id: 2, bits, message }
    }

    fn with(mut self, at: usize, byte: u8) -> Self {
        self.message[at] = byte;
        self
    }

    /// What the router sends for it.
    fn give(&self, node: &mut Node) -> Option<Injection> {
        let header = bier::Header::new(bier::Fields {
            bift_id: self.bift_id,
            ttl: 1,
            nibble: Encapsulation::Mpls.nibble(),
            bsl_code: BSL.code(),
            entropy: ENTROPY,
            proto: proto::OAM,
            bfir_id: self.bfir_id,
        });
        let bytes = [&header.to_bytes()[..], &self.bits.bits, &self.message].concat();
        let punt =
            Punt { port: 0, note: Note::Oam(Encapsulation::Mpls), received: Instant::now(), bytes };
        node.router.handle_punt(node.now, LaneKind::Echo, &punt);
        node.router.poll_packet()
    }

    fn answer(&self, node: &mut Node) -> (ReturnCode, Reply) {
        let sent = self.give(node).unwrap();
        let message = message(&sent);
        (Header::parse(message).unwrap().code, Reply::parse(message).unwrap())
    }
}

fn message(sent: &Injection) -> &[u8] {
    &sent.bytes[bier::HEADER_LEN + BSL.bytes()..]
}

fn dropped(node: &Node, reason: Drop) -> u64 {
    node.router.drops()[reason].get()
}

#[test]
fn a_reply_goes_to_the_bfir_alone_and_repeats_the_request_s_fields() {
    let (mut node, clock) = (router(""), SystemTime::UNIX_EPOCH + seconds(9.0));
    node.router.set_clock(clock);
    let sent = Packet::to("1").give(&mut node).unwrap();
    let (outer, rest) = bier::Header::parse(&sent.bytes).unwrap();
    assert_eq!((outer.proto(), outer.bfir_id(), outer.entropy()), (5, 0, ENTROPY));
    assert_eq!(rest[..8], [0, 0, 0, 0, 0, 0, 0, 2]);
    assert_eq!(Header::parse(message(&sent)), Ok(header().reply(ReturnCode(3), clock.into())));
    let reply = Reply::parse(message(&sent)).unwrap();
    assert_eq!((reply.bfr_id.unwrap().get(), reply.prefix), (1, Some(at("192.0.2.1"))));
    assert!(
        reply.incoming == Some(bits("1")) && reply.ingress.is_some() && reply.mappings.is_empty()
    );
}

#[test]
fn each_copy_has_a_mapping_with_its_bits_and_what_its_tunnel_leaves_of_the_mtu() {
    let (code, reply) = Packet::to("1,3,4,10").answer(&mut router(""));
    let mappings = reply.mappings.into_iter().map(|it| (it.mtu, it.neighbor, it.egress.unwrap()));
    let expected = [(1600, None, bits("3,4")), (1572, Some(at("192.0.2.10")), bits("10"))];
    assert_eq!((code, Vec::from_iter(mappings)), (ReturnCode::ONE_OF_THE_BFERS, expected.into()));
}

#[test]
fn a_transit_router_names_a_missing_entry_and_a_wrong_label() {
    let mut node = router("");
    let (code, reply) = Packet::to("70").answer(&mut node);
    assert_eq!(
        (code, reply.bfr_id, reply.notes.port),
        (ReturnCode::FORWARDED, None, Some("east".into()))
    );
    node.router.handle_link(node.now, 1, false);
    for (packet, expected, reason) in [
        (Packet::to("11"), ReturnCode::NO_ENTRY, "no neighbour reaches it"),
        (Packet::to("10"), ReturnCode::NO_ENTRY, "port east has no link"),
        (
            Packet { bift_id: 101, ..Packet::to("3") },
            ReturnCode::SET_MISMATCH,
            "101, where it expects 100",
        ),
        (
            Packet { bift_id: 999, ..Packet::to("70") },
            ReturnCode::SET_MISMATCH,
            "999, where it expects 101",
        ),
        (Packet::to("130"), ReturnCode::SET_MISMATCH, "no table for set 2"),
    ] {
        let (code, reply) = packet.answer(&mut node);
        assert!(code == expected && reply.notes.reason.unwrap().ends_with(reason), "{reason}");
    }
}

#[test]
fn targets_and_mappings_are_compared_with_the_header() {
    let mut node = router("");
    let trace = |target: &str, egress: &str| {
        let mappings = vec![Mapping { egress: Some(bits(egress)), ..Mapping::default() }];
        Packet::of(&Request {
            targets: vec![bits(target)],
            mappings,
            ..Request::plain(bits("3,4"))
        })
    };
    assert_eq!(trace("5", "3,4").give(&mut node), None);
    assert_eq!(trace("3", "3,4").answer(&mut node).0, ReturnCode::FORWARDED);
    assert_eq!(trace("3", "3").answer(&mut node).0, ReturnCode::MAPPING_MISMATCH);
    // This makes the sub-TLV one of Multipath Entropy Data.
    assert_eq!(trace("3,4", "3").with(87, 1).answer(&mut node).0, ReturnCode::INVALID_MULTIPATH);
    assert_eq!(trace("3", "3").with(87, 1).answer(&mut node).0, ReturnCode::UNSUPPORTED_TLV);
}

#[test]
fn a_malformed_request_is_counted_and_gets_a_pointer_to_its_fault() {
    let mut node = router("");
    let packet = Packet::to("1").with(7, 200);
    let (code, reply) = packet.answer(&mut node);
    let erroneous = reply.erroneous.unwrap();
    assert_eq!(
        (code, erroneous.pointer, erroneous.request),
        (ReturnCode::MALFORMED, 4, packet.message)
    );
    let whole = Packet::to("1");
    for len in 0..whole.message.len() {
        Packet { message: whole.message[..len].to_vec(), ..whole.clone() }.give(&mut node);
    }
    assert_eq!(dropped(&node, Drop::MalformedEcho), 1 + whole.message.len() as u64);
}

#[test]
fn what_cannot_be_answered_is_counted() {
    for (packet, reason) in [
        (Packet::to("1").with(9, 2), Drop::EchoReplyMode),
        (Packet { bfir_id: 0, ..Packet::to("1") }, Drop::EchoNoWayBack),
        (Packet { bfir_id: 11, ..Packet::to("1") }, Drop::EchoNoWayBack),
        (Packet::to("1").with(1, 0xc0), Drop::EchoUnexpected),
    ] {
        let mut node = router("");
        assert_eq!((packet.give(&mut node), dropped(&node, reason)), (None, 1), "{reason:?}");
    }
    assert_eq!(Packet::to("1").with(9, 1).give(&mut router("")), None);
}

#[test]
fn no_more_requests_are_answered_than_the_rate_allows() {
    let answered = |node: &mut Node| (0..30).filter_map(|_| Packet::to("1").give(node)).count();
    let mut node = router("[limits]\necho-rate = 20");
    for (pause, expected) in [(0.0, 20), (0.25, 5), (100.0, 20)] {
        node.wait(pause);
        assert_eq!(answered(&mut node), expected);
    }
    assert_eq!((node.router.echo_replies(), dropped(&node, Drop::EchoRate)), (45, 45));
    assert_eq!(answered(&mut router("[limits]\necho-rate = 0")), 0);
}

#[test]
fn a_reply_reaches_only_the_caller_whose_handle_it_has() {
    let (mut node, clock) = (router(""), SystemTime::UNIX_EPOCH);
    let [(handle, answers), (_, others)] = [0; 2].map(|_| node.router.open_echo());
    let request = Request::plain(bits("2"));
    let probe = Probe { handle, sequence: 4, ttl: 3, entropy: 9, size: 500, request };
    node.router.send_echo(node.now, clock, &probe);
    let sent = node.router.poll_packet().unwrap();
    let (outer, _) = bier::Header::parse(&sent.bytes).unwrap();
    assert_eq!(
        (outer.ttl(), outer.entropy(), outer.bfir_id(), message(&sent).len()),
        (3, 9, 1, 500)
    );

    let header = Header::parse(message(&sent)).unwrap().reply(ReturnCode::ONLY_BFER, Timestamp(0));
    let reply = Packet { message: Reply::default().emit(&header, 500), ..Packet::to("1") };
    node.router.set_clock(clock + Duration::from_millis(250));
    assert_eq!(reply.give(&mut node), None);
    let answer = answers.try_recv().unwrap();
    assert_eq!((answer.sequence, answer.round_trip.as_millis(), others.len()), (4, 250, 0));
    node.router.close_echo(handle);
    reply.give(&mut node);
    assert_eq!(dropped(&node, Drop::EchoUnexpected), 1);
}
