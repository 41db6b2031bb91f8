//! The remote VXLAN Tunnel End Points, numbered for the tables.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use tables::VtepId;

use crate::time::Time;

pub(super) const MAX_VTEPS: usize = 4096;
/// How long a VTEP outlives its last use, so that one sweep serves many withdrawals.
const LINGER: Duration = Duration::from_secs(10);

/// A VTEP's address, and its VNI where that is not the bridge's. Each such pair has an id.
pub(crate) type Endpoint = (IpAddr, Option<u32>);

pub(crate) struct Vteps {
    ids: BTreeMap<Endpoint, VtepId>,
    /// Those of `ids` that BGP has named. Only they may send into an EVPN bridge.
    announced: BTreeSet<IpAddr>,
    unused: Vec<VtepId>,
    changed: bool,
    next_sweep: Time,
    /// Whether a route has found no room.
    refused: bool,
}

impl Default for Vteps {
    fn default() -> Self {
        let (ids, announced, unused) = Default::default();
        Self { ids, announced, unused, changed: false, next_sweep: Time::NEVER, refused: false }
    }
}

impl Vteps {
    pub fn iter(&self) -> impl Iterator<Item = (Endpoint, VtepId)> {
        self.ids.iter().map(|(endpoint, id)| (*endpoint, *id))
    }

    /// In rising order.
    pub fn announced(&self) -> impl Iterator<Item = IpAddr> {
        self.announced.iter().copied()
    }

    /// Whether either of those has changed since the last call.
    pub(super) fn take_changed(&mut self) -> bool {
        std::mem::take(&mut self.changed)
    }

    /// When [`keep_only`](Self::keep_only) is next due.
    pub(super) fn deadline(&self) -> Time {
        self.next_sweep
    }

    /// `None` when there are too many.
    fn id(&mut self, endpoint: Endpoint) -> Option<VtepId> {
        if !self.ids.contains_key(&endpoint) && self.ids.len() < MAX_VTEPS {
            let id = self.unused.pop().unwrap_or(self.ids.len() as VtepId);
            self.ids.insert(endpoint, id);
            self.changed = true;
        }
        self.refused |= !self.ids.contains_key(&endpoint);
        self.ids.get(&endpoint).copied()
    }

    /// For a PE that a route names.
    pub(super) fn announce(&mut self, address: IpAddr, vni: Option<u32>) -> Option<VtepId> {
        let id = self.id((address, vni))?;
        self.changed |= self.announced.insert(address);
        Some(id)
    }

    /// For a sender that only its traffic vouches for. Such may fill half of the table.
    pub(super) fn learn(&mut self, address: IpAddr) -> Option<VtepId> {
        let room = self.ids.len() < MAX_VTEPS / 2 || self.ids.contains_key(&(address, None));
        room.then(|| self.id((address, None)))?
    }

    /// Some VTEP may have lost its last use.
    pub(super) fn doubt(&mut self, now: Time) {
        self.next_sweep = self.next_sweep.min(now + LINGER);
    }

    /// Says whether refused routes should be tried again.
    pub(super) fn keep_only(
        &mut self,
        announced: &BTreeSet<Endpoint>,
        learnt: &BTreeSet<Endpoint>,
    ) -> bool {
        let (before, is_used) =
            (self.unused.len(), |at: &Endpoint| announced.contains(at) || learnt.contains(at));
        self.unused.extend(self.ids.extract_if(.., |at, _| !is_used(at)).map(|(_, id)| id));
        let addresses = BTreeSet::from_iter(announced.iter().map(|(address, _)| *address));
        let withdrawn = self.announced.extract_if(.., |at| !addresses.contains(at)).count() > 0;
        let freed = self.unused.len() > before;
        (self.changed, self.next_sweep) = (self.changed || freed || withdrawn, Time::NEVER);
        freed && std::mem::take(&mut self.refused)
    }
}
