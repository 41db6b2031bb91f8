//! OAM packets through the control core: each gets at most one reply, which can be read, fits the
//! MTU and goes to its sender alone.

use std::time::{Duration, Instant};

use controlplane::Time;
use tables::{LaneKind, Note, Punt};
use wire::bier::{self, BfrId, Bsl, Encapsulation, proto};
use wire::echo::{
    Header, Kind, Mapping, Notes, Reply, Request, ReturnCode, SiBitString, Timestamp,
};

use crate::trial::Trial;

const CONFIG: &str = "[[port]]\nname = 'a'\nrole = 'core'\ninterface = 'a'\nmtu = 600\n\
    [[subdomain]]\nbfr-id = 1\nbsl = 64\nbift-id = 100\n\
    neighbor = [{ port = 'a', mac = '02:00:00:00:00:02', reaches = '2-70' }]";
const BSL: Bsl = Bsl::Bits64;

pub fn seeds() -> Vec<Vec<u8>> {
    let ids = [1, 3].map(|id| BfrId::new(id).unwrap());
    let (bits, header) =
        (SiBitString::of(0, BSL, &ids).unwrap(), Header::request(1, 1, Timestamp(1)));
    let mappings = vec![Mapping { egress: Some(bits.clone()), ..Mapping::default() }];
    let reply = Reply {
        incoming: Some(bits.clone()),
        bfr_id: Some(ids[1]),
        prefix: Some([192, 0, 2, 3].into()),
        mappings: mappings.clone(),
        notes: Notes { router: Some("r3".into()), ..Notes::default() },
        ..Reply::default()
    };
    let plain = Request::plain(bits.clone());
    let messages = [
        plain.emit(&header, 70),
        Request { targets: vec![bits.clone()], mappings, ..plain }.emit(&header, 0),
        reply.emit(&header.reply(ReturnCode::FORWARDED, Timestamp(2)), 500),
    ];
    let outer = bier::Header::new(bier::Fields {
        bift_id: 100,
        ttl: 1,
        nibble: Encapsulation::Mpls.nibble(),
        bsl_code: BSL.code(),
        entropy: 0,
        proto: proto::OAM,
        bfir_id: 2,
    });
    messages.map(|message| [&outer.to_bytes()[..], &bits.bits, &message].concat()).into()
}

pub fn start() -> Trial {
    let (mut router, mut now) = (rig::router(CONFIG), Time::ZERO);
    Box::new(move |input| {
        now = now + Duration::from_millis(1);
        let (note, bytes) = (Note::Oam(Encapsulation::Mpls), input.to_vec());
        router.handle_punt(
            now,
            LaneKind::Echo,
            &Punt { port: 0, note, received: Instant::now(), bytes },
        );
        let Some(sent) = router.poll_packet() else { return false };
        assert!(sent.bytes.len() <= 600 && router.poll_packet().is_none());

        let (bits, message) = sent.bytes[bier::HEADER_LEN..].split_at(BSL.bytes());
        let sender = BfrId::new(bier::Header::parse(input).unwrap().0.bfir_id()).unwrap();
        assert_eq!(bits, SiBitString::of(0, BSL, &[sender]).unwrap().bits);
        let header = Header::parse(message).unwrap();
        assert!(header.kind == Kind::REPLY && header.code != ReturnCode::NONE);
        assert!(Reply::parse(message).is_ok());
        header.code != ReturnCode::MALFORMED
    })
}
