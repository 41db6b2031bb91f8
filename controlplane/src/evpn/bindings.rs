//! Which station has which IP address, for answering ARP and ND in its name (RFC 9161).

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};

use smallvec::SmallVec;
use tables::{AddressKey, BridgeId, Drop, Place, Port, StationKey, Target};
use wire::bgp::evpn::RouteDistinguisher;
use wire::bgp::{Attributes, ExtendedCommunity};
use wire::ethernet::MacAddr;
use wire::resolution::{Claim, Owner, Question, is_host};

use super::domain::Domain;
use super::entries::Entries;
use super::shared::Shared;
use super::stations::Stations;
use crate::output::Output;
use crate::time::Time;
use crate::worklist::Worklist;

/// A duplicate is held for this many windows of detection, as by the defaults of section 3.7.
const HOLD_DOWN: u32 = 3;

/// A MAC/IP Advertisement route that has an IP address.
#[derive(Clone, Copy, Debug)]
pub(super) struct Route {
    rd: RouteDistinguisher,
    owner: Owner,
    is_immutable: bool,
}

impl Route {
    /// Without the community of RFC 9047 a station counts as a host: FRR sends it only for a router.
    pub fn new(rd: RouteDistinguisher, mac: MacAddr, attributes: &Attributes) -> Self {
        let (mut is_router, mut is_immutable) = (false, false);
        for community in &attributes.communities {
            if let ExtendedCommunity::ArpNd { router, immutable, .. } = *community {
                (is_router, is_immutable) = (router, immutable);
                break;
            }
        }
        Self { rd, owner: Owner { mac, is_router }, is_immutable }
    }
}

#[derive(Debug, Default)]
struct Record {
    /// Its owner on one of our ports, and when that last said so.
    local: Option<(Owner, Time)>,
    /// The latest comes last.
    remote: SmallVec<[Route; 1]>,
    /// The station of our own route for it.
    advertised: Option<MacAddr>,
    /// The station that it is listed for.
    listed: Option<MacAddr>,
    /// How often it has changed its owner since when.
    moves: (u8, Time),
    /// It is a duplicate until then.
    held: Option<Time>,
}

impl Record {
    fn fixed(&self) -> Option<Owner> {
        self.remote.iter().find(|route| route.is_immutable).map(|route| route.owner)
    }

    fn owner(&self) -> Option<Owner> {
        let latest = self.local.map(|(owner, _)| owner).or(self.remote.last().map(|it| it.owner));
        self.fixed().or(latest.filter(|_| self.held.is_none()))
    }

    /// Notes that `mac` has the address, which is a duplicate if that changes too often (section 3.7).
    fn pass_to(&mut self, now: Time, mac: MacAddr, domain: &Domain) -> Result<(), MacAddr> {
        let Some(former) = self.owner().filter(|it| it.mac != mac && self.fixed().is_none()) else {
            return Ok(());
        };
        let (most, window) = domain.section.duplicate_detection();
        if self.moves.0 == 0 || now - self.moves.1 >= window {
            self.moves = (0, now);
        }
        self.moves.0 += 1;
        if self.moves.0 < most {
            return Ok(());
        }
        (self.moves.0, self.held) = (0, Some(now + window * HOLD_DOWN));
        Err(former.mac)
    }
}

#[derive(Default)]
pub(crate) struct Bindings {
    records: BTreeMap<IpAddr, Record>,
    by_station: BTreeSet<(MacAddr, IpAddr)>,
    dirty: Worklist<IpAddr>,
    /// How many are learnt on our ports, and how many may be.
    learnt: usize,
    limit: usize,
    next_aging: Option<Time>,
    answered: u64,
}

impl Bindings {
    pub fn learnt(&self) -> usize {
        self.learnt
    }

    /// How many requests it has answered.
    pub fn answered(&self) -> u64 {
        self.answered
    }

