//! Choosing a device's queues, hash, offloads, descriptors, MTU and VLAN filter, from what it
//! reports and its driver's quirks. Nothing here touches a device.

#[cfg(test)]
mod tests;

use crate::quirks::{Pairing, Quirks};
use crate::sys;
pub(crate) use crate::sys::{bierd_offer as Offer, bierd_setup as Setup};

/// Ethernet's header and checksum, which DPDK counts into a frame's size.
const FRAME_OVERHEAD: u32 = 18;
const TAG_LEN: u16 = wire::ethernet::TAG_LEN as u16;
/// Drivers free and refill their rings in steps of this many, which must divide the ring.
const RING_STEP: u32 = 32;

/// What the router would like. The device gets the nearest that it can do.
#[derive(Clone, Copy)]
pub(crate) struct Wishes {
    pub mtu: u16,
    pub rx_queues: u16,
    pub tx_queues: u16,
    pub descriptors: u16,
    pub chains: bool,
    pub one_pool: bool,
}

impl Offer {
    /// What a frame may have beyond the MTU, as DPDK itself works it out.
    fn overhead(&self) -> u32 {
        let stated = self.max_mtu != u16::MAX && self.max_frame > self.max_mtu.into();
        if stated { self.max_frame - u32::from(self.max_mtu) } else { FRAME_OVERHEAD }
    }

    pub(crate) fn largest_mtu(&self) -> u16 {
        self.max_frame.saturating_sub(self.overhead()).min(self.max_mtu.into()) as u16
    }

    /// Addresses alone keep a flow in one queue, fragments and all. A device that hashes UDP only
    /// with its ports, as i40e and ena do, would otherwise leave all streams in its first queue.
    fn useful_hashes(&self) -> u64 {
        let has = |hashes: u32| self.hashes & u64::from(hashes) == u64::from(hashes);
        let wanted = if has(sys::BIERD_HASH_ANY_IP) {
            sys::BIERD_HASH_ADDRESSES
        } else if has(sys::BIERD_HASH_UDP) {
            sys::BIERD_HASH_ADDRESSES | sys::BIERD_HASH_UDP | sys::BIERD_HASH_TCP
        } else {
            0
        };
        self.hashes & u64::from(wanted)
    }
}

impl Setup {
    pub(crate) fn choose(offer: &Offer, quirks: &Quirks, wishes: &Wishes) -> Self {
        let hashes = if wishes.rx_queues > 1 { offer.useful_hashes() } else { 0 };
        let usable = |queues: u16| {
            let queues = queues.min(offer.rx_queues).min(quirks.hashed_queues).max(1);
            if quirks.binary_queues { 1 << queues.ilog2() } else { queues }
        };
        let tx_queues = wishes.tx_queues.min(offer.tx_queues).max(1);
        let (rx_queues, tx_queues) = match quirks.pairing {
            Pairing::Free if hashes == 0 => (1, tx_queues),
            Pairing::Free => (usable(wishes.rx_queues), tx_queues),
            Pairing::Paired => (usable(tx_queues), usable(tx_queues)),
            Pairing::Single => (1, 1),
        };
        // There is always room for a tag, so that a reload can add a VLAN to a running device.
        let has_room = quirks.allows_tag || offer.overhead() >= FRAME_OVERHEAD + u32::from(TAG_LEN);
        let mtu = wishes.mtu.saturating_add(if has_room { 0 } else { TAG_LEN });
        Self {
            hashes: if rx_queues > 1 { hashes } else { 0 },
            mtu: mtu.min(offer.largest_mtu()),
            rx_queues,
            tx_queues,
            rx_descriptors: ring_size(wishes.descriptors, &offer.rx_ring, quirks),
            tx_descriptors: ring_size(wishes.descriptors, &offer.tx_ring, quirks),
            chains: wishes.chains && offer.chains,
            // It returns frames to one pool, without looking at their references.
            fast_free: offer.fast_free && wishes.one_pool && !wishes.chains,
            // Left off, a filter passes every VLAN, and the router can count those that it lacks.
            vlan_filter: offer.vlan_filter && quirks.always_filters_vlans,
        }
    }

    /// What to try when a device refuses this: a VF reports limits that its PF may not grant.
    pub(crate) fn modest(&self, wishes: &Wishes) -> Option<Self> {
        let mtu = self.mtu.min(wishes.mtu);
        let differs = self.rx_queues > 1 || self.tx_queues > 1 || mtu < self.mtu;
        differs.then_some(Self { hashes: 0, rx_queues: 1, tx_queues: 1, mtu, ..*self })
    }

    /// Whether the device spreads flows over as many queues as were wished for.
    pub(crate) fn spreads(&self, wishes: &Wishes) -> bool {
        self.hashes != 0 && self.rx_queues >= wishes.rx_queues
    }
}

/// The smallest size that the ring can have and that holds `wanted`, or else its largest.
fn ring_size(wanted: u16, limits: &sys::bierd_ring_limits, quirks: &Quirks) -> u16 {
    let step = u32::from(limits.multiple).max(1).next_multiple_of(RING_STEP);
    let least = u32::from(wanted.max(limits.min)).max(2 * RING_STEP).next_multiple_of(step);
    let most = u32::from(if limits.max == 0 { u16::MAX } else { limits.max });
    let size = if quirks.binary_rings {
        least.next_power_of_two().min(1 << most.ilog2())
    } else {
        least.min(most - most % step)
    };
    size as u16
}
