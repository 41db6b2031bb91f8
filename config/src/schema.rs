//! The whole file, and what follows from several of its sections. docs/configuration.md explains
//! each key.

use std::net::IpAddr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wire::bgp::evpn::{RouteDistinguisher, RouteTarget};
use wire::ip::Family;
use wire::udp;

use crate::bfd::Bfd;
use crate::bgp::Bgp;
use crate::bridge::{Attachment, Bridge, Segment};
use crate::isis::Isis;
use crate::membership::Membership;
use crate::overlay::{Bmld, Flow};
use crate::port::{DEFAULT_ACCESS_MTU, MAX_MTU, Port};
use crate::qos::Qos;
use crate::redundancy::Redundancy;
use crate::router::{Dpdk, Limits, Management, Router};
use crate::subdomain::Subdomain;
use crate::values::{Idle, Role};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Config {
    pub router: Router,
    #[serde(default)]
    pub dpdk: Dpdk,
    #[serde(default)]
    pub management: Management,
    pub isis: Option<Isis>,
    #[serde(default, rename = "port")]
    pub ports: Vec<Port>,
    #[serde(default, rename = "subdomain")]
    pub subdomains: Vec<Subdomain>,
    #[serde(default)]
    pub bmld: Vec<Bmld>,
    #[serde(default, rename = "flow")]
    pub flows: Vec<Flow>,
    pub bgp: Option<Bgp>,
    #[serde(default)]
    pub bfd: Bfd,
    #[serde(default, rename = "bridge")]
    pub bridges: Vec<Bridge>,
    #[serde(default, rename = "segment")]
    pub segments: Vec<Segment>,
    #[serde(default)]
    pub membership: Membership,
    pub redundancy: Option<Redundancy>,
    #[serde(default)]
    pub qos: Qos,
    #[serde(default)]
    pub limits: Limits,
}

impl Config {
    pub fn runs_lacp(&self, port: &Port) -> bool {
        self.segments.iter().any(|segment| segment.port == port.name && segment.lacp.is_some())
    }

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

    pub fn runs_isis(&self, port: &Port) -> bool {
        self.isis.is_some() && port.role == Role::Core && port.isis != Some(false)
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

    /// What a name such as `lan` or `trunk.100` stands for.
    pub fn attachment(&self, name: &str) -> Option<Attachment> {
        if let Some(port) = self.port_index(name) {
            return Some(Attachment { port, vlan: None });
        }
        let (port, vlan) = name.rsplit_once('.')?;
        Some(Attachment { port: self.port_index(port)?, vlan: Some(vlan.parse().ok()?) })
    }

    pub fn attachments<'a>(&'a self, bridge: &'a Bridge) -> impl Iterator<Item = Attachment> + 'a {
        bridge.ports.iter().filter_map(|name| self.attachment(name))
    }

    /// The address that our routes come from, and that VXLAN is sent to.
    pub fn vtep(&self) -> Option<IpAddr> {
        self.router.ipv4.map(IpAddr::V4).or(self.router.ipv6.map(IpAddr::V6))
    }

    /// A Route Distinguisher of ours (RFC 7432 section 7.9).
    pub fn route_distinguisher(&self, number: u16) -> Option<RouteDistinguisher> {
        Some(RouteDistinguisher::new(self.bgp.as_ref()?.identifier(&self.router)?, number))
    }

    /// By default it follows the route target, so that it is the same for all bridges of an EVI and
    /// stays the same when others come and go.
    pub fn bridge_distinguisher(&self, bridge: &Bridge) -> Option<RouteDistinguisher> {
        let number = match bridge.route_target? {
            RouteTarget::As2 { number, .. } => number as u16,
            RouteTarget::Ipv4 { number, .. }
            | RouteTarget::As4 { number, .. }
            | RouteTarget::Ipv6 { number, .. } => number,
        };
        bridge.route_distinguisher.or(self.route_distinguisher(number))
    }
}
