//! The loop: poll each queue, run the burst, send the batches, and rest when there is nothing.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use arrayvec::ArrayVec;
use ffi::{Pool, RxQueue, Stash, TxQueue};
use nix::poll::{PollFd, PollFlags, ppoll};
use tables::{DeviceId, Drop, Exchange, Injection, MAX_DEVICES, Reader, Tables, Target};

use crate::bits::{Kernel, Vectors, with_kernel};
use crate::egress::{Egress, Sink};
use crate::offload::Offload;
use crate::punt::Punts;
use crate::replicate::Gathered;
use crate::shortcut::Exits;
use crate::spread::{self, Mailbox, Spreader};
use crate::{BURST, Burst, Context, Fate, Verdict, classify, impose, prepare, vxlan};

/// How long a worker keeps polling after its last packet.
const LINGER: Duration = Duration::from_micros(20);
/// The longest nap of a worker that has a queue which cannot wake it.
const LONGEST_NAP: Duration = Duration::from_millis(2);
/// At most one burst in this time is timed.
const SAMPLE_INTERVAL: Duration = Duration::from_micros(200);

/// A device's queues.
pub struct Queues {
    pub rx: Vec<RxQueue>,
    pub tx: Vec<TxQueue>,
    /// The workers that should poll it, such as those on its NUMA node. Never empty.
    pub nearby: Vec<usize>,
}

/// What the workers are made from.
pub struct Plan {
    pub devices: Vec<Queues>,
    /// One for each worker, as are the readers.
    pub pools: Vec<Pool>,
    pub readers: Vec<Reader<Tables>>,
    pub exchange: Arc<Exchange>,
    pub vectors: Vectors,
    /// A payload of at least this size is shared among its copies.
    pub share_from: usize,
}

impl Plan {
    /// The mbufs that one of `workers` workers can hold, outside the devices' queues.
    pub fn held_per_worker(workers: usize, devices: usize) -> usize {
        let mailbox = if workers > 1 { 3 * BURST * spread::DEPTH } else { 0 };
        Pool::HELD_PER_THREAD + BURST * (1 + 2 * devices) + mailbox
    }

    pub fn into_workers(self) -> Vec<Worker> {
        let count = self.readers.len();
        let mailboxes: Arc<[Mailbox]> = (0..count).map(|_| Mailbox::new()).collect();
        let mut inputs: Vec<Vec<Input>> = (0..count).map(|_| Vec::new()).collect();
        let mut sinks: Vec<Vec<Sink>> = (0..count).map(|_| Vec::new()).collect();
        for (device, Queues { rx, tx, nearby }) in self.devices.into_iter().enumerate() {
            let spread = count > 1 && rx.len() == 1;
            for (n, queue) in rx.into_iter().enumerate() {
                let offload = queue.descriptor().map(|_| Offload::new());
                let input = Input { queue, offload, device: device as DeviceId, spread };
                inputs[nearby[(device + n) % nearby.len()]].push(input);
            }
            let (owners, mut tx) = (tx.len().max(1), tx.into_iter());
            for (worker, sinks) in sinks.iter_mut().enumerate() {
                sinks.push(tx.next().map_or(Sink::Relay(worker % owners), Sink::Queue));
            }
        }
        let parts = self.readers.into_iter().zip(self.pools).zip(inputs).zip(sinks);
        let worker = |(index, (((reader, pool), inputs), sinks))| {
            let shared = (Arc::clone(&self.exchange), Arc::clone(&mailboxes));
            Worker {
                inputs,
                spreader: Spreader {
                    worker: index,
                    piles: (0..count).map(|_| Burst::new()).collect(),
                },
                next_sample: Instant::now(),
                vectors: self.vectors,
                mailboxes: Arc::clone(&mailboxes),
                exchange: Arc::clone(&self.exchange),
                pipeline: Box::new(Pipeline {
                    index,
                    reader,
                    exchange: Arc::clone(&self.exchange),
                    egress: Egress::new(Stash::new(pool), self.share_from, sinks, index, shared),
                    punts: Punts::new(Arc::clone(&self.exchange)),
                    gathered: Gathered::new(self.vectors),
                    exits: Exits::new(),
                }),
            }
        };
        parts.enumerate().map(worker).collect()
    }
}

struct Input {
    queue: RxQueue,
    /// For a queue whose frames come from a kernel.
    offload: Option<Offload>,
    device: DeviceId,
    /// Whether its packets are for all workers.
    spread: bool,
}

