//! The sections and keys of the file. docs/configuration.md explains each.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::PathBuf;
use std::time::Duration;

use ipnet::IpNet;
use schemars::JsonSchema;
use serde::Deserialize;
use wire::bier::{self, BfrId, BfrIds, Bsl, Encapsulation, Numbering};
use wire::ethernet::MacAddr;
use wire::ip::Family;
use wire::udp;

use crate::values::*;
use crate::{Bgp, Bridge, Segment, json_schema};

pub const DEFAULT_SOCKET: &str = "/run/bierd/bierd.sock";
/// The MTU of an access port whose device does not say.
pub const DEFAULT_ACCESS_MTU: u16 = 1500;
pub const MAX_MTU: u16 = 9216;
/// DPDK's RTE_MAX_ETHPORTS.
pub const MAX_DEVICES: usize = 32;

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Config {
    pub router: Router,
    #[serde(default)]
    pub dpdk: Dpdk,
    #[serde(default)]
    pub management: Management,
    #[serde(default, rename = "port")]
    pub ports: Vec<Port>,
    #[serde(default, rename = "subdomain")]
    pub subdomains: Vec<Subdomain>,
    #[serde(default)]
    pub bmld: Vec<Bmld>,
    #[serde(default, rename = "flow")]
    pub flows: Vec<Flow>,
    pub bgp: Option<Bgp>,
    #[serde(default, rename = "bridge")]
    pub bridges: Vec<Bridge>,
    #[serde(default, rename = "segment")]
    pub segments: Vec<Segment>,
    #[serde(default)]
    pub membership: Membership,
    #[serde(default)]
    pub limits: Limits,
}

impl Config {
    pub fn port_index(&self, name: &str) -> Option<usize> {
        self.ports.iter().position(|port| port.name == name)
    }

    /// The entry that sub-domain `id` imposes with: the first, if it has two lengths.
    pub fn subdomain_index(&self, id: u8) -> Option<usize> {
        self.subdomains.iter().position(|subdomain| subdomain.id == id)
    }

    /// The sub-domain that a section names, or the first if it names none.
    pub fn subdomain_or_first(&self, id: Option<u8>) -> Option<usize> {
        self.subdomain_index(id.or(self.subdomains.first().map(|first| first.id))?)
    }

    /// The devices, each once, as the first port on it. Ports on VLANs share their device.
    pub fn devices(&self) -> Vec<&Port> {
        let mut devices: Vec<&Port> = Vec::new();
        for port in &self.ports {
            if !devices.iter().any(|first| first.device() == port.device()) {
                devices.push(port);
            }
        }
        devices
    }

    /// The MTU of `port`, unless it is that of a kernel interface.
    pub fn mtu(&self, port: &Port) -> Option<u16> {
        if port.mtu.is_some() || port.interface.is_some() {
            return port.mtu;
        }
        if port.role == Role::Access {
            return Some(DEFAULT_ACCESS_MTU);
        }
        Some((self.largest_access_mtu() + self.overhead()).clamp(1600, MAX_MTU.into()) as u16)
    }

    /// The most that a core port carries around an access port's packet.
    pub fn overhead(&self) -> usize {
        let bier = self.subdomains.iter().map(Subdomain::overhead).max().unwrap_or(0);
        let in_udp = |address: Option<IpAddr>| {
            address.map_or(0, |address| Family::of(address).header_len() + udp::HEADER_LEN)
        };
        let bridged = self.bridges.iter().map(|bridge| {
            let carrier = if bridge.group.is_some() {
                bier + in_udp(bridge.group)
            } else {
                bier.max(in_udp(self.vtep()))
            };
            carrier + wire::vxlan::HEADER_LEN + wire::ethernet::HEADER_LEN
        });
        bridged.fold(bier, usize::max)
    }

    pub(crate) fn largest_access_mtu(&self) -> usize {
        let access = self.ports.iter().filter(|port| port.role == Role::Access);
        let mtus = access.map(|port| port.mtu.unwrap_or(DEFAULT_ACCESS_MTU));
        mtus.max().unwrap_or(DEFAULT_ACCESS_MTU).into()
    }

