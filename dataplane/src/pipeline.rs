//! A packet's whole way through the stages, under one snapshot for its burst.

use std::sync::Arc;
use std::time::Instant;

use ffi::{Mbuf, Packet};
use tables::{DeviceId, Drop, Exchange, Injection, Reader, Tables};

use crate::batch::Batch;
use crate::burst::{BURST, Burst};
use crate::decide::{self, Decider};
use crate::ledger::{CONTROL_CORE, Ledger, Nobody, Watcher};
use crate::prefetch;
use crate::punt::Punts;
use crate::replicate::{Replication, Replicator};
use crate::tap::Tap;
use crate::unwrap::{Ports, unwrap};
use crate::vectors::{Kernel, Level, Portable, Vectors, apart};
use crate::verdict::{Action, Aside, Fate, Layer, Outputs, Punt, Verdict};

/// The stages, as one burst passes them.
struct Pass<'t, K, W> {
    kernel: K,
    decider: Decider<'t, K>,
    replicator: &'t mut Replicator,
    punts: &'t mut Punts,
    ledger: Ledger<'t, W>,
}

impl<'t, K: Kernel, W: Watcher> Pass<'t, K, W> {
    /// The way of one received frame.
    #[inline(always)]
    fn forward(&mut self, ports: &Ports<'t>, mbuf: Mbuf) {
        // Buffers hold a whole frame of the MTU, so a frame in several is too long.
        let Some(packet) = Packet::new(mbuf) else {
            return self.ledger.count(Err(Drop::FrameTooLong));
        };
        let verdict = match unwrap(ports, self.ledger.counters, packet.bytes()) {
            Ok(arrival) => decide::arrival(&mut self.decider, &arrival),
            Err(reason) => Err(reason),
        };
        let outcome = match self.decider.asides.is_empty() {
            true => self.carry_out(packet, verdict),
            false => self.carry_out_with_asides(packet, verdict),
        };
        self.ledger.count(outcome);
    }

    /// The way of one packet of the control core.
    fn originate(&mut self, injection: &Injection) {
        let outcome = self.copy_of(&injection.bytes).ok_or(Drop::NoBuffer).and_then(|packet| {
            let verdict = decide::injection(&mut self.decider, injection.target, packet.bytes());
            self.carry_out_with_asides(packet, verdict)
        });
        self.ledger.counters.originated.add(1);
        self.ledger.count(outcome);
    }

    #[inline(always)]
    fn carry_out(&mut self, packet: Packet, verdict: Verdict<'t>) -> Result<Fate, Drop> {
        match verdict? {
            Action::Send(span, rewrite) => {
                let Decider { outputs, bit_string, .. } = &self.decider;
                let (replicator, ledger) = (&mut *self.replicator, &mut self.ledger);
                Replication { replicator, outputs, bit_string, ledger }.run(packet, span, rewrite)
            }
            Action::Punt(punt) => {
                self.punt(punt, packet.part(punt.bytes)).map(|()| Fate::ToControl)
            }
        }
    }

    /// Also takes each further layer's copy through the stages. The packet's own fate is its first.
    #[inline(always)]
    fn carry_out_with_asides(
        &mut self,
        packet: Packet,
        verdict: Verdict<'t>,
    ) -> Result<Fate, Drop> {
        let (mut packet, mut verdict, mut first) = (packet, verdict, None);
        let kernel = self.kernel;
        kernel.enter(
            #[inline(always)]
            move || loop {
                let further = self.settle_asides(&packet);
                let outcome = self.carry_out(packet, verdict);
                if first.is_some() && outcome.is_err() {
                    self.ledger.lose(Drop::CopyUndelivered);
                }
                let fate = *first.get_or_insert(outcome);
                let Some((copy, layer)) = further else { break fate };
                verdict = decide::layer(&mut self.decider, layer, copy.bytes());
                packet = copy;
            },
        )
    }

