//! Writing the workers' tables of the bridges' groups, stations and addresses. No other file changes them.

use std::sync::Arc;

use tables::{
    AddressKey, AddressTable, Audience, BridgeKey, BridgeTable, Map, MapWriter, Metered,
    MeteredWriter, Station, StationKey, StationTable,
};

use crate::interner::Interner;

#[derive(Default)]
pub(crate) struct Entries {
    audiences: MeteredWriter<BridgeKey, Audience>,
    stations: MapWriter<StationKey, Arc<Station>>,
    addresses: MapWriter<AddressKey, ()>,
    interner: Interner<Audience>,
    changed: bool,
}

impl Entries {
    pub fn audiences(&self) -> &Map<BridgeKey, Metered<Audience>> {
        self.audiences.current()
    }

    pub fn stations(&self) -> &StationTable {
        self.stations.current()
    }

    pub(super) fn set_audience(&mut self, key: BridgeKey, audience: Option<Audience>) {
        let audience = audience.map(|audience| self.interner.intern(audience));
        self.changed |= self.audiences.set(key, audience);
    }

    pub(super) fn set_station(&mut self, key: StationKey, station: Option<Station>) {
        self.changed |= self.stations.set(key, station.map(Arc::new));
    }

    pub(super) fn set_address(&mut self, key: AddressKey, is_answered: bool) {
        self.changed |= self.addresses.set(key, is_answered.then_some(()));
    }

    /// Whether an entry has changed since the last call.
    pub(super) fn take_changed(&mut self) -> bool {
        std::mem::take(&mut self.changed)
    }

    pub(super) fn snapshot(&mut self, workers: usize) -> (BridgeTable, StationTable, AddressTable) {
        (self.audiences.snapshot(workers), self.stations.snapshot(), self.addresses.snapshot())
    }
}
