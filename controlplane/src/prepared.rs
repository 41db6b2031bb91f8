//! A configuration that is ready to be applied.

use std::collections::BTreeMap;
use std::sync::Arc;

use config::{Attachment, Config};
use tables::{DeviceId, PortId};
use wire::bier::{self, BfrIds};
use wire::ethernet::MacAddr;

use crate::numbering::Numbering;
use crate::output::Change;
use crate::ports::Hardware;
use crate::static_flows::StaticFlows;

/// How many changed flows a difference names.
const LISTED_FLOWS: usize = 20;

/// A configuration with its ports numbered and its static flows worked out, which may take too long
/// for the control core.
#[derive(Clone)]
pub struct Prepared {
    /// Without its flows.
    pub config: Config,
    pub(crate) numbering: Numbering,
    pub(crate) flows: Arc<StaticFlows>,
    /// See [`Hardware::renamed`].
    pub(crate) renamed: BTreeMap<String, String>,
}

/// A `[[port]]` with its ids.
pub struct Section<'a> {
    pub port: &'a config::Port,
    pub id: PortId,
    pub device: DeviceId,
    /// The places of the port and of its device in the file.
    places: (usize, usize),
}

impl Section<'_> {
    pub fn mtu(&self, hardware: &Hardware) -> usize {
        hardware.mtus[self.places.0]
    }

    pub fn mac(&self, hardware: &Hardware) -> MacAddr {
        hardware.macs[self.places.1]
    }
}

impl Prepared {
    /// For a router that starts.
    pub fn first(config: Config) -> Self {
        Self::numbered(Numbering::default().succeed(&config, &BTreeMap::new()), config)
    }

    /// For the router that runs `self`. The ports and devices that stay keep their ids.
    pub fn succeed(&self, config: Config) -> Self {
        Self::numbered(self.numbering.succeed(&config, &self.renamed), config)
    }

    fn numbered(numbering: Numbering, mut config: Config) -> Self {
        let flows = Arc::new(StaticFlows::new(&config, &numbering));
        config.flows = Vec::new();
        Self { config, numbering, flows, renamed: BTreeMap::new() }
    }

    /// Each device's id, and the first port on it, in the order of [`Config::devices`].
    pub fn devices(&self) -> impl Iterator<Item = (DeviceId, &config::Port)> {
        self.numbering.devices().iter().copied().zip(self.config.devices())
    }

    /// In the order of the file.
    pub fn sections(&self) -> impl Iterator<Item = Section<'_>> {
        self.config.ports.iter().enumerate().filter_map(|(at, port)| {
            let id = self.numbering.id(Attachment { port: at, vlan: None })?;
            let device = self.numbering.place(id)?.device;
            let nth = self.numbering.devices().iter().position(|each| *each == device)?;
            Some(Section { port, id, device, places: (at, nth) })
        })
    }

    /// The ids that ports have had, and that none has now.
    pub fn unused_ports(&self) -> impl Iterator<Item = PortId> {
        self.numbering.port_ids().filter(|id| self.numbering.place(*id).is_none())
    }

    /// The keys that a static flow would have as one section.
    fn keys_of(&self, flow: Change) -> Option<[(&'static str, String); 2]> {
        let receivers = self.flows.get(flow.source, flow.group)?;
        let ports = self.sections().filter(|section| receivers.ports().contains(&section.id));
        let ports = Vec::from_iter(ports.map(|section| &section.port.name));
        let ids = receivers.sets().flat_map(|(id, bits)| bier::ids_in(id.set.into(), bits));
        Some([("to", format!("\"{}\"", BfrIds::from_iter(ids))), ("ports", format!("{ports:?}"))])
    }

    /// What changes from `self` to `new`.
    pub fn difference(&self, new: &Self) -> config::Difference {
        let mut difference = self.config.difference(&new.config);
        let mut changes = self.flows.changes(&new.flows);
        for (verb, flow @ Change { group, source }) in changes.by_ref().take(LISTED_FLOWS) {
            let source = source.map_or("*".to_owned(), |source| source.to_string());
            difference.live.push(format!("{verb} flow ({source}, {group})"));
            let (Some(old), Some(new)) = (self.keys_of(flow), new.keys_of(flow)) else { continue };
            for ((key, old), (_, new)) in old.into_iter().zip(new).filter(|(old, new)| old != new) {
                difference.note(key, Some(old), Some(new));
            }
        }
        let more = changes.count();
        if more > 0 {
            difference.live.push(format!("and {more} more flows"));
        }
        difference
    }
}
