//! Several workers behind devices that have one queue.

use std::collections::BTreeMap;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use tables::Drop;

use crate::frames::*;
use crate::{Mode, Rig};

/// A packet of flow `entropy`, numbered in its BFIR-id.
fn numbered(entropy: u32, number: u16) -> Vec<u8> {
    Bier { entropy, bfir_id: number, ..Bier::to(&[10]) }.frame()
}

fn run_apart(rig: &mut Rig) -> Vec<JoinHandle<()>> {
    rig.workers.drain(..).map(|mut worker| std::thread::spawn(move || worker.run(true))).collect()
}

#[track_caller]
fn wait_until(mut done: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !done() {
        assert!(Instant::now() < deadline, "packets are missing");
        std::thread::sleep(Duration::from_micros(200));
    }
}

#[test]
fn more_workers_than_cores_share_the_flows_and_keep_each_in_order() {
    let mut rig = Rig::with(Mode { workers: 5, ..Mode::plain() }, &edge("", ""));
    let (threads, mut next) = (run_apart(&mut rig), BTreeMap::<u8, u16>::new());
    for round in 0..100 {
        // Few enough that no mailbox can overflow, however the threads are scheduled.
        (0..32).for_each(|n| rig.offer(0, &numbered(u32::from(n % 16), round * 2 + n / 16)));
        wait_until(|| {
            for frame in rig.take(1) {
                let expected = next.entry(frame[21]).or_default();
                assert_eq!(u16::from_be_bytes([frame[24], frame[25]]), *expected);
                *expected += 1;
            }
            next.values().sum::<u16>() == (round + 1) * 32
        });
    }
    rig.exchange.stop();
    threads.into_iter().for_each(|thread| thread.join().unwrap());
    assert!(rig.exchange.counters.iter().all(|worker| worker.forwarded.get() > 0));
}

#[test]
fn a_stalled_worker_loses_only_its_own_flows_and_recovers() {
    let mut rig = Rig::with(Mode { workers: 2, ..Mode::plain() }, &edge("", ""));
    let mut arrived = BTreeMap::<u8, u32>::new();
    for number in 0..100 {
        (0..8).for_each(|entropy| rig.offer(0, &numbered(entropy, number)));
        rig.workers[0].poll(Instant::now());
        rig.take(1).iter().for_each(|frame| *arrived.entry(frame[21]).or_default() += 1);
    }
    assert!(
        (1..8).contains(&arrived.len()) && arrived.values().all(|count| *count == 100),
        "{arrived:?}"
    );
    assert!(rig.dropped(Drop::WorkerQueueFull) > 0);

    rig.poll();
    rig.take(1);
    assert!((0..8).all(|entropy| rig.pass(0, &numbered(entropy, 0)).len() == 1));
}

#[test]
fn a_device_goes_and_comes_back_while_the_others_lose_nothing() {
    let mut rig = Rig::with(Mode { workers: 2, ..Mode::plain() }, &edge("", ""));
    let threads = run_apart(&mut rig);
    let send = |rig: &mut Rig, entropy: u32| {
        rig.offer(0, &Bier { entropy, ..Bier::to(&[10, 20]) }.frame());
        wait_until(|| !rig.take(1).is_empty());
    };
    for round in 0..20 {
        rig.crew.detach(2);
        send(&mut rig, round);
        wait_until(|| rig.dropped(Drop::CopyLinkDown) == u64::from(round) + 1);
        rig.attach(2, 2);
        send(&mut rig, round);
        wait_until(|| rig.take(2).len() == 1);
    }
    rig.exchange.stop();
    threads.into_iter().for_each(|thread| thread.join().unwrap());
}

#[test]
fn a_worker_that_falls_behind_shares_its_flows_and_keeps_each_in_order() {
    // Each packet is copied whole into eight sets, which makes it dear on any processor.
    let rest = neighbor(0, "30-512", "") + &flow("*", GROUP, "to = \"10,30-512\"");
    let mode = Mode { workers: 2, always_spread: false, share_from: usize::MAX, ..Mode::plain() };
    let mut rig = Rig::with(mode, &edge("bsl = 64", &rest));
    let (mut now, mut next) = (Instant::now(), BTreeMap::<u8, u8>::new());
    for round in 0..100 {
        for host in (0..64).filter(|_| round < 30) {
            let size = 1024 + round;
            rig.offer(3, &from_host(&datagram(&format!("198.51.100.{host}"), GROUP, 9, size)));
        }
        now += Duration::from_micros(300);
        // Worker 1 has device 3, and has device 1's frames sent by worker 0.
        rig.workers[1].poll(now);
        for _ in 0..16 {
            rig.workers[0].poll(now);
            rig.take(0);
        }
        for frame in rig.take(1) {
            let expected = next.entry(frame[34 + 15]).or_default();
            assert_eq!(frame[34 + 3], *expected);
            *expected += 1;
        }
    }
    assert_eq!(Vec::from_iter(next.into_values()), [30; 64]);
    assert!(rig.exchange.counters.iter().all(|worker| worker.forwarded.get() > 0));
}