    /// Does what needs the packet as it came, and gives the copy for a further layer.
    #[inline(always)]
    fn settle_asides(&mut self, packet: &Packet) -> Option<(Packet, Layer<'t>)> {
        let mut further = None;
        while let Some(aside) = self.decider.asides.pop() {
            match aside {
                Aside::Lost(reason) => self.ledger.lose(reason),
                Aside::Tell(punt) => {
                    if self.punt(punt, packet.part(punt.bytes)).is_err() {
                        self.ledger.lose(Drop::CopyUnheard);
                    }
                }
                Aside::Also(span, layer) => match self.copy_of(packet.part(span)) {
                    Some(copy) => further = Some((copy, layer)),
                    None => self.ledger.lose(Drop::CopyNoBuffer),
                },
            }
        }
        further
    }

    #[inline(always)]
    fn punt(&mut self, punt: Punt<'_>, bytes: &[u8]) -> Result<(), Drop> {
        let sent = self.punts.send(punt, bytes);
        if sent != Err(Drop::ControlRate) {
            self.ledger.watcher.punted(punt.kind);
        }
        sent
    }

    #[inline(always)]
    fn copy_of(&mut self, bytes: &[u8]) -> Option<Packet> {
        Packet::new(self.replicator.stash.copy_of(bytes)?)
    }

    #[inline(always)]
    fn flush(&mut self) {
        self.replicator.transmitter.flush(&mut self.ledger);
        self.punts.flush();
    }
}

impl<'t> Pass<'t, Portable, Tap> {
    /// A traced packet is sent alone, so that what its devices refuse is known to be its own.
    fn forward_watched(&mut self, device: DeviceId, burst: &mut Burst) {
        let ports = Ports::of(self.decider.fabric, device.into());
        self.ledger.watcher.count(device, burst);
        for mbuf in burst.drain(..) {
            let is_traced = self.ledger.watcher.receive(device, &mbuf);
            if is_traced {
                self.replicator.transmitter.flush_unless_relayed(&mut self.ledger);
                self.ledger.watcher.begin_trace(device, &mbuf);
            }
            self.forward(&ports, mbuf);
            if is_traced {
                self.replicator.transmitter.flush_unless_relayed(&mut self.ledger);
                self.ledger.watcher.end_trace();
            }
        }
    }
}

/// What a worker keeps from one burst to the next.
pub(crate) struct Pipeline {
    vectors: Vectors,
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
        let tables = self.reader.load();
        self.punts.rate = tables.fabric.control_rate;
        let mut pass = Pass {
            kernel,
            decider: Decider::new(kernel, tables, std::mem::take(&mut self.outputs)),
            replicator: &mut self.replicator,
            punts: &mut self.punts,
            ledger: Ledger::new(&self.exchange.counters[self.worker], from, watcher),
        };
        work(&mut pass);
        pass.flush();
        self.outputs = pass.decider.outputs.recycle();
    }

    #[inline(always)]
    fn forward(&mut self, kernel: impl Kernel, device: DeviceId, burst: &mut Burst) {
        apart!(
            kernel,
            self.pass(
                kernel,
                device.into(),
                &mut Nobody,
                #[inline(always)]
                |pass| {
                    prefetch::flows(&pass.decider.tables.flows, burst);
                    let ports = Ports::of(pass.decider.fabric, device.into());
                    for mbuf in burst.drain(..) {
                        pass.forward(&ports, mbuf);
                    }
                }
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
        Self { vectors, tap: Tap::new(Arc::clone(exchange), worker), stages }
    }

    /// Takes a burst from `device` to the end.
    pub fn forward(&mut self, device: DeviceId, burst: &mut Burst) {
        let stages = &mut self.stages;
        if stages.exchange.taps.watched() != 0 {
            return self.pass_watched(device.into(), |pass| pass.forward_watched(device, burst));
        }
        match self.vectors.0 {
            Level::Portable => stages.forward(Portable, device, burst),
            Level::Avx2(kernel) => stages.forward(kernel, device, burst),
            Level::Avx512(kernel) => stages.forward(kernel, device, burst),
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
        });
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

    /// Sets the time by which the rate of control packets is limited.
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
