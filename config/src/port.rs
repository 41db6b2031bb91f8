//! `[[port]]`.

use std::time::Duration;

use ipnet::IpNet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wire::ethernet::MacAddr;
use wire::groups::{Boundary, Prefixes};
use wire::qos::Dscp;

use crate::membership::overrides_membership;
use crate::values::{Driver, Forward, Interval, PciAddress, Role, Trust};

/// The MTU of an access port whose device does not say.
pub const DEFAULT_ACCESS_MTU: u16 = 1500;
pub const MAX_MTU: u16 = 9216;
/// DPDK's RTE_MAX_ETHPORTS.
pub const MAX_DEVICES: usize = 32;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Port {
    pub name: String,
    pub role: Role,
    pub pci: Option<PciAddress>,
    pub interface: Option<String>,
    pub driver: Option<Driver>,
    pub vdev: Option<String>,
    pub vlan: Option<u16>,
    #[schemars(with = "Option<String>")]
    pub mac: Option<MacAddr>,
    pub mtu: Option<u16>,
    pub descriptors: Option<u16>,
    pub tap: Option<String>,
    pub isis: Option<bool>,
    pub metric: Option<u32>,
    #[serde(default)]
    pub bfd: bool,
    #[serde(default)]
    #[schemars(with = "Vec<String>")]
    pub addresses: Vec<IpNet>,
    #[serde(default)]
    #[schemars(with = "Vec<String>")]
    pub sources: Vec<IpNet>,
    #[serde(default)]
    pub forward: Forward,
    pub forward_priority: Option<u16>,
    pub forward_interval: Option<Interval>,
    pub advertisement_interval: Option<Interval>,
    #[serde(default)]
    pub upstream: bool,
    pub igmp_version: Option<u8>,
    pub mld_version: Option<u8>,
    pub explicit_tracking: Option<bool>,
    pub older_hosts: Option<bool>,
    #[schemars(with = "Option<Vec<String>>")]
    pub allow_groups: Option<Prefixes>,
    #[schemars(with = "Option<Vec<String>>")]
    pub deny_groups: Option<Prefixes>,
    pub trust: Option<Trust>,
    #[schemars(with = "Option<crate::value_schema::Dscp>")]
    pub dscp: Option<Dscp>,
    robustness: Option<u8>,
    query_interval: Option<Interval>,
    query_response_interval: Option<Interval>,
    last_member_query_interval: Option<Interval>,
}

overrides_membership!(Port);

/// What a port sends and receives on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Device<'a> {
    Pci(&'a PciAddress),
    Interface(&'a str),
    /// By its name alone, without the arguments.
    Vdev(&'a str),
}

impl Port {
    pub fn boundary(&self) -> Boundary {
        Boundary { allow: self.allow_groups.clone(), deny: self.deny_groups.clone() }
    }

    pub fn device(&self) -> Device<'_> {
        match (&self.pci, &self.interface, self.vdev.as_deref().unwrap_or_default()) {
            (Some(address), ..) => Device::Pci(address),
            (_, Some(name), _) => Device::Interface(name),
            (.., vdev) => Device::Vdev(vdev.split_once(',').map_or(vdev, |(name, _)| name)),
        }
    }

    pub fn uses_xdp(&self) -> bool {
        self.driver == Some(Driver::AfXdp)
    }

    /// What IS-IS counts for leaving by it.
    pub fn metric(&self) -> u32 {
        self.metric.unwrap_or(10)
    }

    pub fn igmp_version(&self) -> u8 {
        self.igmp_version.unwrap_or(3)
    }

    pub fn mld_version(&self) -> u8 {
        self.mld_version.unwrap_or(2)
    }

    pub fn explicit_tracking(&self) -> bool {
        self.explicit_tracking.unwrap_or(true)
    }

    pub fn older_hosts(&self) -> bool {
        self.older_hosts.unwrap_or(true)
    }

    pub fn forward_priority(&self) -> u16 {
        self.forward_priority.unwrap_or(100)
    }

    /// Between the hellos of the forwarder election.
    pub fn forward_interval(&self) -> Duration {
        self.forward_interval.map_or(Duration::from_millis(100), |interval| interval.0)
    }

    /// Whether it has a key that only a port outside a bridge takes.
    pub(crate) fn is_routed(&self) -> bool {
        let timers =
            [self.query_interval, self.query_response_interval, self.last_member_query_interval];
        !self.addresses.is_empty()
            || !self.sources.is_empty()
            || self.upstream
            || self.advertisement_interval.is_some()
            || self.boundary().has_rules()
            || self.forward != Forward::Always
            || self.igmp_version.or(self.mld_version).or(self.robustness).is_some()
            || self.explicit_tracking.or(self.older_hosts).is_some()
            || timers.iter().any(Option::is_some)
    }

    /// Whether routes by the kernel's interface `name` leave by this port.
    pub fn is_routed_by(&self, name: &str) -> bool {
        self.routing_interface().is_some_and(|ours| ours == name)
    }

    /// The kernel's interface that has this port's addresses. It has VLAN 7 of `eth1` as `eth1.7`.
    pub fn routing_interface(&self) -> Option<String> {
        match (&self.interface, self.vlan) {
            (Some(interface), Some(vlan)) => Some(format!("{interface}.{vlan}")),
            _ => self.kernel_name().map(str::to_owned),
        }
    }

    /// The kernel's name for this port: its own interface, or its TAP twin.
    pub fn kernel_name(&self) -> Option<&str> {
        self.interface.as_deref().or(self.tap.as_deref())
    }
}

impl std::fmt::Display for Device<'_> {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Pci(address) => address.fmt(out),
            Self::Interface(name) | Self::Vdev(name) => name.fmt(out),
        }
    }
}
