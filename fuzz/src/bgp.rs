//! BGP's messages through sessions into EVPN: what we send on can be read, and a peer's routes
//! leave nothing behind.

use std::collections::BTreeMap;
use std::time::Duration;

use controlplane::bgp::{Action, ConnectionId};
use controlplane::{Router, Time};
use rig::pe;
use wire::bgp::{self, HEADER_LEN, Message, Peering, Segment, SegmentKind};

use crate::trial::{self, Trial};

/// An action's low bits choose the peer.
const PEERS: [u8; 4] = [10, 20, 30, 10];
/// The bytes go as they are. Otherwise they are a type and a body, and get their header.
const RAW: u8 = 0x04;
/// A new connection gets no greeting before them.
const UNGREETED: u8 = 0x08;
const PAUSE: u8 = 0x10;

pub fn seeds() -> Vec<Vec<u8>> {
    let body = |message: Vec<u8>| message[HEADER_LEN - 1..].to_vec();
    let history = |peer: u8| {
        let mut steps = Vec::new();
        for (route, mut attributes) in pe::routes() {
            if PEERS[usize::from(peer)] == 30 {
                let path = Segment { kind: SegmentKind::Sequence, numbers: vec![65001, 70000] };
                attributes.as_path.0.push(path);
            }
            attributes.cluster_list.push([192, 0, 2, 99].into());
            steps.push((peer | PAUSE, body(pe::update(&(route, attributes)))));
        }
        let mut withdrawal = Vec::new();
        bgp::emit_withdrawals(pe::routes().iter().map(|route| route.0.key), &mut withdrawal);
        steps.extend([(1, vec![5, 0, 25, 0, 70]), (peer, body(withdrawal)), (peer, vec![3, 6, 2])]);
        trial::script(steps)
    };
    let whole = [pe::greeting(10), pe::update(&pe::routes()[0])].concat();
    (0..3).map(history).chain([trial::script([(RAW | UNGREETED, whole)])]).collect()
}

/// Does what the transport would, and gives the connections that were closed.
fn converse(router: &mut Router, now: Time) -> Vec<ConnectionId> {
    pe::settle(router, now);
    let speaker = router.speaker_mut().unwrap();
    while let Some(id) = { speaker.senders().next() } {
        let mut bytes = Vec::new();
        speaker.poll_bytes(now, id, &mut bytes);
        let mut rest = &bytes[..];
        while !rest.is_empty() {
            // Only a peer's own greeting can have turned four-byte AS numbers off.
            let parse = |four_octet_as| {
                let peering = Peering { four_octet_as, external: id.peer == pe::address(30) };
                let (message, len) = Message::parse(rest, peering).unwrap().unwrap();
                let unfit =
                    matches!(message, Message::Update(update) if !update.rejected.is_empty());
                (!unfit).then_some(len)
            };
            rest = &rest[parse(true).or_else(|| parse(false)).expect("we sent a bad route")..];
        }
    }
    let actions = std::iter::from_fn(|| speaker.poll_action());
    actions.map(|(Action::Close { id, .. } | Action::Connect { id, .. })| id).collect()
}

pub fn start() -> Trial {
    let config = rig::router(&pe::config()).config().clone();
    Box::new(move |input| {
        let (mut router, mut now) = (rig::start(config.clone()), Time::ZERO);
        let sizes = |router: &mut Router| {
            let routes = router.speaker().map(|speaker| speaker.table_len());
            let fabric = router.tables().fabric;
            (router.bridge_sizes(), fabric.known_vteps.len(), fabric.vteps.len(), routes)
        };
        pe::settle(&mut router, now);
        let (before, mut learnt) = (sizes(&mut router), false);
        let greet = |router: &mut Router, pe| pe::connect(router, now, pe, &pe::greeting(pe));
        let mut open = BTreeMap::from([20, 30].map(|pe| (pe, greet(&mut router, pe).unwrap())));
        for (action, bytes) in trial::steps(input) {
            let pe = PEERS[usize::from(action) % PEERS.len()];
            let length = ((bytes.len() + HEADER_LEN - 1) as u16).to_be_bytes();
            let header =
                if action & RAW == 0 { [&[0xff; 16][..], &length].concat() } else { Vec::new() };
            let bytes = [&header, bytes].concat();
            if let Some(id) = open.get(&pe) {
                router.speaker_mut().unwrap().handle_bytes(now, *id, &bytes);
            } else {
                let greeting = if action & UNGREETED == 0 { pe::greeting(pe) } else { Vec::new() };
                let id = pe::connect(&mut router, now, pe, &[greeting, bytes].concat());
                open.extend(id.map(|id| (pe, id)));
            }
            now = now + Duration::from_secs(u64::from(action & PAUSE != 0));
            let closed = converse(&mut router, now);
            open.retain(|_, id| !closed.contains(id));
            if sizes(&mut router) != before && !std::mem::replace(&mut learnt, true) {
                trial::inspect(&router, now);
            }
        }
        trial::inspect(&router, now);
        for id in open.into_values() {
            router.speaker_mut().unwrap().handle_closed(now, id, "closed".to_owned());
        }
        for _ in 0..3 {
            now = now + Duration::from_secs(3600);
            converse(&mut router, now);
        }
        assert_eq!(sizes(&mut router), before);
        learnt
    })
}
