//! One TCP connection to a peer: its state (RFC 4271 section 8.2.2), its timers and its output.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use wire::bgp::{Open, emit_keepalive};

use super::outbound::Outbound;
use super::policy::Policy;
use super::rib::{Rib, SourceId};
use crate::time::Time;

/// How long the peer has for its OPEN.
const OPEN_WAIT: Duration = Duration::from_secs(60);
/// RFC 9687 section 6.
const MIN_SEND_HOLD: Duration = Duration::from_secs(8 * 60);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ConnectionId {
    /// Never used twice.
    pub(super) serial: u64,
    pub peer: IpAddr,
}

/// What the speaker asks of its transport.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// To be answered with `handle_connected` or `handle_closed`.
    Connect { id: ConnectionId, remote: SocketAddr, local: Option<IpAddr> },
    /// Send `farewell` if that is possible, and close. The speaker has forgotten `id`.
    Close { id: ConnectionId, farewell: Vec<u8> },
}

pub enum State {
    Connect,
    OpenSent,
    OpenConfirm(Open),
    Established(Session),
}

pub struct Session {
    pub open: Open,
    pub since: Time,
    pub source: SourceId,
    /// Whether the peer's End-of-RIB marker has come.
    pub has_table: bool,
    pub outbound: Outbound,
}

pub struct Connection {
    pub id: ConnectionId,
    pub state: State,
    /// The start of a message whose end has not come.
    pub partial: Vec<u8>,
    /// Our OPEN, until the transport takes it.
    pub greeting: Vec<u8>,
    /// What we offer, until the peer's OPEN settles it. Zero stops all timers.
    pub hold_time: Duration,
    pub hold_deadline: Time,
    keepalive_deadline: Time,
    keepalive_due: bool,
    /// When the transport last had room.
    pulled: Time,
}

impl Connection {
    pub fn new(id: ConnectionId, give_up: Time) -> Self {
        Self {
            id,
            state: State::Connect,
            partial: Vec::new(),
            greeting: Vec::new(),
            hold_time: Duration::ZERO,
            hold_deadline: give_up,
            keepalive_deadline: Time::NEVER,
            keepalive_due: false,
            pulled: Time::NEVER,
        }
    }

    pub fn greet(&mut self, now: Time, ours: &Open) {
        ours.emit(&mut self.greeting);
        self.hold_time = Duration::from_secs(ours.hold_time.into());
        (self.state, self.hold_deadline) = (State::OpenSent, now + OPEN_WAIT);
    }

    pub fn confirm(&mut self, now: Time, theirs: Open) {
        self.hold_time = self.hold_time.min(Duration::from_secs(theirs.hold_time.into()));
        self.state = State::OpenConfirm(theirs);
        self.hold_deadline = self.after(now, self.hold_time).min(now + OPEN_WAIT);
        self.queue_keepalive(now);
    }

    /// Restarts a session's hold timer.
    pub fn hear(&mut self, now: Time) {
        if self.session().is_some() {
            self.hold_deadline = self.after(now, self.hold_time);
        }
    }

    pub fn session(&self) -> Option<&Session> {
        if let State::Established(session) = &self.state { Some(session) } else { None }
    }

    fn after(&self, start: Time, wait: Duration) -> Time {
        if self.hold_time.is_zero() { Time::NEVER } else { start + wait }
    }

    fn queue_keepalive(&mut self, now: Time) {
        (self.keepalive_due, self.keepalive_deadline) = (true, self.after(now, self.hold_time / 3));
    }

    pub fn keep_alive(&mut self, now: Time) {
        if self.keepalive_deadline <= now {
            self.queue_keepalive(now);
        }
    }

    /// When a peer that reads nothing is given up. Keepalives see to it that there is output.
    pub fn send_deadline(&self) -> Time {
        self.after(self.pulled, MIN_SEND_HOLD.max(2 * self.hold_time))
    }

    pub fn deadline(&self) -> Time {
        self.hold_deadline.min(self.keepalive_deadline).min(self.send_deadline())
    }

    pub fn has_output(&self, rib: &Rib, policy: &Policy) -> bool {
        let updates = |it: &Session| it.outbound.is_behind(rib, policy);
        self.keepalive_due || !self.greeting.is_empty() || self.session().is_some_and(updates)
    }

    pub fn emit(&mut self, now: Time, rib: &mut Rib, policy: &Policy, out: &mut Vec<u8>) {
        self.pulled = now;
        out.append(&mut self.greeting);
        if std::mem::take(&mut self.keepalive_due) {
            emit_keepalive(out);
        }
        if let State::Established(session) = &mut self.state {
            session.outbound.emit(rib, policy, out);
        }
    }
}
