//! Several workers behind devices that have one queue.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use tables::Drop;

use crate::frames::*;
use crate::{Mode, Rig};

/// A packet of flow `entropy`, numbered in its BFIR-id.
fn numbered(entropy: u32, number: u16) -> Vec<u8> {
    Bier { entropy, bfir_id: number, ..Bier::to(&[10]) }.frame()
}

#[test]
fn more_workers_than_cores_share_the_flows_and_keep_each_in_order() {
    let mut rig = Rig::with(Mode { workers: 5, ..Mode::plain() }, &edge("", ""));
    let threads: Vec<_> = rig
        .workers
        .drain(..)
        .map(|mut worker| std::thread::spawn(move || worker.run(true)))
        .collect();
    let (mut next, deadline) =
        (BTreeMap::<u8, u16>::new(), Instant::now() + Duration::from_secs(60));
    for round in 0..100 {
        // Few enough that no mailbox can overflow, however the threads are scheduled.
        (0..32).for_each(|n| rig.offer(0, &numbered(u32::from(n % 16), round * 2 + n / 16)));
        while next.values().sum::<u16>() < (round + 1) * 32 {
            assert!(Instant::now() < deadline, "packets are missing");
            std::thread::sleep(Duration::from_micros(200));
            for frame in rig.take(1) {
                let expected = next.entry(frame[21]).or_default();
                assert_eq!(u16::from_be_bytes([frame[24], frame[25]]), *expected);
                *expected += 1;
            }
        }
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
