//! The remote VXLAN Tunnel End Points, numbered for the tables.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use tables::VtepId;

use crate::Time;

pub(super) const MAX_VTEPS: usize = 4096;
/// How long a VTEP outlives its last use, so that one sweep serves many withdrawals.
const LINGER: Duration = Duration::from_secs(10);

pub(crate) struct Vteps {
    pub ids: BTreeMap<IpAddr, VtepId>,
    unused: Vec<VtepId>,
    /// Whether `ids` has changed since the router last resolved their next hops.
    pub changed: bool,
    pub(super) next_sweep: Time,
}

impl Default for Vteps {
    fn default() -> Self {
        Self { ids: BTreeMap::new(), unused: Vec::new(), changed: false, next_sweep: Time::NEVER }
    }
}

impl Vteps {
    /// `None` when there are too many.
    pub(super) fn id(&mut self, address: IpAddr) -> Option<VtepId> {
        if !self.ids.contains_key(&address) && self.ids.len() < MAX_VTEPS {
            let id = self.unused.pop().unwrap_or(self.ids.len() as VtepId);
            self.ids.insert(address, id);
            self.changed = true;
        }
        self.ids.get(&address).copied()
    }

    /// Some VTEP may have lost its last use.
    pub(super) fn doubt(&mut self, now: Time) {
        self.next_sweep = self.next_sweep.min(now + LINGER);
    }

    pub(super) fn keep_only(&mut self, used: &BTreeSet<IpAddr>) {
        let before = self.unused.len();
        self.unused.extend(
            self.ids.extract_if(.., |address, _| !used.contains(address)).map(|(_, id)| id),
        );
        (self.changed, self.next_sweep) = (self.changed || self.unused.len() > before, Time::NEVER);
    }
}
