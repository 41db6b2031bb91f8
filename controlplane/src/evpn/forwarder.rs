//! One circuit's part in its segment's election, and what it lets through meanwhile (RFC 7432
//! section 8.5).

use std::net::IpAddr;

use tables::Gate;

use super::domain::Domain;
use super::election::{self, Candidate};
use super::pes::{Pe, Pes};
use super::segment::Segment;
use super::shared::Shared;
use crate::time::Time;

/// What an election depends on, beside the segment.
pub(super) struct Ballot {
    /// Our originator address.
    pub us: IpAddr,
    /// The segment's other PEs that can forward.
    pub partners: Vec<Candidate>,
    pub tag: u32,
    /// Since when the bridge has been able to reach another PE.
    pub in_company: Option<Time>,
    pub single_active: bool,
}

#[derive(Default)]
pub(super) struct Forwarder {
    /// The Designated Forwarder, and from when it may act if it is us.
    elected: Option<(IpAddr, Time)>,
    /// When the wait ends that began as the bridge could first reach another PE.
    known_from: Option<Time>,
    /// The algorithm that our route asked for at the last election.
    asked: u8,
}

impl Ballot {
    pub fn new(
        segment: &Segment,
        domain: &Domain,
        pes: &Pes,
        in_company: Option<Time>,
        shared: &Shared,
    ) -> Self {
        let is_reachable = |address| pes.is_reachable(address, domain, &shared.reachability);
        let is_partner = |pe: &Pe| segment.candidates().any(|((it, _), _)| it == pe.originator);
        // If no PE answers, not even one that is elsewhere, then the fault is ours.
        let is_cut_off =
            !pes.iter().any(|pe| is_reachable(pe.originator)) && !pes.iter().all(is_partner);
        let partners = segment.candidates().filter(|((originator, _), next_hop)| {
            is_cut_off || is_reachable(pes.find(*originator).map_or(*next_hop, |pe| pe.originator))
        });
        Self {
            us: shared.advertiser.address(),
            partners: partners.map(|(partner, _)| partner).collect(),
            tag: domain.section.df_tag.unwrap_or(domain.section.vni),
            in_company,
            single_active: shared.segments.is_single_active(segment.section().esi),
        }
    }
}

impl Forwarder {
    pub fn elected(&self) -> Option<IpAddr> {
        self.elected.map(|(winner, _)| winner)
    }

    /// A reload may have made `df-wait` shorter.
    pub fn end_waits_by(&mut self, latest: Time) {
        let own_turn = self.elected.as_mut().map(|(_, from)| from);
        for end in self.known_from.iter_mut().chain(own_turn) {
            *end = latest.min(*end);
        }
    }

    /// When the segment's other PEs have had the time to hear of us. They could not while we were
    /// cut off from everyone, and have then elected another forwarder.
    fn ready(&self, segment: &Segment) -> Option<Time> {
        segment.ready().map(|ready| ready.max(self.known_from.unwrap_or(Time::ZERO)))
    }

    /// When the next wait ends.
    pub fn deadline(&self, now: Time, segment: &Segment) -> Time {
        let ends = self.ready(segment).into_iter().chain(self.elected.map(|(_, from)| from));
        ends.filter(|end| *end > now).min().unwrap_or(Time::NEVER)
    }

    pub fn elect(&mut self, now: Time, segment: &Segment, ballot: &Ballot) -> Gate {
        let section = segment.section();
        let heard = ballot.in_company.map(|since| since + section.df_wait());
        self.known_from = heard.map(|heard| self.known_from.unwrap_or(heard));
        let Some(ready) = self.ready(segment) else {
            self.elected = None;
            return Gate::Closed;
        };
        let mut candidates = ballot.partners.clone();
        candidates.extend((!segment.is_yielded()).then_some((ballot.us, segment.election())));
        candidates.sort_by_key(|(pe, _)| *pe);
        candidates.dedup_by_key(|(pe, _)| *pe);
        let is_partner = |address| ballot.partners.iter().any(|(pe, _)| *pe == address);
        let winner = election::elect(segment.algorithm(), &candidates, section.esi, ballot.tag)
            .unwrap_or(ballot.us);
        // Until our new route reaches it, a partner with a preference may win by the old one.
        let asked = std::mem::replace(&mut self.asked, segment.election().algorithm);
        let is_contested = asked != self.asked
            && ballot
                .partners
                .iter()
                .any(|(_, vote)| vote.algorithm == asked && vote.preference > 0);
        // A forwarder that is still there may not know yet that it has lost. A gap is better than
        // two forwarders.
        let from = match self.elected {
            Some((earlier, from)) if earlier == winner => from,
            Some((earlier, _)) if is_partner(earlier) || is_contested => now + section.df_wait(),
            _ => now,
        };
        self.elected = Some((winner, from));
        if winner == ballot.us && now >= from.max(ready) {
            Gate::Open
        } else if ballot.single_active {
            Gate::Closed
        } else if now >= ready {
            Gate::LocalOnly
        } else {
            Gate::UnicastOnly
        }
    }
}
