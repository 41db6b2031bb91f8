//! Packets and bytes by flow, in a table of a fixed size.
//!
//! A flow keeps its place until the watcher empties the table, which it does several times a
//! second. The busier a flow is, the sooner it comes again, and so the surer it is of a place.

use wire::ip::is_routable_group;

use super::{Layer, Layers};
use crate::flow::FlowKey;
use crate::way::DeviceId;

const PLACES: usize = 4096;
const PROBES: usize = 8;

/// A source and group, and the way by which they came.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Flow {
    pub key: FlowKey,
    pub device: DeviceId,
    pub vlan: Option<u16>,
    pub vni: Option<u32>,
}

impl Flow {
    /// The innermost multicast packet of `frame`, unless that is IGMP, MLD or link-local.
    pub fn of(device: DeviceId, frame: &[u8]) -> Option<Self> {
        let mut layers = Layers::new(frame, frame.len());
        let Layer::Ethernet(outer) = layers.next()? else { return None };
        let (mut found, mut vni) = (None, None);
        for layer in layers {
            match layer {
                Layer::Vxlan(id) => vni = Some(id),
                Layer::Ip(ip) if is_routable_group(ip.destination) => found = Some(ip),
                _ => {}
            }
        }
        let ip = found.filter(|ip| ip.membership().is_none())?;
        Some(Self {
            key: FlowKey::new(Some(ip.source), ip.destination),
            device,
            vlan: outer.vlan,
            vni,
        })
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Amount {
    pub packets: u64,
    pub bytes: u64,
}

impl std::ops::AddAssign for Amount {
    fn add_assign(&mut self, other: Self) {
        self.packets += other.packets;
        self.bytes += other.bytes;
    }
}

pub struct Tally {
    pub(super) ticket: u64,
    places: Box<[Option<(Flow, Amount)>]>,
    unplaced: Amount,
}

impl Default for Tally {
    fn default() -> Self {
        Self { ticket: 0, places: vec![None; PLACES].into(), unplaced: Amount::default() }
    }
}

impl Tally {
    pub fn add(&mut self, flow: Flow, bytes: usize) {
        let way = u32::from(flow.vlan.unwrap_or(0)) ^ flow.vni.unwrap_or(0);
        let first = flow.key.entropy().wrapping_add(way.wrapping_mul(31)) as usize;
        let mut places = (0..PROBES).map(|n| (first + n) % PLACES);
        let amount = match places.find(|at| self.places[*at].is_none_or(|place| place.0 == flow)) {
            Some(at) => &mut self.places[at].get_or_insert((flow, Amount::default())).1,
            None => &mut self.unplaced,
        };
        *amount += Amount { packets: 1, bytes: bytes as u64 };
    }

    pub(super) fn drain(&mut self, mut each: impl FnMut(Option<Flow>, Amount)) {
        for (flow, amount) in self.places.iter_mut().filter_map(Option::take) {
            each(Some(flow), amount);
        }
        each(None, std::mem::take(&mut self.unplaced));
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    #[test]
    fn a_busy_flow_is_counted_exactly_among_more_flows_than_fit() {
        let flow = |n: u32| {
            let key = FlowKey::new(None, Ipv4Addr::from_bits(0xe800_0000 + n).into());
            Flow { key, device: 0, vlan: None, vni: None }
        };
        let (mut tally, mut busy, mut all) = (Tally::default(), 0, 0);
        (1..=100_000).for_each(|n| tally.add(flow(if n % 100 == 0 { 0 } else { n }), 64));
        tally.drain(|each, amount| {
            busy += if each == Some(flow(0)) { amount.packets } else { 0 };
            all += amount.packets;
        });
        assert_eq!((busy, all), (1000, 100_000));
    }
}
