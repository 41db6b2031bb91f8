//! Two ends of a link in virtual time, and one end against packets made by hand.

use std::collections::BTreeSet;
use std::time::Duration;

use config::Interval;
use tables::Drop;
use wire::bfd::{Control, Diagnostic, State};

use super::{Path, Sessions, Status, Via};
use crate::time::Time;

const fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

fn timers(interval: u64, multiplier: u8) -> config::Bfd {
    config::Bfd { interval: Interval(ms(interval)), multiplier }
}

/// The path that an end watches.
fn path(end: usize) -> Path {
    Path { peer: [10, 0, 0, 2 - end as u8].into(), via: Via::Link(7) }
}

struct Link {
    now: Time,
    ends: [Sessions; 2],
    /// Which share of each end's packets is lost.
    loss: [f64; 2],
    sent: [Vec<(Time, Control)>; 2],
    rng: fastrand::Rng,
}

impl Link {
    fn up(seed: u64, both: [config::Bfd; 2]) -> Self {
        let mut link = Self {
            now: Time::ZERO,
            ends: [Sessions::new(2 * seed), Sessions::new(2 * seed + 1)],
            loss: [0.0; 2],
            sent: Default::default(),
            rng: fastrand::Rng::with_seed(seed),
        };
        (0..2).for_each(|end| link.configure(end, both[end]));
        link.run(ms(2000));
        assert_eq!(link.states(), [State::Up; 2]);
        link.sent = Default::default();
        link
    }

    fn configure(&mut self, end: usize, timers: config::Bfd) {
        self.ends[end].reconfigure(self.now, timers, &[path(end)].into());
    }

    fn run(&mut self, time: Duration) {
        let stop = self.now + time;
        while let Some(end) = (0..2).min_by_key(|end| self.ends[*end].deadline())
            && self.ends[end].deadline() <= stop
        {
            self.now = self.now.max(self.ends[end].deadline());
            let mut packets = Vec::new();
            self.ends[end].handle_timeout(self.now, |_, packet| packets.push(packet));
            for packet in packets {
                self.sent[end].push((self.now, packet));
                if self.rng.f64() >= self.loss[end] {
                    let _ = self.deliver(1 - end, packet);
                }
            }
        }
        self.now = stop;
    }

    fn deliver(&mut self, end: usize, packet: Control) -> Result<(), Drop> {
        self.ends[end].handle_packet(self.now, path(end), 255, &packet.emit())
    }

    fn status(&self, end: usize) -> Status {
        self.ends[end].iter().next().unwrap().1
    }

    fn states(&self) -> [State; 2] {
        [0, 1].map(|end| self.status(end).state)
    }

    fn failures(&self) -> [u64; 2] {
        [0, 1].map(|end| self.status(end).failures)
    }

    /// The shortest and the longest time between an end's packets.
    fn gaps(&self, end: usize) -> (Duration, Duration) {
        let gaps = || self.sent[end].windows(2).map(|pair| pair[1].0 - pair[0].0);
        (gaps().min().unwrap(), gaps().max().unwrap())
    }

    /// Stops end 1, and gives a packet as it would have sent it.
    fn take_over(&mut self) -> Control {
        self.run(ms(100));
        self.ends[1] = Sessions::new(0);
        self.sent[0].clear();
        self.sent[1].last().unwrap().1
    }
}

#[test]
fn the_slower_end_sets_the_pace_and_the_jitter_stays_within_its_bounds() {
    let mut link = Link::up(1, [timers(50, 3), timers(200, 1)]);
    link.run(ms(600_000));
    assert_eq!([link.gaps(0), link.gaps(1)], [(ms(150), ms(199)), (ms(150), ms(179))]);
    assert_eq!([0, 1].map(|end| link.status(end).detection_time), [ms(200), ms(600)]);
    assert_eq!(link.failures(), [0, 0]);
}

#[test]
fn silence_in_one_direction_fails_both_ends_after_exactly_the_detection_time() {
    let mut link = Link::up(2, [timers(50, 3); 2]);
    link.run(ms(100));
    link.loss[1] = 1.0;
    let last_heard = link.sent[1].last().unwrap().0;
    link.run(last_heard + ms(149) - link.now);
    assert_eq!(link.states(), [State::Up; 2]);
    link.run(ms(1));
    assert_eq!((link.states(), link.failures()), ([State::Down; 2], [1, 1]));
    assert_eq!(link.status(0).diagnostic, Diagnostic::DETECTION_TIME_EXPIRED);
    assert_eq!(link.status(1).diagnostic, Diagnostic::NEIGHBOR_SIGNALED_DOWN);

    link.sent[0].clear();
    link.run(ms(20_000));
    assert!(link.gaps(0).0 >= ms(750), "a session that is down sends slowly");
    assert!(link.sent[0].iter().all(|(_, packet)| packet.your_discriminator.is_none()));
    link.loss[1] = 0.0;
    link.run(ms(1000));
    assert_eq!((link.states(), link.failures()), ([State::Up; 2], [1, 1]));
}

