//! The other PEs of one bridge: who each is, how it is reached, and which groups it has asked for.
//!
//! A PE's originator address, next hop, VTEP and BFR-id may all differ, and each type of route names
//! only some. Its IMET route joins them in one record, which every decision asks.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use smallvec::SmallVec;
use tables::{Audience, Sender, VtepId};
use wire::bgp::evpn::{MulticastFlags, RouteDistinguisher};
use wire::bier::{BfrId, Bsl};
use wire::ip::Family;

use super::domain::Domain;
use super::interest::Interest;
use super::reachability::Reachability;
use super::routes::Flow;

/// `None` is the wildcard.
type GroupAndSource = (Option<IpAddr>, Option<IpAddr>);

/// What a usable IMET route says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Reach {
    pub next_hop: IpAddr,
    /// Where its floods go. Known unicast goes to the next hop of the station's route.
    pub vtep: IpAddr,
    pub vtep_id: VtepId,
    /// Its VNI, if that is not the bridge's.
    pub vni: Option<u32>,
    /// Its bit, if we can send to that.
    pub bfr_id: Option<BfrId>,
    /// Its BFR-id in our sub-domain, even if we cannot.
    pub sends_as: Option<BfrId>,
    /// By family.
    pub proxies: [bool; 2],
}

#[derive(Debug)]
pub(crate) struct Pe {
    pub originator: IpAddr,
    imets: SmallVec<[(RouteDistinguisher, Reach); 1]>,
    pub smets: u32,
}

impl Pe {
    pub fn reach(&self) -> Option<&Reach> {
        self.imets.first().map(|(_, reach)| reach)
    }

    fn addresses(&self) -> impl Iterator<Item = IpAddr> + use<> {
        let announced = self.reach().map(|reach| [reach.next_hop, reach.vtep]);
        announced.into_iter().flatten().chain([self.originator])
    }
}

#[derive(Clone, Copy, Debug)]
struct Smet {
    pe: u32,
    rd: RouteDistinguisher,
    flags: MulticastFlags,
}

#[derive(Debug, Default)]
pub(crate) struct Pes {
    /// One that has no route left is free for another.
    all: Vec<Pe>,
    unused: Vec<u32>,
    /// By originator.
    index: BTreeMap<IpAddr, u32>,
    /// Every address of those that have an IMET route. Several PEs may share a VTEP.
    addresses: BTreeSet<(IpAddr, u32)>,
    /// By group, and then source.
    smets: BTreeMap<GroupAndSource, SmallVec<[Smet; 1]>>,
}

impl Pes {
    pub fn get(&self, originator: IpAddr) -> Option<&Pe> {
        self.index.get(&originator).map(|pe| &self.all[*pe as usize])
    }

    pub fn iter(&self) -> impl Iterator<Item = &Pe> {
        self.index.values().map(|pe| &self.all[*pe as usize])
    }

    pub fn reaches(&self) -> impl Iterator<Item = &Reach> {
        self.all.iter().filter_map(Pe::reach)
    }

    /// Those with an IMET route that have `address`, in whatever role.
    fn all_at(&self, address: IpAddr) -> impl Iterator<Item = &Pe> {
        let found = self.addresses.range((address, 0)..=(address, u32::MAX));
        found.map(|(_, pe)| &self.all[*pe as usize])
    }

    /// The PE with an IMET route that has `address`, best as its originator.
    pub fn find(&self, address: IpAddr) -> Option<&Pe> {
        self.all_at(address).min_by_key(|pe| pe.originator != address)
    }

    /// All that the PE at `address` is known by. Without its IMET route, that is only `address`.
    pub fn aliases(&self, address: IpAddr) -> impl Iterator<Item = IpAddr> + use<> {
        [address].into_iter().chain(self.find(address).map(Pe::addresses).into_iter().flatten())
    }

    /// The VNI of the PE with this next hop, if that is not the bridge's.
    pub(super) fn vni_at(&self, next_hop: IpAddr) -> Option<u32> {
        self.find(next_hop)?.reach().filter(|reach| reach.next_hop == next_hop)?.vni
    }

    /// The bit that leads to the PE at `address`.
    pub(super) fn bfr_id(&self, address: IpAddr) -> Option<BfrId> {
        self.find(address)?.reach()?.bfr_id
    }

    /// Whether the underlay leads to the PE at `address`. An originator address need not be routed.
    pub fn is_reachable(&self, address: IpAddr, domain: &Domain, underlay: &Reachability) -> bool {
        let reach = self.find(address).and_then(Pe::reach);
        let next_hop = reach.filter(|reach| reach.vtep != address).map(|reach| reach.next_hop);
        let bit = domain.subdomain.map(|(index, _)| index).zip(reach.and_then(|it| it.bfr_id));
        underlay.leads_to(next_hop.unwrap_or(address), bit)
    }

