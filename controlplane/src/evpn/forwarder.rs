//! One circuit's part in its segment's election, and what it lets through meanwhile (RFC 7432
//! section 8.5).

use std::net::IpAddr;

use tables::Gate;

use super::election;
use super::segment::Segment;
use crate::time::Time;

/// What an election depends on, beside the segment.
pub(super) struct Ballot {
    /// Our originator address.
    pub us: IpAddr,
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
        let partners = segment.partners();
        let mut candidates = partners.clone();
        candidates.extend((!segment.is_yielded()).then_some(ballot.us));
        candidates.sort_unstable();
        candidates.dedup();
        let winner = election::elect(segment.algorithm(), &candidates, section.esi, ballot.tag)
            .unwrap_or(ballot.us);
        // A forwarder that is still there may not know yet that it has lost. A gap is better than
        // two forwarders.
        let from = match self.elected {
            Some((earlier, from)) if earlier == winner => from,
            Some((earlier, _)) if partners.contains(&earlier) => now + section.df_wait(),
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
