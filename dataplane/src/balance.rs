//! Which workers share the flows of a queue that the device cannot spread.
//!
//! Handing a packet to another core costs more than forwarding a plain one. So a worker keeps its
//! packets until it falls behind with dear ones, and then shares them with the workers that have time.

use std::time::{Duration, Instant};

/// From this many nanoseconds a packet, handing half of them over gains more than it costs.
const DEAR: u32 = 100;
/// Below this, a worker takes its flows back.
const CHEAP: u32 = 60;
/// Flows move no more often than this.
const DWELL: Duration = Duration::from_millis(100);
/// How long the queue rests once the moving flows' packets are with the devices, so that those
/// have sent them before another transmit queue gets the next.
const GUARD: Duration = Duration::from_micros(10);
/// A move that waits this long for a worker is given up.
const PATIENCE: Duration = Duration::from_millis(1);

/// A bit for each worker.
pub(crate) type Team = u64;

pub(crate) struct Balance {
    own: Team,
    all: Team,
    team: Team,
    /// Whether the team is always all.
    fixed: bool,
    /// A running mean of the nanoseconds that a packet takes.
    cost: u32,
    settled_until: Instant,
    moving: Option<Move>,
}

struct Move {
    to: Team,
    deadline: Instant,
    /// When the guard ends, once no packet is between two workers.
    clear_at: Option<Instant>,
}

impl Balance {
    pub fn new(worker: usize, workers: usize, always: bool, now: Instant) -> Self {
        let (own, all) = (1 << worker, Team::MAX >> (Team::BITS as usize - workers));
        let team = if always { all } else { own };
        Self { own, all, team, fixed: always, cost: 0, settled_until: now, moving: None }
    }

    /// The workers that share the flows, unless this one has them all.
    #[inline(always)]
    pub fn team(&self) -> Option<Team> {
        (self.team != self.own).then_some(self.team)
    }

    #[inline(always)]
    pub fn is_moving(&self) -> bool {
        self.moving.is_some()
    }

    /// Notes how long a packet `took`, and begins a move if one would pay. The `busy` workers are
    /// behind with their own queues.
    pub fn handle_sample(&mut self, now: Instant, took: Duration, is_behind: bool, busy: Team) {
        // A sample may include a wait for the core, so one alone must not count for much.
        let cost = took.as_nanos().min((4 * DEAR).into()) as u32;
        self.cost = (7 * self.cost + cost) / 8;
        let helpers = match self.cost {
            ..CHEAP => 0,
            DEAR.. if is_behind => self.all,
            _ => self.team,
        };
        let to = self.own | helpers & !busy;
        if to != self.team && !self.fixed && now >= self.settled_until {
            self.moving = Some(Move { to, deadline: now + PATIENCE, clear_at: None });
            self.settled_until = now + DWELL;
        }
    }

    /// Goes on with a move, during which the queue is not read. That keeps each flow in order.
    /// `is_quiet` says whether no packet is on its way between two workers.
    #[cold]
    pub fn proceed(&mut self, now: Instant, is_quiet: impl FnOnce() -> bool) {
        let Some(moving) = &mut self.moving else { return };
        match moving.clear_at {
            Some(clear_at) if now >= clear_at => (self.team, self.moving) = (moving.to, None),
            Some(_) => {}
            None if is_quiet() => moving.clear_at = Some(now + GUARD),
            None if now >= moving.deadline => self.moving = None,
            None => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Worker 0 of three.
    struct Poller {
        balance: Balance,
        now: Instant,
    }

    impl Poller {
        fn new(always: bool) -> Self {
            let now = Instant::now();
            Self { balance: Balance::new(0, 3, always, now), now }
        }

        /// A second of bursts whose packets take `cost` nanoseconds. Gives the team after it.
        fn run(&mut self, behind: bool, cost: u64, busy: Team, quiet: bool) -> Option<Team> {
            for _ in 0..5000 {
                self.now += Duration::from_micros(200);
                self.balance.proceed(self.now, || quiet);
                if !self.balance.is_moving() {
                    self.balance.handle_sample(self.now, Duration::from_nanos(cost), behind, busy);
                }
            }
            self.balance.team()
        }
    }

    #[test]
    fn only_a_worker_that_is_behind_with_dear_packets_shares_them() {
        assert_eq!(Poller::new(false).run(false, 300, 0, true), None);
        assert_eq!(Poller::new(false).run(true, 20, 0, true), None);
        assert_eq!(Poller::new(false).run(true, 300, 0, true), Some(0b111));
    }

    #[test]
    fn flows_stay_shared_when_the_load_falls_and_return_when_they_become_cheap() {
        let mut poller = Poller::new(false);
        poller.run(true, 300, 0, true);
        assert_eq!(poller.run(false, 300, 0, true), Some(0b111));
        assert_eq!(poller.run(true, 20, 0, true), None);
    }

    #[test]
    fn a_worker_that_is_behind_itself_is_spared() {
        let mut poller = Poller::new(false);
        assert_eq!(poller.run(true, 300, 0b011, true), Some(0b101));
        assert_eq!(poller.run(true, 300, 0b111, true), None);
    }

    #[test]
    fn no_flow_moves_while_a_stalled_worker_holds_packets() {
        let mut poller = Poller::new(false);
        poller.run(true, 300, 0, true);
        assert_eq!(poller.run(true, 20, 0, false), Some(0b111));
    }

    #[test]
    fn flows_that_are_always_spread_never_move() {
        assert_eq!(Poller::new(true).run(true, 20, 0b110, true), Some(0b111));
    }
}
