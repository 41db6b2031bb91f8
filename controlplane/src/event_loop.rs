//! The control core's thread: the only place where the protocols meet queues and the clock.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant, SystemTime};

use config::Config;
use crossbeam::channel::{self, Receiver, Sender};
use hdrhistogram::Histogram;
use nix::poll::{PollFd, PollFlags, ppoll};
use tables::{Drop, Exchange, Injection, Lane, LaneKind, Publisher, Punt, Tables};

use crate::bgp::{Transport, TransportError};
use crate::ports::Hardware;
use crate::prepared::Prepared;
use crate::router::Router;
use crate::time::Time;
use crate::twin::{Twin, TwinRelay};

/// How many packets one lane may hand in before the next has its turn.
const TURN: usize = 64;
/// The longest sleep. Latency samples and old snapshots wait for it.
const TICK: Duration = Duration::from_millis(250);
/// While packets come closer together than this, the core looks for them as often. Waking it for
/// each would cost the workers a system call each.
const NAP: Duration = Duration::from_micros(250);
/// How many places of the outgoing lane are left to the twins.
const RESERVED: usize = 32;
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
    twins: Arc<TwinRelay>,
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
        twins: Arc<TwinRelay>,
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
        self.twins.replace(twins);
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
        self.router.drops()[Drop::TwinFull].add(self.twins.take_refused());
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
        let all = || lanes(&exchange).enumerate();
        for (index, (kind, lane)) in all().skip(first).chain(all().take(first)) {
            for _ in 0..TURN {
                if kind.waits_for_joins() && self.router.is_saturated() {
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
        let backlog = self.router.backlog();
        if kind == LaneKind::Echo {
            self.router.set_clock(SystemTime::now() - punt.received.elapsed());
        }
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
        self.exchange.lowered.set(self.router.lowered_links());
        self.exchange.raised.set(self.router.raised_links());
        if !self.unpublished.is_empty() && !self.router.is_saturated() {
            let published = Instant::now();
            for received in self.unpublished.drain(..) {
                self.join_latency.saturating_record((published - received).as_nanos() as u64);
            }
        }
    }

    /// Hands packets to the kernel, and to the first worker for as long as it has room.
    fn transmit(&mut self) {
        while let Some(error) = self.router.poll_remote_error() {
            if let Err(cause) = error.send() {
                tracing::debug!("the kernel cannot send Packet Too Big: {cause}");
            }
        }
        let (lane, mut sent) = (&self.exchange.injections, false);
        while self.router.has_packets() && inject(lane, &mut self.router) {
            sent = true;
        }
        if let (true, Some(bell)) = (sent, self.exchange.worker_bells.first()) {
            bell.ring();
        }
    }

    fn wait(&mut self) {
        let busy = std::mem::take(&mut self.last_punt.1);
        let bgp = self.transport.as_ref().zip(self.router.speaker());
        let has_work = || {
            self.router.backlog() > 0
                || bgp.is_some_and(|(transport, speaker)| transport.has_work(speaker))
                || !self.commands.is_empty()
                || lanes(&self.exchange).any(|(_, lane)| !lane.is_empty())
                || (self.router.has_packets() && has_room(&self.exchange.injections))
                || self.exchange.stopping.load(Ordering::Relaxed)
        };
        if busy && !has_work() {
            return std::thread::sleep(NAP);
        }
        self.exchange.control_bell.sleep(has_work, |bell| {
            let mut descriptors = vec![PollFd::new(bell, PollFlags::POLLIN)];
            descriptors.extend(self.transport.iter().flat_map(Transport::descriptors));
            let deadline =
                bgp.map_or(Time::NEVER, |(transport, speaker)| transport.deadline(speaker));
            let timeout = (self.router.deadline().min(deadline) - self.now()).min(TICK);
            let _ = ppoll(&mut descriptors, Some(timeout.into()), None);
            descriptors[0].any().unwrap_or(false)
        });
    }
}

/// The lanes that the control core reads.
fn lanes(exchange: &Exchange) -> impl Iterator<Item = (LaneKind, &Lane<Punt>)> {
    exchange.lanes().filter(|(kind, _)| !kind.is_for_twin())
}

fn has_room(lane: &Lane<Injection>) -> bool {
    lane.in_use() + RESERVED < lane.capacity()
}

/// Moves the router's next packet to `lane`, if that has room.
fn inject(lane: &Lane<Injection>, router: &mut Router) -> bool {
    has_room(lane)
        && lane.send(|item| {
            if let Some(packet) = router.poll_packet() {
                *item = packet;
            }
        })
}
