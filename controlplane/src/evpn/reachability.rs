//! Which PEs the underlay leads to now (RFC 4271 section 9.1.2).
//!
//! BGP takes up to a hold time to miss a PE, and the underlay milliseconds. So the routes of a PE
//! without a path stay, but count for no station and in no election.

use std::collections::BTreeMap;
use std::net::IpAddr;

use wire::bier::{BfrId, BfrIds};
use wire::ip::Family;

use super::vteps::Vteps;
use crate::bgp::Way;
use crate::ports::Ports;
use crate::protocol::Context;
use crate::underlay::{KernelHop, Underlay};

#[derive(Default, PartialEq, Eq)]
pub(crate) struct Reachability {
    /// Whether VXLAN can be sent to each VTEP that the kernel has been asked about.
    vteps: BTreeMap<IpAddr, bool>,
    /// The BFR-ids that have a path, by the place of each sub-domain that carries a bridge.
    ids: BTreeMap<u8, BfrIds>,
}

impl Reachability {
    pub(super) fn new(cx: &Context<'_>, vteps: &Vteps, underlay: &Underlay) -> Self {
        let mut reachability = Self::default();
        for vtep in vteps.announced().filter(|vtep| underlay.hops_to(*vtep).is_some()) {
            let has_source = cx.config.router.address(Family::of(vtep)).is_some();
            reachability
                .vteps
                .insert(vtep, has_source && underlay.links_to(cx.ports, vtep).is_ok());
        }
        let subdomains = cx.config.bridges.iter().filter_map(|bridge| bridge.subdomain);
        for index in subdomains.filter_map(|id| cx.config.subdomain_index(id)) {
            let routes = underlay.routes().get(index).into_iter();
            let ids = || routes.flat_map(|routes| routes.reachable.keys().copied()).collect();
            reachability.ids.entry(index as u8).or_insert_with(ids);
        }
        reachability
    }

    /// Whether VXLAN leads to `vtep`, or BIER to a `bit` of a sub-domain. A PE of which nothing is
    /// known yet has the benefit of the doubt.
    pub(super) fn leads_to(&self, vtep: IpAddr, bit: Option<(u8, BfrId)>) -> bool {
        let by_bier = bit.and_then(|(subdomain, id)| Some(self.ids.get(&subdomain)?.contains(id)));
        match (self.vteps.get(&vtep), by_bier) {
            (None, None) => true,
            (by_vxlan, _) => by_vxlan == Some(&true) || by_bier == Some(true),
        }
    }
}

/// The ways to a BGP peer.
pub(super) fn ways_to(peer: IpAddr, ports: &Ports, underlay: &Underlay) -> Vec<Way> {
    let way = |hop: &KernelHop| {
        let port = ports.sections().find(|(_, section)| section.is_routed_by(&hop.interface));
        Way { device: port.and_then(|(id, _)| ports.device(id)), is_direct: hop.is_connected }
    };
    underlay.hops_to(peer).unwrap_or_default().iter().map(way).collect()
}
