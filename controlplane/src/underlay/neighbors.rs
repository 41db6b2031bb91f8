//! What the configured neighbours need: their tunnels, and a size that fits them all.

use config::{Config, Neighbor, Role, Subdomain, Underlay};
use tables::Tunnel;
use wire::ip::Family;
use wire::udp;

use crate::ports::Ports;

/// The longest payload that fits every neighbour's port (RFC 8296 section 3).
///
/// `tunnels` are those that IS-IS has made possible.
pub(crate) fn bier_mtu(
    config: &Config,
    subdomain: &Subdomain,
    ports: &Ports,
    tunnels: &[Tunnel],
) -> usize {
    let routed = ports
        .sections()
        .filter(|(_, port)| port.role == Role::Core && port.kernel_name().is_some());
    let routed = routed.filter_map(|(id, _)| ports.mtu(id)).min();
    let neighbors = subdomain.neighbors.iter().filter_map(|neighbor| {
        let own = neighbor.port.as_ref().and_then(|name| ports.mtu(ports.named(name)?));
        Some(own.or(routed)?.saturating_sub(neighbor.overhead()))
    });
    let found = match subdomain.underlay {
        Underlay::Static => None,
        Underlay::Kernel => routed,
        Underlay::Isis => {
            let signalled = ports.sections().filter(|(_, port)| config.runs_isis(port));
            let outer = tunnels.first().map_or(0, |ends| ends.headers(udp::MPLS_PORT).size());
            signalled.filter_map(|(id, _)| ports.mtu(id)).min().map(|mtu| mtu.saturating_sub(outer))
        }
    };
    let smallest = neighbors.chain(found).min();
    let fits = smallest.map_or(usize::MAX, |mtu| mtu.saturating_sub(subdomain.header_len()));
    fits.min(subdomain.mtu.unwrap_or(config::MAX_MTU).into())
}

pub(crate) fn tunnel(config: &Config, neighbor: &Neighbor) -> Option<Tunnel> {
    let remote = neighbor.tunnel?;
    Some(Tunnel { remote, local: config.router.address(Family::of(remote))? })
}
