//! The ports' rows, which join what the control core knows to what devices and workers count.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::atomic::Ordering;

use api::drops::Drops;
use api::show::{Link, Port, PortRole, ReceiveFilter};
use controlplane::Router;
use tables::Role;
use wire::ip::Family;

use crate::devices::Slot;
use crate::origins::Since;
use crate::running::Running;

/// What only the control core knows about a port.
pub struct PortState {
    name: String,
    section: config::Port,
    port: tables::Port,
    bridge: Option<String>,
    router_port: bool,
    igmp_querier: Option<IpAddr>,
    mld_querier: Option<IpAddr>,
}

pub fn read(router: &Router) -> Vec<PortState> {
    let (bridges, mut states) = (router.bridge_names(), Vec::new());
    let names = router.port_names();
    for id in router.port_ids().into_iter().map(usize::from) {
        let (name, port) = (names[id].clone(), &router.fabric().ports[id]);
        let Some(section) = router.port_section(port.id) else { continue };
        states.push(PortState {
            name,
            section: section.clone(),
            port: port.clone(),
            bridge: match port.role {
                Role::Bridged { bridge, .. } => bridges.get(usize::from(bridge)).cloned(),
                _ => None,
            },
            router_port: router.is_router_port(port),
            igmp_querier: router.querier(port.id, Family::V4),
            mld_querier: router.querier(port.id, Family::V6),
        });
    }
    states
}

pub fn rows(running: &Running, states: Vec<PortState>, since: Since) -> Vec<Port> {
    // Thousands of VLANs may share a device, which is asked for its drops only once.
    let mut drops = BTreeMap::<usize, Drops>::new();
    let row = |state: PortState| {
        let PortState { section, port, .. } = state;
        let (index, traffic) = (usize::from(port.device), running.traffic(&port, since));
        let slot = |slot: &Slot| {
            (slot.driver.clone(), slot.resets, slot.device.as_ref().map(ffi::Device::filter))
        };
        let (driver, resets, filter) = slot(&running.devices.slots()[index]);
        let counted = || running.drops_on(index, since).filter(|(_, count)| *count > 0).collect();
        Port {
            name: state.name,
            bridge: state.bridge,
            router_port: state.router_port,
            role: match section.role {
                config::Role::Core => PortRole::Core,
                config::Role::Access => PortRole::Access,
            },
            device: section.device().to_string(),
            driver,
            vlan: port.vlan,
            mac: port.mac,
            mtu: port.mtu,
            link: Link::new(running.exchange.links[index].load(Ordering::Relaxed)),
            filter: match filter.unwrap_or(ffi::Filter::None) {
                ffi::Filter::AllMulticast => ReceiveFilter::AllMulticast,
                ffi::Filter::Promiscuous => ReceiveFilter::Promiscuous,
                ffi::Filter::IfTrusted => ReceiveFilter::IfTrusted,
                ffi::Filter::None => ReceiveFilter::None,
            },
            tap: section.tap,
            igmp_querier: state.igmp_querier,
            mld_querier: state.mld_querier,
            rx_packets: traffic.rx_packets,
            rx_bytes: traffic.rx_bytes,
            tx_packets: traffic.tx_packets,
            tx_bytes: traffic.tx_bytes,
            resets,
            drops: drops.entry(index).or_insert_with(counted).clone(),
        }
    };
    states.into_iter().map(row).collect()
}
