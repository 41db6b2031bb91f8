//! What the ports of a configuration need of each device.

use std::collections::{BTreeMap, BTreeSet};

use config::{Config, Port, Role};
use controlplane::Prepared;
use tables::DeviceId;

pub struct Needs<'a> {
    pub config: &'a Config,
    pub id: DeviceId,
    /// The first port on the device, whose keys for it all the others share.
    pub first: &'a Port,
    pub admission: Admission,
}

/// Which frames a device must let in, beside multicast and those for its address.
#[derive(Clone, Default)]
pub struct Admission {
    pub vlans: BTreeSet<u16>,
    /// A bridge's port takes frames for any station.
    pub promiscuous: bool,
}

impl Admission {
    pub fn widen(&mut self, other: &Self) {
        self.vlans.extend(&other.vlans);
        self.promiscuous |= other.promiscuous;
    }
}

impl<'a> Needs<'a> {
    /// In the order of [`Config::devices`].
    pub fn of(prepared: &'a Prepared) -> Vec<Self> {
        let (config, sections) = (&prepared.config, Vec::from_iter(prepared.sections()));
        let mut admissions = BTreeMap::<DeviceId, Admission>::new();
        for section in &sections {
            admissions.entry(section.device).or_default().vlans.extend(section.port.vlan);
        }
        for attachment in config.bridges.iter().flat_map(|bridge| config.attachments(bridge)) {
            let admission = admissions.entry(sections[attachment.port].device).or_default();
            admission.vlans.extend(attachment.vlan);
            admission.promiscuous = true;
        }
        let needs = |(id, first)| Self {
            config,
            id,
            first,
            admission: admissions.remove(&id).unwrap_or_default(),
        };
        prepared.devices().map(needs).collect()
    }

    fn ports(&self) -> impl Iterator<Item = &'a Port> {
        self.config.ports.iter().filter(|port| port.device() == self.first.device())
    }

    /// The largest MTU of its ports, or 0 if all take their interface's.
    pub fn mtu(&self) -> u16 {
        self.ports().filter_map(|port| self.config.mtu(port)).max().unwrap_or(0)
    }

    /// The same without the core ports' default, which other sections decide.
    pub fn own_mtu(&self) -> u16 {
        let own = self.ports().filter(|port| !has_derived_mtu(port));
        own.filter_map(|port| self.config.mtu(port)).max().unwrap_or(0)
    }

    pub fn has_derived_mtu(&self) -> bool {
        self.ports().any(has_derived_mtu)
    }

    /// The MTU of the largest port, on a device that has `mtu`.
    pub fn mtu_within(&self, mtu: u16) -> u16 {
        self.ports().map(|port| port_mtu(self.config, port, mtu)).max().unwrap_or(0)
    }

    /// The MTU of each of the configuration's ports, as far as this device's set-up cares.
    pub fn mtus(&self, mtu: u16) -> Vec<usize> {
        let of = |port: &Port| match port.device() == self.first.device() {
            true => port_mtu(self.config, port, mtu).into(),
            false => 0,
        };
        self.config.ports.iter().map(of).collect()
    }
}

/// The MTU of `port`, on a device that has `mtu`.
pub fn port_mtu(config: &Config, port: &Port, mtu: u16) -> u16 {
    config.mtu(port).map_or(mtu, |configured| configured.min(mtu))
}

fn has_derived_mtu(port: &Port) -> bool {
    port.role == Role::Core && port.mtu.is_none() && port.interface.is_none()
}
