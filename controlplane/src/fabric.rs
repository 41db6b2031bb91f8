//! Writing the workers' [`Fabric`]: the ports, the BIFTs, the bridges and the VTEPs.
//!
//! No other file changes it. The protocols say what has changed, and are read from here.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;

use config::Config;
use tables::{
    Boundaries, Device, Fabric, Port, PortId, Priorities, Redundancy, Role, Selector, Subdomain,
    Subnets, Trust, Tunnel, Vtep, Way,
};
use wire::ethernet::MacAddr;
use wire::groups::Boundary;
use wire::ip::Family;
use wire::qos::Dscp;

use crate::ports::Ports;
use crate::protocol::Changed;
use crate::protocols::Protocols;
use crate::underlay;

#[derive(Default)]
pub(crate) struct FabricWriter {
    /// It is copied on the first change after a snapshot.
    fabric: Arc<Fabric>,
}

impl FabricWriter {
    /// What follows from the configuration and the devices alone. It has no routes yet, and the
    /// bridges' ports are still unused.
    pub fn succeed(&self, config: &Config, ports: &Ports) -> Self {
        let bridged: BTreeSet<PortId> =
            config.bridges.iter().flat_map(|bridge| ports.listed(config, &bridge.ports)).collect();
        let trunks: BTreeSet<&str> =
            bridged.iter().filter_map(|id| Some(&*ports.section(*id)?.name)).collect();
        let entry =
            |id| port(id, config, ports, bridged.contains(&id), &trunks).unwrap_or(vacant(id));
        let entries: Vec<Port> = ports.ids().map(entry).collect();

        let subdomains: Vec<Subdomain> =
            config.subdomains.iter().map(|section| subdomain(config, section, ports)).collect();
        let mut control_groups: Vec<IpAddr> =
            config.bmld.iter().flat_map(|each| [each.all_nodes, each.all_queriers]).collect();
        control_groups.sort_unstable();
        let boundary = |port: &Port| match (port.role, ports.section(port.id)) {
            (Role::Access { .. }, Some(section)) => section.boundary(),
            _ => Boundary::default(),
        };
        let fabric = Fabric {
            boundaries: Boundaries {
                ports: entries.iter().map(boundary).collect(),
                bridges: Vec::new(),
            },
            priorities: Priorities::new(|dscp| config.qos.priority(dscp)),
            redundancy: self.redundancy(config),
            control_rate: config.limits.control_rate,
            addresses: Family::BOTH.map(|family| config.router.address(family)),
            devices: devices(config, &entries, ports, &bridged),
            ports: entries,
            subdomains,
            control_groups,
            ..Fabric::default()
        };
        Self { fabric: Arc::new(fabric) }
    }

    /// A reload moves no flow to another ingress, unless it changes their limit.
    fn redundancy(&self, config: &Config) -> Option<Redundancy> {
        let silence = config.redundancy.as_ref()?.silence.0;
        let flows = config.limits.redundant_flows as usize;
        let selector = match &self.fabric.redundancy {
            Some(former) if former.selector.capacity() == flows => Arc::clone(&former.selector),
            _ => Arc::new(Selector::new(flows)),
        };
        Some(Redundancy { selector, silence })
    }

    pub fn current(&self) -> &Fabric {
        &self.fabric
    }

    pub fn snapshot(&self) -> Arc<Fabric> {
        Arc::clone(&self.fabric)
    }

    /// Writes the parts that have `changed` again.
    pub fn follow(&mut self, changed: Changed, config: &Config, ports: &Ports, from: &Protocols) {
        if changed.contains(Changed::PORTS) {
            self.write_roles(from);
        }
        if changed.contains(Changed::PATHS) {
            self.write_bifts(config, ports, from);
        }
        if changed.intersects(Changed::PATHS | Changed::VTEPS) {
            self.write_vteps(config, ports, from);
        }
    }

    /// What each access port lets through, and the bridges that some belong to.
    fn write_roles(&mut self, from: &Protocols) {
        let fabric = Arc::make_mut(&mut self.fabric);
        for lan in from.access.lans() {
            if let Role::Access { forwards } = &mut fabric.ports[usize::from(lan.port())].role {
                forwards[lan.family() as usize] = lan.forwards();
            }
        }
        let bridges = from.evpn.bridges();
        fabric.bridges = vec![tables::Bridge::default(); bridges.ids().len()];
        fabric.boundaries.bridges = vec![Boundary::default(); bridges.ids().len()];
        fabric.vnis.clear();
        for bridge in bridges.iter() {
            let domain = bridge.domain();
            fabric.bridges[usize::from(domain.id)] = domain.table;
            fabric.boundaries.bridges[usize::from(domain.id)] = domain.section.boundary();
            fabric.vnis.push((domain.section.vni, domain.id));
            for circuit in bridge.circuits() {
                let port = &mut fabric.ports[usize::from(circuit.id())];
                port.role = Role::Bridged { bridge: domain.id, gate: circuit.gate() };
                port.partners = circuit.partners().to_vec();
            }
        }
        fabric.vnis.sort_unstable();
    }

