//! The control core's thread: the only place where the protocols meet queues and the clock.

use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use config::Config;
use crossbeam::channel::{self, Receiver, Sender};
use hdrhistogram::Histogram;
use nix::poll::{PollFd, PollFlags, ppoll};
use tables::{Drop, Exchange, Injection, Lane, LaneKind, Publisher, Punt, Tables, Target};

use crate::bgp::{Transport, TransportError};
use crate::ports::Hardware;
use crate::prepared::Prepared;
use crate::router::Router;
use crate::time::Time;
use crate::twin::Twin;

/// How many packets one lane or twin may hand in before the next has its turn.
const TURN: usize = 64;
/// The longest sleep. Latency samples and old snapshots wait for it.
const TICK: Duration = Duration::from_millis(250);
/// While packets come closer together than this, the core looks for them as often. Waking it for
/// each would cost the workers a system call each.
const NAP: Duration = Duration::from_micros(250);
/// The longest that a reload waits for a worker to send its goodbyes. No timer runs meanwhile.
const FAREWELL: Duration = Duration::from_millis(50);

type Command = Box<dyn FnOnce(&mut ControlCore) + Send>;

/// How other threads reach the control core.
#[derive(Clone)]
pub struct Handle {
    commands: Sender<Command>,
    exchange: Arc<Exchange>,
}

impl Handle {
    /// Runs `work` on the control core, where it must be brief. `None` if that has ended.
    pub fn ask<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut ControlCore) -> T + Send + 'static,
    ) -> Option<T> {
        let (answer, answered) = channel::bounded(1);
        self.commands.send(Box::new(move |core| drop(answer.send(work(core))))).ok()?;
        self.exchange.control_bell.ring();
        loop {
            match answered.recv_timeout(TICK) {
                Err(error)
                    if error.is_timeout() && !self.exchange.stopping.load(Ordering::Relaxed) => {}
                answer => return answer.ok(),
            }
        }
    }
}

pub struct ControlCore {
    pub router: Router,
    /// Nanoseconds from receiving a burst to having sent it, as the workers sample them.
    pub forwarding_latency: Histogram<u64>,
    /// Nanoseconds from receiving a report to having published its change.
    pub join_latency: Histogram<u64>,
    start: Instant,
    exchange: Arc<Exchange>,
    publisher: Publisher<Tables>,
    commands: Receiver<Command>,
    twins: Vec<Twin>,
    transport: Option<Transport>,
    /// When the reports came whose changes are not published yet.
    unpublished: Vec<Instant>,
    /// The lane that is served first, so that each gets its turn under overload.
    first_lane: usize,
    /// When the last packet came, and whether that was within a [`NAP`] of the one before.
    last_punt: (Instant, bool),
}

impl ControlCore {
    /// `router` began at [`Time::ZERO`], which is now.
    pub fn new(
        router: Router,
        publisher: Publisher<Tables>,
        exchange: Arc<Exchange>,
        twins: Vec<Twin>,
        transport: Option<Transport>,
    ) -> (Self, Handle) {
        let (sender, commands) = channel::bounded(64);
        let histogram =
            || Histogram::new_with_max(60_000_000_000, 3).expect("the bounds are valid");
        let handle = Handle { commands: sender, exchange: Arc::clone(&exchange) };
        let core = Self {
            router,
            forwarding_latency: histogram(),
            join_latency: histogram(),
            start: Instant::now(),
            exchange,
            publisher,
            commands,
            twins,
            transport,
            unpublished: Vec::new(),
            first_lane: 0,
            last_punt: (Instant::now(), false),
        };
        (core, handle)
    }

    /// When [`Time::ZERO`] was.
    pub fn start(&self) -> Instant {
        self.start
    }

    pub fn now(&self) -> Time {
        Time::ZERO + self.start.elapsed()
    }

    /// Works until [`Exchange::stop`].
    pub fn run(&mut self) {
        while !self.exchange.stopping.load(Ordering::Relaxed) {
            self.turn();
            self.wait();
        }
    }

    /// Gives BGP the sockets that `config` needs, or on an error leaves them as they were. This is
    /// the part of a reload that can fail, and comes before [`reconfigure`](Self::reconfigure).
    pub fn listen(&mut self, config: &Config) -> Result<(), TransportError> {
        match (&mut self.transport, &config.bgp) {
            (Some(transport), Some(bgp)) => transport.reconfigure(bgp, &config.router)?,
            (Some(transport), None) => transport.stop_listening(),
            (None, Some(bgp)) => self.transport = Some(Transport::new(bgp, &config.router)?),
            (None, None) => {}
        }
        Ok(())
    }

    /// See [`Router::reconfigure`]. When it returns, the workers have the new tables.
    pub fn reconfigure(&mut self, new: Prepared, hardware: Hardware) {
        self.router.reconfigure(self.now(), new, hardware);
        // Nothing may be routed over a new device before it has a link.
        self.follow_links();
        self.send_farewells();
        self.publish(self.now());
    }

    /// Tells the router what [`Exchange::links`] says.
    pub fn follow_links(&mut self) {
        for (device, link) in (0..).zip(&self.exchange.links) {
            self.router.handle_link(self.now(), device, link.load(Ordering::Relaxed));
        }
    }

    pub fn set_twins(&mut self, twins: Vec<Twin>) {
        self.twins = twins;
    }

    /// Waits until the first worker has sent what was made for the tables that it still has.
    fn send_farewells(&mut self) {
        let Some(bell) = self.exchange.worker_bells.first() else { return };
        let (lane, start) = (&self.exchange.injections, Instant::now());
        while (self.router.has_farewells() || lane.in_use() > 0) && start.elapsed() < FAREWELL {
            while self.router.has_farewells() && inject(lane, &mut self.router) {}
            bell.ring();
            std::thread::sleep(NAP);
        }
    }