    /// Every way in which the frames of the PEs at `addresses` may be known when they arrive. A PE
    /// may send by BIER though a basic session has stripped its BFR-id.
    pub(super) fn senders(&self, addresses: &BTreeSet<IpAddr>, domain: &Domain) -> Vec<Sender> {
        let all: BTreeSet<IpAddr> = addresses.iter().flat_map(|it| self.aliases(*it)).collect();
        let announced = addresses.iter().filter_map(|it| self.find(*it)?.reach()?.sends_as);
        let ids: BTreeSet<BfrId> =
            all.iter().filter_map(|it| domain.bfr_id_at(*it)).chain(announced).collect();
        let ids = ids.into_iter().map(|id| Sender::BfirId(id.get()));
        ids.chain(all.into_iter().map(Sender::Vtep)).collect()
    }

    /// Whether the PEs at `addresses` all send us routes for the joins that they hear.
    pub(super) fn all_have_proxy(&self, addresses: &BTreeSet<IpAddr>, family: Family) -> bool {
        let reach = |address: &IpAddr| self.find(*address).and_then(Pe::reach);
        addresses.iter().all(|it| reach(it).is_some_and(|reach| reach.proxies[family as usize]))
    }

    fn edit<R>(&mut self, originator: IpAddr, work: impl FnOnce(&mut Self, u32) -> R) -> R {
        let index = *self.index.entry(originator).or_insert_with(|| {
            self.unused.pop().unwrap_or_else(|| {
                self.all.push(Pe { originator, imets: SmallVec::new(), smets: 0 });
                self.all.len() as u32 - 1
            })
        });
        self.all[index as usize].originator = originator;
        let (result, pe) = (work(self, index), &self.all[index as usize]);
        if pe.imets.is_empty() && pe.smets == 0 {
            self.unused.extend(self.index.remove(&originator));
        }
        result
    }

    /// Says whether the way to the PE has changed, and whether it has asked for any group.
    pub fn set_imet(
        &mut self,
        originator: IpAddr,
        rd: RouteDistinguisher,
        reach: Option<Reach>,
    ) -> (bool, bool) {
        self.edit(originator, |pes, index| {
            let pe = &mut pes.all[index as usize];
            let before = pe.reach().copied();
            for address in pe.addresses() {
                pes.addresses.remove(&(address, index));
            }
            pe.imets.retain(|imet| imet.0 != rd);
            pe.imets.extend(reach.map(|reach| (rd, reach)));
            if pe.reach().is_some() {
                pes.addresses.extend(pe.addresses().map(|address| (address, index)));
            }
            (before.as_ref() != pe.reach(), pe.smets > 0)
        })
    }

    /// A SMET that comes before its PE's IMET waits here.
    pub fn set_smet(
        &mut self,
        originator: IpAddr,
        rd: RouteDistinguisher,
        (source, group): Flow,
        flags: Option<MulticastFlags>,
    ) {
        self.edit(originator, |pes, pe| {
            let smets = pes.smets.entry((group, source)).or_default();
            let before = smets.len();
            smets.retain(|smet| (smet.pe, smet.rd) != (pe, rd));
            smets.extend(flags.map(|flags| Smet { pe, rd, flags }));
            pes.all[pe as usize].smets =
                pes.all[pe as usize].smets + smets.len() as u32 - before as u32;
            if smets.is_empty() {
                pes.smets.remove(&(group, source));
            }
        });
    }

    pub fn groups(&self) -> impl Iterator<Item = IpAddr> + '_ {
        self.smets.keys().filter_map(|(group, _)| *group)
    }

    /// The PEs that can be reached and have a (*,*) route.
    pub fn wanting_every_group(&self) -> impl Iterator<Item = &Reach> {
        let smets = self.smets.get(&(None, None)).into_iter().flatten();
        smets.filter_map(|smet| self.all[smet.pe as usize].reach())
    }

    /// What each PE that can be reached wants of `group`.
    pub fn interests(&self, group: IpAddr) -> impl Iterator<Item = (&Reach, Interest)> {
        let smets = self.smets.range((Some(group), None)..);
        let smets = smets.take_while(|(key, _)| key.0 == Some(group));
        let routes = smets
            .flat_map(|((_, source), smets)| smets.iter().map(|it| (it.pe, *source, it.flags)));
        let interests = Interest::of_senders(Family::of(group), routes).into_iter();
        interests.filter_map(|(pe, interest)| Some((self.all[pe as usize].reach()?, interest)))
    }
}

/// Adds PEs to an audience: by their bits in `subdomain`, or else by their VTEPs.
pub(super) fn add_to<'a>(
    audience: &mut Audience,
    subdomain: Option<(u8, Bsl)>,
    pes: impl Iterator<Item = &'a Reach>,
) {
    let Audience { receivers, vteps } = audience;
    let mut bits = pes.filter_map(|pe| {
        vteps.extend(pe.bfr_id.is_none().then_some(pe.vtep_id));
        pe.bfr_id
    });
    match subdomain {
        Some((index, bsl)) => receivers.add_routers(index, bsl, bits),
        None => bits.by_ref().for_each(drop),
    }
    vteps.sort_unstable();
    vteps.dedup();
}
