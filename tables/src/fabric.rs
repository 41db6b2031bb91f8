//! One snapshot of the tables.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use wire::bier::Encapsulation;

use crate::bift::{Bift, Subdomain};
use crate::boundaries::Boundaries;
use crate::bridge::{AddressTable, Bridge, BridgeTable, StationTable, Vtep, VtepId};
use crate::circuit::BridgeId;
use crate::flow::FlowTable;
use crate::marks::Priorities;
use crate::output::Tunnel;
use crate::port::{Device, Port};
use crate::selector::Selector;

/// Everything that a worker needs for a burst.
#[derive(Clone)]
pub struct Tables {
    pub fabric: Arc<Fabric>,
    pub flows: FlowTable,
    pub bridged: BridgeTable,
    pub stations: StationTable,
    pub addresses: AddressTable,
}

/// What changes seldom, and is then replaced whole.
#[derive(Clone, Debug, Default)]
pub struct Fabric {
    pub devices: Vec<Device>,
    pub ports: Vec<Port>,
    pub subdomains: Vec<Subdomain>,
    pub boundaries: Boundaries,
    pub priorities: Priorities,
    pub redundancy: Option<Redundancy>,
    /// The groups of the BMLD instances, sorted.
    pub control_groups: Vec<IpAddr>,
    /// The tunnels whose packets are accepted, sorted.
    pub tunnels: Vec<Tunnel>,
    /// A packet up to this size fits every access port and sub-domain.
    pub smallest_mtu: usize,
    /// Control packets a second, for each device and kind.
    pub control_rate: u32,
    /// Our own, by family.
    pub addresses: [Option<IpAddr>; 2],
    pub bridges: Vec<Bridge>,
    /// Sorted.
    pub vnis: Vec<(u32, BridgeId)>,
    pub vteps: Vec<Option<Vtep>>,
    /// The addresses that an EVPN bridge accepts VXLAN from, sorted.
    pub known_vteps: Vec<IpAddr>,
}

/// For the flows whose entries are [`redundant`](crate::Receivers::redundant).
#[derive(Clone, Debug)]
pub struct Redundancy {
    /// The workers write it, so it passes from each snapshot to the next.
    pub selector: Arc<Selector>,
    pub silence: Duration,
}

impl Fabric {
    /// The table that a received BIFT-id stands for.
    #[inline(always)]
    pub fn bift(&self, encapsulation: Encapsulation, bift_id: u32) -> Option<(&Subdomain, &Bift)> {
        self.subdomains.iter().find_map(|subdomain| {
            let bift = subdomain.sets.get(bift_id.wrapping_sub(subdomain.bift_id) as usize)?;
            (subdomain.encapsulation == encapsulation).then_some((subdomain, bift))
        })
    }

    pub fn bridge(&self, vni: u32) -> Option<(BridgeId, &Bridge)> {
        let (_, id) = self.vnis[self.vnis.binary_search_by_key(&vni, |entry| entry.0).ok()?];
        Some((id, self.bridges.get(usize::from(id))?))
    }

    pub fn vtep(&self, id: VtepId) -> Option<&Vtep> {
        self.vteps.get(usize::from(id))?.as_ref()
    }

    pub fn is_control_group(&self, group: IpAddr) -> bool {
        self.control_groups.binary_search(&group).is_ok()
    }
}
