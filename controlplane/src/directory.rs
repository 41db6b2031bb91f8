//! The routers that each sub-domain has, whether the file lists them or IS-IS has found them.
//!
//! A router stays in it while it has no path, so that a failure in the core changes no flow.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::net::IpAddr;

use config::Subdomain;
use wire::bier::{BfrId, BfrIds, Bsl};
use wire::ip::Family;

/// A router's BFR-prefix of each family, where that is known.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Prefixes([Option<IpAddr>; 2]);

impl Prefixes {
    pub fn get(&self, family: Family) -> Option<IpAddr> {
        self.0[family as usize]
    }

    /// The first of a family stays.
    pub fn add(&mut self, address: IpAddr) {
        self.0[Family::of(address) as usize].get_or_insert(address);
    }
}

impl FromIterator<IpAddr> for Prefixes {
    fn from_iter<I: IntoIterator<Item = IpAddr>>(addresses: I) -> Self {
        let mut prefixes = Self::default();
        for address in addresses {
            prefixes.add(address);
        }
        prefixes
    }
}

/// The routers of one sub-domain, this one included.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Routers {
    pub ids: BfrIds,
    /// Empty if nothing says where the routers are.
    pub prefixes: BTreeMap<BfrId, Prefixes>,
    /// How many sets have a BIFT.
    pub sets: usize,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Directory {
    /// By sub-domain and length.
    found: BTreeMap<(u8, Bsl), Routers>,
}

impl Directory {
    pub fn new(found: BTreeMap<(u8, Bsl), Routers>) -> Self {
        Self { found }
    }

    pub fn found(&self, subdomain: u8, bsl: Bsl) -> Option<&Routers> {
        self.found.get(&(subdomain, bsl))
    }

    pub fn routers(&self, section: &Subdomain) -> Cow<'_, Routers> {
        match self.found(section.id, section.bsl) {
            Some(found) if section.underlay == config::Underlay::Isis => Cow::Borrowed(found),
            _ => {
                let listed = section.routers.iter();
                let prefixes =
                    listed.map(|(id, router)| (id.0, router.prefixes().collect())).collect();
                Cow::Owned(Routers { ids: section.known_ids(), prefixes, sets: section.sets() })
            }
        }
    }
}
