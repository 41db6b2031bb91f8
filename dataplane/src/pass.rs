//! A packet's whole way through the stages, under one snapshot for its burst.

use std::time::Instant;

use ffi::{Mbuf, Packet, Span};
use tables::{DeviceId, Drop, Injection};
use wire::ip;

use crate::burst::{BURST, Burst};
use crate::cache::{Bucket, FlowCache, Rest};
use crate::decide::{self, Decider};
use crate::fan_out::Replicator;
use crate::ledger::{FlowMeters, Ledger, Nobody, Watcher};
use crate::prefetch;
use crate::punt::Punts;
use crate::replicate::Replication;
use crate::tap::Tap;
use crate::unwrap::{Content, Ports, unwrap};
use crate::vectors::{Kernel, Portable, rarely};
use crate::verdict::{Action, Aside, Fate, Layer, Punt, Rewrite, Verdict};

/// The stages, as one burst passes them.
pub(crate) struct Pass<'t, K, W> {
    pub kernel: K,
    pub decider: Decider<'t, K>,
    pub replicator: &'t mut Replicator,
    pub punts: &'t mut Punts,
    pub ledger: Ledger<'t, W>,
    pub meters: FlowMeters<'t>,
}

impl<'t, K: Kernel, W: Watcher> Pass<'t, K, W> {
    /// The way of one received frame.
    #[inline(always)]
    fn forward(&mut self, ports: &Ports<'t>, packet: Packet) {
        let (arrival, content) = match unwrap(ports, self.ledger.counters, packet.bytes()) {
            Ok(unwrapped) => unwrapped,
            Err(reason) => return self.ledger.count(Err(reason)),
        };
        self.ledger.watcher.arrived(arrival.port);
        // Naming the commonest verdicts here lets the compiler join their stages into straight code.
        match content {
            Content::Bier(bier) => match decide::bier(&mut self.decider, arrival, bier) {
                Ok(Action::Send(span, Rewrite::Transit(header))) if self.is_all() => {
                    let outcome = self.replication().run(packet, span, Rewrite::Transit(header));
                    self.ledger.count(outcome);
                }
                Ok(Action::Pass(span, Layer::Disposition(egress))) => {
                    let verdict = decide::dispose(&mut self.decider, egress, packet.part(span));
                    self.route(packet, verdict);
                }
                verdict => self.carry_out(packet, verdict),
            },
            Content::Native => {
                let verdict = decide::native(&mut self.decider, arrival);
                self.route(packet, verdict);
            }
            Content::Vxlan(family) => {
                let (span, port) = (Span::of(arrival.frame.payload), arrival.port);
                self.carry_out(packet, Ok(Action::Pass(span, Layer::VxlanInUdp(port, family))));
            }
        }
    }

    /// Whether the verdict is all that becomes of the packet.
    #[inline(always)]
    fn is_all(&self) -> bool {
        self.decider.asides.is_empty()
    }

    /// Carries out a verdict that is likely to be a routed one.
    #[inline(always)]
    fn route(&mut self, packet: Packet, verdict: Verdict<'t>) {
        match verdict {
            Ok(Action::Send(span, Rewrite::Route(flow))) if self.is_all() => {
                let outcome = self.replication().run(packet, span, Rewrite::Route(flow));
                self.tally(outcome.err());
                self.ledger.count(outcome);
            }
            verdict => self.carry_out(packet, verdict),
        }
    }

    /// Counts the packet for the entry that the last layer has found, if any.
    #[inline(always)]
    fn tally(&mut self, dropped: Option<Drop>) {
        if let Some(tally) = self.decider.tally.take() {
            self.meters.add(tally, dropped);
            self.ledger.watcher.tallied(tally);
        }
    }

    /// The way of one packet of the control core.
    pub fn originate(&mut self, injection: &Injection) {
        self.ledger.counters.originated.add(1);
        let Some(packet) = self.copy_of(&injection.bytes) else {
            return self.ledger.count(Err(Drop::NoBuffer));
        };
        let verdict = decide::injection(&mut self.decider, injection.target, packet.bytes());
        self.carry_out(packet, verdict);
    }

    /// Carries out any verdict, and those of further layers. The packet's own fate is its first.
    #[inline(always)]
    fn carry_out(&mut self, packet: Packet, verdict: Verdict<'t>) {
        rarely();
        let kernel = self.kernel;
        kernel.enter(
            #[inline(always)]
            move || {
                let (mut packet, mut verdict, mut first) = (packet, verdict, None);
                loop {
                    while let Ok(Action::Pass(span, layer)) = verdict {
                        self.tally(None);
                        verdict = decide::layer(&mut self.decider, layer, packet.part(span));
                    }
                    let further = self.settle_asides(&mut packet);
                    let outcome = match verdict {
                        Ok(Action::Send(span, rewrite)) => {
                            self.replication().run(packet, span, rewrite)
                        }
                        Ok(Action::Punt(punt)) => {
                            self.punt(punt, &packet).map(|()| Fate::ToControl)
                        }
                        Ok(Action::Pass(..)) => {
                            unreachable!("the loop above ends at another verdict")
                        }
                        Err(reason) => Err(reason),
                    };
                    self.tally(outcome.err());
                    if first.is_some() && outcome.is_err() {
                        self.ledger.lose(Drop::CopyUndelivered);
                    }
                    let fate = *first.get_or_insert(outcome);
                    let Some((copy, layer)) = further else { return self.ledger.count(fate) };
                    (verdict, packet) = (Ok(Action::Pass(Span::of(copy.bytes()), layer)), copy);
                }
            },
        );
    }