pub struct Worker {
    inputs: Vec<Input>,
    spreader: Spreader,
    next_sample: Instant,
    vectors: Vectors,
    mailboxes: Arc<[Mailbox]>,
    exchange: Arc<Exchange>,
    pipeline: Box<Pipeline>,
}

impl Worker {
    /// Works until [`Exchange::stop`]. Unless it may `sleep`, it polls all the time.
    pub fn run(&mut self, sleep: bool) {
        let mut now = Instant::now();
        let (mut last_work, mut woken) = (now, false);
        while !self.exchange.stopping.load(Ordering::Relaxed) {
            let (start, worked) = (now, self.poll(now));
            now = Instant::now();
            // A descriptor that is ready without a frame would never let us sleep.
            if std::mem::take(&mut woken) && !worked {
                self.inputs.iter().for_each(|input| input.queue.clear_descriptor());
            }
            if worked {
                last_work = now;
                self.exchange.counters[self.pipeline.index]
                    .busy
                    .add((now - start).as_nanos() as u64);
            } else if now - last_work > LINGER {
                self.exchange.counters[self.pipeline.index].rests.add(1);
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
        self.pipeline.reader.rest();
        self.pipeline.egress.stash.release();
    }

    /// Looks at every queue once, and says whether there was work.
    pub fn poll(&mut self, now: Instant) -> bool {
        let (exchange, pipeline) = (&*self.exchange, &mut *self.pipeline);
        let (mut burst, mut worked) = (Burst::new(), false);
        pipeline.punts.now = now;
        for Input { queue, offload, device, spread } in &mut self.inputs {
            queue.receive(&mut burst);
            if burst.is_empty() {
                continue;
            }
            worked = true;
            let sample = (now >= self.next_sample).then(Instant::now);
            let ingress = &exchange.counters[pipeline.index].devices[usize::from(*device)];
            ingress.rx.add(burst.len(), burst.iter().map(|mbuf| mbuf.packet_len()).sum());
            let mut forward = |pipeline: &mut Pipeline, burst: &mut Burst| {
                if *spread {
                    self.spreader.spread(burst, *device, ingress, exchange, &self.mailboxes);
                }
                pipeline.run(self.vectors, *device, burst);
            };
            if let Some(offload) = offload {
                let mtu = pipeline.reader.load().fabric.bridged_mtu;
                let limits =
                    (pipeline.reader.load().fabric.devices[usize::from(*device)].mtu.min(mtu), mtu);
                let added = offload.complete(
                    queue,
                    &mut burst,
                    limits,
                    pipeline,
                    |pipeline| &mut pipeline.egress.stash,
                    &mut forward,
                );
                exchange.counters[pipeline.index].originated.add(added as u64);
            }
            forward(pipeline, &mut burst);
            if let Some(start) = sample {
                self.next_sample = now + SAMPLE_INTERVAL;
                let _ = exchange
                    .latencies
                    .push(start.elapsed().as_nanos().try_into().unwrap_or(u32::MAX));
            }
        }
        if self.mailboxes.len() > 1 {
            worked |= self.read_mail();
        }
        if self.pipeline.index == 0 && !self.exchange.injections.is_empty() {
            self.pipeline.inject();
            worked = true;
        }
        worked
    }

    fn read_mail(&mut self) -> bool {
        let (pipeline, mut worked) = (&mut *self.pipeline, false);
        let mailbox = &self.mailboxes[pipeline.index];
        // As many as the other workers can have sent in one round of theirs.
        for _ in 1..self.mailboxes.len() {
            let packets =
                mailbox.packets.receive(|item| pipeline.run(self.vectors, item.0, &mut item.1));
            let frames = mailbox.frames.receive(|item| {
                for frame in item.1.drain(..) {
                    let size = frame.size();
                    pipeline.egress.batch(item.0).push(frame, size);
                }
            });
            worked |= packets.or(frames).is_some();
        }
        pipeline.egress.flush();
        worked
    }

    /// Waits for a frame or a bell. A queue without a descriptor is polled ever less often.
    /// Says whether a descriptor was ready.
    fn sleep(&self, idle: Duration) -> bool {
        let (index, mut ready) = (self.pipeline.index, false);
        let has_work = || {
            let mailbox = &self.mailboxes[index];
            !mailbox.packets.is_empty()
                || !mailbox.frames.is_empty()
                || (index == 0 && !self.exchange.injections.is_empty())
                || self.exchange.stopping.load(Ordering::Relaxed)
        };
        self.exchange.worker_bells[index].sleep(has_work, |bell| {
            let queues = self.inputs.iter().filter_map(|input| input.queue.descriptor());
            let mut descriptors: ArrayVec<PollFd<'_>, { MAX_DEVICES + 1 }> = [bell]
                .into_iter()
                .chain(queues)
                .map(|fd| PollFd::new(fd, PollFlags::POLLIN))
                .collect();
            let nap = (descriptors.len() <= self.inputs.len()).then(|| (idle / 8).min(LONGEST_NAP));
            let _ = ppoll(&mut descriptors, nap.map(Into::into), None);
            ready = descriptors[1..].iter().any(|fd| fd.any().unwrap_or(false));
            descriptors[0].any().unwrap_or(false)
        });
        ready
    }
}

/// What a burst needs on its way through.
pub(crate) struct Pipeline {
    index: usize,
    reader: Reader<Tables>,
    exchange: Arc<Exchange>,
    pub egress: Egress,
    pub punts: Punts,
    gathered: Gathered,
    exits: Exits,
}

impl Pipeline {
    /// Takes the current snapshot for `work`, and then sends what that has queued.
    #[inline(always)]
    fn with_context(&mut self, device: usize, work: impl FnOnce(&mut Context<'_>)) {
        let (tables, counters) = (self.reader.load(), &self.exchange.counters[self.index]);
        self.punts.rate = tables.fabric.control_rate;
        let mut cx = Context {
            fabric: &tables.fabric,
            flows: &tables.flows,
            bridged: &tables.bridged,
            stations: &tables.stations,
            counters,
            ingress: &counters.devices[device],
            egress: &mut self.egress,
            punts: &mut self.punts,
            gathered: &mut self.gathered,
            exits: &mut self.exits,
            bift: None,
        };
        work(&mut cx);
        cx.replicate();
        self.egress.flush();
        self.punts.flush();
    }

    #[inline(always)]
    fn run(&mut self, vectors: Vectors, device: DeviceId, burst: &mut Burst) {
        match self.exchange.taps.watched() {
            0 => self.pass(vectors, device, burst),
            _ => self.run_watched(vectors, device, burst),
        }
    }

    /// The one instance of the forwarding path, whether or not somebody watches.
    #[inline(never)]
    pub fn pass(&mut self, vectors: Vectors, device: DeviceId, burst: &mut Burst) {
        self.with_context(
            device.into(),
            |cx| with_kernel!(vectors, kernel => forward(kernel, cx, device, burst)),
        );
    }

    #[inline(never)]
    fn inject(&mut self) {
        let exchange = Arc::clone(&self.exchange);
        let watched = exchange.taps.watched() != 0;
        if watched {
            self.egress.divert();
        }
        self.with_context(MAX_DEVICES, |cx| {
            for _ in 0..BURST {
                let Some(verdict) = exchange.injections.receive(|packet| originate(cx, packet))
                else {
                    break;
                };
                cx.counters.originated.add(1);
                cx.count(verdict);
            }
        });
        if watched {
            self.egress.end_diversion();
        }
        // It may be waiting for room.
        exchange.control_bell.ring();
    }
}

fn forward(kernel: impl Kernel, cx: &mut Context<'_>, device: DeviceId, burst: &mut Burst) {
    let device = &cx.fabric.devices[usize::from(device)];
    if cx.flows.len() >= prepare::LARGE_TABLE {
        prepare::warm_flows(cx.flows, burst);
    }
    classify::burst(kernel, cx, device, burst);
}

fn originate(cx: &mut Context<'_>, Injection { target, bytes }: &Injection) -> Verdict {
    let port = match *target {
        Target::Bier(set, proto) => return impose::originate(cx, set, proto, bytes),
        Target::Bridge(bridge, family) => return vxlan::originate(cx, bridge, family, bytes),
        Target::Port(port) => cx.fabric.ports.get(usize::from(port)).ok_or(Drop::UnknownVlan)?,
    };
    let frame = cx.egress.stash.copy_of(bytes).ok_or(Drop::NoBuffer)?;
    if port.vlan.is_some() {
        cx.counters.tagged[usize::from(port.id)].1.add(1, bytes.len());
    }
    cx.egress.batch(port.device).push(frame.into(), bytes.len());
    Ok(Fate::Forwarded)
}
