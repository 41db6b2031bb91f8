//! Filling the cache, by watching a packet go through the stages.

use std::time::{Duration, Instant};

use arrayvec::ArrayVec;
use ffi::{Frame, Packet, STENCIL, Span};
use tables::{DeviceId, Drop, LaneKind, Port, Tables, Way};
use wire::{bier, ethernet};

use super::copies::Output;
use super::entry::{HEAD, Layer};
use super::recording::{Payload, Recording};
use super::replay::Replay;
use super::table::{Bucket, Table};
use crate::burst::{BURST, Burst};
use crate::fan_out::Replicator;
use crate::ledger::{FlowMeters, Ledger, Nobody, Watcher};
use crate::vectors::{Kernel, rarely};
use crate::verdict::{Fate, Rewrite, Tally};

/// The cache is emptied this often, which makes room for new flows.
const LIFETIME: Duration = Duration::from_secs(1);
/// With bridges it is well within the shortest `mac-aging`: only `decide` keeps a station alive.
const LIFETIME_WITH_BRIDGES: Duration = Duration::from_millis(25);
/// The cache is judged after this many packets, which is enough to fill it.
const TRIAL: usize = 1 << 15;
/// If most of those have missed, it is left out for this long.
const PAUSE: Duration = Duration::from_millis(250);

pub(crate) struct FlowCache {
    table: Table,
    /// That of the snapshot whose verdicts it holds.
    version: u64,
    expires: Instant,
    paused_until: Instant,
    packets: usize,
    misses: usize,
    recording: Option<Recording>,
    /// The copies so far of the payload that is being recorded.
    outputs: Box<ArrayVec<Output, { u8::MAX as usize }>>,
}

impl FlowCache {
    pub fn new() -> Self {
        let now = Instant::now();
        Self {
            table: Table::new(),
            version: 0,
            expires: now,
            paused_until: now,
            packets: 0,
            misses: 0,
            recording: None,
            outputs: Box::default(),
        }
    }

    /// Prepares for a burst of `packets`, and says whether to use the cache for them.
    #[inline]
    pub fn begin_burst(&mut self, now: Instant, tables: &Tables, packets: usize) -> bool {
        if self.packets >= TRIAL {
            if self.misses > self.packets / 2 {
                self.paused_until = now + PAUSE;
            }
            (self.packets, self.misses) = (0, 0);
        }
        if now < self.paused_until {
            return false;
        }
        if self.version != tables.flows.version() || now >= self.expires {
            let fabric = &tables.fabric;
            self.version = tables.flows.version();
            self.expires =
                now + if fabric.bridges.is_empty() { LIFETIME } else { LIFETIME_WITH_BRIDGES };
            self.table.clear();
            let bit_string = fabric.subdomains.first().map_or(0, |first| first.bsl.bytes());
            let addresses = ethernet::HEADER_LEN + bier::HEADER_LEN + bit_string + 12;
            self.table.addresses = addresses.min(HEAD) as u8;
        }
        self.packets += packets;
        true
    }

    /// See [`Table::buckets`].
    #[inline(always)]
    pub fn buckets(&self, device: DeviceId, burst: &Burst, buckets: &mut [Bucket; BURST]) {
        self.table.buckets(device, burst, buckets);
    }

    #[inline(always)]
    pub fn replay<'a, 'l, K: Kernel>(
        &'a self,
        kernel: K,
        device: DeviceId,
        replicator: &'a mut Replicator,
        meters: &'a FlowMeters<'a>,
        ledger: &'a mut Ledger<'l, Nobody>,
    ) -> Replay<'a, 'l, K> {
        Replay { kernel, device, table: &self.table, replicator, meters, ledger }
    }

    /// From now on, all that the cache is shown belongs to this packet, which has missed.
    #[inline(never)]
    pub fn record(&mut self, device: DeviceId, packet: &Packet) {
        self.misses += 1;
        let (len, used) = (packet.bytes().len(), self.table.lists.lens());
        let head = packet.head().filter(|_| !self.table.is_full());
        self.recording = head.map(|head| Recording::new(device, *head, len, used));
    }

