//! Making the workers, and dealing the devices' queues out to them, at the start and later.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use ffi::{Pool, RxQueue, Stash, TxQueue};
use tables::{DeviceId, Exchange, Reader, Tables};

use crate::balance::Balance;
use crate::batch::BATCH;
use crate::burst::BURST;
use crate::fan_out::Replicator;
use crate::mailbox::Mailbox;
use crate::orders::{Desk, Order};
use crate::pipeline::Pipeline;
use crate::receive::Input;
use crate::transmit::{Sink, Transmitter};
use crate::vectors::Vectors;
use crate::worker::Worker;

/// A device's queues.
#[derive(Default)]
pub struct Queues {
    /// At most one for each of `nearby`.
    pub rx: Vec<RxQueue>,
    pub tx: Vec<TxQueue>,
    /// The workers that should poll it, such as those on its NUMA node.
    pub nearby: Vec<usize>,
    /// Whether it is for the workers to spread its flows, since the device does not.
    pub spread: bool,
}

impl Queues {
    /// Each worker's share of them.
    fn deal(self, device: DeviceId, workers: usize, always_spread: bool) -> Vec<Order> {
        assert!(self.rx.len() <= self.nearby.len(), "a queue would have no worker to poll it");
        let spread = workers > 1 && self.spread;
        let mut inputs: Vec<Option<Input>> = (0..workers).map(|_| None).collect();
        for (n, queue) in self.rx.into_iter().enumerate() {
            let worker = self.nearby[(usize::from(device) + n) % self.nearby.len()];
            let balance =
                spread.then(|| Balance::new(worker, workers, always_spread, Instant::now()));
            inputs[worker] = Some(Input::new(queue, device, balance));
        }
        let (senders, mut tx) = (self.tx.len(), self.tx.into_iter());
        let order = |(worker, input): (usize, _)| {
            let relay = worker.checked_rem(senders).map_or(Sink::Absent, Sink::Relay);
            Order::Wire { device, input, sink: tx.next().map_or(relay, Sink::Queue) }
        };
        inputs.into_iter().enumerate().map(order).collect()
    }
}

/// What the workers are made from.
pub struct Plan {
    /// By [`DeviceId`].
    pub devices: Vec<Queues>,
    /// One for each worker, as are the readers.
    pub pools: Vec<Pool>,
    pub readers: Vec<Reader<Tables>>,
    pub exchange: Arc<Exchange>,
    pub vectors: Vectors,
    /// A payload of at least this size is shared among its copies.
    pub share_from: usize,
    /// Whether flows are spread in software even while one worker keeps up with them.
    pub always_spread: bool,
}

impl Plan {
    /// The mbufs that one of `workers` workers can hold, outside the devices' queues.
    pub fn held_per_worker(workers: usize, devices: usize) -> usize {
        let mailbox = if workers > 1 { Mailbox::MBUFS } else { 0 };
        // Each packet of a burst may have a copy for its second layer.
        Pool::HELD_PER_THREAD + 2 * BURST + 2 * BATCH * devices + mailbox
    }

    pub fn into_workers(self) -> (Vec<Worker>, Crew) {
        let Self { exchange, vectors, share_from, always_spread, .. } = self;
        let mailboxes: Arc<[Mailbox]> = self.readers.iter().map(|_| Mailbox::new()).collect();
        let (mut workers, mut desks) = (Vec::new(), Vec::new());
        for (index, (reader, pool)) in self.readers.into_iter().zip(self.pools).enumerate() {
            let transmitter = Transmitter::new(Arc::clone(&exchange), Arc::clone(&mailboxes));
            let replicator = Replicator { stash: Stash::new(pool), share_from, transmitter };
            let pipeline = Pipeline::new(index, vectors, &exchange, reader, replicator);
            let desk = Arc::new(Desk::new());
            workers.push(Worker::new(index, pipeline, Arc::clone(&desk), &mailboxes, &exchange));
            desks.push(desk);
        }
        for (device, queues) in (0..).zip(self.devices) {
            for (mut order, worker) in
                queues.deal(device, desks.len(), always_spread).into_iter().zip(&mut workers)
            {
                worker.obey(&mut order);
            }
        }
        (workers, Crew { desks, exchange, always_spread })
    }
}

/// The running workers, as the thread that changes their devices sees them. Each call returns when
/// every worker has obeyed, or the router stops.
pub struct Crew {
    /// By worker.
    desks: Vec<Arc<Desk>>,
    always_spread: bool,
    exchange: Arc<Exchange>,
}

impl Crew {
    /// Gives the workers a device's queues, in place of any that it had.
    pub fn attach(&mut self, device: DeviceId, queues: Queues) {
        self.order(queues.deal(device, self.desks.len(), self.always_spread));
    }

    /// Takes a device's queues back, and drops them. Later copies for it count as `copy_link_down`.
    pub fn detach(&mut self, device: DeviceId) {
        self.attach(device, Queues::default());
        // A worker reads its mail before it obeys. So after a second order, none has a packet left
        // that another took from the device.
        self.attach(device, Queues::default());
    }

    /// Sets where each worker gets the buffers for copies, and from which size those share a payload.
    pub fn set_buffers(&mut self, pools: &[Pool], share_from: usize) {
        self.order(pools.iter().map(|&pool| Order::Buffers { pool, share_from }).collect());
    }

    fn order(&mut self, orders: Vec<Order>) {
        let desks = &self.desks[..orders.len().min(self.desks.len())];
        for (desk, order) in desks.iter().zip(orders) {
            desk.give(order);
        }
        self.exchange.worker_bells.iter().for_each(tables::Doorbell::ring);
        for desk in desks {
            while desk.collect().is_none() && !self.exchange.stopping.load(Ordering::Relaxed) {
                std::thread::sleep(Duration::from_micros(50));
            }
        }
    }
}
