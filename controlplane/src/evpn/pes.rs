//! The other PEs of one bridge: how each is reached, and which groups it has asked for.

use std::collections::BTreeMap;
use std::net::IpAddr;

use smallvec::SmallVec;
use tables::{Audience, Sender, VtepId};
use wire::bgp::evpn::{MulticastFlags, RouteDistinguisher};
use wire::bier::{BfrId, Bsl};
use wire::ip::Family;

use super::interest::Interest;
use super::routes::Flow;

/// `None` is the wildcard.
type GroupAndSource = (Option<IpAddr>, Option<IpAddr>);

/// What a usable IMET route says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Reach {
    pub vtep: IpAddr,
    pub vtep_id: VtepId,
    /// If it is in our sub-domain.
    pub bfr_id: Option<BfrId>,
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
    index: BTreeMap<IpAddr, u32>,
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

    /// How the frames of the PE with this originator address are known when they arrive.
    pub(super) fn senders(&self, originator: IpAddr) -> impl Iterator<Item = Sender> + use<> {
        let reach = self.get(originator).and_then(Pe::reach);
        let bit = reach.and_then(|reach| reach.bfr_id).map(|id| Sender::BfirId(id.get()));
        [Sender::Vtep(reach.map_or(originator, |reach| reach.vtep))].into_iter().chain(bit)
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
            pe.imets.retain(|imet| imet.0 != rd);
            pe.imets.extend(reach.map(|reach| (rd, reach)));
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

    /// The usable routes for `group`, or for `None` those for (*,*).
    pub fn routes(
        &self,
        group: Option<IpAddr>,
    ) -> impl Iterator<Item = (Option<IpAddr>, MulticastFlags, &Reach)> {
        let smets = self.smets.range((group, None)..).take_while(move |(key, _)| key.0 == group);
        smets.flat_map(|((_, source), smets)| {
            smets
                .iter()
                .filter_map(|smet| Some((*source, smet.flags, self.all[smet.pe as usize].reach()?)))
        })
    }

    pub fn interest(&self, group: IpAddr) -> Interest {
        let mut interest = Interest::default();
        self.routes(Some(group)).for_each(|(source, flags, _)| {
            interest.add_route(source, flags.versions(Family::of(group)))
        });
        interest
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
