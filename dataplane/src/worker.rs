//! The loop: poll each queue, run its burst, obey orders, and rest when there is nothing.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use arrayvec::ArrayVec;
use ffi::Stash;
use nix::poll::{PollFd, PollFlags, ppoll};
use tables::{Exchange, MAX_DEVICES};

use crate::balance::Balance;
use crate::burst::Burst;
use crate::mailbox::{self, Mailbox};
use crate::orders::{Desk, Order};
use crate::pipeline::Pipeline;
use crate::receive::Input;
use crate::spread::Spreader;

/// How long a worker keeps polling after its last packet.
const LINGER: Duration = Duration::from_micros(20);
/// The longest nap of a worker that has a queue which cannot wake it.
const LONGEST_NAP: Duration = Duration::from_millis(2);
/// At most one burst of each queue in this time is timed.
const SAMPLE_INTERVAL: Duration = Duration::from_micros(200);

pub struct Worker {
    index: usize,
    /// The queues that it polls: at most one of each device.
    inputs: ArrayVec<Input, MAX_DEVICES>,
    spreader: Spreader,
    pipeline: Box<Pipeline>,
    desk: Arc<Desk>,
    mailboxes: Arc<[Mailbox]>,
    exchange: Arc<Exchange>,
}

impl Worker {
    pub(crate) fn new(
        index: usize,
        pipeline: Pipeline,
        desk: Arc<Desk>,
        mailboxes: &Arc<[Mailbox]>,
        exchange: &Arc<Exchange>,
    ) -> Self {
        Self {
            index,
            inputs: ArrayVec::new(),
            spreader: Spreader::new(index, Arc::clone(exchange), Arc::clone(mailboxes)),
            pipeline: Box::new(pipeline),
            desk,
            mailboxes: Arc::clone(mailboxes),
            exchange: Arc::clone(exchange),
        }
    }

    /// Works until [`Exchange::stop`]. Unless it may `sleep`, it polls all the time.
    pub fn run(&mut self, sleep: bool) {
        let mut now = Instant::now();
        let (mut last_work, mut woken) = (now, false);
        while !self.exchange.stopping.load(Ordering::Relaxed) {
            let (start, worked) = (now, self.poll(now));
            now = Instant::now();
            // A descriptor that is ready without a frame would never let us sleep.
            if std::mem::take(&mut woken) && !worked {
                self.inputs.iter().for_each(Input::clear_descriptor);
            }
            if worked {
                last_work = now;
                self.exchange.counters[self.index].busy.add((now - start).as_nanos() as u64);
            } else if now - last_work > LINGER {
                self.exchange.counters[self.index].rests.add(1);
                self.rest();
                if sleep {
                    woken = self.sleep(now - last_work);
                    now = Instant::now();
                }
            }
        }
        self.rest();
    }

    /// Lets go of the snapshot and the spare mbufs.
    pub fn rest(&mut self) {
        self.pipeline.rest();
    }

    /// Looks at every queue once, and says whether there was work.
    pub fn poll(&mut self, now: Instant) -> bool {
        self.pipeline.set_time(now);
        let mut worked = self.poll_devices(now);
        if self.mailboxes.len() > 1 {
            // As many as the other workers can have sent in one round of theirs.
            worked |= self.read_mail(self.mailboxes.len() - 1);
            self.announce_load();
        }
        if self.has_injections() {
            self.pipeline.originate(&self.exchange);
            // It may be waiting for room.
            self.exchange.control_bell.ring();
            worked = true;
        } else if self.pipeline.is_holding() {
            self.pipeline.retry();
        }
        if let Some(mut order) = self.desk.take() {
            self.read_mail(Mailbox::DEPTH);
            self.obey(&mut order);
            self.desk.hand_back(order);
        }
        worked
    }

