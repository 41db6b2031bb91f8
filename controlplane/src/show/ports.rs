//! What `bierd show ports` needs of the protocols.

use std::net::IpAddr;

use tables::{DeviceId, PortId, Role};
use wire::ip::Family;

use crate::evpn::Circuit;
use crate::router::Router;

impl Router {
    /// By port id. An id that is not in use has an empty name.
    pub fn port_names(&self) -> Vec<String> {
        self.ports().ids().map(|id| self.port_name(id)).collect()
    }

    /// The ports in the order of the file.
    pub fn port_ids(&self) -> Vec<PortId> {
        self.ports().numbering().in_order()
    }

    /// Each device's id, and the name of the first port on it.
    pub fn device_names(&self) -> Vec<(DeviceId, String)> {
        let names = self.config().devices().into_iter().map(|first| first.name.clone());
        self.ports().numbering().devices().iter().copied().zip(names).collect()
    }

    /// The `[[port]]` that a port is, or is a VLAN of.
    pub fn port_section(&self, port: PortId) -> Option<&config::Port> {
        self.ports().section(port)
    }

    /// The elected querier of an access port.
    pub fn querier(&self, port: PortId, family: Family) -> Option<IpAddr> {
        let querier = match self.circuit(self.fabric().ports.get(usize::from(port))?) {
            Some(circuit) => circuit.querier(family),
            None => self.protocols().access.lan(port, family)?.querier(),
        };
        Some(querier?.elected())
    }

    /// Whether a multicast router is behind a bridge's port.
    pub fn is_router_port(&self, port: &tables::Port) -> bool {
        self.circuit(port).is_some_and(Circuit::has_router)
    }

    fn circuit(&self, port: &tables::Port) -> Option<&Circuit> {
        let Role::Bridged { bridge, .. } = port.role else { return None };
        self.protocols().evpn.bridges().get(bridge)?.circuit(port.id)
    }
}
