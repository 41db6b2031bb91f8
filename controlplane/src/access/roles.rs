//! One access port's roles on its LAN, as forwarder and as querier, in both families.
//!
//! With `forward = "elected"` the port sends hellos all the time. Any other port sends them only
//! while it gives up the querier's role, so that the next router need not wait for a timeout, and
//! while another router learns the members.

use std::collections::BTreeSet;
use std::time::Duration;

use config::Forward;
use tables::Drop;
use wire::election::{Fitness, Hello};
use wire::ethernet::MacAddr;
use wire::ip::Family;
use wire::membership::Version;

use super::election::{Election, Partner};
use super::hellos::{Hellos, hold_time};
use super::lan::Lan;
use super::situation::Situation;
use super::survey::{self, Survey};
use crate::output::Output;
use crate::protocol::{Changed, Duty};
use crate::time::Time;

/// Between the hellos of a port that takes no part in the election.
const SLOW_INTERVAL: Duration = Duration::from_secs(1);
/// How long a draining querier waits for another to answer its hello with a query.
const SUCCESSION: Duration = Duration::from_millis(200);

/// What [`Hello::older_queriers`] stand for.
const OLDER_QUERIERS: [(Family, Version); 3] =
    [(Family::V4, Version::V1), (Family::V4, Version::V2), (Family::V6, Version::V2)];

/// A port's two families.
pub(super) type Lans = [Lan; 2];

pub(super) struct Roles {
    port: tables::Port,
    section: config::Port,
    has_link: bool,
    /// Only with `forward = "elected"`.
    election: Option<Election>,
    survey: Survey,
    hellos: Hellos,
    connected: bool,
    complained_of: bool,
    draining_since: Option<Time>,
    /// What the hellos of other routers have said, and until when that holds.
    other_unfit_until: Time,
    other_learning_until: Time,
    forwarders_groups: (u32, Time),
}

impl Roles {
    pub(super) fn new(now: Time, port: &tables::Port, section: &config::Port, link: bool) -> Self {
        let mut roles = Self {
            port: port.clone(),
            section: section.clone(),
            has_link: link,
            election: None,
            survey: Survey::new(),
            hellos: Hellos::default(),
            connected: true,
            complained_of: false,
            draining_since: None,
            other_unfit_until: Time::ZERO,
            other_learning_until: Time::ZERO,
            forwarders_groups: (0, Time::ZERO),
        };
        roles.start(now);
        roles
    }

    /// As a newcomer to the LAN.
    fn start(&mut self, now: Time) {
        let listening_until = now + hold_time(self.section.forward_interval());
        self.election = self.elects().then(|| Election::new(false, listening_until));
        self.survey = Survey::new();
        if self.section.forward != Forward::Always && self.has_link {
            self.survey.listen(now);
            self.survey.learn(now);
        }
    }

    /// Takes over the state of `old`, which was this port before a reload.
    pub(super) fn succeed(&mut self, old: Self, now: Time, lans: &Lans, out: &mut Output) {
        let (port, section) = (self.port.clone(), self.section.clone());
        let mut old = std::mem::replace(self, old);
        if (self.port.device, self.port.vlan) != (port.device, port.vlan) {
            return std::mem::swap(self, &mut old);
        }
        // The others know us by our MAC address.
        if (self.port.mac != port.mac || !old.elects())
            && let Some(last) = self.hellos.last().filter(|last| last.elects).cloned()
        {
            self.hellos.say_goodbye(last, &self.port, out);
        }
        let forwards = lans.iter().any(Lan::forwards);
        let election = self.election.take().unwrap_or(Election::new(forwards, now));
        self.election = old.elects().then_some(election);
        if section.forward == Forward::Always {
            self.survey = Survey::new();
        } else if self.section.upstream && !section.upstream {
            self.survey.learn(now);
        }
        (self.port, self.section) = (port, section);
    }

    pub(super) fn port(&self) -> &tables::Port {
        &self.port
    }

    pub(super) fn elects(&self) -> bool {
        self.section.forward == Forward::Elected
    }

    pub(super) fn partners(&self) -> impl Iterator<Item = &Partner> {
        self.election.iter().flat_map(Election::partners)
    }

    pub(super) fn unheard_by(&self) -> impl Iterator<Item = MacAddr> {
        self.partners().filter(|partner| !partner.hears_us()).map(|partner| partner.hello.sender)
    }

    pub(super) fn handle_link(&mut self, now: Time, up: bool) {
        self.has_link = up;
        self.start(now);
    }

    /// An IGMP or MLD message has come.
    pub(super) fn hear(&mut self) {
        self.survey.hear();
    }

