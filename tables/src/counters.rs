//! What a worker counts. Anyone may read it at any time, without asking the worker.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::bift::MAX_NEIGHBORS;
use crate::drop::Drop;
use crate::way::{Account, MAX_DEVICES, MAX_PORTS, NO_PORT, PortId};

/// A count that only one thread adds to, and so needs no locked instruction.
#[derive(Debug, Default)]
pub struct Counter(AtomicU64);

impl Counter {
    #[inline(always)]
    pub fn add(&self, count: u64) {
        self.0.store(self.get().wrapping_add(count), Ordering::Relaxed);
    }

    #[inline(always)]
    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

#[derive(Debug, Default)]
pub struct Volume {
    pub packets: Counter,
    pub bytes: Counter,
}

impl Volume {
    #[inline(always)]
    pub fn add(&self, packets: usize, bytes: usize) {
        self.packets.add(packets as u64);
        self.bytes.add(bytes as u64);
    }

    /// For counters that nobody adds to now.
    pub(crate) fn clear(&self) {
        self.packets.0.store(0, Ordering::Relaxed);
        self.bytes.0.store(0, Ordering::Relaxed);
    }
}

/// One counter for each reason.
#[derive(Debug)]
pub struct DropCounters([Counter; Drop::ALL.len()]);

impl Default for DropCounters {
    fn default() -> Self {
        Self(std::array::from_fn(|_| Counter::default()))
    }
}

impl std::ops::Index<Drop> for DropCounters {
    type Output = Counter;

    #[inline(always)]
    fn index(&self, reason: Drop) -> &Counter {
        &self.0[reason as usize]
    }
}

#[derive(Debug, Default)]
pub struct Traffic {
    pub rx: Volume,
    pub tx: Volume,
    /// Packets that came in here and were dropped, and copies that could not leave here.
    pub drops: DropCounters,
}

/// Every packet that is received or `originated` ends in exactly one of `forwarded`, `delivered`,
/// `to_control` and the drops of [`Stage::Packet`](crate::Stage::Packet).
#[derive(Debug)]
#[repr(align(128))]
pub struct Counters {
    pub originated: Counter,
    /// Packets of which a copy went towards another router, or out of the control core.
    pub forwarded: Counter,
    /// Packets that went to access ports only.
    pub delivered: Counter,
    pub to_control: Counter,
    /// The time spent on packets, in nanoseconds.
    pub busy: Counter,
    /// Rounds without a packet, which tell an idle worker from one that is stuck.
    pub rests: Counter,
    /// By device, with its VLANs. The last stands for the control core's own packets.
    pub devices: [Traffic; MAX_DEVICES + 1],
    /// Copies, by [`NextHop::counter`](crate::NextHop::counter).
    pub neighbors: [Counter; MAX_NEIGHBORS],
    /// Received and sent, by port, for ports on a VLAN.
    pub tagged: Box<[(Volume, Volume)]>,
}

impl Counters {
    /// Counts a frame that has arrived, for its VLAN.
    #[inline(always)]
    pub fn add_received(&self, vlan_port: PortId, bytes: usize) {
        if vlan_port != NO_PORT
            && let Some((received, _)) = self.tagged.get(usize::from(vlan_port))
        {
            received.add(1, bytes);
        }
    }

    /// Counts frames that have left, for their VLAN and their neighbour.
    #[inline(always)]
    pub fn add_sent(&self, account: Account, packets: usize, bytes: usize) {
        if let Some((_, sent)) = self.tagged.get(usize::from(account.vlan_port)) {
            sent.add(packets, bytes);
        }
        if let Some(copies) = self.neighbors.get(usize::from(account.neighbor)) {
            copies.add(packets as u64);
        }
    }
}

impl Default for Counters {
    fn default() -> Self {
        Self {
            originated: Counter::default(),
            forwarded: Counter::default(),
            delivered: Counter::default(),
            to_control: Counter::default(),
            busy: Counter::default(),
            rests: Counter::default(),
            devices: std::array::from_fn(|_| Traffic::default()),
            neighbors: std::array::from_fn(|_| Counter::default()),
            tagged: (0..MAX_PORTS).map(|_| Default::default()).collect(),
        }
    }
}
