//! The names that clients use for the ports and bridges that the tables know by number.

use std::sync::Arc;

use anyhow::{Context, Result};
use tables::{BridgeId, DeviceId, Fabric, Port, Role};

use crate::running::Running;

pub struct Legend {
    pub router: String,
    pub fabric: Arc<Fabric>,
    /// Each port's name, by its id. An id that is not in use has an empty name.
    ports: Vec<String>,
    /// The same for the bridges.
    bridges: Vec<String>,
}

impl Legend {
    pub fn of(running: &Running) -> Result<Self> {
        running.ask(|core| Self {
            router: core.router.config().router.name.clone(),
            fabric: core.router.tables().fabric,
            ports: core.router.port_names(),
            bridges: core.router.bridge_names(),
        })
    }

    pub fn port(&self, name: &str) -> Result<&Port> {
        find(&self.ports, name)
            .and_then(|id| self.fabric.ports.get(id))
            .with_context(|| format!("there is no port {name}; `bierd show ports` lists them"))
    }

    /// Those that are in use.
    pub fn ports(&self) -> impl Iterator<Item = &Port> {
        self.fabric.ports.iter().filter(|port| !self.ports[usize::from(port.id)].is_empty())
    }

    pub fn bridge(&self, name: &str) -> Result<BridgeId> {
        find(&self.bridges, name).map(|id| id as BridgeId).with_context(|| {
            format!("there is no bridge {name}; see the configuration's [[bridge]] sections")
        })
    }

    /// A frame of a VLAN that no port has goes by its device's first port.
    pub fn port_at(&self, device: DeviceId, vlan: Option<u16>) -> Option<&Port> {
        let exact = self.fabric.devices.get(usize::from(device)).and_then(|each| each.port(vlan));
        match exact {
            Some(id) => self.fabric.ports.get(usize::from(id)),
            None => self.ports().find(|port| port.device == device),
        }
    }

    pub fn port_name(&self, device: DeviceId, vlan: Option<u16>) -> &str {
        let name = |port: &Port| self.ports.get(usize::from(port.id));
        self.port_at(device, vlan).and_then(name).map_or("", String::as_str)
    }

    pub fn is_core(&self, device: DeviceId) -> bool {
        self.fabric
            .ports
            .iter()
            .any(|port| port.device == device && matches!(port.role, Role::Core { .. }))
    }
}

fn find(names: &[String], name: &str) -> Option<usize> {
    names.iter().position(|each| each == name && !name.is_empty())
}
