//! One stream from two ingress routers, in virtual time.

use std::time::{Duration, Instant};

use tables::Drop;

use crate::frames::*;
use crate::{Mode, Rig};

fn config(rest: &str) -> String {
    let flows = [GROUP, "239.2.2.2"].map(|group| flow("*", group, "ports = ['p4']")).concat();
    edge("", &format!("{flows}[redundancy]\ngroups = ['239.1.0.0/16']\n{rest}"))
}

/// Sends a packet of `source` through each of these ingress routers, and gives those whose copies
/// are delivered. Each has a device and an entropy of its own, and so perhaps a worker.
fn delivered(rig: &mut Rig, now: Instant, source: &str, group: &str, from: &[u8]) -> Vec<u8> {
    for &id in from {
        let (device, payload) =
            (usize::from(id % 3), datagram(source, group, 9, 64 + usize::from(id)));
        let (bfir_id, entropy, to) = (id.into(), id.into(), port_mac(device));
        rig.offer(device, &Bier { bfir_id, entropy, to, payload, ..Bier::to(&[1]) }.frame());
        rig.poll_at(now);
    }
    rig.take(4).iter().map(|frame| (frame.len() - 14 - 64) as u8).collect()
}

#[test]
fn the_egress_keeps_to_one_ingress_until_it_falls_silent_and_does_not_move_back() {
    for workers in [1, 3] {
        let (mut rig, start) =
            (Rig::with(Mode { workers, ..Mode::plain() }, &config("")), Instant::now());
        let mut at = |milliseconds, from: &[u8]| {
            delivered(
                &mut rig,
                start + Duration::from_millis(milliseconds),
                "203.0.113.9",
                GROUP,
                from,
            )
        };
        assert!((0..50).all(|step| at(step * 10, &[10, 20]) == [10]));
        assert_eq!([at(580, &[20]), at(591, &[20])], [vec![], vec![20]]);
        assert!((60..100).all(|step| at(step * 10, &[10, 20]) == [20]));
        assert_eq!(rig.dropped(Drop::StandbyIngress), 91);
    }
}

#[test]
fn each_source_has_its_own_choice_and_other_groups_have_none() {
    let (mut rig, now) = (Rig::new(&config("")), Instant::now());
    assert_eq!(delivered(&mut rig, now, "203.0.113.1", GROUP, &[10, 20]), [10]);
    assert_eq!(delivered(&mut rig, now, "203.0.113.2", GROUP, &[20, 10]), [20]);
    assert_eq!(delivered(&mut rig, now, "203.0.113.1", "239.2.2.2", &[10, 20]), [10, 20]);
}

#[test]
fn a_reload_keeps_the_choice_and_takes_the_new_silence() {
    let (mut rig, start) = (Rig::new(&config("")), Instant::now());
    assert_eq!(delivered(&mut rig, start, "203.0.113.1", GROUP, &[10, 20]), [10]);
    rig.reload(&config("silence = '1s'"));
    let later = start + Duration::from_millis(900);
    assert_eq!(delivered(&mut rig, later, "203.0.113.1", GROUP, &[20, 10]), [10]);
}
