//! The underlay's paths as BMLD last saw them, to tell which routers may have missed something.

use std::collections::BTreeMap;

use tables::NextHop;
use wire::bier::BfrId;

use crate::underlay::Routes;

/// By sub-domain entry.
#[derive(Debug, Default)]
pub(super) struct Paths(Vec<BTreeMap<BfrId, Vec<NextHop>>>);

impl Paths {
    pub fn new(routes: &[Routes]) -> Self {
        Self(routes.iter().map(|routes| routes.reachable.clone()).collect())
    }

    /// Whether the underlay has not been heard from yet.
    pub fn is_unknown(&self) -> bool {
        self.0.is_empty()
    }

    fn of(&self, subdomain: u8) -> impl Iterator<Item = (&BfrId, &Vec<NextHop>)> {
        self.0.get(usize::from(subdomain)).into_iter().flatten()
    }

    fn to(&self, subdomain: u8, id: BfrId) -> Option<&Vec<NextHop>> {
        self.0.get(usize::from(subdomain))?.get(&id)
    }

    pub fn reaches(&self, subdomain: u8, id: BfrId) -> bool {
        self.to(subdomain, id).is_some()
    }

    pub fn reachable(&self, subdomain: u8) -> impl Iterator<Item = BfrId> {
        self.of(subdomain).map(|(id, _)| *id)
    }

    /// The routers to which a path leads that is not the one in `former`.
    pub fn rerouted(&self, subdomain: u8, former: &Self) -> impl Iterator<Item = BfrId> {
        let changed = move |(id, now): &(&BfrId, _)| former.to(subdomain, **id) != Some(*now);
        self.of(subdomain).filter(changed).map(|(id, _)| *id)
    }
}
