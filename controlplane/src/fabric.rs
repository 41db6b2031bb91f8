//! The tables that follow from the configuration and the devices alone.

use std::net::IpAddr;

use config::{Attachment, Config};
use tables::{Device, DeviceId, Fabric, Port, PortId, Role, Subdomain};
use wire::ethernet::MacAddr;
use wire::ip::Family;

use crate::underlay;

const _: () = assert!(config::MAX_DEVICES <= tables::MAX_DEVICES);

/// What only the started devices can tell.
#[derive(Clone, Debug, Default)]
pub struct Hardware {
    /// In the order of [`Config::devices`].
    pub macs: Vec<MacAddr>,
    /// By `[[port]]`.
    pub mtus: Vec<usize>,
}

/// The ports by id: each `[[port]]`, and then the VLANs that bridges name. Each keeps its id for as
/// long as it is named.
#[derive(Debug, Default)]
pub(crate) struct Ports(Vec<Option<Attachment>>);

impl Ports {
    pub fn reconfigure(&mut self, config: &Config) {
        let own = (0..config.ports.len()).map(|port| Attachment { port, vlan: None });
        let mut wanted: std::collections::BTreeSet<_> = own
            .chain(config.bridges.iter().flat_map(|bridge| config.attachments(bridge)))
            .collect();
        let was_free: Vec<usize> = (0..self.0.len()).filter(|id| self.0[*id].is_none()).collect();
        self.0
            .iter_mut()
            .for_each(|slot| *slot = slot.filter(|attachment| wanted.remove(attachment)));
        // An id that has just been given up is not reused at once: tables may still name it.
        let (mut free, (own, vlans)) = (
            was_free.into_iter(),
            wanted.into_iter().partition::<Vec<_>, _>(|each| each.vlan.is_none()),
        );
        for attachment in own.into_iter().chain(vlans) {
            match free.next() {
                Some(id) => self.0[id] = Some(attachment),
                None => self.0.push(Some(attachment)),
            }
        }
    }

    pub fn get(&self, id: PortId) -> Option<Attachment> {
        *self.0.get(usize::from(id))?
    }

    pub fn iter(&self) -> impl Iterator<Item = (PortId, Option<Attachment>)> + '_ {
        (0..).zip(self.0.iter().copied())
    }
}

/// It has no routes yet, and the bridges' ports are still unused.
pub(crate) fn fabric(config: &Config, hardware: &Hardware, ids: &Ports) -> Fabric {
    let bridged: std::collections::BTreeSet<Attachment> =
        config.bridges.iter().flat_map(|bridge| config.attachments(bridge)).collect();
    let (firsts, mut devices, mut ports) =
        (config.devices(), vec![Device::default(); hardware.macs.len()], Vec::new());
    let mut bridged_mtu = usize::MAX;
    for (id, attachment) in ids.iter() {
        let index = attachment.map_or(0, |attachment| attachment.port);
        let (section, mtu) = (&config.ports[index], hardware.mtus[index]);
        let device =
            firsts.iter().position(|first| first.device() == section.device()).unwrap_or(0);
        let (vlan, is_bridged) = (
            attachment.and_then(|each| each.vlan).or(section.vlan),
            attachment.is_some_and(|each| bridged.contains(&each)),
        );
        let subnets = || section.addresses.iter().chain(&section.sources).copied();
        // The untagged side of a trunk is routed only if it was given something to route.
        let bare_trunk = subnets().next().is_none()
            && bridged
                .range(Attachment { port: index, vlan: None }..)
                .next()
                .is_some_and(|each| each.port == index);
        let role = match section.role {
            _ if attachment.is_none() || is_bridged || bare_trunk => Role::Unused,
            config::Role::Core => Role::Core { twin: section.tap.is_some() },
            config::Role::Access => Role::Access { forwards: [true; 2] },
        };
        match (vlan, is_bridged || role != Role::Unused) {
            (Some(vlan), true) => devices[device].tagged.push((vlan, id)),
            (None, true) => devices[device].untagged = Some(id),
            (_, false) => {}
        }
        devices[device].mtu = devices[device].mtu.max(mtu);
        bridged_mtu = if is_bridged { bridged_mtu.min(mtu) } else { bridged_mtu };
        let (mac, sources) = (hardware.macs[device], subnets().collect());
        ports.push(Port {
            id,
            device: device as DeviceId,
            vlan,
            mac,
            mtu,
            role,
            sources,
            partners: Vec::new(),
        });
    }
    devices.iter_mut().for_each(|device| device.tagged.sort_unstable());
    let subdomain = |section: &config::Subdomain| Subdomain {
        id: section.id,
        bfr_id: section.bfr_id,
        bsl: section.bsl,
        encapsulation: section.encapsulation,
        numbering: section.numbering,
        bift_id: section.bift_id(),
        mtu: underlay::bier_mtu(config, section, &ports),
        sets: Vec::new(),
    };
    let subdomains: Vec<Subdomain> = config.subdomains.iter().map(subdomain).collect();
    let mut control_groups: Vec<IpAddr> =
        config.bmld.iter().flat_map(|each| [each.all_nodes, each.all_queriers]).collect();
    control_groups.sort_unstable();
    let neighbors = config.subdomains.iter().flat_map(|subdomain| &subdomain.neighbors);
    let mut tunnels: Vec<_> =
        neighbors.filter_map(|neighbor| underlay::tunnel(config, neighbor)).collect();
    tunnels.sort_unstable();
    let access = ports.iter().filter(|port| matches!(port.role, Role::Access { .. }));
    let mtus = access.map(|port| port.mtu).chain(subdomains.iter().map(|subdomain| subdomain.mtu));
    Fabric {
        smallest_mtu: mtus.min().unwrap_or(usize::MAX),
        control_rate: config.limits.control_rate,
        addresses: Family::BOTH.map(|family| config.router.address(family)),
        devices,
        ports,
        subdomains,
        control_groups,
        tunnels,
        bridged_mtu,
        ..Fabric::default()
    }
}
