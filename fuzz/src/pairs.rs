//! Hellos, heartbeats, inquiries and router discovery through the control core: once all fall
//! silent, the router forwards for its LAN alone again.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use controlplane::{Router, Time};
use rig::pe;
use tables::{LaneKind, Note, Punt};
use wire::checksum::Sum;
use wire::election::Hello;
use wire::ethernet::MacAddr;
use wire::ip::{self, Family, protocol};
use wire::membership::{Answer, Discovery, Heartbeat, Inquiry, Message, Packet, Standing};

use crate::trial::{Trial, inspect, mend, script, steps};

const CONFIG: &str = r#"
port = [
    { name = "core", role = "core", interface = "eth0" },
    { name = "lan", role = "access", interface = "eth1", forward = "elected" },
    { name = "old", role = "access", interface = "eth2", forward = "if-querier" },
]
bmld = [{ all-nodes = "239.255.77.1", all-queriers = "239.255.77.2" }]
router = { name = "r", ipv4 = "192.0.2.1" }
subdomain = [
    { bfr-id = 1, neighbor = [{ port = "core", mac = "02:00:00:00:00:99", reaches = "2-3" }] },
    { id = 1, bfr-id = 1, neighbor = [{ port = "core", mac = "02:00:00:00:00:99", reaches = "2" }] },
]
"#;
const PEER: [u8; 4] = [192, 0, 2, 2];
/// An action's low two bits say what the bytes are. A hello is for the port with that number.
const BMLD: u8 = 0;
const DISCOVERY: u8 = 3;
/// Its other bits count the time until the next step.
const TICK: Duration = Duration::from_millis(50);
/// Longer than a heartbeat can hold, and than a membership.
const SILENCE: Duration = Duration::from_secs(300);

fn router() -> Router {
    let mut router = rig::start(CONFIG.parse().unwrap());
    pe::settle(&mut router, Time::ZERO);
    router
}

pub fn seeds() -> Vec<Vec<u8>> {
    let own = router().show_forwarders(Time::ZERO).remove(0).hello;
    let hello =
        Hello { sender: MacAddr([2; 6]), heard: vec![own.sender], forwards: true, ..own.clone() };
    let heartbeat = Heartbeat {
        interval: Duration::from_millis(400),
        groups: 1,
        serial: 9,
        complete_since: 7,
        names: own.names,
        unheard_by: vec![own.sender],
    };
    let message = |packet: Vec<u8>| {
        ip::Packet::parse(Family::V4, &packet).unwrap().payload().unwrap().bytes.to_vec()
    };
    let carrier = Packet::on_link(PEER.into(), Message::Report(Vec::new()));
    let inquiry = Inquiry { ticket: 1, group: [239, 1, 1, 1].into(), source: Some(PEER.into()) };
    let (asker, standing, name) = ([192, 0, 2, 9].into(), Standing::Ready, "peer".to_owned());
    let answer = Answer { ticket: 1, asker, duplicate: Some(PEER.into()), standing, name };
    let steps = [
        (BMLD, message(heartbeat.emit(&carrier))),
        (BMLD, message(inquiry.emit(&carrier))),
        (BMLD, message(answer.emit(&carrier))),
        (1, hello.emit()),
        (2, Hello { elects: false, queries: false, ..hello }.emit()),
        (DISCOVERY, message(Discovery::Solicitation.emit(PEER.into()))),
    ];
    let paced = |pause: u8| {
        script([&steps[..], &steps].concat().into_iter().map(|it| (pause << 2 | it.0, it.1)))
    };
    [0, 3, 40].map(paced).into()
}

fn igmp(destination: [u8; 4], message: &[u8]) -> Vec<u8> {
    let (source, destination) = (IpAddr::from(PEER), IpAddr::from(destination));
    let mut message = message.to_vec();
    mend(&mut message, 2, Sum::of(&[]));
    let protocol = protocol::IGMP;
    ip::Header { source, destination, protocol, ttl: 1, class: 0, router_alert: true }
        .packet(&message)
}

pub fn start() -> Trial {
    Box::new(|input| {
        let (mut router, mut now, mut heard) = (router(), Time::ZERO, false);
        for (action, bytes) in steps(input).filter(|step| step.1.len() < 1400) {
            if let Ok(hello) = Hello::parse(bytes) {
                assert_eq!(Hello::parse(&hello.emit()), Ok(hello));
                heard = true;
            }
            let (kind, port, note, bytes) = match action & 3 {
                BMLD => (LaneKind::Bmld, 0, Note::Bier(0, 2), igmp([239, 255, 77, 2], bytes)),
                DISCOVERY => (LaneKind::Membership, 1, Note::None, igmp([224, 0, 0, 2], bytes)),
                port => (LaneKind::Election, port.into(), Note::None, bytes.to_vec()),
            };
            router.handle_punt(now, kind, &Punt { port, note, received: Instant::now(), bytes });
            now = now + TICK * u32::from(action >> 2);
            pe::settle(&mut router, now);
        }
        inspect(&router, now);
        for _ in 0..3 {
            now = now + SILENCE;
            pe::settle(&mut router, now);
        }
        let alone = router.show_forwarders(now).into_iter().map(|it| (it.local, it.hello.forwards));
        assert_eq!(Vec::from_iter(alone), [(true, true)]);
        heard
    })
}
