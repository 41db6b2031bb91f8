//! What the stages keep from one burst to the next, and which compilation of them a burst takes.

use std::sync::Arc;
use std::time::Instant;

use tables::{DeviceId, Exchange, Moment, Reader, Tables};

use crate::batch::Batch;
use crate::burst::{BURST, Burst};
use crate::cache::FlowCache;
use crate::decide::Decider;
use crate::fan_out::Replicator;
use crate::ledger::{CONTROL_CORE, FlowMeters, Ledger, Watcher};
use crate::pass::Pass;
use crate::punt::Punts;
use crate::tap::Tap;
use crate::vectors::{Kernel, Level, Portable, Vectors, apart};
use crate::verdict::Outputs;

pub(crate) struct Pipeline {
    vectors: Vectors,
    cache: FlowCache,
    tap: Tap,
    stages: Stages,
}

struct Stages {
    worker: usize,
    exchange: Arc<Exchange>,
    reader: Reader<Tables>,
    /// Empty: only the room is kept.
    outputs: Outputs<'static>,
    replicator: Replicator,
    punts: Punts,
}

impl Stages {
    /// Takes the current snapshot for `work` on packets that came `from` a device or the control
    /// core, and then sends what that has queued.
    #[inline(always)]
    fn pass<K: Kernel, W: Watcher>(
        &mut self,
        kernel: K,
        from: usize,
        watcher: &mut W,
        work: impl FnOnce(&mut Pass<'_, K, W>),
    ) {
        let (tables, now) = (self.reader.load(), Moment::of(self.punts.now));
        self.punts.rate = tables.fabric.control_rate;
        let mut pass = Pass {
            kernel,
            decider: Decider::new(kernel, tables, std::mem::take(&mut self.outputs), now),
            replicator: &mut self.replicator,
            punts: &mut self.punts,
            ledger: Ledger::new(&self.exchange.counters[self.worker], from, watcher),
            meters: FlowMeters::new(tables, self.worker, now),
        };
        work(&mut pass);
        pass.flush();
        self.outputs = pass.decider.outputs.recycle();
    }

    #[inline(always)]
    fn forward(
        &mut self,
        kernel: impl Kernel,
        cache: &mut FlowCache,
        device: DeviceId,
        burst: &mut Burst,
    ) {
        let now = self.punts.now;
        apart!(
            kernel,
            self.pass(
                kernel,
                device.into(),
                cache,
                #[inline(always)]
                |pass| pass.forward_burst(now, device, burst)
            )
        );
    }
}

impl Pipeline {
    pub fn new(
        worker: usize,
        vectors: Vectors,
        exchange: &Arc<Exchange>,
        reader: Reader<Tables>,
        replicator: Replicator,
    ) -> Self {
        let stages = Stages {
            worker,
            exchange: Arc::clone(exchange),
            reader,
            outputs: Outputs::reserve(),
            replicator,
            punts: Punts::new(Arc::clone(exchange)),
        };
        Self {
            vectors,
            cache: FlowCache::new(),
            tap: Tap::new(Arc::clone(exchange), worker),
            stages,
        }
    }

    /// Takes a burst from `device` to the end.
    pub fn forward(&mut self, device: DeviceId, burst: &mut Burst) {
        let Self { stages, cache, .. } = self;
        if stages.exchange.taps.watched() != 0 {
            return self.pass_watched(device.into(), |pass| pass.forward_watched(device, burst));
        }
        match self.vectors.0 {
            Level::Portable => stages.forward(Portable, cache, device, burst),
            Level::Avx2(kernel) => stages.forward(kernel, cache, device, burst),
            Level::Avx512(kernel) => stages.forward(kernel, cache, device, burst),
        }
    }

    /// Sends up to a burst of the control core's packets.
    pub fn originate(&mut self, exchange: &Exchange) {
        self.pass_watched(CONTROL_CORE, |pass| {
            for _ in 0..BURST {
                if exchange.injections.receive(|injection| pass.originate(injection)).is_none() {
                    break;
                }
            }
            pass.replicator.transmitter.insist();
        });
    }

    /// Whether packets of the control core wait for room in a device.
    #[inline(always)]
    pub fn is_holding(&self) -> bool {
        self.stages.replicator.transmitter.is_holding
    }

    /// Offers them again.
    pub fn retry(&mut self) {
        self.pass_watched(CONTROL_CORE, |_| {});
    }

    /// Sends the frames that another worker has made for `device`.
    pub fn relay(&mut self, device: DeviceId, batch: &mut Batch) {
        self.tap.take_orders();
        let Stages { exchange, worker, replicator, .. } = &mut self.stages;
        let mut ledger = Ledger::new(&exchange.counters[*worker], device.into(), &mut self.tap);
        replicator.transmitter.relay(device, batch, &mut ledger);
    }

    /// For what is rare or watched, where the widest vectors would gain nothing.
    #[inline(never)]
    fn pass_watched(&mut self, from: usize, work: impl FnOnce(&mut Pass<'_, Portable, Tap>)) {
        self.tap.take_orders();
        self.stages.pass(Portable, from, &mut self.tap, work);
    }

    /// Sets the time at which the next bursts count as having come.
    pub fn set_time(&mut self, now: Instant) {
        self.stages.punts.now = now;
    }

    pub fn replicator(&mut self) -> &mut Replicator {
        &mut self.stages.replicator
    }

    /// Lets go of the snapshot and the spare mbufs.
    pub fn rest(&mut self) {
        self.stages.reader.rest();
        self.replicator().stash.release();
    }
}
