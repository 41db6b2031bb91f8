//! The multicast routers behind one circuit, and how each has shown itself (RFC 4541 section 2.1.1).

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use tables::Drop;
use wire::ip::{self, Family};
use wire::membership::{Discovery, Query};

use crate::membership::{Settings, is_link_local, stand_in};
use crate::time::Time;

/// More signs than this on one port are remembered as one.
const MAX_SIGNS: usize = 32;
/// A router that comes or goes has every PE work out every group, so no message may hurry that.
const SHORTEST_HOLDTIME: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Protocol {
    Pim,
    RouterDiscovery,
    Membership,
}

/// A message that only a multicast router sends.
pub(super) struct Sign {
    protocol: Protocol,
    from: IpAddr,
    /// How long the router is taken for present. Zero says goodbye.
    holdtime: Duration,
}

impl Sign {
    /// Whether `packet` is for [`parse`](Self::parse), and no query or report.
    pub fn is_in(packet: &ip::Packet<'_>) -> bool {
        wire::pim::is_hello(packet) || Discovery::is_in(packet)
    }

    /// A PIM Hello, or Multicast Router Discovery (RFC 4286). A Solicitation shows no router.
    pub fn parse(packet: &ip::Packet<'_>) -> Result<Option<Self>, Drop> {
        let from = packet.source();
        if let Some(holdtime) = wire::pim::holdtime(packet) {
            return Ok(Some(Self { protocol: Protocol::Pim, from, holdtime }));
        }
        let holdtime = match Discovery::parse(packet).map_err(|_| Drop::MalformedMembership)? {
            Discovery::Solicitation => return Ok(None),
            _ if from.is_ipv6() && !is_link_local(from) => return Err(Drop::OffLinkMembership),
            // The NeighborDeadInterval of section 3.1.5.
            Discovery::Advertisement { interval, .. } => Duration::from_secs(interval.into()) * 3,
            Discovery::Termination => Duration::ZERO,
        };
        Ok(Some(Self { protocol: Protocol::RouterDiscovery, from, holdtime }))
    }

    /// `None` for the query of a snooping switch, or of a PE that shares our address.
    pub fn of_query(from: IpAddr, query: &Query, ours: &Settings) -> Option<Self> {
        if from == ours.address || from == stand_in(Family::of(from)) {
            return None;
        }
        let mut timers = ours.timers;
        // An older query says neither how often it comes nor how many may be lost, so only the
        // protocol's defaults can be relied on.
        let usual = config::Timers::default();
        timers.robustness = match query.robustness {
            0 => timers.robustness.max(usual.robustness),
            theirs => theirs,
        };
        timers.query_interval = match query.interval {
            Duration::ZERO => timers.query_interval.max(usual.query_interval.0),
            theirs => theirs,
        };
        timers.query_response_interval = query.max_response;
        let holdtime = timers.other_querier_present_interval();
        Some(Self { protocol: Protocol::Membership, from, holdtime })
    }
}

#[derive(Default)]
pub(super) struct Routers {
    /// Until when each sign holds.
    signs: BTreeMap<(Protocol, IpAddr), Time>,
}

impl Routers {
    pub fn is_empty(&self) -> bool {
        self.signs.is_empty()
    }

    pub fn has_querier(&self, family: Family) -> bool {
        self.signs.keys().any(|(protocol, from)| {
            (*protocol, Family::of(*from)) == (Protocol::Membership, family)
        })
    }

    pub fn hear(&mut self, now: Time, sign: Sign) {
        let (key, until) = ((sign.protocol, sign.from), now + sign.holdtime.max(SHORTEST_HOLDTIME));
        if let Some(known) = self.signs.get_mut(&key) {
            *known = until;
        } else if sign.holdtime.is_zero() {
            // The goodbye of a router that we never knew.
        } else if self.signs.len() < MAX_SIGNS {
            self.signs.insert(key, until);
        } else if let Some(last) = self.signs.values_mut().next_back() {
            *last = until.max(*last);
        }
    }

    pub fn deadline(&self) -> Time {
        self.signs.values().copied().min().unwrap_or(Time::NEVER)
    }

    pub fn handle_timeout(&mut self, now: Time) {
        self.signs.retain(|_, until| *until > now);
    }
}
