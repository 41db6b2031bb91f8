//! A bridge's MAC addresses: learning, ageing, mobility and aliasing (RFC 7432 sections 9, 14, 15).

use std::cell::Cell;
use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::Bound;

use smallvec::SmallVec;
use tables::{Drop, Gate, Place, PortId, Receivers, Station, StationKey};
use wire::bgp::evpn::{Esi, RouteDistinguisher};
use wire::ethernet::MacAddr;

use super::circuit::Circuit;
use super::domain::Domain;
use super::entries::Entries;
use super::pes::Pes;
use super::segment::Segments;
use super::shared::Shared;
use super::vteps::Endpoint;
use crate::output::Output;
use crate::time::Time;
use crate::worklist::Worklist;

/// Orders sequence numbers that may have wrapped around (section 15).
fn compare(a: u32, b: u32) -> Ordering {
    (a.wrapping_sub(b) as i32).cmp(&0)
}

fn later(a: u32, b: u32) -> u32 {
    std::cmp::max_by(a, b, |a, b| compare(*a, *b))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Learnt {
    Port(PortId),
    /// In a bridge without EVPN.
    Vtep(IpAddr),
}

#[derive(Clone, Copy, Debug)]
struct Local {
    at: Learnt,
    esi: Esi,
    sequence: u32,
    seen: Time,
}

/// A MAC/IP Advertisement route.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Remote {
    pub key: (RouteDistinguisher, Option<IpAddr>),
    pub vtep: IpAddr,
    /// Its VNI, if that is not the bridge's.
    pub vni: Option<u32>,
    pub esi: Esi,
    pub sticky: bool,
    pub sequence: u32,
}

#[derive(Debug, Default)]
pub(crate) struct Record {
    local: Option<Local>,
    remote: SmallVec<[Remote; 1]>,
    /// How often it has moved here since when.
    moves: (u8, Time),
}

impl Record {
    pub fn is_learnt(&self) -> bool {
        self.local.is_some()
    }

    /// Its MAC Mobility sequence number.
    pub fn sequence(&self) -> u32 {
        let ours = self.local.map(|local| local.sequence);
        ours.or(self.best().map(|best| best.sequence)).unwrap_or(0)
    }

    fn best(&self) -> Option<&Remote> {
        self.remote.iter().max_by(|a, b| a.rank(b))
    }
}

impl Remote {
    /// The greater wins (section 15).
    fn rank(&self, other: &Self) -> Ordering {
        let sequence = compare(self.sequence, other.sequence);
        self.sticky.cmp(&other.sticky).then(sequence).then(other.vtep.cmp(&self.vtep))
    }
}

/// Where the stations that we have lately forgotten were: behind a port, or with `None` another PE.
/// One that is unplugged is forgotten before it turns up elsewhere, and has moved all the same.
#[derive(Default)]
struct Departed {
    recent: BTreeMap<MacAddr, Option<Learnt>>,
    earlier: BTreeMap<MacAddr, Option<Learnt>>,
}

impl Departed {
    /// Remembers at least the last `limit`, and at most twice as many.
    fn note(&mut self, mac: MacAddr, from: Option<Learnt>, limit: usize) {
        if self.recent.len() >= limit {
            self.earlier = std::mem::take(&mut self.recent);
        }
        self.recent.insert(mac, from);
    }

    fn was_elsewhere(&self, mac: MacAddr, at: Learnt) -> bool {
        self.recent.get(&mac).or(self.earlier.get(&mac)).is_some_and(|from| *from != Some(at))
    }
}

pub(crate) struct Stations {
    records: BTreeMap<MacAddr, Record>,
    /// The A-D per EVI routes, each with its PE's own VNI.
    aliases: BTreeMap<(Esi, IpAddr, RouteDistinguisher), Option<u32>>,
    settled: Vec<MacAddr>,
    departed: Departed,
    dirty: Worklist<MacAddr>,
    everything_changed: bool,
    /// How many are learnt, and how many may be.
    learnt: usize,
    limit: usize,
    next_aging: Time,
}

