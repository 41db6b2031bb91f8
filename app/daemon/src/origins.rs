//! Where the counts of each id stood while it was last out of use, or was last cleared.
//!
//! The workers count by id, and never go back, so that the router's totals add up. A port that gets
//! a used id must still begin at zero.

use std::collections::BTreeMap;
use std::time::Instant;

use tables::{Drop, PortId};

/// What a port has received and sent.
#[derive(Clone, Copy, Default)]
pub struct Traffic {
    pub rx_packets: u64,
    pub rx_bytes: u64,
    pub tx_packets: u64,
    pub tx_bytes: u64,
}

impl Traffic {
    pub fn since(self, origin: Self) -> Self {
        Self {
            rx_packets: self.rx_packets.saturating_sub(origin.rx_packets),
            rx_bytes: self.rx_bytes.saturating_sub(origin.rx_bytes),
            tx_packets: self.tx_packets.saturating_sub(origin.tx_packets),
            tx_bytes: self.tx_bytes.saturating_sub(origin.tx_bytes),
        }
    }
}

/// The packets that the router made itself, and where those ended that were not dropped.
#[derive(Clone, Copy)]
pub struct Outcomes {
    pub originated: u64,
    pub forwarded: u64,
    pub delivered: u64,
    pub to_control: u64,
}

/// The counts of the whole router.
#[derive(Clone)]
pub struct Totals {
    pub traffic: Traffic,
    pub outcomes: Outcomes,
    /// In the order of [`Drop::ALL`].
    pub drops: Vec<(Drop, u64)>,
}

impl Totals {
    pub fn since(mut self, origin: &Self) -> Self {
        let (ours, theirs) = (&mut self.outcomes, origin.outcomes);
        let outcomes = [
            (&mut ours.originated, theirs.originated),
            (&mut ours.forwarded, theirs.forwarded),
            (&mut ours.delivered, theirs.delivered),
            (&mut ours.to_control, theirs.to_control),
        ];
        let drops = self.drops.iter_mut().zip(&origin.drops).map(|(it, from)| (&mut it.1, from.1));
        for (count, origin) in outcomes.into_iter().chain(drops) {
            *count = count.saturating_sub(origin);
        }
        Self { traffic: self.traffic.since(origin.traffic), ..self }
    }
}

/// From when to count.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Since {
    /// That of the router or the port. Metrics count so, and never go back.
    Start,
    /// The last `bierd clear counters`, or else the start.
    Clear,
}

/// The counts that stand for zero.
#[derive(Default)]
pub struct Origin {
    pub devices: BTreeMap<usize, Traffic>,
    /// By device, in the order of [`Drop::ALL`].
    pub drops: BTreeMap<usize, Vec<u64>>,
    /// For ports on a VLAN.
    pub tagged: BTreeMap<PortId, Traffic>,
    pub neighbors: Vec<u64>,
    pub totals: Option<Totals>,
    /// When each device was cleared, and for `None` the whole router.
    pub cleared_at: BTreeMap<Option<usize>, Instant>,
}

/// One for each [`Since`].
pub type Origins = [Origin; 2];