    pub fn of_station(&self, mac: MacAddr) -> impl Iterator<Item = IpAddr> + '_ {
        addresses(&self.by_station, mac)
    }

    pub(super) fn set_limit(&mut self, limit: usize) {
        self.limit = limit;
        let mut surplus = self.learnt.saturating_sub(limit);
        if surplus > 0 {
            self.forget(|_| surplus.checked_sub(1).map(|rest| surplus = rest).is_some());
        }
    }

    /// Forgets the learnt addresses that are `gone`, by when they were last heard.
    fn forget(&mut self, mut gone: impl FnMut(Time) -> bool) {
        for (address, record) in &mut self.records {
            if record.local.take_if(|(_, heard)| gone(*heard)).is_some() {
                self.learnt -= 1;
                self.dirty.insert(*address);
            }
        }
    }

    pub(super) fn forget_all(&mut self) {
        self.forget(|_| true);
        for (address, record) in &mut self.records {
            (record.remote, record.held) = Default::default();
            self.dirty.insert(*address);
        }
    }

    /// Ends the hold of every duplicate.
    pub(super) fn release(&mut self) {
        self.release_until(Time::NEVER);
    }

    fn release_until(&mut self, time: Time) {
        for (address, record) in &mut self.records {
            if record.held.take_if(|until| *until <= time).is_some() {
                self.dirty.insert(*address);
            }
        }
    }

    /// Section 3.2.
    pub(super) fn learn(&mut self, now: Time, claim: Claim, domain: &Domain, out: &mut Output) {
        let Claim { address, owner, overrides } = claim;
        if let Some((known, heard)) =
            self.records.get_mut(&address).and_then(|it| it.local.as_mut())
            && known.mac == owner.mac
        {
            self.dirty.extend((*known != owner).then_some(address));
            (*known, *heard) = (owner, now);
            return;
        }
        let is_new = self.records.get(&address).is_none_or(|record| record.local.is_none());
        if !overrides {
            return;
        } else if is_new && self.learnt >= self.limit {
            return out.refuse(Drop::AddressLimit);
        }
        let record = self.records.entry(address).or_default();
        if record.held.is_some() || record.fixed().is_some_and(|fixed| fixed.mac != owner.mac) {
            return out.drop(Drop::DuplicateAddress);
        }
        self.dirty.insert(address);
        self.next_aging.get_or_insert(now + domain.section.mac_aging() / 4);
        if let Err(other) = record.pass_to(now, owner.mac, domain) {
            self.learnt -= usize::from(record.local.take().is_some());
            return report(now, address, [other, owner.mac], domain, out);
        }
        record.local = Some((owner, now));
        self.learnt += usize::from(is_new);
    }

    /// A route with this `key` for `address`, or its withdrawal.
    pub(super) fn set_remote(
        &mut self,
        now: Time,
        address: IpAddr,
        key: (RouteDistinguisher, MacAddr),
        route: Option<Route>,
        domain: &Domain,
        out: &mut Output,
    ) {
        if !is_host(address) {
            return;
        }
        self.dirty.insert(address);
        let record = self.records.entry(address).or_default();
        let at = record.remote.iter().position(|known| (known.rd, known.owner.mac) == key);
        match (at, route) {
            (Some(at), Some(route)) => record.remote[at] = route,
            (Some(at), None) => drop(record.remote.remove(at)),
            (None, Some(route)) => {
                let mac = route.owner.mac;
                if let Err(other) = record.pass_to(now, mac, domain) {
                    self.next_aging.get_or_insert(now + domain.section.mac_aging() / 4);
                    report(now, address, [other, mac], domain, out);
                }
                // The route is later news than what we had learnt.
                self.learnt -= usize::from(record.local.take_if(|it| it.0.mac != mac).is_some());
                record.remote.push(route);
            }
            (None, None) => {}
        }
    }

    /// Section 3.3. A worker has flooded the request if its table did not have the address.
    pub(super) fn answer(
        &mut self,
        question: &Question,
        port: &Port,
        bridge: BridgeId,
        entries: &Entries,
        out: &mut Output,
    ) {
        let Some(owner) = self.records.get(&question.target).and_then(Record::owner) else {
            return;
        };
        let station = entries.stations().get(&StationKey::new(bridge, owner.mac));
        let hears_it = station.is_some_and(|it| it.place == Place::Port(port.id));
        // A station that has moved or restarted asks whether its own address is in use.
        if !hears_it && owner.mac != question.asker {
            self.answered += 1;
            out.send(Target::Port(port.id), question.answer(owner, port.vlan));
        }
    }

    pub(super) fn deadline(&self) -> Time {
        self.next_aging.unwrap_or(Time::NEVER)
    }

    /// Section 3.5.
    pub(super) fn age(&mut self, now: Time, domain: &Domain) {
        if self.deadline() > now {
            return;
        }
        let aging = domain.section.mac_aging();
        self.forget(|heard| now - heard >= aging);
        self.release_until(now);
        let has_timers = self.learnt > 0 || self.records.values().any(|it| it.held.is_some());
        self.next_aging = has_timers.then(|| now + aging / 4);
    }

    /// Follows the `stations`, and says whether `budget` was enough.
    pub(super) fn settle(
        &mut self,
        budget: &mut usize,
        domain: &Domain,
        stations: &mut Stations,
        shared: &mut Shared,
    ) -> bool {
        for mac in stations.take_settled() {
            self.dirty.extend(addresses(&self.by_station, mac));
        }
        while *budget > 0
            && let Some(address) = self.dirty.pop()
        {
            *budget -= 1;
            let mut record = self.records.remove(&address).unwrap_or_default();
            let state = record.local.and_then(|(owner, _)| stations.own(owner.mac));
            self.learnt -= usize::from(record.local.take_if(|_| state.is_none()).is_some());
            let ours = record.local.map(|(owner, _)| owner);
            if let Some(evi) = &domain.evi {
                let former = std::mem::replace(&mut record.advertised, ours.map(|it| it.mac));
                if let Some(mac) = former.filter(|_| former != record.advertised) {
                    evi.withdraw_binding(mac, address, &mut shared.advertiser);
                }
                if let Some((owner, state)) = ours.zip(state) {
                    evi.advertise_binding(owner, address, state, &mut shared.advertiser);
                }
            }
            let listed = ours.or(record.owner()).map(|owner| owner.mac);
            if let Some(former) = std::mem::replace(&mut record.listed, listed) {
                self.by_station.remove(&(former, address));
            }
            self.by_station.extend(listed.map(|mac| (mac, address)));
            shared.entries.set_address(AddressKey(domain.id, address), record.owner().is_some());
            // Hosts make the duplicates, so only so many are held that no route names.
            let is_held = record.held.is_some() && self.records.len() < 2 * self.limit;
            if record.local.is_some() || !record.remote.is_empty() || is_held {
                self.records.insert(address, record);
            }
        }
        self.dirty.is_empty()
    }
}

fn addresses(
    by_station: &BTreeSet<(MacAddr, IpAddr)>,
    mac: MacAddr,
) -> impl Iterator<Item = IpAddr> + '_ {
    let from_first = by_station.range((mac, IpAddr::V4(Ipv4Addr::UNSPECIFIED))..);
    from_first.take_while(move |it| it.0 == mac).map(|it| it.1)
}

fn report(
    now: Time,
    address: IpAddr,
    [one, other]: [MacAddr; 2],
    domain: &Domain,
    out: &mut Output,
) {
    out.drop(Drop::DuplicateAddress);
    if out.may_warn("duplicate address", now) {
        let bridge = &domain.section.name;
        tracing::warn!(
            "{address} in bridge {bridge} is claimed by both {one} and {other}, so requests for it \
             are flooded; give one of them another address"
        );
    }
}