impl Stations {
    pub(super) fn new(now: Time) -> Self {
        let (records, aliases, dirty) = Default::default();
        Self {
            records,
            aliases,
            settled: Vec::new(),
            departed: Departed::default(),
            dirty,
            everything_changed: false,
            learnt: 0,
            limit: 0,
            next_aging: now,
        }
    }

    pub(super) fn reconfigure(&mut self, now: Time, domain: &Domain, limits: &config::Limits) {
        self.limit = limits.macs_per_bridge as usize;
        if self.learnt > self.limit {
            let surplus = Cell::new(self.learnt - self.limit);
            self.forget(|_, _| surplus.replace(surplus.get().saturating_sub(1)) > 0);
        }
        self.next_aging = self.next_aging.min(now + domain.section.mac_aging() / 4);
    }

    pub fn learnt(&self) -> usize {
        self.learnt
    }

    pub(super) fn is_empty(&self) -> bool {
        self.records.is_empty()
    }

    pub(super) fn is_settled(&self) -> bool {
        self.dirty.is_empty() && !self.everything_changed
    }

    /// The stations whose addresses are above `after`, in rising order.
    pub fn after(&self, after: Option<MacAddr>) -> impl Iterator<Item = (&MacAddr, &Record)> {
        self.records.range((after.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded))
    }

    /// The way to any station that another PE advertises may have changed.
    pub(super) fn touch_all(&mut self) {
        self.everything_changed = true;
    }

    fn forget(&mut self, gone: impl Fn(MacAddr, &mut Local) -> bool) {
        for (mac, record) in &mut self.records {
            if let Some(local) = record.local.take_if(|local| gone(*mac, local)) {
                self.departed.note(*mac, Some(local.at), self.limit);
                self.learnt -= 1;
                self.dirty.insert(*mac);
            }
        }
    }

    pub(super) fn forget_port(&mut self, port: PortId) {
        self.forget(|_, local| local.at == Learnt::Port(port));
    }

    /// Forgets what was learnt on one port or anywhere, and says how many stations that was. One
    /// that was taken for a duplicate may move again (RFC 7432 section 15.1).
    pub(super) fn clear(&mut self, port: Option<PortId>) -> usize {
        let before = self.learnt;
        self.forget(|_, local| port.is_none_or(|port| local.at == Learnt::Port(port)));
        self.records.values_mut().for_each(|record| record.moves = Default::default());
        before - self.learnt
    }

    pub(super) fn forget_all(&mut self) {
        self.dirty.extend(std::mem::take(&mut self.records).into_keys());
    }

    /// A MAC/IP Advertisement route with this key, or its withdrawal.
    pub(super) fn set_remote(
        &mut self,
        mac: MacAddr,
        key: (RouteDistinguisher, Option<IpAddr>),
        route: Option<Remote>,
    ) {
        let remote = &mut self.records.entry(mac).or_default().remote;
        let was_advertised = !remote.is_empty();
        remote.retain(|earlier| earlier.key != key);
        remote.extend(route);
        if was_advertised && remote.is_empty() {
            self.departed.note(mac, None, self.limit);
        }
        self.dirty.insert(mac);
    }

    pub(super) fn set_alias(&mut self, alias: (Esi, IpAddr, RouteDistinguisher), vni: Option<u32>) {
        self.everything_changed |= self.aliases.insert(alias, vni) != Some(vni);
    }

    pub(super) fn remove_alias(&mut self, alias: (Esi, IpAddr, RouteDistinguisher)) {
        self.everything_changed |= self.aliases.remove(&alias).is_some();
    }

    pub(super) fn deadline(&self) -> Time {
        if self.learnt > 0 { self.next_aging } else { Time::NEVER }
    }

