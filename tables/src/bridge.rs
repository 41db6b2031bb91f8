//! Broadcast domains: who gets their floods and groups, and where their stations are.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use wire::ethernet::MacAddr;
use wire::ip::Family;

use crate::circuit::BridgeId;
use crate::flow::{FlowKey, Receivers};
use crate::map::{Key, Map};
use crate::meter::{Metered, MeteredMap};
use crate::output::{Output, Tunnel};
use crate::port::Port;
use crate::way::PortId;

/// An index into [`Fabric::vteps`](crate::Fabric::vteps).
pub type VtepId = u16;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Bridge {
    pub vni: u32,
    /// By family: whether groups go only where they are wanted. Otherwise they are flooded.
    pub snoops: [bool; 2],
    /// The sub-domain that its frames may come through, by id.
    pub subdomain: Option<u8>,
    /// Without BGP: from our address to the group that carries its floods.
    pub group: Option<Tunnel>,
    /// Whether ARP and ND are answered here, where that can be done.
    pub suppresses: bool,
    /// Whether a frame may have a VLAN tag beneath its port's.
    pub inner_tags: bool,
}

/// A remote VXLAN Tunnel End Point, and the kernel's next hops towards it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Vtep {
    pub ends: Tunnel,
    /// The VNI that it has asked for, if that is not the bridge's (RFC 8365 section 5.1.1).
    pub vni: Option<u32>,
    pub next_hops: Vec<(PortId, MacAddr)>,
    /// One for each of `next_hops`.
    outputs: Vec<Output>,
}

impl Vtep {
    pub fn new(
        ends: Tunnel,
        vni: Option<u32>,
        next_hops: Vec<(PortId, MacAddr)>,
        ports: &[Port],
    ) -> Self {
        let output = |&(port, mac): &(PortId, MacAddr)| {
            Output::tunnelled(&ports[usize::from(port)], mac, ends, wire::vxlan::PORT)
        };
        Self { ends, vni, outputs: next_hops.iter().map(output).collect(), next_hops }
    }

    /// The way there for a flow, if there is any.
    #[inline(always)]
    pub fn output(&self, entropy: u32) -> Option<&Output> {
        match &self.outputs[..] {
            [only] => Some(only),
            all => all.get((entropy as usize).checked_rem(all.len())?),
        }
    }
}

/// The ports and PEs that get a frame.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Audience {
    pub receivers: Receivers,
    /// The PEs that get a VXLAN copy each.
    pub vteps: Vec<VtepId>,
}

impl Audience {
    #[inline(always)]
    pub fn reaches_core(&self) -> bool {
        self.receivers.sets().len() > 0 || !self.vteps.is_empty()
    }
}

/// A flow within a bridge. Addresses that no flow can have stand for the bridge's defaults.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct BridgeKey {
    pub bridge: BridgeId,
    pub flow: FlowKey,
}

impl BridgeKey {
    /// Everyone, for broadcast, unknown unicast and link-local groups.
    #[inline(always)]
    pub fn flood(bridge: BridgeId) -> Self {
        Self { bridge, flow: FlowKey::new(None, Ipv4Addr::BROADCAST.into()) }
    }

    /// Those who get groups that they have not asked for.
    #[inline(always)]
    pub fn unregistered(bridge: BridgeId, family: Family) -> Self {
        Self::link_local(bridge, family, 0)
    }

    /// The PEs without a proxy for `family`, which need its queries and reports.
    pub fn without_proxy(bridge: BridgeId, family: Family) -> Self {
        Self::link_local(bridge, family, 1)
    }

    #[inline(always)]
    fn link_local(bridge: BridgeId, family: Family, n: u8) -> Self {
        let group = match family {
            Family::V4 => IpAddr::V4(Ipv4Addr::new(224, 0, 0, n)),
            Family::V6 => IpAddr::V6(Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, n.into())),
        };
        Self { bridge, flow: FlowKey::new(None, group) }
    }
}

impl Key for BridgeKey {
    #[inline(always)]
    fn words(&self) -> [u64; 4] {
        self.flow.words()
    }

    #[inline(always)]
    fn salt(&self) -> u64 {
        self.bridge.into()
    }
}

pub type BridgeTable = MeteredMap<BridgeKey, Audience>;

impl Map<BridgeKey, Metered<Audience>> {
    /// The entry of (S,G), or else of (*,G), or else of every group.
    #[inline(always)]
    pub fn lookup(
        &self,
        bridge: BridgeId,
        family: Family,
        flow: FlowKey,
    ) -> Option<&Metered<Audience>> {
        if let Some(entry) = self.get(&BridgeKey { bridge, flow }) {
            return Some(entry);
        }
        match self.get(&BridgeKey { bridge, flow: flow.any_source() }) {
            Some(entry) => Some(entry),
            None => self.get(&BridgeKey::unregistered(bridge, family)),
        }
    }
}

/// An IP address within a bridge.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct AddressKey(pub BridgeId, pub IpAddr);

impl Key for AddressKey {
    fn words(&self) -> [u64; 4] {
        let (is_v6, bits) = match self.1 {
            IpAddr::V4(address) => (false, address.to_bits().into()),
            IpAddr::V6(address) => (true, address.to_bits()),
        };
        [self.0.into(), is_v6.into(), (bits >> 64) as u64, bits as u64]
    }
}

/// The addresses for which the control core answers ARP and ND.
pub type AddressTable = Map<AddressKey, ()>;

/// A MAC address within a bridge.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct StationKey(u64);

impl StationKey {
    #[inline(always)]
    pub fn new(bridge: BridgeId, MacAddr([a, b, c, d, e, f]): MacAddr) -> Self {
        Self(u64::from_le_bytes([a, b, c, d, e, f, 0, 0]) | u64::from(bridge) << 48)
    }
}

impl Key for StationKey {
    #[inline(always)]
    fn words(&self) -> [u64; 4] {
        [0, 0, 0, self.0]
    }
}

pub type StationTable = Map<StationKey, Arc<Station>>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Place {
    Port(PortId),
    /// Any of these PEs. Each also has its bit, if any, for when no IP route leads to it.
    Remote(Vec<(VtepId, Receivers)>),
}

#[derive(Debug)]
pub struct Station {
    pub place: Place,
    /// Whether we learnt it from its frames. If not, one of its frames is news.
    pub learnt: bool,
    seen: AtomicBool,
}

impl Station {
    pub fn new(place: Place, learnt: bool) -> Self {
        Self { place, learnt, seen: AtomicBool::new(false) }
    }

    /// Notes a frame from it. Writing only once leaves the line shared among the cores.
    #[inline(always)]
    pub fn see(&self) {
        if !self.seen.load(Ordering::Relaxed) {
            self.seen.store(true, Ordering::Relaxed);
        }
    }

    /// Whether it has sent a frame since the last call.
    pub fn take_seen(&self) -> bool {
        self.seen.swap(false, Ordering::Relaxed)
    }
}

impl PartialEq for Station {
    fn eq(&self, other: &Self) -> bool {
        (&self.place, self.learnt) == (&other.place, other.learnt)
    }
}