    pub(super) fn handle_hello(
        &mut self,
        now: Time,
        hello: Hello,
        lans: &mut Lans,
        out: &mut Output,
    ) -> Result<(), Drop> {
        if hello.sender == self.port.mac {
            return Err(Drop::BadHello);
        }
        let (until, fitness) = (now + hello.hold, hello.fitness);
        self.other_unfit_until = if fitness.connected && fitness.in_service { now } else { until };
        if !fitness.knows_members {
            // It cannot tell from its probes who the querier is.
            if self.other_learning_until <= now {
                lans.iter_mut().for_each(|lan| lan.assert_querier(now));
            }
            self.other_learning_until = until;
        }
        if hello.forwards {
            self.forwarders_groups = (hello.groups, until);
        }
        for ((family, version), seconds) in OLDER_QUERIERS.into_iter().zip(hello.older_queriers) {
            if let Some(host) = lans[family as usize].upstream_mut() {
                host.adopt_older_querier(now, version, Duration::from_secs(seconds.into()));
            }
        }
        if hello.hold.is_zero() || !(hello.queries || self.is_unfit()) {
            resign(now, &hello, lans);
        }
        if hello.elects != self.elects() && !hello.hold.is_zero() && out.may_warn("forward", now) {
            let (name, other) = (&self.section.name, hello.addresses[0]);
            tracing::warn!(
                "only one of port {name} and router {other} has forward = \"elected\", so both may \
                 forward; set it on every router of the LAN"
            );
        }
        let Some(election) = self.election.as_mut().filter(|_| hello.elects && self.has_link)
        else {
            return Ok(());
        };
        // It has been on the LAN without our hearing it, and so may hosts have been.
        let is_established = !hello.hold.is_zero()
            && (fitness.knows_members || (hello.forwards && self.survey.is_quiet()));
        if election.handle_hello(now, self.port.mac, hello)? && is_established {
            self.learn(now, lans);
        }
        Ok(())
    }

    fn learn(&mut self, now: Time, lans: &mut Lans) {
        self.survey.learn(now);
        lans.iter_mut().for_each(|lan| lan.reintroduce(now));
    }

    /// Whether the querier's role is better left to another router.
    fn is_unfit(&self) -> bool {
        self.draining_since.is_some()
            || (self.section.forward == Forward::IfQuerier && !self.connected)
    }

    /// Two unfit routers hold the usual election, or both would forward.
    fn stands_aside(&self, now: Time) -> bool {
        self.survey.is_learning() || (self.is_unfit() && self.other_unfit_until <= now)
    }

    pub(super) fn deadline(&self) -> Time {
        let election = self.election.as_ref().map_or(Time::NEVER, Election::deadline);
        election.min(self.survey.deadline()).min(self.hellos.deadline())
    }

    /// Works out the roles after any input, and sends what is due.
    pub(super) fn update(
        &mut self,
        now: Time,
        situation: &Situation,
        lans: &mut Lans,
        out: &mut Output,
    ) -> Changed {
        self.observe(now, situation, lans);
        let learning = self.survey.is_learning();
        let aside = self.stands_aside(now);
        let probes = self.survey.poll_probe(now);
        for lan in lans.iter_mut() {
            lan.stand_aside(now, aside);
            lan.handle_timeout(now, out);
            if probes {
                lan.probe(now, survey::RESPONSE, out);
            }
        }

        let speaks =
            self.elects() || learning || self.is_unfit() || self.other_learning_until > now;
        let hello = (speaks && self.has_link).then(|| self.hello(now, situation, lans));
        if let (Some(election), Some(hello)) = (&mut self.election, &hello) {
            // Only a port that can probe knows that the fault is its own.
            let is_deaf = !hello.fitness.hears_lan && self.complained_of && !self.section.upstream;
            election.decide(now, hello, !is_deaf);
        }
        let changed = lans.iter_mut().map(|lan| self.assign(lan, out)).collect();
        match hello {
            Some(hello) => {
                let hello = Hello { forwards: lans.iter().any(Lan::forwards), ..hello };
                self.hellos.announce(now, hello, self.interval(), &self.port, out);
            }
            None => self.hellos.stop(),
        }
        changed
    }

    /// Notes who has gone, and what has changed in the rest of the router.
    fn observe(&mut self, now: Time, situation: &Situation, lans: &mut Lans) {
        self.draining_since = situation.draining.then(|| self.draining_since.unwrap_or(now));
        if self.section.forward == Forward::Always {
            return;
        }
        for last in self.election.as_mut().map(|it| it.expire(now)).unwrap_or_default() {
            resign(now, &last, lans);
            if !last.hold.is_zero() {
                self.survey.listen(now);
            }
        }
        let complained_of = self.elects() && situation.complaints.contains(&self.port.mac);
        if complained_of && !self.complained_of && self.partners().next().is_none() {
            self.survey.listen(now);
        }
        let connected = situation.reach.is_connected(&self.partner_names());
        if connected && !self.connected && self.has_link {
            // The egress routers' wishes, and our own streams, take as long to come.
            self.learn(now, lans);
        }
        (self.connected, self.complained_of) = (connected, complained_of);
        let (theirs, until) = self.forwarders_groups;
        self.survey
            .conclude(now, situation.overlay_behind || (until > now && theirs > groups(lans)));
    }

