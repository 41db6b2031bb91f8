//! `forward = "elected"`: which of the bierd routers on a LAN forwards there.
//!
//! A router takes the role only while nobody has it. So a change is always the forwarder's doing:
//! it stops and says so, and the best of the others starts when it hears that.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use tables::Drop;
use wire::bfr::{Bfr, MAX_LISTED};
use wire::election::Hello;
use wire::ethernet::MacAddr;

use crate::time::Time;

/// How long a fitter router must have been so. Both hear of most changes, but not at one moment.
const SETTLING: Duration = Duration::from_millis(200);
/// How long a router that is only preferred must have been so, for its streams to have come.
const PREEMPTION: Duration = Duration::from_secs(1);
/// How long a forwarder that does not hear us has to find out that it hears nobody.
const ONE_WAY: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub(crate) struct Partner {
    pub hello: Hello,
    until: Time,
    /// Since when its hellos have not named us.
    one_way_since: Option<Time>,
}

impl Partner {
    pub fn hears_us(&self) -> bool {
        self.one_way_since.is_none()
    }
}

#[derive(Debug)]
pub(super) struct Election {
    partners: BTreeMap<MacAddr, Partner>,
    forwards: bool,
    /// Until then, a forwarder may be there that we have not heard yet.
    listening_until: Time,
    outranked_since: Option<Time>,
}

/// The greatest wins.
fn rank(hello: &Hello) -> impl Ord + use<> {
    (merit(hello), hello.priority, Reverse((hello.addresses[0], hello.sender)))
}

fn merit(hello: &Hello) -> impl Ord + use<> {
    (hello.fitness, Reverse(hello.missing))
}

/// When two parts of a LAN are joined again, the forwarder of the part with the hosts stays.
fn rank_as_forwarder(hello: &Hello) -> impl Ord + use<> {
    (hello.fitness, !hello.was_cut_off, rank(hello))
}

impl Election {
    pub fn new(forwards: bool, listening_until: Time) -> Self {
        Self { partners: BTreeMap::new(), forwards, listening_until, outranked_since: None }
    }

    pub fn forwards(&self) -> bool {
        self.forwards
    }

    pub fn partners(&self) -> impl Iterator<Item = &Partner> {
        self.partners.values()
    }

    /// Those that can serve the LAN at all.
    pub fn candidates(&self) -> impl Iterator<Item = &Partner> {
        self.partners().filter(|partner| partner.hello.fitness.hears_lan)
    }

    pub fn names(&self) -> BTreeSet<Bfr> {
        self.partners().flat_map(|partner| &partner.hello.names).copied().collect()
    }

    /// Says whether its sender is new.
    pub fn handle_hello(&mut self, now: Time, own: MacAddr, hello: Hello) -> Result<bool, Drop> {
        let known = self.partners.get(&hello.sender);
        if known.is_none() && self.partners.len() == MAX_LISTED {
            return Err(Drop::BadHello);
        }
        let since = known.and_then(|known| known.one_way_since).unwrap_or(now);
        let one_way_since = (!hello.heard.contains(&own)).then_some(since);
        let partner = Partner { until: now + hello.hold, one_way_since, hello };
        Ok(self.partners.insert(partner.hello.sender, partner).is_none())
    }

    /// The last hellos of the routers that have gone.
    pub fn expire(&mut self, now: Time) -> Vec<Hello> {
        let gone = self.partners.extract_if(.., |_, partner| partner.until <= now);
        gone.map(|(_, partner)| partner.hello).collect()
    }

    pub fn deadline(&self) -> Time {
        self.partners().map(|partner| partner.until).min().unwrap_or(Time::NEVER)
    }

    /// Call this at least with each hello, sent or received. `own` is the one that we would send.
    pub fn decide(&mut self, now: Time, own: &Hello, may_forward: bool) {
        let outranked_since = self.outranked_since.take().unwrap_or(now);
        if !self.forwards {
            let is_below = |it: &Partner| !it.hello.forwards && rank(&it.hello) < rank(own);
            self.forwards =
                may_forward && self.listening_until <= now && self.candidates().all(is_below);
            return;
        }
        let prevails = |rival: &Partner| match rival.one_way_since {
            None => rank_as_forwarder(&rival.hello) > rank_as_forwarder(own),
            // It will not yield to a router that it does not hear.
            Some(since) => since + ONE_WAY <= now,
        };
        if !may_forward || self.candidates().any(|it| it.hello.forwards && prevails(it)) {
            self.forwards = false;
            return;
        }
        let best = self.candidates().filter(|it| it.hears_us()).map(|it| &it.hello);
        if let Some(patience) = best.max_by_key(|it| rank(it)).and_then(|it| patience(own, it)) {
            self.forwards = now < outranked_since + patience;
            self.outranked_since = self.forwards.then_some(outranked_since);
        }
    }
}

/// How long the forwarder goes on before it hands over to `best`, if it does.
fn patience(own: &Hello, best: &Hello) -> Option<Duration> {
    if best.fitness > own.fitness && !(own.fitness.connected && own.fitness.in_service) {
        Some(Duration::ZERO)
    } else if rank(best) < rank(own) || !best.fitness.knows_members {
        None
    } else if merit(best) > merit(own) {
        Some(SETTLING)
    } else {
        // A drained router has been told that it has nothing left, and may be stopped any moment.
        best.fitness.in_service.then_some(PREEMPTION)
    }
}
