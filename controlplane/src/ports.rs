//! The ports as they are now: each one's section, device, address, MTU and link.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use config::{Attachment, Config};
use tables::{DeviceId, PortId};
use wire::ethernet::MacAddr;

use crate::interfaces::Interfaces;
use crate::numbering::{Numbering, Place};

/// What only the started devices can tell.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Hardware {
    /// In the order of [`Config::devices`].
    pub macs: Vec<MacAddr>,
    /// By `[[port]]`.
    pub mtus: Vec<usize>,
    /// The names that interfaces have now, by those in the file, where the two differ.
    pub renamed: BTreeMap<String, String>,
    /// Each has its own counters for every flow.
    pub workers: usize,
}

#[derive(Debug, Default)]
pub(crate) struct Ports {
    numbering: Numbering,
    sections: Vec<config::Port>,
    hardware: Hardware,
    /// The devices that have no link.
    down: BTreeSet<DeviceId>,
    /// The devices whose links are kept out of service.
    withheld: BTreeSet<DeviceId>,
    interfaces: Interfaces,
}

impl Ports {
    pub fn reconfigure(&mut self, config: &Config, numbering: Numbering, hardware: Hardware) {
        self.down.retain(|device| numbering.devices().contains(device));
        self.sections.clone_from(&config.ports);
        // The kernel's interface for a VLAN keeps its name when its parent gets another.
        let untagged = self.sections.iter_mut().filter(|section| section.vlan.is_none());
        for name in untagged.filter_map(|section| section.interface.as_mut()) {
            if let Some(now) = hardware.renamed.get(name) {
                name.clone_from(now);
            }
        }
        (self.numbering, self.hardware) = (numbering, hardware);
    }

    /// Says whether this is news.
    pub fn handle_link(&mut self, device: DeviceId, up: bool) -> bool {
        if !self.numbering.devices().contains(&device) || self.down.contains(&device) != up {
            return false;
        }
        for (_, section) in self.sections().filter(|(id, _)| self.device(*id) == Some(device)) {
            let name = &section.name;
            if up {
                tracing::info!("port {name} has its link");
            } else if self.is_withheld(device) {
                tracing::info!("port {name} has no link");
            } else {
                tracing::warn!("port {name} has no link; is it set up, and is its peer?");
            }
        }
        if up { self.down.remove(&device) } else { self.down.insert(device) }
    }

    /// Keeps just these devices out of service. Gives those whose links thereby come or go for the
    /// protocols.
    pub fn withhold(&mut self, devices: &BTreeSet<DeviceId>) -> Vec<(DeviceId, bool)> {
        if self.withheld == *devices {
            return Vec::new();
        }
        let before = std::mem::replace(&mut self.withheld, devices.clone());
        let changed = before.symmetric_difference(devices).filter(|device| {
            self.numbering.devices().contains(device) && !self.down.contains(device)
        });
        changed.map(|device| (*device, !devices.contains(device))).collect()
    }

    pub fn is_withheld(&self, device: DeviceId) -> bool {
        self.withheld.contains(&device)
    }

    pub fn handle_interfaces(&mut self, interfaces: Interfaces) {
        self.interfaces = interfaces;
    }

    /// All of the kernel's. There are none until it has been asked.
    pub fn interfaces(&self) -> &Interfaces {
        &self.interfaces
    }

    pub fn numbering(&self) -> &Numbering {
        &self.numbering
    }

    pub fn hardware(&self) -> &Hardware {
        &self.hardware
    }

    /// Every id so far, those that are not in use included.
    pub fn ids(&self) -> Range<PortId> {
        self.numbering.port_ids()
    }

    /// The `[[port]]` sections with their ids, in the order of the file.
    pub fn sections(&self) -> impl Iterator<Item = (PortId, &config::Port)> {
        let id = |port| self.numbering.id(Attachment { port, vlan: None });
        self.sections.iter().enumerate().filter_map(move |(at, section)| Some((id(at)?, section)))
    }

    /// The `[[port]]` with this name.
    pub fn named(&self, name: &str) -> Option<PortId> {
        let port = self.sections.iter().position(|section| section.name == name)?;
        self.numbering.id(Attachment { port, vlan: None })
    }

    /// The ports that a bridge's section lists under `names`, such as `lan` and `trunk.100`.
    pub fn listed(&self, config: &Config, names: &[String]) -> Vec<PortId> {
        names.iter().filter_map(|name| self.numbering.id(config.attachment(name)?)).collect()
    }

    /// The `[[port]]` that a port is, or is a VLAN of.
    pub fn section(&self, port: PortId) -> Option<&config::Port> {
        self.sections.get(self.numbering.attachment(port)?.port)
    }

    /// Empty for an id that is not in use.
    pub fn name(&self, port: PortId) -> String {
        match self.numbering.attachment(port) {
            None => String::new(),
            Some(Attachment { port, vlan: None }) => self.sections[port].name.clone(),
            Some(Attachment { port, vlan: Some(vlan) }) => {
                format!("{}.{vlan}", self.sections[port].name)
            }
        }
    }

    pub fn place(&self, port: PortId) -> Option<Place> {
        self.numbering.place(port)
    }

    pub fn device(&self, port: PortId) -> Option<DeviceId> {
        Some(self.place(port)?.device)
    }

    pub fn mac(&self, port: PortId) -> Option<MacAddr> {
        let device = self.device(port)?;
        let at = self.numbering.devices().iter().position(|id| *id == device)?;
        self.hardware.macs.get(at).copied()
    }

    pub fn mtu(&self, port: PortId) -> Option<usize> {
        self.hardware.mtus.get(self.numbering.attachment(port)?.port).copied()
    }

    pub fn is_down(&self, device: DeviceId) -> bool {
        self.down.contains(&device)
    }

    /// Whether it has a carrier, and is [in service](crate::service).
    pub fn has_link(&self, port: PortId) -> bool {
        self.has_carrier(port) && self.device(port).is_some_and(|device| !self.is_withheld(device))
    }

    pub fn has_carrier(&self, port: PortId) -> bool {
        self.device(port).is_some_and(|device| !self.down.contains(&device))
    }
}
