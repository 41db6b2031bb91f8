//! What is asked of the kernel's routing table, and what it answers.

use std::collections::BTreeMap;
use std::net::IpAddr;

use config::{Config, Subdomain};
use wire::bier::BfrId;
use wire::ethernet::MacAddr;

/// One next hop of a kernel route.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KernelHop {
    pub interface: String,
    pub gateway: IpAddr,
    /// Whether the route has no gateway, so that the destination stands in for one. Over an
    /// unnumbered link an IGP's route has one, though that may be the destination too.
    pub is_connected: bool,
    /// `None` while the neighbour is unresolved.
    pub mac: Option<MacAddr>,
}

/// What the kernel says about the addresses that we care for. One without a route has no hops.
pub type KernelRoutes = BTreeMap<IpAddr, Vec<KernelHop>>;

/// The addresses whose kernel routes `config` needs.
pub(crate) fn kernel_targets(config: &Config, vteps: impl Iterator<Item = IpAddr>) -> Vec<IpAddr> {
    let mut targets: Vec<IpAddr> = vteps.collect();
    targets.extend(config.bgp.iter().flat_map(|bgp| &bgp.peers).map(|peer| peer.address));
    for subdomain in &config.subdomains {
        let routed = subdomain.neighbors.iter().filter(|neighbor| neighbor.port.is_none());
        targets.extend(routed.filter_map(|neighbor| neighbor.tunnel));
        targets.extend(followed(subdomain).flat_map(|(_, router)| router.prefixes()));
    }
    targets.sort_unstable();
    targets.dedup();
    targets
}

/// The other routers whose paths the kernel decides.
pub(super) fn followed(subdomain: &Subdomain) -> impl Iterator<Item = (BfrId, &config::Bfr)> {
    let routers = subdomain.routers.iter().map(|(id, router)| (id.0, router));
    routers.filter(|(id, _)| {
        subdomain.underlay == config::Underlay::Kernel && Some(*id) != subdomain.bfr_id
    })
}
