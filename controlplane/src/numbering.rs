//! The ids of devices and ports, which index the workers' tables and counters.
//!
//! A port is each `[[port]]`, and each VLAN that a bridge names. It keeps its id for as long as its
//! device, VLAN and role stay, whatever its name and its place in the file.

use std::collections::{BTreeMap, BTreeSet};

use config::{Attachment, Config};
use tables::{DeviceId, PortId};

const _: () = assert!(config::MAX_DEVICES <= tables::MAX_DEVICES);

/// A [`config::Device`] that outlives its configuration.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum DeviceName {
    Pci(String),
    Interface(String),
    Vdev(String),
}

impl From<config::Device<'_>> for DeviceName {
    fn from(device: config::Device<'_>) -> Self {
        match device {
            config::Device::Pci(address) => Self::Pci(address.to_string()),
            config::Device::Interface(name) => Self::Interface(name.to_owned()),
            config::Device::Vdev(name) => Self::Vdev(name.to_owned()),
        }
    }
}

/// What makes a port the same one after a reload.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Place {
    pub device: DeviceId,
    pub vlan: Option<u16>,
    core: bool,
}

/// Keys by their ids.
#[derive(Clone, Debug)]
struct Slots<K>(Vec<Option<K>>);

impl<K> Default for Slots<K> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<K: Clone + Ord> Slots<K> {
    /// The slots for `wanted`, and the id of each. An id that is given up now is not reused at
    /// once, since tables and queued packets may still name it, unless `most` leaves no other.
    fn succeed(&self, wanted: &[K], most: usize) -> (Self, Vec<usize>) {
        let staying: BTreeSet<&K> = wanted.iter().collect();
        let mut slots = self.0.clone();
        let (mut ids, mut free, mut given_up) = (BTreeMap::new(), Vec::new(), Vec::new());
        for (id, key) in self.0.iter().enumerate() {
            match key {
                Some(key) if staying.contains(key) => drop(ids.insert(key, id)),
                Some(_) => {
                    slots[id] = None;
                    given_up.push(id);
                }
                None => free.push(id),
            }
        }
        let unused = slots.len()..most;
        let mut spare = free.into_iter().chain(unused).chain(given_up);
        let mut numbered = Vec::new();
        for key in wanted {
            let id = *ids.entry(key).or_insert_with(|| spare.next().unwrap_or(slots.len()));
            slots.resize(slots.len().max(id + 1), None);
            slots[id] = Some(key.clone());
            numbered.push(id);
        }
        (Self(slots), numbered)
    }
}

/// The ids under one configuration. The first numbers its devices and sections in their order.
#[derive(Clone, Debug, Default)]
pub(crate) struct Numbering {
    devices: Slots<DeviceName>,
    /// In the order of [`Config::devices`].
    device_ids: Vec<DeviceId>,
    places: Slots<Place>,
    ids: BTreeMap<Attachment, PortId>,
    /// By port id.
    attachments: Vec<Option<Attachment>>,
}

impl Numbering {
    /// The ids under `config`, when it follows the configuration that has these.
    /// An interface that has been `renamed` stays the same device when the file takes up its name.
    pub fn succeed(&self, config: &Config, renamed: &BTreeMap<String, String>) -> Self {
        let names: Vec<DeviceName> = config.ports.iter().map(|port| port.device().into()).collect();
        let mut former = self.devices.clone();
        for device in former.0.iter_mut().flatten().filter(|device| !names.contains(device)) {
            if let DeviceName::Interface(name) = device
                && let Some(now) = renamed.get(name).cloned().map(DeviceName::Interface)
                && !self.devices.0.contains(&Some(now.clone()))
            {
                *device = now;
            }
        }
        let (devices, by_section) = former.succeed(&names, tables::MAX_DEVICES);
        let mut device_ids = Vec::new();
        for id in by_section.iter().map(|id| *id as DeviceId) {
            if !device_ids.contains(&id) {
                device_ids.push(id);
            }
        }

        let sections = (0..config.ports.len()).map(|port| Attachment { port, vlan: None });
        let bridged = config.bridges.iter().flat_map(|bridge| config.attachments(bridge));
        let vlans: BTreeSet<Attachment> = bridged.filter(|each| each.vlan.is_some()).collect();
        let wanted: Vec<Attachment> = sections.chain(vlans).collect();
        let place = |attachment: &Attachment| {
            let section = &config.ports[attachment.port];
            Place {
                device: by_section[attachment.port] as DeviceId,
                vlan: attachment.vlan.or(section.vlan),
                core: section.role == config::Role::Core,
            }
        };
        let places: Vec<Place> = wanted.iter().map(place).collect();
        let (places, numbered) = self.places.succeed(&places, tables::MAX_PORTS);
        let (mut ids, mut attachments) = (BTreeMap::new(), vec![None; places.0.len()]);
        for (attachment, id) in wanted.into_iter().zip(numbered) {
            ids.insert(attachment, id as PortId);
            attachments[id] = Some(attachment);
        }
        Self { devices, device_ids, places, ids, attachments }
    }

    /// In the order of [`Config::devices`].
    pub fn devices(&self) -> &[DeviceId] {
        &self.device_ids
    }

    /// Every id so far, those that are not in use included.
    pub fn port_ids(&self) -> std::ops::Range<PortId> {
        0..self.attachments.len() as PortId
    }

    /// The ids that are in use: the sections in the order of the file, and then the bridges' VLANs.
    pub fn in_order(&self) -> Vec<PortId> {
        let mut ports = Vec::from_iter(&self.ids);
        ports.sort_by_key(|(attachment, _)| attachment.vlan.is_some());
        ports.into_iter().map(|(_, id)| *id).collect()
    }

    pub fn id(&self, attachment: Attachment) -> Option<PortId> {
        self.ids.get(&attachment).copied()
    }

    pub fn attachment(&self, port: PortId) -> Option<Attachment> {
        *self.attachments.get(usize::from(port))?
    }

    pub fn place(&self, port: PortId) -> Option<Place> {
        *self.places.0.get(usize::from(port))?
    }
}
