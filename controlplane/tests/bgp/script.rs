//! Router 1 with peers whose every byte the test writes.

use std::collections::BTreeMap;

use bierd_controlplane::Time;
use bierd_controlplane::bgp::{Action, ConnectionId, PeerRow, PeerState, Speaker};
use wire::bgp::evpn::{Route, RouteKey};
use wire::bgp::{self, Announcer, Attributes, Fault, Message, Notification, Open, Origin, Peering};

use crate::{address, attributes, bgp, imet, ipv4, router, seconds, shared, smet};

const PEERING: Peering = Peering { four_octet_as: true, external: false };

pub struct Script {
    pub now: Time,
    pub speaker: Speaker,
    pub ids: BTreeMap<u16, ConnectionId>,
}

pub fn open(peer: u16, asn: u32) -> Open {
    let identifier = ipv4(peer);
    Open {
        asn,
        hold_time: 90,
        identifier,
        evpn: true,
        four_octet_as: true,
        route_refresh: true,
        restart: None,
    }
}

pub fn announcement(attributes: &Attributes, routes: impl IntoIterator<Item = Route>) -> Vec<u8> {
    let mut out = Vec::new();
    Announcer::new(attributes, true).unwrap().emit(routes, &mut out);
    out
}

impl Script {
    pub fn idle(peers: &[(u16, &str)]) -> Self {
        let speaker = Speaker::new(Time::ZERO, &bgp(65000, peers), &router(1));
        Self { now: Time::ZERO, speaker, ids: BTreeMap::new() }
    }

    pub fn new(peers: &[(u16, &str)]) -> Self {
        let mut script = Self::idle(peers);
        for (&(peer, _), config) in peers.iter().zip(bgp(65000, peers).peers) {
            script.connect(peer, open(peer, config.asn.unwrap_or(65000)));
            script.read(peer);
        }
        script
    }

    pub fn connect(&mut self, peer: u16, open: Open) {
        self.ids.insert(peer, self.speaker.handle_accepted(self.now, address(peer)).unwrap());
        let mut bytes = Vec::new();
        open.emit(&mut bytes);
        bgp::emit_keepalive(&mut bytes);
        self.send(peer, &bytes);
    }

    pub fn send(&mut self, peer: u16, bytes: &[u8]) {
        self.speaker.handle_bytes(self.now, self.ids[&peer], bytes);
    }

    pub fn read(&mut self, peer: u16) -> Vec<Message> {
        let mut bytes = Vec::new();
        while self.speaker.senders().any(|id| id == self.ids[&peer]) {
            self.speaker.poll_bytes(self.now, self.ids[&peer], &mut bytes);
        }
        messages(&bytes)
    }

    pub fn farewell(&mut self) -> Option<Notification> {
        std::iter::from_fn(|| self.speaker.poll_action()).find_map(|action| {
            let Action::Close { farewell, .. } = action else { return None };
            let Message::Notification(notification) = messages(&farewell).pop()? else {
                return None;
            };
            Some(notification)
        })
    }

    pub fn row(&self) -> PeerRow {
        self.speaker.show_peers(self.now).remove(0)
    }

    /// Lets time pass, in which the peers send keepalives.
    pub fn wait(&mut self, count: u64) {
        let mut keepalive = Vec::new();
        bgp::emit_keepalive(&mut keepalive);
        for _ in 0..count {
            self.now = self.now + seconds(1);
            self.ids.values().for_each(|id| self.speaker.handle_bytes(self.now, *id, &keepalive));
            self.speaker.handle_timeout(self.now);
        }
    }
}

fn messages(mut bytes: &[u8]) -> Vec<Message> {
    let next = || {
        let (message, len) = Message::parse(bytes, PEERING).unwrap()?;
        bytes = &bytes[len..];
        Some(message)
    };
    std::iter::from_fn(next).collect()
}

#[test]
fn an_unfit_open_is_refused_with_a_remedy() {
    let fit = open(2, 65000);
    for (open, notification, remedy) in [
        (Open { asn: 65001, ..fit }, Notification::BAD_PEER_AS, "correct its asn"),
        (Open { identifier: ipv4(1), ..fit }, Notification::BAD_IDENTIFIER, "give each its own"),
        (Open { evpn: false, ..fit }, Notification::evpn_required(), "activate that family"),
    ] {
        let mut script = Script::idle(&[(2, "")]);
        script.connect(2, open);
        assert_eq!(script.farewell(), Some(notification));
        assert!(script.row().last_error.unwrap().contains(remedy));
    }
}

#[test]
fn neither_a_stranger_nor_a_second_connection_gets_in() {
    let mut script = Script::new(&[(2, "")]);
    assert_eq!(
        [2, 3].map(|peer| script.speaker.handle_accepted(script.now, address(peer))),
        [None; 2]
    );
    assert_eq!(script.row().state, PeerState::Established);
}

