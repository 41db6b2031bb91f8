//! The flow cache changes nothing: a watched worker passes every packet through the stages, and one
//! that is not watched must send and count the same.

use std::ops::Range;
use std::time::{Duration, Instant};

use tables::tap::{Filter, Purpose};
use tables::{Drop, LaneKind};
use wire::checksum::Sum;
use wire::ethernet::MacAddr;
use wire::{udp, vxlan};

use crate::frames::*;
use crate::pe::{self, BLUE, REMOTE_STATION, in_vxlan, tunnelled};
use crate::{Mode, Rig};

const HOST: MacAddr = MacAddr([2, 0, 0, 0, 3, 1]);
const KINDS: usize = 15;

/// A packet of the flow with this number. Its size, identification and ports vary.
fn packet(source: &str, destination: &str, rng: &mut fastrand::Rng) -> Vec<u8> {
    let size = [48, 64, 64, 200, 1399, 1400, 1401, 1500, 1501][rng.usize(..9)];
    let mut packet = datagram(source, destination, 9, size);
    let header_len = family(&packet).header_len();
    packet[header_len] = rng.u8(..2);
    if header_len == 20 {
        packet[4..6].copy_from_slice(&rng.u16(..).to_be_bytes());
        packet[10..12].fill(0);
        let checksum = Sum::of(&packet[..20]).checksum();
        packet[10..12].copy_from_slice(&checksum);
    }
    packet
}

/// A frame that takes one of the ways through a PE, with the device that it arrives on.
fn frame(kind: usize, rng: &mut fastrand::Rng) -> (usize, Vec<u8>) {
    let (v4, v6) = (packet(SOURCE, GROUP, rng), packet("2001:db8:3::7", "ff0e::1", rng));
    let remote = packet("203.0.113.9", GROUP, rng);
    let unicast = packet("10.0.0.1", "10.0.0.2", rng);
    let between = |to: MacAddr, from: MacAddr| [&to.0[..], &from.0, &[8, 0], &unicast].concat();
    let bier = |bits: &[usize], payload| Bier { payload, bfir_id: 10, ..Bier::to(bits) }.frame();
    match kind {
        0 => (0, bier(&[10], remote)),
        1 => (0, bier(&[10, 20, 30], remote)),
        2 => (0, bier(&[1], remote)),
        3 => (0, bier(&[1, 10, 30], remote)),
        4 => (0, bier(&[1, 20], v6)),
        5 => (3, from_host(&v4)),
        6 => (3, from_host(&v6)),
        7 => (5, from_host(&v4)),
        8 => (6, tagged(10, &from_host(&v6))),
        9 => (5, between(REMOTE_STATION, HOST)),
        10 => (0, bier(&[1], in_vxlan(BLUE, &multicast(REMOTE_STATION, &remote)))),
        11 => (0, bier(&[1, 20], in_vxlan(BLUE, &between(HOST, REMOTE_STATION)))),
        12 => (6, tagged(30, &from_host(&v4))),
        13 => (0, unchecked(tunnelled(30, 0, udp::MPLS_PORT, &bier(&[1, 10], remote)[14..]))),
        _ => {
            let inner = in_vxlan(BLUE, &between(HOST, REMOTE_STATION));
            (2, unchecked(tunnelled(20, 2, vxlan::PORT, &inner)))
        }
    }
}

/// Without a UDP checksum, as tunnels are usually sent.
fn unchecked(mut frame: Vec<u8>) -> Vec<u8> {
    frame[40..42].fill(0);
    frame
}

/// Leaves most frames whole, and makes the others nearly like those before them.
fn damage(frame: &mut Vec<u8>, rng: &mut fastrand::Rng) {
    match rng.u8(..10) {
        0 => frame.truncate(rng.usize(14..frame.len())),
        1 => frame.extend([0; 40].iter().take(rng.usize(1..40))),
        2 | 3 => {
            let at = rng.usize(..frame.len().min(140));
            frame[at] ^= 1 << rng.u8(..8);
        }
        _ => {}
    }
}

fn pe_with_a_station(mode: Mode) -> Rig {
    let mut rig = Rig::with(mode, &pe::config());
    pe::meet_the_others(&mut rig.router);
    rig.publish();
    rig.pass(5, &from_host(&datagram(SOURCE, GROUP, 9, 64)));
    assert!(rig.punted(5, LaneKind::Learn).is_some());
    pe::settle(&mut rig.router, controlplane::Time::ZERO);
    rig.publish();
    rig
}

