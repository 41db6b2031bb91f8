//! Devices, and the ports on them.

use std::net::IpAddr;

use ipnet::IpNet;
use wire::ethernet::{self, MacAddr};
use wire::ip::Family;

use crate::circuit::{BridgeId, Gate, Sender};
use crate::marks::Trust;
use crate::way::{DeviceId, PortId, Way};

#[derive(Clone, Debug, Default)]
pub struct Device {
    pub untagged: Option<PortId>,
    /// Sorted by VLAN.
    pub tagged: Vec<(u16, PortId)>,
    /// The largest among its ports.
    pub mtu: usize,
    /// Whether LACP goes to the control core, by the untagged port.
    pub lacp: bool,
}

impl Device {
    #[inline]
    pub fn port(&self, vlan: Option<u16>) -> Option<PortId> {
        let Some(vlan) = vlan else { return self.untagged };
        self.tagged.binary_search_by_key(&vlan, |entry| entry.0).ok().map(|at| self.tagged[at].1)
    }
}

/// A device, or one VLAN of it.
#[derive(Clone, Debug)]
pub struct Port {
    pub id: PortId,
    pub device: DeviceId,
    pub vlan: Option<u16>,
    pub mac: MacAddr,
    pub mtu: usize,
    /// Follows from the fields above.
    pub way: Way,
    pub role: Role,
    pub trust: Trust,
    /// The sources that lie behind an access port.
    pub sources: Subnets,
    /// The other PEs on a bridged port's segment, which deliver their own frames there.
    pub partners: Vec<Sender>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Core {
        /// Whether frames that are not BIER go to a TAP twin.
        twin: bool,
        /// Whether IS-IS goes to the control core instead.
        isis: bool,
    },
    Access {
        /// By family: false while another router forwards for this LAN.
        forwards: [bool; 2],
    },
    Bridged {
        bridge: BridgeId,
        gate: Gate,
    },
    Unused,
}

impl Port {
    /// The header of a frame that leaves here.
    #[inline(always)]
    pub fn header(&self, destination: MacAddr, ethertype: u16) -> ethernet::Header {
        ethernet::Header { destination, source: self.mac, vlan: self.vlan, ethertype }
    }

    /// Whether routed packets of `family` may leave here.
    #[inline(always)]
    pub fn forwards(&self, family: Family) -> bool {
        !matches!(self.role, Role::Access { forwards } if !forwards[family as usize])
    }

    /// A port outside the bridges is closed to them.
    pub fn gate(&self) -> Gate {
        if let Role::Bridged { gate, .. } = self.role { gate } else { Gate::Closed }
    }
}

/// A few subnets, each as its first address and its number of further addresses.
#[derive(Clone, Debug, Default)]
pub struct Subnets {
    v4: Vec<(u32, u32)>,
    v6: Vec<(u128, u128)>,
}

impl Subnets {
    pub fn has(&self, family: Family) -> bool {
        match family {
            Family::V4 => !self.v4.is_empty(),
            Family::V6 => !self.v6.is_empty(),
        }
    }

    #[inline(always)]
    pub fn contains(&self, address: IpAddr) -> bool {
        match address {
            IpAddr::V4(at) => self.v4.iter().any(|(first, hosts)| at.to_bits() & !hosts == *first),
            IpAddr::V6(at) => self.v6.iter().any(|(first, hosts)| at.to_bits() & !hosts == *first),
        }
    }
}

impl FromIterator<IpNet> for Subnets {
    fn from_iter<I: IntoIterator<Item = IpNet>>(nets: I) -> Self {
        let mut subnets = Self::default();
        for net in nets {
            match net {
                IpNet::V4(net) => subnets.v4.push((net.network().into(), net.hostmask().into())),
                IpNet::V6(net) => subnets.v6.push((net.network().into(), net.hostmask().into())),
            }
        }
        subnets
    }
}
