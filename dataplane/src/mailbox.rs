//! What workers hand to each other.

use std::sync::atomic::{AtomicBool, Ordering, fence};

use crossbeam::utils::CachePadded;
use tables::{DeviceId, Lane};

use crate::balance::Team;
use crate::batch::{BATCH, Batch};
use crate::burst::{BURST, Burst};

pub(crate) struct Mailbox {
    /// Received packets of this worker's flows.
    pub packets: Lane<Box<(DeviceId, Burst)>>,
    /// Frames for devices whose queue this worker has.
    pub frames: Lane<Box<(DeviceId, Batch)>>,
    /// Whether the worker does not keep up with its own queues, and so has no time for others'.
    pub is_behind: CachePadded<AtomicBool>,
}

impl Mailbox {
    /// How many bursts, and how many batches, may wait for a worker.
    pub const DEPTH: usize = 32;
    /// The mbufs that it can hold. A frame may be a header and a payload.
    pub const MBUFS: usize = Self::DEPTH * (BURST + 2 * BATCH);

    pub fn new() -> Self {
        Self {
            packets: Lane::new(Self::DEPTH, Box::default),
            frames: Lane::new(Self::DEPTH, Box::default),
            is_behind: CachePadded::default(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.packets.is_empty() && self.frames.is_empty()
    }
}

/// The workers that are behind.
pub(crate) fn behind(mailboxes: &[Mailbox]) -> Team {
    let is_behind = |mailbox: &Mailbox| Team::from(mailbox.is_behind.load(Ordering::Relaxed));
    mailboxes.iter().rfold(0, |team, mailbox| team << 1 | is_behind(mailbox))
}

/// Whether all that was handed over before this call has reached its devices.
pub(crate) fn are_quiet(mailboxes: &[Mailbox]) -> bool {
    // Packets become frames, so they are looked at first.
    let no_packets = mailboxes.iter().all(|mailbox| mailbox.packets.in_use() == 0);
    fence(Ordering::Acquire);
    no_packets && mailboxes.iter().all(|mailbox| mailbox.frames.in_use() == 0)
}
