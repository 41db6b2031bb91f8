//! Where a frame leaves, and where it is then counted.

use wire::ethernet;

pub const MAX_DEVICES: usize = 32;
/// The `[[port]]` sections, the bridges' VLANs, and as many that a reload has just given up.
pub const MAX_PORTS: usize = 3 * 4096;
/// Where a packet came in that this router made itself.
pub const NO_PORT: PortId = PortId::MAX;

/// An index into [`Fabric::devices`](crate::Fabric::devices).
pub type DeviceId = u8;
/// An index into [`Fabric::ports`](crate::Fabric::ports).
pub type PortId = u16;

/// Whose counters a frame goes into once it has left, beside its device's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C, align(4))]
pub struct Account {
    /// A port on a VLAN, or else [`NO_PORT`].
    pub vlan_port: PortId,
    /// One of [`Counters::neighbors`](crate::Counters::neighbors), or else a number beyond them.
    pub neighbor: u16,
}

impl Account {
    #[inline(always)]
    pub fn to_bits(self) -> u32 {
        u32::from(self.neighbor) << 16 | u32::from(self.vlan_port)
    }

    #[inline(always)]
    pub fn from_bits(bits: u32) -> Self {
        Self { vlan_port: bits as u16, neighbor: (bits >> 16) as u16 }
    }
}

/// All that sending a frame by a port takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct Way {
    pub account: Account,
    /// The longest frame that the port carries.
    pub longest: u32,
    pub tag: ethernet::Tag,
    pub device: DeviceId,
}

impl Way {
    pub fn new(port: PortId, device: DeviceId, vlan: Option<u16>, mtu: usize) -> Self {
        let vlan_port = if vlan.is_some() { port } else { NO_PORT };
        let (account, tag) = (Account { vlan_port, neighbor: u16::MAX }, ethernet::Tag::new(vlan));
        Self { account, longest: (tag.header_len() + mtu) as u32, tag, device }
    }
}