    /// The BIFTs, and what else depends on the neighbours: the tunnels and the sizes that fit.
    fn write_bifts(&mut self, config: &Config, ports: &Ports, from: &Protocols) {
        let (fabric, directory) = (Arc::make_mut(&mut self.fabric), from.isis.directory());
        let mut tunnels = BTreeSet::new();
        for (index, routes) in from.underlay.routes().iter().enumerate() {
            let (section, subdomain) = (&config.subdomains[index], &mut fabric.subdomains[index]);
            let found = from.isis.ways(section).map_or(&[][..], |ways| &ways.tunnels);
            let listed = section.neighbors.iter().filter_map(|each| underlay::tunnel(config, each));
            tunnels.extend(listed.chain(found.iter().copied()));
            subdomain.mtu = underlay::bier_mtu(config, section, ports, found);
            subdomain.route(directory.routers(section).sets, &routes.reachable, &fabric.ports);
        }
        fabric.tunnels = tunnels.into_iter().collect();
        let access = fabric.ports.iter().filter(|port| matches!(port.role, Role::Access { .. }));
        let mtus = access.map(|port| port.mtu).chain(fabric.subdomains.iter().map(|each| each.mtu));
        fabric.smallest_mtu = mtus.min().unwrap_or(usize::MAX);
    }

    fn write_vteps(&mut self, config: &Config, ports: &Ports, from: &Protocols) {
        let (fabric, vteps) = (Arc::make_mut(&mut self.fabric), from.evpn.vteps());
        fabric.known_vteps = vteps.announced().collect();
        let count = vteps.iter().map(|(_, id)| usize::from(id) + 1).max().unwrap_or(0);
        fabric.vteps = vec![None; count];
        for ((remote, vni), id) in vteps.iter() {
            let local = config.router.address(Family::of(remote));
            let next_hops = match local {
                Some(_) => from.underlay.links_to(ports, remote).unwrap_or_default(),
                None => Vec::new(),
            };
            let ends = Tunnel { remote, local: local.unwrap_or(remote) };
            fabric.vteps[usize::from(id)] = Some(Vtep::new(ends, vni, next_hops, &fabric.ports));
        }
    }
}

/// `trunks` names the sections of which a bridge has some VLAN.
fn port(
    id: PortId,
    config: &Config,
    ports: &Ports,
    bridged: bool,
    trunks: &BTreeSet<&str>,
) -> Option<Port> {
    let (section, place) = (ports.section(id)?, ports.place(id)?);
    let subnets = || section.addresses.iter().chain(&section.sources).copied();
    // The untagged side of a trunk is routed only if it was given something to route.
    let bare_trunk = subnets().next().is_none() && trunks.contains(&*section.name);
    let role = match section.role {
        _ if bridged || bare_trunk => Role::Unused,
        config::Role::Core => {
            Role::Core { twin: section.tap.is_some(), isis: config.runs_isis(section) }
        }
        config::Role::Access => Role::Access { forwards: [true; 2] },
    };
    Some(Port {
        id,
        device: place.device,
        vlan: place.vlan,
        mac: ports.mac(id)?,
        mtu: ports.mtu(id)?,
        way: Way::new(id, place.device, place.vlan, ports.mtu(id)?),
        role,
        trust: trust(section),
        sources: subnets().collect(),
        partners: Vec::new(),
    })
}

fn trust(section: &config::Port) -> Trust {
    let otherwise = section.dscp.unwrap_or_default();
    match (section.role, section.trust.unwrap_or_default()) {
        (config::Role::Core, _) | (_, config::Trust::All) => Trust::ALL,
        (_, config::Trust::User) => Trust { below: Dscp::CS6.get(), otherwise },
        (_, config::Trust::None) => Trust { below: 0, otherwise },
    }
}

/// The entry of an id that no port has now.
fn vacant(id: PortId) -> Port {
    Port {
        id,
        device: 0,
        vlan: None,
        mac: MacAddr([0; 6]),
        mtu: 0,
        way: Way::new(id, 0, None, 0),
        role: Role::Unused,
        trust: Trust::ALL,
        sources: Subnets::default(),
        partners: Vec::new(),
    }
}

/// Which port has each device's untagged frames, and each of its VLANs.
fn devices(
    config: &Config,
    entries: &[Port],
    ports: &Ports,
    bridged: &BTreeSet<PortId>,
) -> Vec<Device> {
    let last = ports.numbering().devices().iter().max();
    let mut devices = vec![Device::default(); last.map_or(0, |id| usize::from(*id) + 1)];
    for port in entries.iter().filter(|port| ports.place(port.id).is_some()) {
        let device = &mut devices[usize::from(port.device)];
        device.mtu = device.mtu.max(port.mtu);
        if port.role == Role::Unused && !bridged.contains(&port.id) {
            continue;
        }
        match port.vlan {
            Some(vlan) => device.tagged.push((vlan, port.id)),
            None => device.untagged = Some(port.id),
        }
    }
    let bundled = config.segments.iter().filter(|segment| segment.lacp.is_some());
    for id in bundled.filter_map(|segment| ports.named(&segment.port)) {
        let device = &mut devices[usize::from(entries[usize::from(id)].device)];
        // Even a trunk that has no other use for untagged frames takes these.
        (device.lacp, device.untagged) = (true, Some(id));
    }
    for device in &mut devices {
        device.tagged.sort_unstable();
    }
    devices
}

fn subdomain(config: &Config, section: &config::Subdomain, ports: &Ports) -> Subdomain {
    Subdomain {
        id: section.id,
        bfr_id: section.bfr_id,
        bsl: section.bsl,
        encapsulation: section.encapsulation,
        numbering: section.numbering,
        bift_id: section.bift_id(),
        mtu: underlay::bier_mtu(config, section, ports, &[]),
        sets: Vec::new(),
    }
}
