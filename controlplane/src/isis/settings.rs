//! What IS-IS needs of the configuration and of the ports.

use std::net::IpAddr;
use std::time::Duration;

use config::{Config, Underlay};
use ipnet::IpNet;
use tables::PortId;
use wire::bier::{BfrId, Bsl, Encapsulation, MAX_BIFT_ID, MAX_SETS};
use wire::ethernet::MacAddr;
use wire::ip::Family;
use wire::isis::{Key, LLC_LEN, Net, Unauthentic};

use crate::ports::Ports;

/// How many hellos may go missing.
const HELLO_MULTIPLIER: u32 = 3;

#[derive(Clone, PartialEq)]
pub(super) struct Settings {
    pub net: Net,
    pub hostname: String,
    /// Our BFR-prefixes, IPv4 first.
    pub addresses: Vec<IpAddr>,
    pub hello_interval: Duration,
    pub lsp_lifetime: Duration,
    pub overload: bool,
    pub tunnels: bool,
    /// The first signs, and each is accepted.
    keys: Vec<Key>,
    pub max_lsps: usize,
    pub subdomains: Vec<Subdomain>,
}

/// A sub-domain at one BitString length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Subdomain {
    pub id: u8,
    pub bsl: Bsl,
    pub bfr_id: Option<BfrId>,
    pub encapsulation: Encapsulation,
    pub bift_id: u32,
    /// How many sets have a BIFT-id before those of our next sub-domain begin.
    pub max_sets: usize,
}

/// A port that runs IS-IS.
#[derive(Clone, PartialEq)]
pub(super) struct Port {
    pub id: PortId,
    pub name: String,
    /// The kernel's name for it.
    pub interface: Option<String>,
    pub mac: MacAddr,
    pub vlan: Option<u16>,
    pub mtu: usize,
    pub metric: u32,
    pub addresses: Vec<IpNet>,
    pub has_link: bool,
}

impl Settings {
    pub fn new(config: &Config) -> Option<Self> {
        let section = config.isis.as_ref()?;
        let signalled = config.subdomains.iter().filter(|each| each.underlay == Underlay::Isis);
        Some(Self {
            net: section.net.clone(),
            hostname: config.router.name.clone(),
            addresses: Family::BOTH.iter().filter_map(|f| config.router.address(*f)).collect(),
            hello_interval: section.hello_interval.0,
            lsp_lifetime: section.lsp_lifetime.0,
            overload: section.overload,
            tunnels: section.tunnels,
            keys: section.keys(),
            max_lsps: config.limits.lsps as usize,
            subdomains: signalled.map(|each| Subdomain::new(config, each)).collect(),
        })
    }

    /// Hellos carry it in whole seconds.
    pub fn holding_time(&self) -> Duration {
        let millis = (self.hello_interval * HELLO_MULTIPLIER).as_millis() as u64;
        Duration::from_secs(millis.div_ceil(1000))
    }

    /// The families that we route, given our `subnets`.
    pub fn families(&self, subnets: impl Iterator<Item = IpNet>) -> Vec<Family> {
        let addresses = subnets.map(|net| net.addr()).chain(self.addresses.iter().copied());
        let present: Vec<Family> = addresses.map(Family::of).collect();
        Family::BOTH.into_iter().filter(|family| present.contains(family)).collect()
    }

    pub fn key(&self) -> Option<&Key> {
        self.keys.first()
    }

    /// Without a key anything is believed (RFC 5304 section 2).
    pub fn authenticate(&self, pdu: &[u8]) -> Result<(), Unauthentic> {
        let Some((first, others)) = self.keys.split_first() else { return Ok(()) };
        first
            .verify(pdu)
            .or_else(|why| others.iter().find_map(|key| key.verify(pdu).ok()).ok_or(why))
    }
}

impl Subdomain {
    fn new(config: &Config, section: &config::Subdomain) -> Self {
        let (encapsulation, bift_id) = (section.encapsulation, section.bift_id());
        let rivals = config.subdomains.iter().filter(|other| other.encapsulation == encapsulation);
        let next = rivals.map(config::Subdomain::bift_id).filter(|other| *other > bift_id).min();
        let max_sets = MAX_SETS.min((next.unwrap_or(MAX_BIFT_ID + 1) - bift_id) as usize);
        let config::Subdomain { id, bsl, bfr_id, .. } = *section;
        Self { id, bsl, bfr_id, encapsulation, bift_id, max_sets }
    }
}

impl Port {
    pub fn all(config: &Config, ports: &Ports) -> Vec<Self> {
        let port = |(id, section): (PortId, &config::Port)| {
            let interface = section.routing_interface();
            let known = interface.as_ref().and_then(|name| ports.interfaces().get(name));
            Some(Self {
                id,
                name: section.name.clone(),
                addresses: known.map(|known| known.addresses.clone()).unwrap_or_default(),
                interface,
                mac: ports.mac(id)?,
                vlan: section.vlan,
                mtu: ports.mtu(id)?,
                metric: section.metric(),
                has_link: ports.has_link(id),
            })
        };
        ports.sections().filter(|(_, section)| config.runs_isis(section)).filter_map(port).collect()
    }

    /// The longest PDU that it carries.
    pub fn max_pdu(&self) -> usize {
        self.mtu.saturating_sub(LLC_LEN)
    }

    /// What a neighbour may use as its next hop (RFC 5308 section 3).
    pub fn gateways(&self) -> impl Iterator<Item = IpAddr> {
        self.addresses.iter().map(IpNet::addr).filter(|at| at.is_ipv4() || is_link_local(*at))
    }

    pub fn subnets(&self) -> impl Iterator<Item = IpNet> {
        self.addresses.iter().filter(|net| !is_link_local(net.addr())).map(IpNet::trunc)
    }
}

pub(super) fn is_link_local(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => address.is_link_local(),
        IpAddr::V6(address) => address.is_unicast_link_local(),
    }
}
