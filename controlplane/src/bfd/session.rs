//! One session's state machine. The section numbers are those of RFC 5880.

use std::num::NonZeroU8;
use std::time::Duration;

use wire::bfd::{Control, Diagnostic, Discriminator, State};

use crate::time::Time;

/// The least interval of a session that is not up (section 6.8.3).
const SLOW: Duration = Duration::from_secs(1);

/// What others may know of a session.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status {
    pub state: State,
    pub diagnostic: Diagnostic,
    pub remote_state: State,
    pub remote_diagnostic: Diagnostic,
    pub discriminator: Discriminator,
    pub remote_discriminator: Option<Discriminator>,
    /// When it last came up or stopped being up, or else when it was made.
    pub since: Time,
    pub tx_interval: Duration,
    /// Zero until the peer has been heard.
    pub detection_time: Duration,
    /// How often it went down from up, other than by the wish of either end (RFC 5882 section 4.2).
    pub failures: u64,
    /// How many of those were the peer beginning afresh, over a path that works.
    pub restarts: u64,
    pub received: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Intervals {
    desired_min_tx: Duration,
    required_min_rx: Duration,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum PollSequence {
    Idle,
    Running,
    /// A Final has come. Another sequence must wait for a packet without one (section 6.8.3).
    Ended,
}

pub(super) struct Session {
    timers: config::Bfd,
    state: State,
    diagnostic: Diagnostic,
    discriminator: Discriminator,
    /// What our packets say.
    announced: Intervals,
    /// What the peer is known to have heard.
    confirmed: Intervals,
    poll: PollSequence,
    /// The last packet from the peer, and when it came.
    remote: Option<(Control, Time)>,
    /// Whether a Detection Time has passed since then.
    silent: bool,
    /// When the last periodic packet left, and which part of an interval lies before the next.
    last_sent: (Time, f64),
    owes_final: bool,
    /// A new state does not wait for the timer (section 6.8.7).
    owes_news: bool,
    since: Time,
    failures: u64,
    restarts: u64,
    received: u64,
}

impl Session {
    pub fn new(now: Time, timers: config::Bfd, discriminator: Discriminator) -> Self {
        let intervals = intervals(timers, State::Down);
        Self {
            timers,
            state: State::Down,
            diagnostic: Diagnostic::NONE,
            discriminator,
            announced: intervals,
            confirmed: intervals,
            poll: PollSequence::Idle,
            remote: None,
            silent: true,
            last_sent: (now, 1.0),
            owes_final: false,
            owes_news: true,
            since: now,
            failures: 0,
            restarts: 0,
            received: 0,
        }
    }

    pub fn status(&self) -> Status {
        let heard = self.remote.filter(|_| !self.silent).map(|(packet, _)| packet);
        Status {
            state: self.state,
            diagnostic: self.diagnostic,
            remote_state: heard.map_or(State::Down, |packet| packet.state),
            remote_diagnostic: heard.map_or(Diagnostic::NONE, |packet| packet.diagnostic),
            discriminator: self.discriminator,
            remote_discriminator: heard.map(|packet| packet.my_discriminator),
            since: self.since,
            tx_interval: self.tx_interval(),
            detection_time: self.detection_time(),
            failures: self.failures,
            restarts: self.restarts,
            received: self.received,
        }
    }

    pub fn configure(&mut self, timers: config::Bfd) {
        self.timers = timers;
        self.announce();
    }

    pub fn disable(&mut self, now: Time) {
        if self.state != State::AdminDown {
            self.enter(now, State::AdminDown, Diagnostic::ADMINISTRATIVELY_DOWN);
            self.since = now;
        }
    }

    /// Whether it has said AdminDown for one of the peer's Detection Times (section 6.8.16).
    pub fn is_over(&self, now: Time) -> bool {
        let linger = self.announced.desired_min_tx * self.timers.multiplier.into();
        self.state == State::AdminDown && self.since + linger <= now
    }

    /// Section 6.8.6, from where the packet has its session.
    pub fn handle_packet(&mut self, now: Time, packet: Control) {
        let is_afresh = self.status().remote_discriminator != Some(packet.my_discriminator);
        (self.remote, self.silent) = (Some((packet, now)), false);
        self.received += 1;
        match (self.poll, packet.is_final) {
            (PollSequence::Running, true) => {
                (self.poll, self.confirmed) = (PollSequence::Ended, self.announced);
            }
            (PollSequence::Ended, false) => self.poll = PollSequence::Idle,
            _ => {}
        }
        match (self.state, packet.state) {
            (State::AdminDown, _) => return,
            (State::Init | State::Up, State::AdminDown) | (State::Up, State::Down) => {
                self.failures += u64::from(packet.state == State::Down);
                self.restarts += u64::from(packet.state == State::Down && is_afresh);
                self.enter(now, State::Down, Diagnostic::NEIGHBOR_SIGNALED_DOWN);
            }
            (State::Down, State::Down) => self.enter(now, State::Init, self.diagnostic),
            (State::Down, State::Init) | (State::Init, State::Init | State::Up) => {
                self.enter(now, State::Up, Diagnostic::NONE);
            }
            _ => self.announce(),
        }
        self.owes_final |= packet.poll;
    }

    pub fn deadline(&self) -> Time {
        self.expiry().min(self.next_transmission())
    }

    /// Section 6.8.4.
    pub fn handle_timeout(&mut self, now: Time) {
        if self.expiry() > now {
            return;
        }
        self.silent = true;
        if matches!(self.state, State::Init | State::Up) {
            self.failures += u64::from(self.state == State::Up);
            self.enter(now, State::Down, Diagnostic::DETECTION_TIME_EXPIRED);
        }
    }

    /// Section 6.8.7.
    pub fn poll_packet(&mut self, now: Time, rng: &mut fastrand::Rng) -> Option<Control> {
        if self.next_transmission() > now {
            return None;
        }
        let is_final = std::mem::take(&mut self.owes_final);
        if !is_final {
            let most = if self.timers.multiplier == 1 { 0.9 } else { 1.0 };
            (self.last_sent, self.owes_news) = ((now, 0.75 + rng.f64() * (most - 0.75)), false);
        }
        Some(Control {
            diagnostic: self.diagnostic,
            state: self.state,
            poll: self.poll == PollSequence::Running && !is_final,
            is_final,
            demand: false,
            detect_mult: NonZeroU8::new(self.timers.multiplier).unwrap_or(NonZeroU8::MIN),
            my_discriminator: self.discriminator,
            your_discriminator: self.status().remote_discriminator,
            desired_min_tx: self.announced.desired_min_tx,
            required_min_rx: self.announced.required_min_rx,
        })
    }

    fn enter(&mut self, now: Time, state: State, diagnostic: Diagnostic) {
        if self.state == State::Up || state == State::Up {
            self.since = now;
        }
        (self.state, self.diagnostic, self.owes_news) = (state, diagnostic, true);
        self.announce();
    }

    /// Puts the intervals that the timers and the state ask for into our packets (section 6.8.3).
    fn announce(&mut self) {
        let wanted = intervals(self.timers, self.state);
        if self.state != State::Up {
            (self.announced, self.confirmed, self.poll) = (wanted, wanted, PollSequence::Idle);
        } else if wanted != self.announced && self.poll == PollSequence::Idle {
            (self.announced, self.poll) = (wanted, PollSequence::Running);
        }
    }

    /// A longer interval counts only once the peer has confirmed it.
    fn tx_interval(&self) -> Duration {
        let ours = self.announced.desired_min_tx.min(self.confirmed.desired_min_tx);
        self.remote.map_or(ours, |(packet, _)| ours.max(packet.required_min_rx))
    }

    /// A shorter interval counts only once the peer has confirmed it.
    fn detection_time(&self) -> Duration {
        let ours = self.announced.required_min_rx.max(self.confirmed.required_min_rx);
        self.remote.map_or(Duration::ZERO, |(packet, _)| {
            ours.max(packet.desired_min_tx) * packet.detect_mult.get().into()
        })
    }

    fn expiry(&self) -> Time {
        let heard = self.remote.filter(|_| !self.silent);
        heard.map_or(Time::NEVER, |(_, at)| at + self.detection_time())
    }

    fn next_transmission(&self) -> Time {
        if self.owes_final || self.owes_news {
            return Time::ZERO;
        }
        // What a peer asked for ends with its packets, or nothing would wake it after a restart.
        let (sent, part) = self.last_sent;
        let Some((packet, _)) = self.remote.filter(|_| !self.silent) else {
            return sent + self.announced.desired_min_tx.mul_f64(part);
        };
        let on_demand = packet.demand && (self.state, packet.state) == (State::Up, State::Up);
        if packet.required_min_rx.is_zero() || (on_demand && self.poll != PollSequence::Running) {
            return Time::NEVER;
        }
        // The clock rounds down, and the jitter may not exceed a quarter.
        let interval = self.tx_interval();
        sent + interval.mul_f64(part).max(interval * 3 / 4 + Duration::from_micros(999))
    }
}

fn intervals(timers: config::Bfd, state: State) -> Intervals {
    let interval = timers.interval.0;
    let desired_min_tx = if state == State::Up { interval } else { interval.max(SLOW) };
    Intervals { desired_min_tx, required_min_rx: interval }
}
