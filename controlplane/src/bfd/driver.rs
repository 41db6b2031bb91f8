//! The sessions' thread: the only place where they meet sockets and the clock.
//!
//! It does nothing that can block: the control core asks the kernel about interfaces, and logs.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, ppoll};
use tables::{Doorbell, Drop};

use super::mailbox::{Mailbox, Report};
use super::path::Path;
use super::session::Status;
use super::sessions::Sessions;
use super::sockets::Sockets;
use crate::time::Time;

/// How many packets one socket may hand in before the timers run. It is more than a socket holds.
const TURN: usize = 1024;
/// How old the counters in a report may get. A new state is reported at once.
const REPORT_INTERVAL: Duration = Duration::from_millis(200);

pub struct Driver {
    mailbox: Arc<Mailbox>,
    start: Instant,
    sessions: Sessions,
    sockets: Sockets,
    drops: BTreeMap<Drop, u64>,
    /// The last report's sessions, and when it was made.
    reported: (BTreeMap<Path, Status>, Time),
}

impl Driver {
    /// `start` is the router's [`Time::ZERO`].
    pub fn new(mailbox: Arc<Mailbox>, start: Instant) -> io::Result<Self> {
        let bell = Doorbell::new()?;
        mailbox.bell.get_or_init(|| bell);
        Ok(Self {
            mailbox,
            start,
            sessions: Sessions::new(fastrand::u64(..)),
            sockets: Sockets::default(),
            drops: BTreeMap::new(),
            reported: (BTreeMap::new(), Time::ZERO),
        })
    }

    /// Works until the process ends. `control_bell` is rung when a session changes its state.
    pub fn run(&mut self, control_bell: &Doorbell) -> ! {
        loop {
            if self.turn() {
                control_bell.ring();
            }
            self.wait();
        }
    }

    fn now(&self) -> Time {
        Time::ZERO + self.start.elapsed()
    }

    /// Says whether a session has come, gone or changed its state.
    fn turn(&mut self) -> bool {
        // The timers run with a time from before the sockets were read. So if this thread was kept
        // from running, what came meanwhile counts, and the peer is not blamed.
        let before = self.now();
        if let Some(wanted) = self.mailbox.wanted.pop() {
            self.sessions.reconfigure(before, wanted.timers, &wanted.paths);
            self.sockets.close_interfaces(wanted.closed);
        }
        self.sockets.receive(TURN, |arrival, ttl, bytes| {
            let now = Time::ZERO + self.start.elapsed();
            if let Err(reason) = self.sessions.handle_packet(now, arrival, ttl, bytes) {
                *self.drops.entry(reason).or_default() += 1;
            }
        });
        self.sessions.handle_timeout(before, |path, packet| self.sockets.send(path, &packet));
        self.report(before)
    }

    fn report(&mut self, now: Time) -> bool {
        let gist = |path: Path, status: &Status| (path, status.state, status.failures);
        let (earlier, at) = &self.reported;
        let earlier = earlier.iter().map(|(path, status)| gist(*path, status));
        let is_news = !self.sessions.iter().map(|(path, status)| gist(path, &status)).eq(earlier);
        if is_news || *at + REPORT_INTERVAL <= now {
            let sessions: BTreeMap<Path, Status> = self.sessions.iter().collect();
            self.sockets.retain(|path| sessions.contains_key(path));
            self.reported = (sessions.clone(), now);
            let (sending, drops) = (self.sockets.sending.clone(), self.drops.clone());
            self.mailbox.reports.force_push(Report { sessions, sending, drops });
        }
        is_news
    }

    fn wait(&self) {
        let Some(bell) = self.mailbox.bell.get() else { return };
        let has_work = || !self.mailbox.wanted.is_empty();
        bell.sleep(has_work, |bell| {
            let readable = |fd| PollFd::new(fd, PollFlags::POLLIN);
            let mut descriptors: Vec<PollFd<'_>> =
                [bell].into_iter().chain(self.sockets.descriptors()).map(readable).collect();
            let timeout =
                (self.sessions.deadline() - Time::ZERO).saturating_sub(self.start.elapsed());
            let timeout = (!self.reported.0.is_empty()).then(|| timeout.min(REPORT_INTERVAL));
            let _ = ppoll(&mut descriptors, timeout.map(Into::into), None);
            descriptors[0].any().unwrap_or(false)
        });
    }
}
