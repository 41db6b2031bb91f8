use std::time::{Duration, SystemTime};

use super::*;
use crate::bier::{BfrId, Bsl};

/// Written out from the draft's figures: a trace to BFR-id 67 of sub-domain 7, at 64 bits.
#[rustfmt::skip]
const REQUEST: [u8; 102] = [
    0x10, 0x40, 0, 0,  0, 0, 0, 102,  0x20, 3, 0, 0,  0, 0, 0, 9,  0, 0, 0, 2,
    0, 0, 0, 0, 0, 0, 0, 5,  0, 0, 0, 0, 0, 0, 0, 0,
    0, 1, 0, 12,  1, 7, 0x10, 0,  0, 0, 0, 0, 0, 0, 0, 4,
    0, 2, 0, 12,  1, 7, 0x10, 0,  0, 0, 0, 0, 0, 0, 0, 4,
    0, 4, 0, 30,  0, 0, 2, 0,  224, 0, 0, 2,  0, 0, 0, 0,  0, 16,
    0, 2, 0, 12,  1, 7, 0x10, 0,  0, 0, 0, 0, 0, 0, 0, 4,
];

/// Likewise: its answer from a router that is one of several BFERs.
#[rustfmt::skip]
const REPLY: [u8; 118] = [
    0x10, 0x80, 0, 0,  0, 0, 0, 118,  0x22, 3, 4, 0,  0, 0, 0, 9,  0, 0, 0, 2,
    0, 0, 0, 0, 0, 0, 0, 5,  0, 0, 0, 0, 0, 0, 0, 6,
    0, 3, 0, 12,  1, 7, 0x10, 0,  0, 0, 0, 0, 0, 0, 0, 4,
    0, 5, 0, 4,  0, 0, 0, 66,
    0, 6, 0, 8,  0, 0, 0, 1,  192, 0, 2, 66,
    0, 7, 0, 8,  0, 0, 0, 1,  10, 0, 0, 2,
    0, 4, 0, 30,  0x05, 0xdc, 2, 0,  192, 0, 2, 67,  0, 0, 0, 3,  0, 16,
    0, 2, 0, 12,  1, 7, 0x10, 0,  0, 0, 0, 0, 0, 0, 0, 4,
];

fn bits() -> SiBitString {
    SiBitString::of(7, Bsl::Bits64, &[BfrId::new(67).unwrap()]).unwrap()
}

fn header() -> Header {
    Header::request(9, 2, Timestamp(5))
}

fn request() -> Request {
    let mapping = Mapping { egress: Some(bits()), ..Mapping::default() };
    Request { targets: vec![bits()], mappings: vec![mapping], ..Request::plain(bits()) }
}

fn reply() -> Reply {
    let (neighbor, egress) = (Some([192, 0, 2, 67].into()), Some(bits()));
    Reply {
        incoming: Some(bits()),
        ingress: Some(Ingress { address: [10, 0, 0, 2].into(), is_unnumbered: false }),
        bfr_id: BfrId::new(66),
        prefix: Some([192, 0, 2, 66].into()),
        mappings: vec![Mapping { mtu: 1500, neighbor, interface: 3, egress, multipath: None }],
        ..Reply::default()
    }
}

fn parse(message: &[u8]) -> Result<Request, Malformed> {
    Request::parse(&Header::parse(message).unwrap(), message)
}

#[test]
fn a_request_is_laid_out_as_in_the_draft() {
    assert_eq!(request().emit(&header(), 0), REQUEST);
    assert_eq!((Header::parse(&REQUEST), parse(&REQUEST)), (Ok(header()), Ok(request())));
}

#[test]
fn a_reply_is_laid_out_as_in_the_draft() {
    let header = header().reply(ReturnCode::ONE_OF_THE_BFERS, Timestamp(6));
    assert_eq!(reply().emit(&header, 1500), REPLY);
    assert_eq!((Header::parse(&REPLY), Reply::parse(&REPLY)), (Ok(header), Ok(reply())));
}

#[test]
fn each_malformed_request_is_pointed_to() {
    for (what, at, byte, pointer) in [
        ("version", 0, 0x20, 0),
        ("too long", 7, 103, 4),
        ("too short", 7, 35, 4),
        ("ends in a TLV", 7, 101, 68),
        ("timestamp format", 8, 0x10, 8),
        ("no original", 37, 2, 36),
        ("length code", 42, 0x20, 36),
        ("two originals", 53, 1, 52),
        ("incoming", 53, 3, 52),
        ("mapping without a target", 52, 0x80, 68),
        ("address type", 74, 5, 68),
        ("sub-TLV", 87, 3, 86),
    ] {
        let mut message = REQUEST;
        message[at] = byte;
        assert_eq!(parse(&message), Err(Malformed { pointer }), "{what}");
    }
}

#[test]
fn only_an_unknown_tlv_of_the_lower_half_is_unsupported() {
    let mut message = Request::plain(bits()).emit(&header(), 60);
    assert_eq!(parse(&message).unwrap().unsupported, None);
    message[52] = 0x7f;
    assert_eq!(parse(&message).unwrap().unsupported, Some(52));
}

#[test]
fn a_request_is_padded_to_each_size_that_leaves_room_for_a_tlv() {
    let size = |size| request().emit(&header(), size).len();
    assert_eq!([0, 102, 103, 106, 107, 9000].map(size), [102, 102, 106, 106, 107, 9000]);
}

#[test]
fn a_reply_leaves_out_what_exceeds_the_mtu() {
    let erroneous = Some(Erroneous { pointer: 4, request: vec![1; 2000] });
    let message = Reply { erroneous, ..reply() }.emit(&header(), 200);
    let read = Reply::parse(&message).unwrap();
    assert_eq!((message.len(), read.mappings.len()), (200, 0));
    assert_eq!((read.prefix, read.erroneous.unwrap().pointer), (reply().prefix, 4));
}

#[test]
fn a_note_cannot_command_a_terminal() {
    let notes = Notes { router: Some("ab".into()), ..Notes::default() };
    let mut message = Reply { notes, ..Reply::default() }.emit(&header(), 1500);
    message[40] = 0x1b;
    assert_eq!(Reply::parse(&message).unwrap().notes.router.unwrap(), "b");
}

#[test]
fn timestamps_count_from_1900_and_across_2036() {
    let at = |millis| Timestamp::from(SystemTime::UNIX_EPOCH + Duration::from_millis(millis));
    assert_eq!(at(500), Timestamp(0x83aa_7e80_8000_0000));
    let (before, after) = (at(2_085_978_495_750), at(2_085_978_496_250));
    assert_eq!((after.since(before).as_millis(), before.since(after).as_millis()), (500, 0));
}
