//! Where verdicts and losses are written down: in the counters, and for whoever watches.

use ffi::{Frame, Packet, Span};
use tables::{
    Counters, DeviceId, Drop, LaneKind, MAX_DEVICES, Meters, Moment, Port, Tables, Traffic, Way,
};

use crate::verdict::{Fate, Rewrite, Tally};

/// One who is shown what becomes of packets. The pipeline is compiled apart for a watcher, so
/// [`Nobody`] costs nothing.
pub(crate) trait Watcher {
    /// The port that the packet came in on is known.
    fn arrived(&mut self, _port: &Port) {}

    /// Copies of `packet`'s bytes at `span` follow.
    fn decided(&mut self, _packet: &Packet, _span: Span, _rewrite: Rewrite<'_>) {}

    fn tallied(&mut self, _tally: Tally) {}

    /// The packet's own bytes have been changed.
    fn altered(&mut self) {}

    fn ended(&mut self, _outcome: Result<Fate, Drop>) {}

    fn lost(&mut self, _reason: Drop, _count: usize) {}

    /// The control core was offered something.
    fn punted(&mut self, _kind: LaneKind) {}

    /// A copy was made, and waits for its device.
    fn copied(&mut self, _way: &Way, _frame: &Frame) {}

    /// These are about to be handed to the device.
    fn sending(&mut self, _device: DeviceId, _frames: &[Frame]) {}
}

pub(crate) struct Nobody;

impl Watcher for Nobody {}

/// Where a packet came from: a device, or else the control core.
pub(crate) const CONTROL_CORE: usize = MAX_DEVICES;

pub(crate) struct Ledger<'a, W> {
    pub counters: &'a Counters,
    /// The counters of where the packets came from.
    ingress: &'a Traffic,
    pub watcher: &'a mut W,
}

impl<'a, W: Watcher> Ledger<'a, W> {
    #[inline(always)]
    pub fn new(counters: &'a Counters, from: usize, watcher: &'a mut W) -> Self {
        Self { counters, ingress: &counters.devices[from.min(CONTROL_CORE)], watcher }
    }

    /// The same counters, with another watcher.
    #[inline(always)]
    pub fn for_watcher<'w, V>(&self, watcher: &'w mut V) -> Ledger<'w, V>
    where
        'a: 'w,
    {
        Ledger { counters: self.counters, ingress: self.ingress, watcher }
    }

    /// Puts a packet into its one counter.
    #[inline(always)]
    pub fn count(&mut self, outcome: Result<Fate, Drop>) {
        match outcome {
            Ok(Fate::Forwarded) => self.counters.forwarded.add(1),
            Ok(Fate::Delivered) => self.counters.delivered.add(1),
            Ok(Fate::ToControl) => self.counters.to_control.add(1),
            Err(reason) => self.lose(reason),
        }
        self.watcher.ended(outcome);
    }

    /// Counts a loss against where the packet came from.
    #[inline(always)]
    pub fn lose(&mut self, reason: Drop) {
        self.ingress.drops[reason].add(1);
        self.watcher.lost(reason, 1);
    }

    /// Counts copies that could not leave by `device`.
    #[cold]
    pub fn lose_copies(&mut self, device: DeviceId, reason: Drop, count: usize) {
        self.counters.devices[usize::from(device) % MAX_DEVICES].drops[reason].add(count as u64);
        self.watcher.lost(reason, count);
    }
}

/// One worker's meters of the flows, during one burst.
#[derive(Clone, Copy)]
pub(crate) struct FlowMeters<'t> {
    /// Those of the routed flows, and those of the bridges.
    tables: [Meters<'t>; 2],
    now: Moment,
}

impl<'t> FlowMeters<'t> {
    #[inline(always)]
    pub fn new(tables: &'t Tables, worker: usize, now: Moment) -> Self {
        Self { tables: [tables.flows.meters(worker), tables.bridged.meters(worker)], now }
    }

    pub fn routed(&self) -> Meters<'t> {
        self.tables[0]
    }

    #[inline(always)]
    pub fn add(&self, tally: Tally, dropped: Option<Drop>) {
        if let Some(meter) = self.tables[usize::from(tally.is_bridged)].get(tally.meter) {
            meter.add(self.now, tally.bytes as usize, dropped);
        }
    }
}
