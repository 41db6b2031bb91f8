//! The first stage: a burst from one of a device's queues, as whole frames with their checksums.

use std::os::fd::BorrowedFd;
use std::time::Instant;

use ffi::{Mbuf, RxQueue};
use tables::{Counters, DeviceId};

use crate::balance::Balance;
use crate::burst::{BURST, Burst};

/// After this many full bursts in a row, the worker is behind.
const BEHIND: u8 = 4;

pub(crate) struct Input {
    queue: RxQueue,
    pub device: DeviceId,
    /// For a queue whose flows other workers may share.
    pub balance: Option<Balance>,
    /// When a burst is next timed.
    pub next_sample: Instant,
    /// How many bursts in a row were full.
    full_bursts: u8,
}

impl Input {
    pub fn new(queue: RxQueue, device: DeviceId, balance: Option<Balance>) -> Self {
        Self { queue, device, balance, next_sample: Instant::now(), full_bursts: 0 }
    }

    /// Fills the empty `burst` with what has arrived.
    #[inline(always)]
    pub fn receive(&mut self, burst: &mut Burst) {
        self.queue.receive(burst);
        // Some drivers give at most 32 frames at once.
        let is_full = burst.len() >= BURST / 2;
        self.full_bursts = if is_full { self.full_bursts.saturating_add(1) } else { 0 };
    }

    /// Whether frames come faster than the worker takes them.
    #[inline(always)]
    pub fn is_behind(&self) -> bool {
        self.full_bursts >= BEHIND
    }

    /// Counts a burst that was received.
    #[inline(always)]
    pub fn count(&self, burst: &Burst, counters: &Counters) {
        let bytes = burst.iter().map(Mbuf::packet_len).sum();
        counters.devices[usize::from(self.device)].rx.add(burst.len(), bytes);
    }

    /// A descriptor that is readable when frames wait, if the driver has one.
    pub fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        self.queue.descriptor()
    }

    /// Forgets what keeps the descriptor ready though no frame waits.
    pub fn clear_descriptor(&self) {
        self.queue.clear_descriptor();
    }
}