#[test]
fn a_message_out_of_turn_ends_the_session() {
    let (mut script, mut bytes) = (Script::new(&[(2, "")]), Vec::new());
    open(2, 65000).emit(&mut bytes);
    script.send(2, &bytes);
    assert_eq!(script.farewell(), Some(Notification::UNEXPECTED_IN_ESTABLISHED));
}

#[test]
fn a_hold_time_of_zero_stops_the_timers() {
    let mut script = Script::idle(&[(2, "")]);
    script.connect(2, Open { hold_time: 0, ..open(2, 65000) });
    script.read(2);
    assert_eq!(
        (script.row().state, script.speaker.deadline()),
        (PeerState::Established, Time::NEVER)
    );
}

#[test]
fn bad_flags_withdraw_the_route_and_keep_the_session() {
    let mut script = Script::new(&[(2, "")]);
    script.send(2, &announcement(&attributes(2), [smet(2, 1, 2), smet(2, 2, 2)]));
    script.send(2, &announcement(&attributes(2), vec![smet(2, 1, 1); 300]));
    assert_eq!(Vec::from_iter(script.speaker.routes(None).map(|it| it.route)), [smet(2, 2, 2)]);
    assert_eq!(Vec::from_iter(script.speaker.rejected().map(|it| it.reason)), [Fault::IgmpV1; 256]);
    let row = script.row();
    assert_eq!((row.state, row.treated_as_withdrawn), (PeerState::Established, 300));
    assert!(
        row.last_route_error
            .unwrap()
            .contains("(*,239.0.0.1) from 10.0.0.2: the route is for IGMPv1")
    );
}

#[test]
fn an_unknown_type_is_counted_but_an_unreadable_key_resets_the_session() {
    let mut script = Script::new(&[(2, "")]);
    let mut bytes = announcement(&attributes(2), [imet(2), smet(2, 1, 2)]);
    let first = bytes.windows(2).position(|pair| pair == [3, 17]).unwrap();
    bytes[first] = 99;
    script.send(2, &bytes);
    assert_eq!((script.row().unknown_types, script.row().received_by_type["unknown"]), (1, 1));
    bytes[first] = 4;
    script.send(2, &bytes);
    assert!(script.farewell().unwrap().is(&Notification::OPTIONAL_ATTRIBUTE));
    assert!(script.row().last_error.unwrap().contains("key is unreadable"));
}

#[test]
fn routes_of_types_that_we_do_not_use_are_reflected_and_withdrawn() {
    let mut script =
        Script::new(&[(2, "reflector-client = true"), (3, ""), (4, "profile = 'basic'")]);
    let (rd, address) = (imet(2).key.rd(), address(9));
    let prefix = Route::from(RouteKey::Prefix { rd, tag: 0, len: 32, address });
    let unknown = Route::from(RouteKey::from_bytes(&[200, 1, 2, 3]).unwrap());
    let (sent, mut withdrawal) = (announcement(&attributes(2), [prefix, unknown]), Vec::new());
    bgp::emit_withdrawals([prefix.key, unknown.key], &mut withdrawal);
    script.send(2, &sent);
    for (peer, expected) in [(3, &[prefix, unknown][..]), (4, &[prefix])] {
        let [Message::Update(update)] = &script.read(peer)[..] else { panic!("not one UPDATE") };
        assert_eq!(update.announced.as_ref().unwrap().1, expected);
    }
    script.send(2, &withdrawal);
    let [Message::Update(update)] = &script.read(3)[..] else { panic!("not one UPDATE") };
    assert_eq!(update.withdrawn, [prefix.key, unknown.key]);
}

#[test]
fn our_as_may_be_in_a_path_as_often_as_allowed_but_our_own_routes_stay_out() {
    let mut script = Script::new(&[(2, "asn = 65001\nallow-own-as = 1")]);
    for (origin, times, kept) in [(9, 1, 1), (9, 2, 0), (1, 1, 0)] {
        let mut attributes = attributes(origin);
        (0..times).for_each(|_| attributes.as_path.prepend(65000));
        attributes.as_path.prepend(65001);
        script.send(2, &announcement(&attributes, [imet(9)]));
        assert_eq!(script.row().received, kept);
    }
}

#[test]
fn routes_that_have_been_here_or_are_not_from_the_peers_as_are_ignored() {
    let mut script = Script::new(&[(2, ""), (3, "asn = 65001")]);
    let through = |numbers: &[u32]| {
        let mut attributes = attributes(9);
        numbers.iter().rev().for_each(|asn| attributes.as_path.prepend(*asn));
        attributes
    };
    for (peer, good, bad) in [
        (2, through(&[]), Attributes { originator_id: Some(ipv4(1)), ..attributes(9) }),
        (2, through(&[]), Attributes { cluster_list: vec![ipv4(5), ipv4(1)], ..attributes(9) }),
        (2, through(&[]), attributes(1)),
        (3, through(&[65001]), through(&[65001, 65000])),
        (3, through(&[65001]), through(&[65002])),
    ] {
        script.send(peer, &announcement(&good, [imet(9)]));
        assert_eq!(script.speaker.routes(None).count(), 1);
        script.send(peer, &announcement(&bad, [imet(9)]));
        assert_eq!(script.speaker.routes(None).count(), 0, "{bad:?}");
    }
}