    pub fn idle(&self) -> Idle {
        let pci = self.ports.iter().any(|port| port.pci.is_some());
        self.dpdk.idle.unwrap_or(if pci { Idle::Poll } else { Idle::Sleep })
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Router {
    pub name: String,
    pub ipv4: Option<Ipv4Addr>,
    pub ipv6: Option<Ipv6Addr>,
}

impl Router {
    /// Our BFR-prefix of `family`.
    pub fn address(&self, family: Family) -> Option<IpAddr> {
        match family {
            Family::V4 => self.ipv4.map(IpAddr::V4),
            Family::V6 => self.ipv6.map(IpAddr::V6),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Dpdk {
    pub control_core: Option<usize>,
    pub worker_cores: Option<Vec<usize>>,
    pub hugepages: Option<bool>,
    pub idle: Option<Idle>,
    pub replication: Replication,
    pub vectors: Vectors,
    pub buffers: Option<u32>,
    pub eal: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Management {
    pub socket: PathBuf,
    pub metrics: Option<std::net::SocketAddr>,
}

impl Default for Management {
    fn default() -> Self {
        Self { socket: DEFAULT_SOCKET.into(), metrics: None }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Port {
    pub name: String,
    pub role: Role,
    pub pci: Option<PciAddress>,
    pub interface: Option<String>,
    pub vdev: Option<String>,
    pub vlan: Option<u16>,
    #[schemars(with = "Option<String>")]
    pub mac: Option<MacAddr>,
    pub mtu: Option<u16>,
    pub descriptors: Option<u16>,
    pub tap: Option<String>,
    #[serde(default)]
    #[schemars(with = "Vec<String>")]
    pub addresses: Vec<IpNet>,
    #[serde(default)]
    #[schemars(with = "Vec<String>")]
    pub sources: Vec<IpNet>,
    #[serde(default)]
    pub forward: Forward,
    #[serde(default)]
    pub upstream: bool,
    pub igmp_version: Option<u8>,
    pub mld_version: Option<u8>,
    pub explicit_tracking: Option<bool>,
    pub older_hosts: Option<bool>,
    robustness: Option<u8>,
    query_interval: Option<Interval>,
    query_response_interval: Option<Interval>,
    last_member_query_interval: Option<Interval>,
}

/// What a port sends and receives on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Device<'a> {
    Pci(&'a PciAddress),
    Interface(&'a str),
    /// By its name alone, without the arguments.
    Vdev(&'a str),
}

impl Port {
    pub fn device(&self) -> Device<'_> {
        match (&self.pci, &self.interface, self.vdev.as_deref().unwrap_or_default()) {
            (Some(address), ..) => Device::Pci(address),
            (_, Some(name), _) => Device::Interface(name),
            (.., vdev) => Device::Vdev(vdev.split_once(',').map_or(vdev, |(name, _)| name)),
        }
    }

    /// Whether it has a key that only a port outside a bridge takes.
    pub(crate) fn is_routed(&self) -> bool {
        let timers =
            [self.query_interval, self.query_response_interval, self.last_member_query_interval];
        !self.addresses.is_empty()
            || !self.sources.is_empty()
            || self.upstream
            || self.forward != Forward::Always
            || self.igmp_version.or(self.mld_version).or(self.robustness).is_some()
            || self.explicit_tracking.or(self.older_hosts).is_some()
            || timers.iter().any(Option::is_some)
    }

    /// Whether routes by the kernel's interface `name` leave by this port. The kernel has VLAN 7 of
    /// `eth1` as `eth1.7`.
    pub fn is_routed_by(&self, name: &str) -> bool {
        match (&self.interface, self.vlan) {
            (Some(interface), Some(vlan)) => name == format!("{interface}.{vlan}"),
            _ => self.kernel_name() == Some(name),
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

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Subdomain {
    #[serde(default)]
    pub id: u8,
    #[schemars(with = "Option<json_schema::BfrId>")]
    pub bfr_id: Option<BfrId>,
    #[serde(default)]
    #[schemars(with = "json_schema::Bsl")]
    pub bsl: Bsl,
    #[serde(default)]
    #[schemars(with = "json_schema::Encapsulation")]
    pub encapsulation: Encapsulation,
    bift_id: Option<u32>,
    #[serde(default)]
    #[schemars(with = "json_schema::Numbering")]
    pub numbering: Numbering,
    pub mtu: Option<u16>,
    #[serde(default)]
    pub underlay: Underlay,
    #[serde(default, rename = "neighbor")]
    pub neighbors: Vec<Neighbor>,
    #[serde(default)]
    #[schemars(with = "BTreeMap<String, Bfr>")]
    pub routers: BTreeMap<BfrKey, Bfr>,
}

impl Subdomain {
    /// The BIFT-id for set 0 of routers that have none of their own. The default leaves each
    /// sub-domain room for all its sets.
    pub fn common_bift_id(&self) -> u32 {
        self.bift_id.unwrap_or(1000 * (u32::from(self.id) + 1))
    }

    /// Our BIFT-id for set 0.
    pub fn bift_id(&self) -> u32 {
        let ours = self.bfr_id.and_then(|id| self.routers.get(&BfrKey(id))?.bift_id);
        ours.unwrap_or(self.common_bift_id())
    }

    /// Every BFR-id that the sub-domain knows, ours included.
    pub fn known_ids(&self) -> BfrIds {
        let reached = self.neighbors.iter().flat_map(|neighbor| neighbor.reaches.iter());
        reached.chain(self.routers.keys().map(|key| key.0)).chain(self.bfr_id).collect()
    }

    /// How many sets are in use, and so how many BIFT-ids we own.
    pub fn sets(&self) -> usize {
        self.known_ids().last().map_or(1, |last| last.position(self.bsl).set + 1)
    }

    pub(crate) fn without_neighbors(&self) -> Self {
        Self { neighbors: Vec::new(), ..self.clone() }
    }

    pub fn header_len(&self) -> usize {
        bier::HEADER_LEN + self.bsl.bytes()
    }

    /// The most that lies between a core port's Ethernet header and the payload.
    pub(crate) fn overhead(&self) -> usize {
        self.header_len() + self.neighbors.iter().map(Neighbor::overhead).max().unwrap_or(0)
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Neighbor {
    pub port: Option<String>,
    #[schemars(with = "Option<String>")]
    pub mac: Option<MacAddr>,
    pub tunnel: Option<IpAddr>,
    pub bift_id: Option<u32>,
    #[schemars(with = "json_schema::BfrIds")]
    pub reaches: BfrIds,
    #[serde(default)]
    pub backup: bool,
}

impl Neighbor {
    /// The length of the tunnel's headers.
    pub fn overhead(&self) -> usize {
        self.tunnel.map_or(0, |end| Family::of(end).header_len() + udp::HEADER_LEN)
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Bmld {
    pub subdomain: Option<u8>,
    pub all_nodes: IpAddr,
    pub all_queriers: IpAddr,
    #[schemars(with = "Option<json_schema::BfrIds>")]
    pub nodes: Option<BfrIds>,
    #[schemars(with = "Option<json_schema::BfrIds>")]
    pub queriers: Option<BfrIds>,
    #[schemars(with = "Option<Vec<String>>")]
    pub groups: Option<Vec<IpNet>>,
    pub max_report_size: Option<u16>,
    robustness: Option<u8>,
    query_interval: Option<Interval>,
    query_response_interval: Option<Interval>,
    last_member_query_interval: Option<Interval>,
}

impl Bmld {
    pub fn family(&self) -> Family {
        Family::of(self.all_nodes)
    }

    /// Whether this instance signals `group`.
    pub fn carries(&self, group: IpAddr) -> bool {
        Family::of(group) == self.family()
            && wire::ip::is_routable_group(group)
            && self
                .groups
                .as_ref()
                .is_none_or(|ranges| ranges.iter().any(|range| range.contains(&group)))
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Flow {
    pub source: Option<IpAddr>,
    pub group: IpAddr,
    pub subdomain: Option<u8>,
    #[serde(default)]
    #[schemars(with = "json_schema::BfrIds")]
    pub to: BfrIds,
    #[serde(default)]
    pub ports: Vec<String>,
}

/// The timers of IGMP and MLD (RFC 9776 section 8).
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Membership {
    pub robustness: u8,
    pub query_interval: Interval,
    pub query_response_interval: Interval,
    pub last_member_query_interval: Interval,
}

impl Default for Membership {
    fn default() -> Self {
        let seconds = |seconds| Interval(Duration::from_secs(seconds));
        Self {
            robustness: 2,
            query_interval: seconds(125),
            query_response_interval: seconds(10),
            last_member_query_interval: seconds(1),
        }
    }
}

/// Serde cannot both flatten a struct and refuse unknown keys, so sections repeat the timers' keys.
macro_rules! overrides_membership {
    ($($section:ty),+) => {$(
        impl $section {
            /// This section's timers, with `defaults` for those that it does not set.
            pub fn membership(&self, defaults: &Membership) -> Membership {
                Membership {
                    robustness: self.robustness.unwrap_or(defaults.robustness),
                    query_interval: self.query_interval.unwrap_or(defaults.query_interval),
                    query_response_interval:
                        self.query_response_interval.unwrap_or(defaults.query_response_interval),
                    last_member_query_interval: self
                        .last_member_query_interval
                        .unwrap_or(defaults.last_member_query_interval),
                }
            }
        }
    )+};
}
pub(crate) use overrides_membership;
overrides_membership!(Port, Bmld);

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Limits {
    pub flows: u32,
    pub groups_per_port: u32,
    pub sources_per_group: u32,
    pub hosts_per_port: u32,
    pub memberships_per_host: u32,
    pub memberships: u32,
    pub listeners: u32,
    pub macs_per_bridge: u32,
    pub control_rate: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            flows: 1 << 21,
            groups_per_port: 1 << 20,
            sources_per_group: 1 << 12,
            hosts_per_port: 1 << 16,
            memberships_per_host: 1 << 20,
            memberships: 1 << 24,
            listeners: 1 << 16,
            macs_per_bridge: 1 << 16,
            control_rate: 50_000,
        }
    }
}
