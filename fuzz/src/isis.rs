//! IS-IS PDUs from two neighbours through the control core: what it sends on can be read, and once
//! they fall silent, nothing of them is left.

use std::time::{Duration, Instant};

use controlplane::{Router, Time};
use tables::{LaneKind, Note, Punt};
use wire::bier::BfrId;
use wire::ethernet::{Frame, MacAddr};
use wire::isis::{
    self, Algorithm, BierInfo, Content, Hello, Key, LabelRange, Link, Lsp, LspId, NodeId, Pdu,
    Prefix, Snp, State, SystemId, ThreeWay,
};

use crate::trial::{self, Trial};

const CONFIG: &str = "[isis]\nnet = '49.0000.0000.0001.00'\nhello-interval = '1h'\n\
    lsp-lifetime = '18h'\n[limits]\nlsps = 8\n\
    [[port]]\nname = 'a'\nrole = 'core'\ninterface = 'a'\nmtu = 600\n\
    [[port]]\nname = 'b'\nrole = 'core'\ninterface = 'b'\nmtu = 600\n\
    [[subdomain]]\nbfr-id = 1\nbsl = 64\nunderlay = 'isis'\n\
    [[bmld]]\nall-nodes = '239.255.77.1'\nall-queriers = '239.255.77.2'\nquery-interval = '8h'";

/// An action's lowest bit chooses the port.
const PORT: u8 = 0x01;
/// The bytes are an LSP's id, sequence number, lifetime and TLVs, which get a right checksum.
const AS_LSP: u8 = 0x02;
const OVERLOAD: u8 = 0x04;
/// The last two bits choose the time until the next step.
const PAUSES: [Duration; 4] =
    [Duration::ZERO, Duration::from_millis(20), Duration::from_secs(1), Duration::from_secs(4)];
/// Longer than any lifetime or holding time, and a purge after it.
const SILENCE: Duration = Duration::from_secs(66_000);
const AREA: [u8; 1] = [0x49];

fn system(number: u8) -> SystemId {
    SystemId([0, 0, 0, 0, 0, number])
}

fn hello(port: u8) -> Vec<u8> {
    let (neighbor, neighbor_circuit) = (Some(system(1)), Some(u32::from(port) + 1));
    let three_way =
        ThreeWay { state: State::Initializing, circuit: Some(1), neighbor, neighbor_circuit };
    let hello = Hello {
        source: system(port + 2),
        level_2: true,
        holding_time: 30,
        three_way: Some(three_way),
        addresses: vec![[10, 0, port, 2].into()],
        padded_to: Some(70),
        authenticated: false,
    };
    hello.emit(&AREA, &[], None)
}

fn lsp(node: NodeId, has_bier: bool, neighbors: &[NodeId]) -> (u8, Vec<u8>) {
    let number = node.system.0[5];
    let ranges = vec![LabelRange { first: 100, max_si: 1, bsl_code: 1 }];
    let info = BierInfo { bfr_id: BfrId::new(number.into()), ranges, ..BierInfo::default() };
    let prefixes = [format!("192.0.2.{number}/32"), format!("2001:db8::{number}/128")].map(|net| {
        let bier = Vec::from_iter(has_bier.then(|| info.clone()));
        Prefix { flags: Some(0x20), bier, ..Prefix::new(net.parse().unwrap(), 1) }
    });
    let content = Content {
        hostname: Some("r".into()),
        links: neighbors.iter().map(|&neighbor| Link { neighbor, metric: 1 }).collect(),
        prefixes: prefixes.into(),
        narrow: false,
    };
    let (id, tlvs) = (node.fragment(0).to_bits(), content.fragments(&AREA, &[], 500).concat());
    (0x40 | AS_LSP, [&id.to_be_bytes()[..], &[0, 0, 0, 9, 0, 60], &tlvs].concat())
}

pub fn seeds() -> Vec<Vec<u8>> {
    let [one, two, three, four] = [1, 2, 3, 4].map(|number| system(number).node());
    let lan = NodeId { pseudonode: 1, ..four };
    let whole = Lsp::new(one.fragment(1), 3, 60, false, &[], Some(&key()));
    let snp = |range| Snp { source: system(2), range, entries: vec![whole.summary()] }.emit(None);
    let network = [
        (0, hello(0)),
        (PORT, hello(1)),
        lsp(two, false, &[one, lan]),
        lsp(three, true, &[one, four]),
        lsp(four, true, &[three, lan]),
        lsp(lan, false, &[two, four]),
    ];
    let further = [
        lsp(one, true, &[]),
        (0, whole.emit(60)),
        (0, snp(Some(LspId::FIRST..=LspId::LAST))),
        (0, snp(None)),
    ];
    further.into_iter().map(|step| trial::script(network.iter().cloned().chain([step]))).collect()
}

fn key() -> Key {
    Key { algorithm: Algorithm::Sha1, id: 1, secret: b"secret".to_vec() }
}

fn pdu(action: u8, bytes: &[u8]) -> Vec<u8> {
    match bytes.split_first_chunk::<14>() {
        Some((&[id @ .., a, b, c, d, high, low], tlvs)) if action & AS_LSP != 0 => {
            let (id, sequence) = (u64::from_be_bytes(id), u32::from_be_bytes([a, b, c, d]));
            let (lifetime, overload) = (u16::from_be_bytes([high, low]), action & OVERLOAD != 0);
            Lsp::new(LspId::from_bits(id), sequence, lifetime, overload, tlvs, None).emit(lifetime)
        }
        _ => bytes.to_vec(),
    }
}

/// Runs the timers that are due by `now`. Late ones run once, as after a stall.
fn settle(router: &mut Router, now: Time) {
    for turn in 0.. {
        assert!(turn < 100, "a timer keeps firing");
        if router.deadline() > now {
            break;
        }
        router.handle_timeout(now);
    }
    while let Some(packet) = router.poll_packet() {
        if let Some(pdu) = Frame::new(&packet.bytes).as_ref().and_then(isis::pdu_in) {
            assert!(Pdu::parse(pdu).is_ok() && pdu.len() <= 597);
        }
    }
}

pub fn start() -> Trial {
    let config = rig::router(CONFIG).config().clone();
    Box::new(move |input| {
        let (mut router, mut now, mut routed) = (rig::start(config.clone()), Time::ZERO, false);
        for (action, bytes) in trial::steps(input).filter(|step| step.1.len() < 9000) {
            let (port, pdu) = (action & PORT, pdu(action, bytes));
            let _ = key().verify(&pdu);
            let bytes = isis::frame(MacAddr([2, 0, 0, 0, 9, port]), None, &pdu);
            let punt =
                Punt { port: port.into(), note: Note::None, received: Instant::now(), bytes };
            router.handle_punt(now, LaneKind::Isis, &punt);
            // SPF, the routes and each alternate are a millisecond apart.
            let pause = PAUSES[usize::from(action >> 6)];
            for _ in 0..5 {
                now = now + pause / 5;
                settle(&mut router, now);
            }
            routed |= router.show_bift().iter().any(|row| row.port.is_some());
        }
        trial::inspect(&router, now);
        for _ in 0..3 {
            now = now + SILENCE;
            settle(&mut router, now);
        }
        assert!(router.show_isis_lsps(now).iter().all(|lsp| lsp.own));
        assert!(
            router.show_bift().iter().all(|row| row.local) && router.fabric().tunnels.is_empty()
        );
        routed
    })
}
