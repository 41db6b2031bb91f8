//! What the rest of the router means for its fitness to serve a LAN.

use std::collections::BTreeSet;

use config::{Config, Underlay};
use wire::bfr::{Bfr, MAX_LISTED};
use wire::ethernet::MacAddr;

use crate::underlay::{self, Routes};

#[derive(Debug, Default)]
pub(super) struct Situation {
    pub reach: Reach,
    pub draining: bool,
    /// Whether some egress router wants more than we know of yet.
    pub overlay_behind: bool,
    /// Our MAC addresses of which another router says, over BIER, that they do not hear it.
    pub complaints: Vec<MacAddr>,
}

/// Which routers of the domain a path leads to.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Reach {
    pub names: Vec<Bfr>,
    has_domain: bool,
    /// The first few: more than all the routers on one LAN can name.
    reachable: Vec<Bfr>,
    unreachable: BTreeSet<Bfr>,
}

impl Reach {
    pub fn new(config: &Config, routes: &[Routes]) -> Self {
        let entries = || config.subdomains.iter().map(|entry| entry.id).zip(routes);
        let reachable = entries().flat_map(|(subdomain, routes)| {
            routes.reachable.keys().map(move |&id| Bfr { subdomain, id })
        });
        // IS-IS remembers routers that have gone, which a partner that started later never knew.
        let listed =
            entries().zip(&config.subdomains).filter(|(_, it)| it.underlay != Underlay::Isis);
        let unreachable = listed.flat_map(|((subdomain, routes), _)| {
            routes.unreachable.keys().map(move |&id| Bfr { subdomain, id })
        });
        Self {
            names: underlay::own_names(config),
            has_domain: !config.subdomains.is_empty(),
            reachable: reachable.take(MAX_LISTED * MAX_LISTED + 1).collect(),
            unreachable: unreachable.collect(),
        }
    }

    /// A path to the `partners` on the same LAN brings that LAN nothing.
    pub fn is_connected(&self, partners: &BTreeSet<Bfr>) -> bool {
        !self.has_domain || self.reachable.iter().any(|bfr| !partners.contains(bfr))
    }

    pub fn missing(&self, partners: &BTreeSet<Bfr>) -> u16 {
        let missing = self.unreachable.len() - partners.intersection(&self.unreachable).count();
        missing.try_into().unwrap_or(u16::MAX)
    }
}