    /// Whether everything that [`Router::shutdown`] had to say has been handed on.
    pub fn has_said_goodbye(&self) -> bool {
        let closed = self.transport.as_ref().is_none_or(Transport::is_closed);
        closed
            && self.router.backlog() == 0
            && !self.router.has_packets()
            && self.exchange.injections.is_empty()
    }

    /// Does a bounded amount of each kind of work.
    fn turn(&mut self) {
        let now = self.now();
        if let (Some(transport), Some(speaker)) = (&mut self.transport, self.router.speaker_mut()) {
            transport.turn(now, speaker);
        }
        self.receive(now);
        if self.router.deadline() <= now {
            self.router.handle_timeout(now);
        }
        self.publish(now);
        self.transmit();
        while let Some(sample) = self.exchange.latencies.pop() {
            self.forwarding_latency.saturating_record(sample.into());
        }
        if let Ok(command) = self.commands.try_recv() {
            command(self);
            self.publish(now);
        }
    }

    fn receive(&mut self, now: Time) {
        let (exchange, first) = (Arc::clone(&self.exchange), self.first_lane);
        let lanes = || exchange.lanes().enumerate();
        for (index, (kind, lane)) in lanes().skip(first).chain(lanes().take(first)) {
            for _ in 0..TURN {
                if kind != LaneKind::Kernel && self.router.is_saturated() {
                    break;
                }
                if lane.receive(|punt| self.handle(now, kind, punt)).is_none() {
                    break;
                }
                self.first_lane = index + 1;
            }
        }
    }

    fn handle(&mut self, now: Time, kind: LaneKind, punt: &Punt) {
        self.last_punt = (punt.received, punt.received - self.last_punt.0 < NAP);
        if kind == LaneKind::Kernel {
            let twin = self.twins.iter().find(|twin| twin.port == punt.port);
            if twin.and_then(|twin| twin.write(&punt.bytes)).is_none() {
                self.router.drops()[Drop::TwinFull].add(1);
            }
            return;
        }
        let backlog = self.router.backlog();
        self.router.handle_punt(now, kind, punt);
        if self.router.backlog() > backlog && kind != LaneKind::Learn {
            self.unpublished.push(punt.received);
        }
    }

    fn publish(&mut self, now: Time) {
        match self.router.poll_tables(now) {
            Some(tables) => self.publisher.publish(tables),
            None => drop(self.publisher.reclaim()),
        }
        if !self.unpublished.is_empty() && !self.router.is_saturated() {
            let published = Instant::now();
            for received in self.unpublished.drain(..) {
                self.join_latency.saturating_record((published - received).as_nanos() as u64);
            }
        }
    }

    /// Hands packets to the first worker, for as long as it has room.
    fn transmit(&mut self) {
        let (lane, mut sent) = (&self.exchange.injections, false);
        let mut buffer = [0; 2 * config::MAX_MTU as usize];
        self.twins.retain(|twin| {
            for _ in 0..TURN.min(lane.capacity().saturating_sub(lane.len() + 1)) {
                match twin.read(&mut buffer) {
                    Ok(Some(frame)) => {
                        let target = Target::Port(twin.port);
                        sent |= lane.send(|item| (item.target, item.bytes) = (target, frame));
                    }
                    Ok(None) => break,
                    // Its descriptor would wake this thread for ever.
                    Err(error) => {
                        let port = self.router.port_name(twin.port);
                        tracing::error!("the TAP twin of port {port} is gone ({error}); restart bierd to make it again");
                        return false;
                    }
                }
            }
            true
        });
        while self.router.has_packets() && inject(lane, &mut self.router) {
            sent = true;
        }
        if let (true, Some(bell)) = (sent, self.exchange.worker_bells.first()) {
            bell.ring();
        }
    }

    fn wait(&mut self) {
        let busy = std::mem::take(&mut self.last_punt.1);
        let lane = &self.exchange.injections;
        let room = lane.len() + 1 < lane.capacity();
        let bgp = self.transport.as_ref().zip(self.router.speaker());
        let has_work = || {
            self.router.backlog() > 0
                || bgp.is_some_and(|(transport, speaker)| transport.has_work(speaker))
                || !self.commands.is_empty()
                || self.exchange.lanes().any(|(_, lane)| !lane.is_empty())
                || (self.router.has_packets() && lane.len() + 1 < lane.capacity())
                || self.exchange.stopping.load(Ordering::Relaxed)
        };
        if busy && !has_work() {
            return std::thread::sleep(NAP);
        }
        self.exchange.control_bell.sleep(has_work, |bell| {
            let twins = self.twins.iter().filter(|_| room).map(|twin| twin.file.as_fd());
            let readable = |fd| PollFd::new(fd, PollFlags::POLLIN);
            let mut descriptors: Vec<PollFd<'_>> =
                [bell].into_iter().chain(twins).map(readable).collect();
            descriptors.extend(self.transport.iter().flat_map(Transport::descriptors));
            let deadline =
                bgp.map_or(Time::NEVER, |(transport, speaker)| transport.deadline(speaker));
            let timeout = (self.router.deadline().min(deadline) - self.now()).min(TICK);
            let _ = ppoll(&mut descriptors, Some(timeout.into()), None);
            descriptors[0].any().unwrap_or(false)
        });
    }
}

/// Moves the router's next packet to `lane`, if that has room.
fn inject(lane: &Lane<Injection>, router: &mut Router) -> bool {
    lane.send(|item| {
        if let Some(packet) = router.poll_packet() {
            *item = packet;
        }
    })
}