    #[inline(always)]
    fn spoil(&mut self) {
        if let Some(recording) = &mut self.recording {
            recording.is_spoilt = true;
        }
    }

    #[inline(never)]
    fn add_layer(
        &mut self,
        (tail, len): (usize, usize),
        is_transit: bool,
        is_routed: bool,
    ) -> Option<()> {
        self.close_layer()?;
        let recording = self.recording.as_mut()?;
        // A second layer has a copy of the packet, but of all up to its end.
        let start = u8::try_from(recording.len.checked_sub(tail)?).ok()?;
        if !is_transit {
            recording.ip = Some(start);
        }
        recording.payload = Some(Payload { start, len: u16::try_from(len).ok()?, is_routed });
        self.outputs.clear();
        (is_routed || len == tail).then_some(())
    }

    #[inline(never)]
    fn add_output(&mut self, way: &Way, frame: &Frame) -> Option<()> {
        let payload = self.recording.as_ref().filter(|it| !it.is_spoilt)?.payload?;
        let len = frame.size().checked_sub(payload.len.into())?;
        // VXLAN's headers lie in the segment that a bridged frame's copies share.
        let mut headers = ArrayVec::<u8, STENCIL>::new();
        for segment in frame.segments() {
            let part = &segment[..segment.len().min(len - headers.len())];
            headers.try_extend_from_slice(part).ok()?;
        }
        self.outputs.try_push(Output::new(way, &headers)?).ok()
    }

    /// Makes a layer of the last payload, if there is one, and its copies.
    fn close_layer(&mut self) -> Option<()> {
        let recording = self.recording.as_mut().filter(|it| !it.is_spoilt)?;
        let Some(Payload { start, len, is_routed }) = recording.payload.take() else {
            return Some(());
        };
        let copies = self.table.lists.add(&self.outputs, len)?;
        recording.layers.try_push(Layer { copies, start, is_routed }).ok()
    }

    #[inline(never)]
    fn finish(&mut self, outcome: Result<Fate, Drop>) {
        let fate = outcome.ok().filter(|_| self.close_layer().is_some());
        let Some(recording) = self.recording.take() else { return };
        let (entry, second) =
            (fate.and_then(|fate| recording.entry(fate)), recording.layers.get(1));
        if !entry.is_some_and(|entry| self.table.insert(entry, second.copied())) {
            self.table.lists.truncate(recording.used);
        }
    }
}

impl Watcher for FlowCache {
    #[inline(always)]
    fn arrived(&mut self, port: &Port) {
        if let Some(recording) = &mut self.recording {
            recording.vlan_port = Some(port.way.account.vlan_port);
        }
    }

    #[inline(always)]
    fn decided(&mut self, packet: &Packet, span: Span, rewrite: Rewrite<'_>) {
        if self.recording.is_none() {
            return;
        }
        rarely();
        let added = match rewrite {
            Rewrite::Transit(_) => self.add_layer(packet.locate(span), true, false),
            Rewrite::Route(_) => self.add_layer(packet.locate(span), false, true),
            Rewrite::Bridge(_) | Rewrite::Encapsulate { .. } => {
                self.add_layer(packet.locate(span), false, false)
            }
            _ => None,
        };
        if added.is_none() {
            self.spoil();
        }
    }

    #[inline(always)]
    fn copied(&mut self, way: &Way, frame: &Frame) {
        if self.recording.is_some() {
            rarely();
            if self.add_output(way, frame).is_none() {
                self.spoil();
            }
        }
    }

    #[inline(always)]
    fn ended(&mut self, outcome: Result<Fate, Drop>) {
        if self.recording.is_some() {
            rarely();
            self.finish(outcome);
        }
    }

    #[inline(always)]
    fn tallied(&mut self, tally: Tally) {
        if let Some(recording) = &mut self.recording {
            recording.is_spoilt |= tally.is_unique || recording.tally.replace(tally).is_some();
        }
    }

    fn altered(&mut self) {
        self.spoil();
    }

    fn lost(&mut self, _: Drop, _: usize) {
        self.spoil();
    }

    fn punted(&mut self, _: LaneKind) {
        self.spoil();
    }
}
