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
    /// Whether a route has found no room.
    refused: bool,
}

impl Default for Vteps {
    fn default() -> Self {
        let (ids, unused) = Default::default();
        Self { ids, unused, changed: false, next_sweep: Time::NEVER, refused: false }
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
        self.refused |= !self.ids.contains_key(&address);
        self.ids.get(&address).copied()
    }

    /// For a sender that only its traffic vouches for. Such may fill half of the table.
    pub(super) fn learn(&mut self, address: IpAddr) -> Option<VtepId> {
        let room = self.ids.len() < MAX_VTEPS / 2 || self.ids.contains_key(&address);
        room.then(|| self.id(address))?
    }

    /// Some VTEP may have lost its last use.
    pub(super) fn doubt(&mut self, now: Time) {
        self.next_sweep = self.next_sweep.min(now + LINGER);
    }

    /// Says whether refused routes should be tried again.
    pub(super) fn keep_only(&mut self, used: &BTreeSet<IpAddr>) -> bool {
        let before = self.unused.len();
        self.unused.extend(
            self.ids.extract_if(.., |address, _| !used.contains(address)).map(|(_, id)| id),
        );
        let freed = self.unused.len() > before;
        (self.changed, self.next_sweep) = (self.changed || freed, Time::NEVER);
        freed && std::mem::take(&mut self.refused)
    }
}