/// Some traffic, of the `kinds` that [`frame`] makes.
#[derive(Clone, Debug)]
struct Traffic {
    mode: Mode,
    seed: u64,
    kinds: Range<usize>,
    rounds: u64,
}

/// All that leaves, and then the counters.
fn history(traffic: Traffic, is_watched: bool) -> (Vec<(usize, Vec<u8>)>, Vec<String>) {
    let Traffic { mode, seed, kinds, rounds } = traffic;
    let mut rig = pe_with_a_station(mode);
    let (exchange, before) = (rig.exchange.clone(), counts(&mut rig));
    let _watch =
        is_watched.then(|| exchange.taps.watch(Purpose::Count, Filter::default(), u64::MAX));
    let (mut rng, mut sent) = (fastrand::Rng::with_seed(seed), Vec::new());
    // The control core's rate goes by the clock, which must be the same for both workers.
    let start = Instant::now() + Duration::from_secs(1);
    for round in 0..rounds {
        for _ in 0..50 {
            let (device, mut frame) = frame(rng.usize(kinds.clone()), &mut rng);
            damage(&mut frame, &mut rng);
            rig.offer(device, &frame);
        }
        rig.poll_at(start + Duration::from_millis(round));
        sent.extend(rig.take_all());
        for (device, kind) in (0..8).flat_map(|it| LaneKind::ALL.map(|kind| (it, kind))) {
            while exchange.lane(device, kind).receive(|_| ()).is_some() {}
        }
    }
    let counts = counts(&mut rig).into_iter().zip(before);
    (sent, counts.map(|((name, now), (_, before))| format!("{name} {}", now - before)).collect())
}

fn counts(rig: &mut Rig) -> Vec<(String, u64)> {
    let (tables, worker) = (rig.router.tables(), &rig.exchange.counters[0]);
    let routed = tables.flows.iter().map(|(key, it)| (format!("{key:?}"), tables.flows.usage(it)));
    let bridged =
        tables.bridged.iter().map(|(key, it)| (format!("{key:?}"), tables.bridged.usage(it)));
    let mut counts = Vec::new();
    for (name, usage) in routed.chain(bridged) {
        counts.extend([(format!("{name} packets"), usage.packets), (name, usage.bytes)]);
    }
    counts.extend(Drop::ALL.iter().map(|reason| (reason.name().to_owned(), rig.dropped(*reason))));
    counts.push(("forwarded".into(), worker.forwarded.get()));
    counts.push(("delivered".into(), worker.delivered.get()));
    counts.sort();
    counts
}

/// Says how many frames have left.
fn compare(traffic: Traffic) -> usize {
    let (expected, expected_counts) = history(traffic.clone(), true);
    let (sent, counts) = history(traffic.clone(), false);
    let difference = sent.iter().zip(&expected).find(|(sent, expected)| sent != expected);
    assert_eq!(difference, None, "{traffic:?}");
    assert_eq!((sent.len(), counts), (expected.len(), expected_counts), "{traffic:?}");
    sent.len()
}

#[test]
fn a_packet_fares_the_same_whether_or_not_its_flow_is_cached() {
    for (seed, mode) in (0..).zip(Mode::all().chain(Mode::all())) {
        assert!(compare(Traffic { mode, seed, kinds: 0..KINDS, rounds: 60 }) > 3000);
    }
}

/// A device whose flows all have one copy takes a loop of its own.
#[test]
fn so_does_one_whose_device_has_no_other_kind_of_traffic() {
    for (kind, mode) in (0..KINDS).zip(Mode::all().collect::<Vec<_>>().into_iter().cycle()) {
        let sent = compare(Traffic { mode, seed: 0, kinds: kind..kind + 1, rounds: 4 });
        assert!(sent > 20, "kind {kind}: {sent}");
    }
}

/// Only the stages note that a station has been seen.
#[test]
fn a_bridged_flow_is_cached_whether_its_copies_are_whole_or_chained() {
    for mode in Mode::all() {
        let (mut rig, now) = (pe_with_a_station(mode), Instant::now());
        let frame = from_host(&datagram(SOURCE, GROUP, 9, 1000));
        let passes_the_stages = [(); 2].map(|()| {
            rig.offer(5, &frame);
            rig.poll_at(now);
            assert!(rig.take_all().iter().filter(|(device, _)| *device < 3).count() > 1);
            rig.router.tables().stations.iter().any(|(_, station)| station.take_seen())
        });
        assert_eq!(passes_the_stages, [true, false], "{mode:?}");
    }
}