#[test]
fn each_step_of_the_decision_outweighs_the_later_ones() {
    let path = |numbers: &[u32], change: fn(&mut Attributes)| {
        let mut attributes = attributes(9);
        numbers.iter().rev().for_each(|asn| attributes.as_path.prepend(*asn));
        change(&mut attributes);
        attributes
    };
    for (winner, better, worse) in [
        (3, path(&[7, 8], |it| it.local_pref = Some(101)), path(&[], |_| {})),
        (3, path(&[7], |it| it.origin = Origin::Incomplete), path(&[7, 8], |_| {})),
        (3, path(&[7], |it| it.med = Some(9)), path(&[7], |it| it.origin = Origin::Egp)),
        (3, path(&[7], |it| it.med = Some(1)), path(&[7], |it| it.med = Some(2))),
        (4, path(&[65001], |it| it.med = Some(9)), path(&[7], |_| {})),
        (3, path(&[], |_| {}), path(&[], |it| it.originator_id = Some(ipv4(9)))),
        (
            3,
            path(&[], |it| it.originator_id = Some(ipv4(2))),
            path(&[], |it| it.cluster_list = vec![ipv4(8)]),
        ),
    ] {
        let mut script = Script::new(&[(2, ""), (3, ""), (4, "asn = 65001")]);
        script.send(2, &announcement(&worse, [imet(9)]));
        script.send(winner, &announcement(&better, [imet(9)]));
        script.send(2, &announcement(&worse, [imet(9)]));
        let best = script.speaker.route(&imet(9).key).unwrap();
        assert_eq!(best.peer, Some(address(winner)), "{better:?}");
    }
}

#[test]
fn a_refresh_sends_the_table_again_packed_and_after_the_keepalive() {
    let (mut script, mut request) = (Script::new(&[(2, "")]), Vec::new());
    (0..100).for_each(|group| script.speaker.originate(smet(1, group, 2), shared(1)));
    let table = script.read(2);
    script.speaker.originate(smet(1, 0, 2), shared(1));
    assert_eq!((table.len(), script.read(2).len()), (1, 0));
    bgp::emit_route_refresh(&mut request);
    script.send(2, &request);
    script.wait(30);
    assert_eq!(script.read(2), [Message::Keepalive, table[0].clone()]);
}

#[test]
fn a_peer_that_never_reads_holds_nothing_and_is_dropped() {
    let mut script = Script::new(&[(2, ""), (3, "")]);
    for group in 0..479 {
        script.speaker.originate(smet(1, group, 2), shared(1));
        assert!(!script.read(3).is_empty());
        script.speaker.withdraw(&smet(1, group, 2).key);
        script.read(3);
        script.wait(1);
    }
    assert_eq!((script.speaker.table_len(), script.farewell()), (0, None));
    script.wait(1);
    assert_eq!(script.farewell(), Some(Notification::SEND_HOLD_TIMER_EXPIRED));
    assert_eq!(script.speaker.show_peers(script.now)[1].state, PeerState::Established);
}

#[test]
fn a_route_too_large_to_reflect_is_withdrawn_instead() {
    let mut script = Script::new(&[(2, "reflector-client = true"), (3, "")]);
    script.send(2, &announcement(&attributes(2), [imet(2)]));
    script.read(3);
    let large =
        Attributes { communities: vec![bgp::ExtendedCommunity::VXLAN; 490], ..attributes(2) };
    script.send(2, &announcement(&large, [imet(2)]));
    let [Message::Update(update)] = &script.read(3)[..] else { panic!("not one UPDATE") };
    assert_eq!(update.withdrawn, [imet(2).key]);
}

#[test]
fn a_lost_sessions_routes_go_in_small_steps_that_wait_for_the_reader() {
    let mut script = Script::new(&[(2, "passive = true")]);
    script.send(2, &announcement(&attributes(2), (0..10_000).map(|group| smet(2, group, 2))));
    assert_eq!(std::iter::from_fn(|| script.speaker.poll_change()).count(), 10_000);
    let Script { now, mut speaker, ids } = script;
    speaker.handle_closed(now, ids[&2], "closed".to_owned());
    speaker.handle_timeout(now);
    assert!((9000..10_000).contains(&speaker.table_len()));
    while speaker.deadline() <= now {
        speaker.handle_timeout(now);
    }
    assert!(speaker.is_saturated() && speaker.table_len() > 5000);
    while speaker.backlog() > 0 {
        assert!(speaker.poll_change().is_some_and(|it| it.new.is_none()));
        speaker.handle_timeout(now);
    }
    assert_eq!(speaker.table_len(), 0);
}
