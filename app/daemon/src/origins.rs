//! Where the counts of each id stood while it was last out of use.
//!
//! The workers count by id, and never go back, so that the router's totals add up. A port that gets
//! a used id must still begin at zero.

use std::collections::BTreeMap;

use tables::PortId;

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

#[derive(Default)]
pub struct Origins {
    pub devices: BTreeMap<usize, Traffic>,
    /// By device, in the order of [`Drop::ALL`](tables::Drop::ALL).
    pub drops: BTreeMap<usize, Vec<u64>>,
    /// For ports on a VLAN.
    pub tagged: BTreeMap<PortId, Traffic>,
}
