//! Filling the cache, by watching a packet go through the stages.

use std::time::{Duration, Instant};

use arrayvec::ArrayVec;
use ffi::{Frame, Packet, Span};
use tables::{DeviceId, Drop, LaneKind, Port, Tables, Way};
use wire::bier;
use wire::ethernet::{self, ethertype};

use super::entry::{HEAD, Layer};
use super::recording::Recording;
use super::replay::Replay;
use super::table::{NO_ENTRY, Table};
use crate::burst::{BURST, Burst};
use crate::fan_out::Replicator;
use crate::ledger::{FlowMeters, Ledger, Nobody, Watcher};
use crate::vectors::{Kernel, Portable, rarely};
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
}

impl FlowCache {
    pub fn new() -> Self {
        let (table, now) = (Table::new(), Instant::now());
        let (packets, misses, recording) = (0, 0, None);
        Self { table, version: 0, expires: now, paused_until: now, packets, misses, recording }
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

    /// The number of each frame's entry. In a loop of their own, the lookups overlap.
    #[inline(always)]
    pub fn find(&self, kernel: impl Kernel, device: DeviceId, burst: &Burst) -> [u16; BURST] {
        let mut numbers = [NO_ENTRY; BURST];
        for (number, mbuf) in numbers.iter_mut().zip(burst) {
            if let Some(found) = mbuf.head().and_then(|head| self.table.find(kernel, device, head))
            {
                *number = found;
            }
        }
        numbers
    }

    #[inline(always)]
    pub fn replay<'a, 'l, K>(
        &'a self,
        kernel: K,
        replicator: &'a mut Replicator,
        ledger: Ledger<'l, Nobody>,
        meters: FlowMeters<'a>,
    ) -> Replay<'a, 'l, K> {
        Replay { kernel, table: &self.table, replicator, ledger, meters }
    }

    /// From now on, all that the cache is shown belongs to this packet, which has missed.
    #[inline(never)]
    pub fn record(&mut self, device: DeviceId, packet: &Packet) {
        self.misses += 1;
        self.recording = packet.head().filter(|_| !self.table.is_full()).map(|head| Recording {
            device,
            head: *head,
            len: packet.bytes().len(),
            account: None,
            layers: ArrayVec::new(),
            ip: None,
            tally: None,
            used: self.table.used,
            is_spoilt: false,
        });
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
        let recording = self.recording.as_mut()?;
        // A second layer has a copy of the packet, but of all up to its end.
        let start = u8::try_from(recording.len.checked_sub(tail)?).ok()?;
        if !is_transit {
            recording.ip = Some(start);
        }
        let (first_copy, len) = (self.table.used.outputs, u16::try_from(len).ok()?);
        let layer = Layer { first_copy, copies: 0, len, start, is_routed };
        (is_routed || usize::from(len) == tail).then_some(())?;
        recording.layers.try_push(layer).ok()
    }

    #[inline(never)]
    fn add_output(&mut self, way: &Way, frame: &Frame) -> Option<()> {
        let layer = self.recording.as_mut().filter(|it| !it.is_spoilt)?.layers.last_mut()?;
        let len = frame.size().checked_sub(layer.len.into()).filter(|len| *len <= HEAD)?;
        let mut headers = ArrayVec::<u8, HEAD>::new();
        for segment in frame.segments() {
            headers
                .try_extend_from_slice(&segment[..segment.len().min(len - headers.len())])
                .ok()?;
        }
        let link = ethernet::Frame::new(&headers)?;
        let is_tunnelled = match link.ethertype {
            _ if link.payload.is_empty() => false,
            ethertype::IPV4 => true,
            // Its UDP checksum covers the payload.
            ethertype::IPV6 => return None,
            _ => false,
        };
        layer.copies = layer.copies.checked_add(1)?;
        self.table.add_output(*way, &headers, is_tunnelled)
    }

    #[inline(never)]
    fn finish(&mut self, outcome: Result<Fate, Drop>) {
        let Some(recording) = self.recording.take() else { return };
        let entry = outcome.ok().and_then(|fate| recording.entry(fate));
        if !entry.is_some_and(|entry| self.table.insert(Portable, entry)) {
            self.table.used = recording.used;
        }
    }
}

impl Watcher for FlowCache {
    #[inline(always)]
    fn arrived(&mut self, port: &Port) {
        if let Some(recording) = &mut self.recording {
            recording.account = Some(port.way.account);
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