    pub(super) fn vteps(&self) -> impl Iterator<Item = Endpoint> + '_ {
        let learnt = self.records.values().filter_map(|record| {
            if let Learnt::Vtep(vtep) = record.local?.at { Some((vtep, None)) } else { None }
        });
        let routes = self.records.values().flat_map(|record| &record.remote);
        let aliases = self.aliases.iter().map(|(alias, vni)| (alias.1, *vni));
        learnt.chain(routes.map(|route| (route.vtep, route.vni))).chain(aliases)
    }

    /// The segment and sequence number of a station that we have learnt.
    pub(super) fn own(&self, mac: MacAddr) -> Option<(Esi, u32)> {
        self.records.get(&mac)?.local.map(|local| (local.esi, local.sequence))
    }

    /// Those that have been settled since the last call, if the bridge has bindings to follow them.
    pub(super) fn take_settled(&mut self) -> Vec<MacAddr> {
        std::mem::take(&mut self.settled)
    }

    /// A frame from `mac` came in `at` a place on the segment `esi`. Says whether the station has
    /// come from elsewhere.
    pub(super) fn learn(
        &mut self,
        now: Time,
        mac: MacAddr,
        at: Learnt,
        esi: Esi,
        domain: &Domain,
        out: &mut Output,
    ) -> bool {
        let local = self.records.get(&mac).and_then(|record| record.local);
        if local.is_some_and(|local| local.at == at) {
            return false;
        }
        if local.is_none() && self.learnt >= self.limit {
            out.refuse(Drop::MacLimit);
            return false;
        }
        let record = self.records.entry(mac).or_default();
        let has_moved = match (local, record.best()) {
            (Some(_), _) => true,
            (None, Some(best)) => best.esi != esi || esi == Esi::ZERO,
            (None, None) => self.departed.was_elsewhere(mac, at),
        };
        let ours = local.map(|local| local.sequence.wrapping_add((local.esi != esi).into()));
        let at_least = |sequence| ours.map_or(sequence, |ours| later(ours, sequence));
        let sequence = match record.best().copied() {
            None => ours.unwrap_or(0),
            // A host that is heard through both of its PEs has not moved.
            Some(best) if best.esi == esi && esi != Esi::ZERO => at_least(best.sequence),
            Some(best) => {
                // A MAC that moves this often in this time is two stations (section 15.1).
                let (most, window) = domain.section.duplicate_detection();
                if now - record.moves.1 >= window {
                    record.moves = (0, now);
                }
                if best.sticky || record.moves.0 >= most {
                    if out.may_warn("duplicate mac", now) {
                        let (bridge, other) = (&domain.section.name, best.vtep);
                        tracing::warn!(
                            "{mac} in bridge {bridge} is here and also behind {other}, where it stays; look for a loop or a second station"
                        );
                    }
                    out.drop(Drop::DuplicateMac);
                    return false;
                }
                record.moves.0 += 1;
                at_least(best.sequence.wrapping_add(1))
            }
        };
        record.local = Some(Local { at, esi, sequence, seen: now });
        self.learnt += usize::from(local.is_none());
        self.dirty.insert(mac);
        has_moved
    }

    pub(super) fn age(&mut self, now: Time, domain: &Domain, entries: &Entries) {
        if self.deadline() > now {
            return;
        }
        let (id, aging, table) = (domain.id, domain.section.mac_aging(), entries.stations());
        self.next_aging = now + aging / 4;
        self.forget(|mac, local| {
            if table.get(&StationKey::new(id, mac)).is_some_and(|station| station.take_seen()) {
                local.seen = now;
            }
            now - local.seen >= aging
        });
    }

    /// Says whether `budget` was enough.
    pub(super) fn settle(
        &mut self,
        now: Time,
        budget: &mut usize,
        domain: &Domain,
        circuits: &[Circuit],
        pes: &Pes,
        shared: &mut Shared,
    ) -> bool {
        if std::mem::take(&mut self.everything_changed) {
            let advertised = self.records.iter().filter(|(_, record)| !record.remote.is_empty());
            self.dirty.extend(advertised.map(|(mac, _)| *mac));
        }
        while *budget > 0
            && let Some(mac) = self.dirty.pop()
        {
            *budget -= 1;
            let mut record = self.records.remove(&mac).unwrap_or_default();
            if let (Some(best), Some(local)) = (record.best().copied(), &mut record.local) {
                if best.esi == local.esi && best.esi != Esi::ZERO {
                    local.sequence = later(local.sequence, best.sequence);
                } else if best.sticky
                    || compare(best.sequence, local.sequence)
                        .then(shared.advertiser.address().cmp(&best.vtep))
                        .is_gt()
                {
                    record.local = None;
                    self.learnt -= 1;
                }
            }
            if let Some(evi) = &domain.evi {
                let state = record.local.map(|local| (local.esi, local.sequence));
                evi.set_mac(mac, state, &mut shared.advertiser);
            }
            self.settled.extend(domain.table.suppresses.then_some(mac));
            let place = self.place(&record, domain, circuits, pes, shared);
            let station = place.map(|place| Station::new(place, record.is_learnt()));
            shared.entries.set_station(StationKey::new(domain.id, mac), station);
            if record.local.is_some() || !record.remote.is_empty() {
                self.records.insert(mac, record);
            } else {
                shared.vteps.doubt(now);
            }
        }
        self.dirty.is_empty()
    }

    fn place(
        &self,
        record: &Record,
        domain: &Domain,
        circuits: &[Circuit],
        pes: &Pes,
        shared: &mut Shared,
    ) -> Option<Place> {
        match record.local.map(|local| local.at) {
            Some(Learnt::Port(port)) => return Some(Place::Port(port)),
            Some(Learnt::Vtep(vtep)) => {
                return Some(Place::Remote(vec![(
                    shared.vteps.learn(vtep)?,
                    Receivers::default(),
                )]));
            }
            None => {}
        }
        // A route that leads nowhere does not hide a worse one (RFC 4271 section 9.1.2).
        let mut routes: SmallVec<[&Remote; 2]> = record.remote.iter().collect();
        while let Some((at, _)) = routes.iter().enumerate().max_by(|(_, a), (_, b)| a.rank(b)) {
            let best = routes.swap_remove(at);
            routes.retain(|route| (route.esi, route.vtep) != (best.esi, best.vtep));
            let mut ours = circuits.iter().filter(|circuit| circuit.esi() == Some(best.esi));
            if let Some(circuit) = ours.find(|circuit| circuit.gate() != Gate::Closed) {
                return Some(Place::Port(circuit.id()));
            }
            let vteps = self.vteps_of(best, record, pes, &shared.segments);
            let remote = |(vtep, vni): Endpoint| {
                // Naming the VTEP is what has the kernel asked for its route.
                let id = shared.vteps.announce(vtep, vni)?;
                let mut bit = Receivers::default();
                if let Some((index, bsl)) = domain.subdomain {
                    bit.add_routers(index, bsl, pes.bfr_id(vtep));
                }
                pes.is_reachable(vtep, domain, &shared.reachability).then_some((id, bit))
            };
            let reachable: Vec<_> = vteps.into_iter().filter_map(remote).collect();
            if !reachable.is_empty() {
                return Some(Place::Remote(reachable));
            }
        }
        None
    }

    /// The PEs that have a station, if `route` is right about its segment.
    fn vteps_of(
        &self,
        route: &Remote,
        record: &Record,
        pes: &Pes,
        segments: &Segments,
    ) -> BTreeMap<IpAddr, Option<u32>> {
        let esi = route.esi;
        if esi == Esi::ZERO || esi == Esi::MAX {
            return BTreeMap::from([(route.vtep, route.vni)]);
        }
        let advertising =
            record.remote.iter().filter(|it| it.esi == esi).map(|it| (it.vtep, it.vni));
        let first = (esi, IpAddr::from([0; 4]), RouteDistinguisher([0; 8]));
        let aliases = self.aliases.range(first..);
        let aliases =
            aliases.take_while(|(alias, _)| alias.0 == esi && !segments.is_single_active(esi));
        // One withdrawn A-D per ES route takes its PE out of every MAC's paths (section 8.2).
        let is_attached = |(vtep, _): &Endpoint| segments.has(esi, pes.aliases(*vtep));
        aliases
            .map(|(alias, vni)| (alias.1, vni.or(pes.vni_at(alias.1))))
            .chain(advertising)
            .filter(is_attached)
            .collect()
    }
}