    fn poll_devices(&mut self, now: Instant) -> bool {
        let (mut burst, mut worked) = (Burst::new(), false);
        for input in &mut self.inputs {
            if let Some(balance) = input.balance.as_mut().filter(|balance| balance.is_moving()) {
                balance.proceed(now, || mailbox::are_quiet(&self.mailboxes));
                worked = true;
                continue;
            }
            input.receive(&mut burst);
            if burst.is_empty() {
                continue;
            }
            worked = true;
            let start = (now >= input.next_sample).then(Instant::now);
            input.count(&burst, &self.exchange.counters[self.index]);
            if let Some(team) = input.balance.as_ref().and_then(Balance::team) {
                self.spreader.spread(input.device, team, &mut burst);
            }
            // The balance goes by what the packets cost that this worker keeps.
            let (packets, kept_at) = (burst.len(), start.map(|_| Instant::now()));
            self.pipeline.forward(input.device, &mut burst);
            let Some((start, kept_at)) = start.zip(kept_at) else { continue };
            let end = Instant::now();
            input.next_sample = now + SAMPLE_INTERVAL;
            let nanoseconds = (end - start).as_nanos().try_into().unwrap_or(u32::MAX);
            let _ = self.exchange.latencies.push(nanoseconds);
            let is_behind = input.is_behind();
            if let Some(balance) = input.balance.as_mut().filter(|_| packets > 0) {
                let others = mailbox::behind(&self.mailboxes);
                balance.handle_sample(now, (end - kept_at) / packets as u32, is_behind, others);
            }
        }
        worked
    }

    /// Tells the other workers whether this one has time for their packets.
    fn announce_load(&self) {
        let is_behind = self.inputs.iter().any(Input::is_behind);
        let announced = &self.mailboxes[self.index].is_behind;
        if announced.load(Ordering::Relaxed) != is_behind {
            announced.store(is_behind, Ordering::Relaxed);
        }
    }

    /// Takes at most `most` bursts and as many batches, and says whether there were any.
    fn read_mail(&mut self, most: usize) -> bool {
        let (Mailbox { packets, frames, .. }, pipeline) =
            (&self.mailboxes[self.index], &mut self.pipeline);
        let mut worked = false;
        for _ in 0..most {
            let burst = packets.receive(|item| {
                crate::prefetch::frames(&item.1);
                pipeline.forward(item.0, &mut item.1);
            });
            let batch = frames.receive(|item| pipeline.relay(item.0, &mut item.1));
            if burst.or(batch).is_none() {
                break;
            }
            worked = true;
        }
        worked
    }

    /// Only the first worker sends the control core's packets, which keeps them in order.
    fn has_injections(&self) -> bool {
        self.index == 0 && !self.exchange.injections.is_empty()
    }

    /// Exchanges what `order` brings for what the worker had, which its sender then frees.
    pub(crate) fn obey(&mut self, order: &mut Order) {
        let replicator = self.pipeline.replicator();
        match order {
            Order::Wire { device, input, sink } => {
                let polled = self.inputs.iter().position(|input| input.device == *device);
                let earlier = polled.map(|at| self.inputs.remove(at));
                self.inputs.extend(std::mem::replace(input, earlier));
                std::mem::swap(sink, &mut replicator.transmitter.sinks[usize::from(*device)]);
            }
            Order::Buffers { pool, share_from } => {
                (replicator.stash, replicator.share_from) = (Stash::new(*pool), *share_from);
            }
        }
    }

    /// Waits for a frame or a bell. A queue without a descriptor is polled ever less often.
    /// Says whether a descriptor was ready.
    fn sleep(&self, idle: Duration) -> bool {
        let mut ready = false;
        let has_work = || {
            !self.mailboxes[self.index].is_empty()
                || self.has_injections()
                || self.desk.has_order()
                || self.exchange.stopping.load(Ordering::Relaxed)
        };
        self.exchange.worker_bells[self.index].sleep(has_work, |bell| {
            let queues = self.inputs.iter().filter_map(Input::descriptor);
            let mut descriptors: ArrayVec<PollFd<'_>, { MAX_DEVICES + 1 }> = [bell]
                .into_iter()
                .chain(queues)
                .map(|fd| PollFd::new(fd, PollFlags::POLLIN))
                .collect();
            let must_poll = descriptors.len() <= self.inputs.len() || self.pipeline.is_holding();
            let nap = must_poll.then(|| (idle / 8).min(LONGEST_NAP));
            let _ = ppoll(&mut descriptors, nap.map(Into::into), None);
            ready = descriptors[1..].iter().any(|fd| fd.any().unwrap_or(false));
            descriptors[0].any().unwrap_or(false)
        });
        ready
    }
}
