//! Frames against the reader of ARP and ND, and the answers to those that ask.

use wire::ethernet::{Frame, MacAddr};
use wire::resolution::{Claim, Message, Owner, Question, is_host};

const OWNER: Owner = Owner { mac: MacAddr([2; 6]), is_router: false };

pub fn seeds() -> Vec<Vec<u8>> {
    let arp =
        "ffffffffffff04040404040408060001080006040001040404040404c0000201000000000000c0000202";
    // A Neighbor Solicitation from fe80::1 for fe80::2, with its link-layer address.
    let solicitation = "3333ff00000204040404040486dd6000000000203afffe800000000000000000000000000001\
                        ff0200000000000000000001ff0000028700000000000000\
                        fe8000000000000000000000000000020101040404040404";
    let questions = [arp, solicitation].map(|text| mended(hex::decode(text).unwrap()));
    let answers = questions.iter().map(|frame| question(frame).unwrap().answer(OWNER, Some(7)));
    answers.chain(questions.clone()).collect()
}

/// Gives ICMPv6 its right checksum, which a search would never find.
fn mended(mut frame: Vec<u8>) -> Vec<u8> {
    if let Some(checksum) = frame.get_mut(56..58) {
        checksum.fill(0);
    }
    let packet =
        frame.get(14..).and_then(|it| wire::ip::Packet::parse(wire::ip::Family::V6, it).ok());
    let sum = packet.and_then(|it| Some(it.pseudo_header(&it.payload()?).and(it.payload()?.bytes)));
    if let Some((sum, checksum)) = sum.zip(frame.get_mut(56..58)) {
        checksum.copy_from_slice(&sum.checksum());
    }
    frame
}

fn read(frame: &[u8]) -> Option<Message> {
    Message::parse(Frame::new(frame)?)?.ok()
}

fn question(frame: &[u8]) -> Option<Question> {
    read(frame)?.question
}

pub fn trial(input: &[u8]) -> bool {
    let Some(message) = read(input).or_else(|| read(&mended(input.to_vec()))) else { return false };
    assert!(message.claim.is_none_or(|it| is_host(it.address) && it.owner.mac.is_station()));
    if let Some(question) = message.question.filter(|it| is_host(it.target)) {
        let claim = Claim { address: question.target, owner: OWNER, overrides: true };
        let answer = read(&question.answer(OWNER, None));
        assert_eq!(answer, Some(Message { claim: Some(claim), question: None }));
    }
    true
}