    #[inline(always)]
    fn replication(&mut self) -> Replication<'_, 't, W> {
        let Decider { outputs, bit_string, mark, .. } = &self.decider;
        let (replicator, ledger) = (&mut *self.replicator, &mut self.ledger);
        Replication { replicator, outputs, bit_string, mark: *mark, ledger }
    }

    /// Does what needs the packet as it came, and gives the copy for a further layer.
    #[inline(always)]
    fn settle_asides(&mut self, packet: &mut Packet) -> Option<(Packet, Layer<'t>)> {
        let mut further = None;
        while let Some(aside) = self.decider.asides.pop() {
            match aside {
                Aside::Lost(reason) => self.ledger.lose(reason),
                Aside::Tell(punt) => {
                    if self.punt(punt, packet).is_err() {
                        self.ledger.lose(Drop::CopyUnheard);
                    }
                }
                Aside::Congested(span, family, ecn) => {
                    ip::set_ecn(family, packet.part_mut(span), ecn);
                    self.ledger.watcher.altered();
                }
                Aside::Also(span, layer) => further = Some((span, layer)),
            }
        }
        let (span, layer) = further?;
        let copy = self.copy_of(packet.part(span));
        if copy.is_none() {
            self.ledger.lose(Drop::CopyNoBuffer);
        }
        Some((copy?, layer))
    }

    #[inline(always)]
    fn punt(&mut self, punt: Punt<'_>, packet: &Packet) -> Result<(), Drop> {
        let sent = self.punts.send(punt, packet.part(punt.bytes));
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
    pub fn flush(&mut self) {
        self.replicator.transmitter.flush(&mut self.ledger);
        self.punts.flush();
    }
}

impl<K: Kernel> Pass<'_, K, FlowCache> {
    /// Takes a burst to the end. Only the packets that miss the flow cache pass the stages.
    #[inline(always)]
    pub fn forward_burst(&mut self, now: Instant, device: DeviceId, burst: &mut Burst) {
        let tables = self.decider.tables;
        let mut buckets = [Bucket::default(); BURST];
        let is_cached = self.ledger.watcher.begin_burst(now, tables, burst.len());
        if is_cached {
            self.ledger.watcher.buckets(device, burst, &mut buckets);
        } else {
            prefetch::flows(&tables.flows, self.meters.routed(), burst);
        }
        let ports = Ports::of(self.decider.fabric, device.into());
        let buckets = &buckets[..burst.len()];
        let mut rest = burst.drain(..);
        loop {
            let next;
            if is_cached {
                (next, rest) = self.replay(device, &buckets[buckets.len() - rest.len()..], rest);
            } else {
                next = rest.next();
            }
            let Some(mbuf) = next else { return };
            let Some(packet) = whole(mbuf, &mut self.ledger) else { continue };
            if is_cached {
                self.ledger.watcher.record(device, &packet);
            }
            self.forward(&ports, packet);
        }
    }

    #[inline(always)]
    fn replay<'r>(
        &mut self,
        device: DeviceId,
        buckets: &[Bucket],
        rest: Rest<'r>,
    ) -> (Option<Mbuf>, Rest<'r>) {
        let nobody = &mut Nobody;
        let ledger = &mut self.ledger.for_watcher(nobody);
        let cache = &*self.ledger.watcher;
        cache.replay(self.kernel, device, self.replicator, &self.meters, ledger).run(buckets, rest)
    }
}

impl<'t> Pass<'t, Portable, Tap> {
    /// A traced packet is sent alone, so that what its devices refuse is known to be its own.
    pub fn forward_watched(&mut self, device: DeviceId, burst: &mut Burst) {
        let ports = Ports::of(self.decider.fabric, device.into());
        self.ledger.watcher.count(device, burst);
        for mbuf in burst.drain(..) {
            let is_traced = self.ledger.watcher.receive(device, &mbuf);
            if is_traced {
                self.replicator.transmitter.flush_unless_relayed(&mut self.ledger);
                self.ledger.watcher.begin_trace(device, &mbuf);
            }
            if let Some(packet) = whole(mbuf, &mut self.ledger) {
                self.forward(&ports, packet);
            }
            if is_traced {
                self.replicator.transmitter.flush_unless_relayed(&mut self.ledger);
                self.ledger.watcher.end_trace();
            }
        }
    }
}

/// Buffers hold a whole frame of the MTU, so a frame in several is too long.
#[inline(always)]
fn whole(mbuf: Mbuf, ledger: &mut Ledger<'_, impl Watcher>) -> Option<Packet> {
    let packet = Packet::new(mbuf);
    if packet.is_none() {
        rarely();
        ledger.count(Err(Drop::FrameTooLong));
    }
    packet
}