#[test]
fn timers_change_at_any_moment_without_a_failure() {
    for seed in 0..200 {
        let mut link = Link::up(seed, [timers(50, 3); 2]);
        let mut intervals = [50; 2];
        for _ in 0..20 {
            let (end, pause) = (link.rng.usize(..2), link.rng.u64(..300));
            intervals[end] = link.rng.choice([10, 50, 300, 2000]).unwrap();
            link.configure(end, timers(intervals[end], 3));
            link.run(ms(pause));
        }
        link.run(ms(10_000));
        assert_eq!(link.failures(), [0, 0], "seed {seed}");
        let slower = ms(intervals[0].max(intervals[1]));
        assert_eq!([0, 1].map(|end| link.status(end).tx_interval), [slower; 2], "seed {seed}");
        assert!(link.sent.iter().flatten().all(|(_, packet)| !(packet.poll && packet.is_final)));
    }
}

#[test]
fn after_any_loss_and_restarts_the_session_comes_up_again() {
    for seed in 0..200 {
        let mut link = Link::up(seed, [timers(50, 3); 2]);
        for restart in 0..10 {
            link.loss = [link.rng.f64(), link.rng.f64()];
            let (end, pause) = (link.rng.usize(..4), link.rng.u64(..3000));
            if end < 2 {
                link.ends[end] = Sessions::new(1000 + restart);
                link.configure(end, timers(50, 3));
            }
            link.run(ms(pause));
        }
        link.loss = [0.0; 2];
        link.run(ms(5000));
        assert_eq!(link.states(), [State::Up; 2], "seed {seed}");
        assert_eq!([0, 1].map(|end| link.status(end).detection_time), [ms(150); 2], "seed {seed}");
    }
}

#[test]
fn a_peer_that_begins_afresh_is_told_from_one_that_has_lost_us() {
    let mut link = Link::up(6, [timers(50, 3); 2]);
    link.ends[1] = Sessions::new(99);
    link.configure(1, timers(50, 3));
    link.run(ms(2000));
    assert_eq!((link.status(0).failures, link.status(0).restarts), (1, 1));
    link.loss[0] = 1.0;
    link.run(ms(2000));
    assert_eq!((link.status(0).failures, link.status(0).restarts), (2, 1));
}

#[test]
fn a_session_that_is_removed_is_no_failure_and_goes_after_its_goodbyes() {
    let mut link = Link::up(3, [timers(50, 3); 2]);
    link.ends[0].reconfigure(link.now, timers(50, 3), &BTreeSet::new());
    link.run(ms(1));
    assert_eq!((link.states(), link.failures()), ([State::AdminDown, State::Down], [0, 0]));
    link.run(ms(4000));
    assert!(link.sent[0].len() >= 3 && link.ends[0].iter().next().is_none());
    assert_eq!(link.ends[0].deadline(), Time::NEVER);
}

#[test]
fn a_session_that_returns_before_its_goodbye_was_heard_begins_afresh() {
    let mut link = Link::up(3, [timers(50, 3); 2]);
    link.ends[0].reconfigure(link.now, timers(50, 3), &BTreeSet::new());
    link.configure(0, timers(50, 3));
    link.run(ms(2000));
    let (_, peer) = link.ends[1].iter().next().unwrap();
    assert_eq!((link.states(), peer.failures, peer.restarts), ([State::Up; 2], 1, 1));
}

#[test]
fn a_peer_that_asks_for_no_packets_gets_only_answers_to_its_polls() {
    let quiet: [fn(Control) -> Control; 2] = [
        |packet| Control { demand: true, ..packet },
        |packet| Control { required_min_rx: Duration::ZERO, ..packet },
    ];
    for quiet in quiet {
        let mut link = Link::up(4, [timers(50, 3); 2]);
        let packet = quiet(link.take_over());
        for n in 0..20 {
            link.deliver(0, Control { poll: n == 10, ..packet }).unwrap();
            link.run(ms(50));
        }
        assert_eq!(Vec::from_iter(link.sent[0].iter().map(|(_, it)| it.is_final)), [true]);
    }
}

#[test]
fn a_packet_from_elsewhere_does_not_touch_the_session() {
    let mut link = Link::up(5, [timers(50, 3); 2]);
    let down = Control { state: State::Down, ..link.take_over() };
    let first = Control { your_discriminator: None, ..down };
    let guessed = Control { your_discriminator: Some(down.my_discriminator), ..down };
    for (arrival, ttl, packet, reason) in [
        (path(0), 254, down, Drop::OffLinkBfd),
        (Path { via: Via::Link(8), ..path(0) }, 255, down, Drop::BfdUnknownSession),
        (Path { via: Via::Routed(path(1).peer), ..path(0) }, 9, down, Drop::BfdUnknownSession),
        (path(1), 255, first, Drop::BfdUnknownSession),
        (path(0), 255, guessed, Drop::BfdUnknownSession),
    ] {
        assert_eq!(link.ends[0].handle_packet(link.now, arrival, ttl, &packet.emit()), Err(reason));
    }
    assert_eq!(link.status(0).state, State::Up);
    // With our discriminator, the source does not matter.
    link.ends[0].handle_packet(link.now, path(1), 255, &down.emit()).unwrap();
    assert_eq!(link.status(0).state, State::Down);
}
