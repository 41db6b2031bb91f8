//! Which queues to the control core each device needs, and how long they are.

use config::{Config, Port, Role};
use controlplane::Prepared;
use tables::{Exchange, LaneKind};

use crate::ports;

/// Gives each device the lanes that its ports need. `mtus` has the MTU of each port.
pub fn provide(exchange: &Exchange, prepared: &Prepared, mtus: &[usize]) {
    let config = &prepared.config;
    for (device, first) in prepared.devices() {
        let largest = ports::largest_frame(config, first, mtus);
        for kind in LaneKind::ALL {
            let ports = config.ports.iter().filter(|port| port.device() == first.device());
            let depths = ports.filter_map(|port| depth(config, port, kind));
            // The hellos of all VLANs come at one moment, and each three times if it has news.
            let depth = match kind {
                LaneKind::Election => depths.reduce(|total, _| total + 4),
                _ => depths.max(),
            };
            if let Some(depth) = depth {
                exchange.provide(device, kind, depth, largest);
            }
        }
    }
}

/// How many of a port's packets of this kind may wait, if it can have any.
fn depth(config: &Config, port: &Port, kind: LaneKind) -> Option<usize> {
    let core_devices = || config.devices().iter().filter(|port| port.role == Role::Core).count();
    let suppresses = || config.bridges.iter().any(|bridge| bridge.arp_suppression);
    Some(match (port.role, kind) {
        (Role::Access, LaneKind::Membership) => 2048,
        (Role::Access, LaneKind::Election) => 256,
        (Role::Access, LaneKind::Lacp) if config.runs_lacp(port) => 64,
        (_, LaneKind::TooBig) => 32,
        (Role::Core, LaneKind::Bmld) => (8192 / core_devices().max(1)).max(512),
        (Role::Core, LaneKind::Membership) => 256,
        (Role::Core, LaneKind::Echo) => 512,
        (Role::Access, LaneKind::Resolution) if suppresses() => 1024,
        (_, LaneKind::Learn) => 1024,
        (Role::Core, LaneKind::Kernel) if port.tap.is_some() => 1024,
        (Role::Core, LaneKind::Bfd) if port.tap.is_some() => 256,
        (Role::Core, LaneKind::Isis) if config.runs_isis(port) => 512,
        _ => return None,
    })
}