    fn partner_names(&self) -> BTreeSet<wire::bfr::Bfr> {
        self.election.as_ref().map(Election::names).unwrap_or_default()
    }

    fn interval(&self) -> Duration {
        if self.elects() { self.section.forward_interval() } else { SLOW_INTERVAL }
    }

    pub(super) fn hello(&self, now: Time, situation: &Situation, lans: &Lans) -> Hello {
        let heard: Vec<MacAddr> = self.partners().map(|partner| partner.hello.sender).collect();
        // Members that do not answer may be behind a switch that keeps our probes to itself.
        let is_alone = heard.is_empty() && (self.complained_of || groups(lans) == 0);
        Hello {
            sender: self.port.mac,
            hold: hold_time(self.interval()),
            elects: self.elects(),
            forwards: lans.iter().any(Lan::forwards),
            queries: !self.stands_aside(now),
            was_cut_off: self.survey.was_cut_off(),
            fitness: Fitness {
                hears_lan: !(is_alone && self.survey.is_unanswered(now)),
                connected: self.connected,
                knows_members: !self.survey.is_learning(),
                in_service: self.draining_since.is_none(),
            },
            priority: self.section.forward_priority(),
            missing: situation.reach.missing(&self.partner_names()),
            groups: groups(lans),
            addresses: lans.each_ref().map(Lan::address),
            older_queriers: OLDER_QUERIERS.map(|(family, version)| {
                let host = lans[family as usize].upstream();
                let remaining = host.map(|it| it.older_querier(now, version)).unwrap_or_default();
                remaining.as_secs().try_into().unwrap_or(u16::MAX)
            }),
            names: situation.reach.names.clone(),
            heard,
        }
    }

    fn assign(&self, lan: &mut Lan, out: &mut Output) -> Changed {
        let learning = self.survey.is_learning();
        let (forwards, stands_by) = match (&self.election, self.section.forward) {
            (Some(election), _) => (election.forwards(), true),
            // Its probes do not tell it of a querier, so one that is learning may not begin.
            (None, Forward::IfQuerier) => {
                (self.has_link && lan.is_querier() && (lan.forwards() || !learning), learning)
            }
            _ => (true, false),
        };
        lan.assign(forwards, stands_by, out)
    }

    /// What a drain has not handed over.
    pub(super) fn duty(&self, now: Time, lans: &Lans) -> Option<Duty> {
        let forwards = self.has_link && lans.iter().any(Lan::forwards);
        let what = format!("forwarding on port {}", self.section.name);
        let Some(election) = &self.election else {
            let may_come = self.other_learning_until > now
                || self.draining_since.is_none_or(|since| now < since + SUCCESSION);
            let obstacle = (!may_come).then_some("no other router has become the querier");
            let is_ours = forwards && self.section.forward == Forward::IfQuerier;
            return is_ours.then_some(Duty { what, obstacle });
        };
        let others = || election.candidates().map(|partner| &partner.hello);
        let is_fit = |it: &Hello| it.fitness.in_service && it.fitness.connected >= self.connected;
        if !forwards {
            let is_vacant = others().any(is_fit) && !others().any(|it| it.forwards);
            return is_vacant.then_some(Duty { what, obstacle: None });
        }
        let obstacle = match others().next() {
            None => Some("no other router is heard there"),
            Some(_) if others().any(is_fit) => None,
            Some(_) => Some("the other routers there are drained, or cut off from the domain"),
        };
        Some(Duty { what, obstacle })
    }

    /// Lets the other routers take our roles at once.
    pub(super) fn retire(
        &mut self,
        now: Time,
        situation: &Situation,
        lans: &Lans,
        out: &mut Output,
    ) {
        if self.has_link && (self.elects() || lans.iter().any(Lan::is_querier)) {
            let hello = self.hello(now, situation, lans);
            self.hellos.say_goodbye(hello, &self.port, out);
        }
        self.handle_link(now, false);
    }
}

/// The sender of `hello` does not query any more.
fn resign(now: Time, hello: &Hello, lans: &mut Lans) {
    for (lan, address) in lans.iter_mut().zip(hello.addresses) {
        lan.handle_resignation(now, address);
    }
}

fn groups(lans: &Lans) -> u32 {
    lans.iter().filter_map(Lan::querier).map(|querier| querier.members().len() as u32).sum()
}
