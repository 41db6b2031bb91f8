//! Where verdicts and losses are written down: in the counters, and for whoever watches.

use ffi::Frame;
use tables::{Counters, DeviceId, Drop, LaneKind, MAX_DEVICES, Traffic};

use crate::verdict::Fate;

/// One who is shown what becomes of packets. The pipeline is compiled apart for a watcher, so
/// [`Nobody`] costs nothing.
pub(crate) trait Watcher {
    fn ended(&mut self, _outcome: Result<Fate, Drop>) {}

    fn lost(&mut self, _reason: Drop, _count: usize) {}

    /// The control core was offered something.
    fn punted(&mut self, _kind: LaneKind) {}

    /// A copy was made, and waits for its device.
    fn copied(&mut self, _device: DeviceId, _frame: &Frame) {}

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
