//! Ethernet segments (RFC 7432 section 8): ours, and what the other PEs say of theirs.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use config::{Config, DfAlgorithm, RedundancyMode};
use tables::DeviceId;
use wire::bgp::evpn::{Detail, Esi, RouteDistinguisher, RouteKey};
use wire::bgp::{DfElection, ExtendedCommunity};

use super::election::Candidate;
use super::routes::Advertiser;
use super::vote::Vote;
use crate::ports::Ports;
use crate::protocol::Duty;
use crate::time::Time;

/// The Ethernet Tag of an A-D per ES route.
pub(super) const MAX_ET: u32 = u32::MAX;
/// As many route targets as leave room in an UPDATE (RFC 7432 section 8.2).
const TARGETS_PER_ROUTE: usize = 256;
/// The same for IPv6 route targets, which have 20 bytes.
const WIDE_TARGETS_PER_ROUTE: usize = 100;
/// BGP does not say when another PE has acted on a withdrawal. A drain gives it this long.
const WITHDRAWAL: Duration = Duration::from_millis(200);

/// What another PE's Ethernet Segment route says.
#[derive(Clone, Copy, Debug)]
pub(super) struct Member {
    pub next_hop: IpAddr,
    pub election: DfElection,
    /// Whether the route came over a basic session.
    pub is_basic: bool,
}

#[derive(Debug)]
pub(crate) struct Segment {
    section: config::Segment,
    device: DeviceId,
    /// When the other PEs have had the time to hear of us; `None` without a link.
    ready: Option<Time>,
    /// By originator.
    members: BTreeMap<(IpAddr, RouteDistinguisher), Member>,
    vote: Vote,
    advertised: Vec<RouteKey>,
    disagreeing: bool,
    /// When a drain left the segment to its other PEs, while they have it.
    yielded: Option<Time>,
}

impl Segment {
    pub fn section(&self) -> &config::Segment {
        &self.section
    }

    pub fn ready(&self) -> Option<Time> {
        self.ready
    }

    pub fn is_yielded(&self) -> bool {
        self.yielded.is_some()
    }

    /// During a drain: from when the other PEs no longer send us the segment's traffic.
    pub fn handed_over(&self) -> Option<Time> {
        self.yielded.map(|since| since + WITHDRAWAL)
    }

    /// In rising order.
    pub fn partners(&self) -> Vec<IpAddr> {
        let mut partners: Vec<IpAddr> = self.members.keys().map(|member| member.0).collect();
        partners.dedup();
        partners
    }

    /// The other PEs, each with the next hop of its route. One may come twice.
    pub(super) fn candidates(&self) -> impl Iterator<Item = (Candidate, IpAddr)> + '_ {
        self.members.iter().map(|((pe, _), member)| ((*pe, member.election), member.next_hop))
    }

    /// What our Ethernet Segment route asks for.
    pub fn election(&self) -> DfElection {
        self.vote.election(&self.section)
    }

    /// Ours if all agree, and otherwise the default (RFC 8584 section 2.2).
    pub fn algorithm(&self) -> DfAlgorithm {
        let ours = match self.vote {
            Vote::Following => DfAlgorithm::HighestPreference,
            _ => self.section.df_algorithm,
        };
        let agrees = |Member { election, .. }: &Member| {
            (election.algorithm, election.capabilities) == (ours as u8, 0)
        };
        if self.members.values().all(agrees) { ours } else { DfAlgorithm::Modulo }
    }

    /// When we have heard the other PEs' votes, if the first PE was found at `in_company`.
    fn informed(&self, in_company: Option<Time>) -> Time {
        match (self.ready, in_company, self.yielded) {
            (Some(ready), Some(since), None) => ready.max(since + self.section.df_wait()),
            _ => Time::NEVER,
        }
    }

    fn next_vote(&self, now: Time, us: IpAddr, in_company: Option<Time>) -> Vote {
        // FRR does not fall back to the default election, but stops forwarding. A preference of
        // zero, which FRR cannot have, is that of another PE that only follows.
        let insists = |Member { election, is_basic, .. }: &Member| {
            *is_basic
                && election.algorithm == DfAlgorithm::HighestPreference as u8
                && election.preference > 0
        };
        if !self.section.df_algorithm.is_by_preference() && self.members.values().any(insists) {
            Vote::Following
        } else if self.section.df_preempt() {
            Vote::Configured
        } else if now < self.informed(in_company) {
            Vote::Returning
        } else {
            self.vote.beside(&self.section, us, self.candidates().map(|(partner, _)| partner))
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Segments {
    own: BTreeMap<Esi, Segment>,
    /// The A-D per ES routes, by next hop: whether each says single-active.
    attached: BTreeMap<Esi, BTreeMap<(IpAddr, RouteDistinguisher), bool>>,
    /// Whether a segment that was yielded has come back to us, and must be advertised again.
    resumed: bool,
    /// Since when some bridge has known another PE.
    in_company: Option<Time>,
}

impl Segments {
    pub fn own(&self, esi: Esi) -> Option<&Segment> {
        self.own.get(&esi)
    }

    /// Ours.
    pub fn iter(&self) -> impl Iterator<Item = &Segment> {
        self.own.values()
    }

    /// Says whether a segment is new.
    pub fn reconfigure(&mut self, now: Time, config: &Config, ports: &Ports) -> bool {
        let mut new = false;
        // Without either we hear of no withdrawal, and import the table anew for the next.
        if config.bridges.is_empty() && config.segments.is_empty() {
            self.attached.clear();
        }
        for section in &config.segments {
            let Some(port) = ports.named(&section.port) else { continue };
            let Some(device) = ports.device(port) else { continue };
            let ready = ports.has_link(port).then(|| now + section.df_wait());
            let segment = self.own.entry(section.esi).or_insert_with(|| {
                new = true;
                Segment {
                    section: section.clone(),
                    device,
                    ready,
                    members: BTreeMap::new(),
                    vote: Vote::of_newcomer(section),
                    advertised: Vec::new(),
                    disagreeing: false,
                    yielded: None,
                }
            });
            if segment.device != device {
                (segment.device, segment.ready) = (device, ready);
            }
            segment.ready = segment.ready.map(|ready| ready.min(now + section.df_wait()));
            // The operator's new choice holds at once, whoever forwards (RFC 9785 section 4.1).
            if Vote::Configured.election(section) != Vote::Configured.election(&segment.section) {
                segment.vote = Vote::Configured;
            }
            segment.section = section.clone();
        }
        new
    }

    pub fn on(&self, config: &Config, device: DeviceId) -> Option<Esi> {
        let configured = |segment: &&Segment| config.segments.contains(&segment.section);
        self.own
            .values()
            .filter(configured)
            .find(|segment| segment.device == device)
            .map(|segment| segment.section.esi)
    }

    pub fn handle_link(&mut self, now: Time, device: DeviceId, up: bool) {
        for segment in self.own.values_mut().filter(|segment| segment.device == device) {
            segment.ready = up.then(|| now + segment.section.df_wait());
        }
    }

    /// Leaves each segment to its other PEs, if it has any; or takes part in all again.
    pub fn drain(&mut self, now: Time, draining: bool) {
        for segment in self.own.values_mut() {
            let yields = draining && !segment.members.is_empty();
            segment.yielded = yields.then(|| segment.yielded.unwrap_or(now));
        }
    }

    /// Gives the segments whose vote has changed.
    pub(super) fn review_votes(
        &mut self,
        now: Time,
        us: IpAddr,
        in_company: impl FnOnce() -> bool,
    ) -> Vec<Esi> {
        let in_company = !self.own.is_empty() && in_company();
        self.in_company = in_company.then(|| self.in_company.unwrap_or(now));
        let mut changed = Vec::new();
        for (esi, segment) in &mut self.own {
            let vote = segment.next_vote(now, us, self.in_company);
            if std::mem::replace(&mut segment.vote, vote) != vote {
                changed.push(*esi);
            }
        }
        changed
    }

    /// When a vote may next change by itself.
    pub(super) fn deadline(&self) -> Time {
        let returning = self.iter().filter(|segment| segment.vote == Vote::Returning);
        returning.map(|segment| segment.informed(self.in_company)).min().unwrap_or(Time::NEVER)
    }

    pub fn take_resumed(&mut self) -> bool {
        std::mem::take(&mut self.resumed)
    }

    pub fn duties(&self, now: Time) -> Vec<Duty> {
        let duty = |segment: &Segment| {
            let obstacle = match segment.handed_over() {
                Some(since) if since <= now => return None,
                Some(_) => None,
                None => Some("no other PE serves it"),
            };
            Some(Duty { what: format!("segment {}", segment.section.esi), obstacle })
        };
        self.iter().filter(|segment| segment.ready.is_some()).filter_map(duty).collect()
    }

    /// Brings each segment's own routes up to date, and forgets those that `config` no longer has.
    pub fn advertise(&mut self, config: &Config, ports: &Ports, to: &mut Advertiser) {
        self.own.retain(|&esi, segment| {
            let configured = config.segments.contains(&segment.section);
            let mut routes = Vec::new();
            if let (true, Some(_), Some(rd)) =
                (configured, segment.ready, config.route_distinguisher(0))
            {
                let mut communities =
                    vec![ExtendedCommunity::EsImport(esi.es_import()), ExtendedCommunity::VXLAN];
                let election = Some(segment.election()).filter(|it| *it != DfElection::default());
                communities.extend(election.map(ExtendedCommunity::df_election));
                routes.push((RouteKey::Segment { rd, esi, originator: to.address() }, communities));

                let on_it = |bridge: &&config::Bridge| {
                    let listed = ports.listed(config, &bridge.ports);
                    listed.into_iter().any(|port| ports.device(port) == Some(segment.device))
                };
                let targets: BTreeSet<_> = config
                    .bridges
                    .iter()
                    .filter(on_it)
                    .filter_map(|bridge| bridge.route_target)
                    .collect();
                let targets: Vec<_> =
                    targets.into_iter().map(ExtendedCommunity::RouteTarget).collect();
                let label = ExtendedCommunity::esi_label(
                    segment.section.mode == RedundancyMode::SingleActive,
                );
                let has_wide = targets.iter().any(|target| target.is_wide());
                let per_route = if has_wide { WIDE_TARGETS_PER_ROUTE } else { TARGETS_PER_ROUTE };
                for (rd, targets) in (0..)
                    .filter_map(|n| config.route_distinguisher(n))
                    .zip(targets.chunks(per_route))
                {
                    routes.push((
                        RouteKey::AutoDiscovery { rd, esi, tag: MAX_ET },
                        [targets, &[label, ExtendedCommunity::VXLAN]].concat(),
                    ));
                }
            }
            if segment.is_yielded() {
                // An all-active segment goes on sending to us, so its other PEs must still know
                // not to send our frames back there.
                let all_active = segment.section.mode == RedundancyMode::AllActive;
                routes.retain(|(key, _)| all_active && !matches!(key, RouteKey::Segment { .. }));
            }
            let keys: Vec<RouteKey> = routes.iter().map(|route| route.0).collect();
            for key in segment.advertised.iter().filter(|key| !keys.contains(key)) {
                to.withdraw(key);
            }
            for (key, communities) in routes {
                to.originate(key, Detail::default(), communities);
            }
            segment.advertised = keys;
            configured
        });
    }

    /// An Ethernet Segment route. Says whether its PE has thereby left one of our segments.
    pub(super) fn set_member(
        &mut self,
        esi: Esi,
        pe: IpAddr,
        rd: RouteDistinguisher,
        member: Option<Member>,
    ) -> bool {
        let Some(segment) = self.own.get_mut(&esi) else { return false };
        match member {
            Some(member) => {
                segment.members.insert((pe, rd), member);
                false
            }
            None => {
                let was_member = segment.members.remove(&(pe, rd)).is_some();
                self.resumed |= segment.yielded.take_if(|_| segment.members.is_empty()).is_some();
                was_member && !segment.partners().contains(&pe)
            }
        }
    }

    /// An A-D per ES route.
    pub fn set_attached(
        &mut self,
        esi: Esi,
        pe: IpAddr,
        rd: RouteDistinguisher,
        single_active: Option<bool>,
    ) {
        let pes = self.attached.entry(esi).or_default();
        match single_active {
            Some(single_active) => pes.insert((pe, rd), single_active),
            None => pes.remove(&(pe, rd)),
        };
        if let Some(segment) = self.own.get_mut(&esi) {
            let ours = segment.section.mode;
            let other =
                pes.iter().find(|(_, single)| **single != (ours == RedundancyMode::SingleActive));
            if let (Some(((other, _), _)), false) = (other, segment.disagreeing) {
                tracing::warn!(
                    "segment {esi} is {ours} here but not on {other}, so it runs single-active; set one mode on all its PEs"
                );
            }
            segment.disagreeing = other.is_some();
        }
        if pes.is_empty() {
            self.attached.remove(&esi);
        }
    }

    /// The addresses of the other PEs that may have frames from one of our segments. A drained one
    /// is no partner.
    pub fn neighbors(&self, segment: &Segment) -> BTreeSet<IpAddr> {
        let attached = self.attached.get(&segment.section.esi).into_iter().flat_map(BTreeMap::keys);
        let members = segment.candidates().flat_map(|((pe, _), next_hop)| [pe, next_hop]);
        attached.map(|(pe, _)| *pe).chain(members).collect()
    }

    /// Whether the PE with these `addresses` says that it is attached to the segment.
    pub fn has(&self, esi: Esi, mut addresses: impl Iterator<Item = IpAddr>) -> bool {
        let Some(pes) = self.attached.get(&esi) else { return false };
        addresses.any(|address| pes.keys().any(|key| key.0 == address))
    }

    /// It is if any of its PEs says so, which can neither loop nor duplicate.
    pub fn is_single_active(&self, esi: Esi) -> bool {
        self.own
            .get(&esi)
            .is_some_and(|segment| segment.section.mode == RedundancyMode::SingleActive)
            || self.attached.get(&esi).is_some_and(|pes| pes.values().any(|single| *single))
    }
}
