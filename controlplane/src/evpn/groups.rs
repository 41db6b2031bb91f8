//! Where a bridge's floods and groups go, and the routes and reports that say what it wants.

use std::collections::BTreeMap;
use std::net::IpAddr;

use tables::{Audience, BridgeKey, FlowKey, Gate, PortId};
use wire::ip::{Family, is_routable_group};
use wire::membership::{Packet, Query};

use super::circuit::Circuit;
use super::domain::Domain;
use super::interest::Interest;
use super::pes::{self, Pes, Reach};
use super::proxy::ProxyHost;
use super::routes::{Joins, wildcard};
use super::shared::Shared;
use crate::time::Time;
use crate::worklist::Worklist;

/// Whoever may want a bridge's groups.
pub(super) struct Listeners<'a> {
    pub domain: &'a Domain,
    pub circuits: &'a mut [Circuit],
    pub pes: &'a Pes,
}

#[derive(Default)]
pub(crate) struct Groups {
    /// Changed by hosts' reports, which do not wait behind the rest.
    reported: Worklist<IpAddr>,
    dirty: Worklist<IpAddr>,
    /// Whether PEs or (*,*) routes have come or gone.
    pes_changed: bool,
    /// Whether every group is to be worked out again.
    everything_changed: bool,
    /// By family, while there are PEs without that proxy. To us they are like a router port.
    core_proxies: [Option<ProxyHost>; 2],
    /// By family: who gets every group.
    unregistered: [Audience; 2],
    /// For each port that has a router, whether we heard it ourselves.
    routers: Vec<(PortId, bool)>,
    /// The groups in the table, each with its sources there.
    installed: BTreeMap<IpAddr, Box<[IpAddr]>>,
    smets: Joins,
}

impl Groups {
    pub fn len(&self) -> usize {
        self.installed.len()
    }

    pub fn contains(&self, group: IpAddr) -> bool {
        self.installed.contains_key(&group)
    }

    /// How many groups of hosts' reports wait to be settled.
    pub(super) fn unanswered(&self) -> usize {
        self.reported.len()
    }

    pub(super) fn touch_reported(&mut self, groups: impl IntoIterator<Item = IpAddr>) {
        self.reported.extend(groups);
    }

    pub(super) fn touch(&mut self, groups: impl IntoIterator<Item = IpAddr>) {
        self.dirty.extend(groups);
    }

    /// PEs or (*,*) routes have come or gone.
    pub(super) fn touch_defaults(&mut self) {
        self.pes_changed = true;
    }

    pub(super) fn touch_all(&mut self) {
        self.everything_changed = true;
    }

    /// Whether some PE has no proxy for `family`.
    pub(super) fn reports_to_core(&self, family: Family) -> bool {
        self.core_proxies[family as usize].is_some()
    }

    /// A query from behind a PE without a proxy.
    pub(super) fn handle_core_query(&mut self, now: Time, family: Family, query: &Query) {
        if let Some(proxy) = &mut self.core_proxies[family as usize] {
            proxy.handle_query(now, query);
        }
    }

    /// A report for the PEs without a proxy.
    pub(super) fn poll_core_report(&mut self) -> Option<Packet> {
        let mut proxies = self.core_proxies.iter_mut().flatten();
        proxies.find_map(|proxy| Some(Packet::on_link(proxy.address(), proxy.poll_report()?)))
    }

    pub(super) fn deadline(&self) -> Time {
        self.core_proxies.iter().flatten().map(ProxyHost::deadline).min().unwrap_or(Time::NEVER)
    }

    pub(super) fn handle_timeout(&mut self, now: Time) {
        for proxy in self.core_proxies.iter_mut().flatten() {
            proxy.handle_timeout(now);
        }
    }

    /// Says whether `budget` was enough.
    pub(super) fn settle(
        &mut self,
        now: Time,
        budget: &mut usize,
        listeners: &mut Listeners<'_>,
        shared: &mut Shared,
    ) -> bool {
        let routers = listeners.circuits.iter().filter(|circuit| circuit.has_router());
        let routers = routers.map(|circuit| (circuit.id(), circuit.hears_router())).collect();
        self.everything_changed |= std::mem::replace(&mut self.routers, routers) != self.routers;
        if std::mem::take(&mut self.pes_changed) || self.everything_changed {
            self.settle_defaults(listeners, shared);
        }
        if std::mem::take(&mut self.everything_changed) {
            self.dirty.extend(self.installed.keys().copied());
            self.dirty.extend(self.smets.groups().flatten().chain(listeners.pes.groups()));
            self.dirty.extend(listeners.circuits.iter().flat_map(Circuit::groups));
        }
        let (mut for_reports, mut for_others) = (*budget, *budget);
        while for_reports > 0
            && let Some(group) = self.reported.pop()
        {
            for_reports =
                for_reports.saturating_sub(self.settle_group(now, group, listeners, shared));
        }
        while for_others > 0
            && let Some(group) = self.dirty.pop()
        {
            for_others =
                for_others.saturating_sub(self.settle_group(now, group, listeners, shared));
        }
        *budget = for_reports.min(for_others);
        self.reported.is_empty() && self.dirty.is_empty()
    }

    /// Floods, and the receivers of every group (RFC 9251 sections 8 and 9.1.3).
    fn settle_defaults(&mut self, listeners: &mut Listeners<'_>, shared: &mut Shared) {
        let Listeners { domain, circuits, pes } = listeners;
        let mut everyone = Audience::default();
        for circuit in circuits.iter() {
            everyone.receivers.add_port(circuit.id());
        }
        pes::add_to(&mut everyone, domain.subdomain, pes.reaches());
        shared.entries.set_audience(BridgeKey::flood(domain.id), Some(everyone));

        for family in domain.families() {
            let (at, mut audience) = (family as usize, Audience::default());
            pes::add_to(
                &mut audience,
                domain.subdomain,
                pes.reaches().filter(|pe| !pe.proxies[at]),
            );
            let needs_reports = audience.reaches_core();
            let without_proxy = needs_reports.then(|| audience.clone());
            shared.entries.set_audience(BridgeKey::without_proxy(domain.id, family), without_proxy);
            pes::add_to(&mut audience, domain.subdomain, pes.wanting_every_group());
            for (port, _) in &self.routers {
                audience.receivers.add_port(*port);
            }
            for circuit in circuits.iter().filter(|circuit| circuit.is_unsynced(family)) {
                audience.receivers.add_port(circuit.id());
            }
            // A group that the bridge refuses has no entry of its own.
            audience.receivers.bounded = domain.policy().boundary.has_rules();
            shared
                .entries
                .set_audience(BridgeKey::unregistered(domain.id, family), Some(audience.clone()));
            self.everything_changed |= self.unregistered[at] != audience;
            self.unregistered[at] = audience;

            let settings = match circuits.first() {
                Some(first) if needs_reports => Some(domain.settings_for(family, first.port().mac)),
                _ => None,
            };
            self.everything_changed |=
                ProxyHost::follow(&mut self.core_proxies[at], settings, domain.id.into());
            for circuit in circuits.iter_mut() {
                self.everything_changed |= circuit.follow_router(family, domain);
            }
        }

        let Some(evi) = &domain.evi else { return };
        let draws = |circuit: &Circuit| {
            let is_unsynced = domain.families().any(|family| circuit.is_unsynced(family));
            (circuit.has_router() || is_unsynced) && circuit.gate() == Gate::Open
        };
        let drawing = domain.families().next().is_some() && circuits.iter().any(draws);
        self.smets.update(evi, None, None, wildcard(drawing), &mut shared.advertiser);
        for circuit in circuits.iter_mut() {
            circuit.advertise_joins(domain, None, &mut shared.advertiser);
        }
    }

    /// Gives what that has cost, in sources.
    fn settle_group(
        &mut self,
        now: Time,
        group: IpAddr,
        listeners: &mut Listeners<'_>,
        shared: &mut Shared,
    ) -> usize {
        let family = Family::of(group);
        if !is_routable_group(group) || !listeners.domain.snoops(family) {
            return 1;
        }
        // Other PEs may ask for a group that is refused here.
        let is_refused = listeners.domain.policy().boundary.refuses(group);
        let interest = |circuit: &Circuit| {
            if is_refused { Interest::default() } else { circuit.interest(group) }
        };
        let interests: Vec<Interest> = listeners.circuits.iter().map(interest).collect();
        let sources = self.install(group, &interests, listeners, shared);
        let Listeners { domain, circuits, pes } = listeners;
        let mut ours = Interest::default();
        for (circuit, interest) in circuits.iter().zip(&interests) {
            // Only a segment's Designated Forwarder asks for its groups (section 6.1), unless it
            // cannot know them. A router elsewhere must still hear of the join.
            if circuit.esi().is_none()
                || circuit.gate() == Gate::Open
                || circuit.is_unsynced(family)
            {
                ours.add(interest);
            }
        }
        if let Some(evi) = &domain.evi {
            self.smets.update(evi, None, Some(group), ours.routes(family), &mut shared.advertiser);
        }
        if let Some(proxy) = &mut self.core_proxies[family as usize] {
            proxy.set(now, group, &ours);
        }
        for (index, circuit) in circuits.iter_mut().enumerate() {
            circuit.advertise_joins(domain, Some(group), &mut shared.advertiser);
            // A router hears the hosts on its own port by itself.
            circuit.report(now, group, || {
                let mut elsewhere = Interest::default();
                for (_, interest) in pes.interests(group).filter(|_| !is_refused) {
                    elsewhere.add(&interest);
                }
                for interest in interests[..index].iter().chain(&interests[index + 1..]) {
                    elsewhere.add(interest);
                }
                elsewhere
            });
        }
        sources.max(1)
    }

    /// Writes the group's (*,G) entry, and an (S,G) entry for each source that somebody names.
    /// Gives the number of those.
    fn install(
        &mut self,
        group: IpAddr,
        interests: &[Interest],
        listeners: &Listeners<'_>,
        shared: &mut Shared,
    ) -> usize {
        let (Listeners { domain, circuits, pes }, family) = (listeners, Family::of(group));
        let key = |source| BridgeKey { bridge: domain.id, flow: FlowKey::new(source, group) };
        // The PEs that want every source, those that want all but some, and those that name each.
        let (mut any, mut excluding) = (Vec::new(), Vec::new());
        let mut named = BTreeMap::<IpAddr, Vec<_>>::new();
        let is_refused = domain.policy().boundary.refuses(group);
        for (pe, interest) in pes.interests(group).filter(|_| !is_refused) {
            for source in &interest.included {
                named.entry(*source).or_default().push(pe);
            }
            for source in interest.excluded() {
                named.entry(source).or_default();
            }
            if interest.excluded().next().is_some() {
                excluding.push((pe, interest));
            } else if interest.admits(None) {
                any.push(pe);
            }
        }
        for source in interests.iter().flat_map(Interest::named) {
            named.entry(source).or_default();
        }
        let wanted = !any.is_empty()
            || !excluding.is_empty()
            || interests.iter().any(|interest| interest.admits(None));
        let mut any_source = self.unregistered[family as usize].clone();
        any_source.receivers.bounded = false;
        pes::add_to(&mut any_source, domain.subdomain, any.into_iter());
        let audience = |source, pes: &[&Reach]| {
            let mut audience = any_source.clone();
            let admitting = excluding.iter().filter(|(_, interest)| interest.admits(source));
            let pes = pes.iter().copied().chain(admitting.map(|(pe, _)| *pe));
            pes::add_to(&mut audience, domain.subdomain, pes);
            for (circuit, interest) in circuits.iter().zip(interests) {
                if interest.admits(source) {
                    audience.receivers.add_port(circuit.id());
                }
            }
            audience
        };
        shared.entries.set_audience(key(None), wanted.then(|| audience(None, &[])));
        for (source, pes) in &named {
            shared.entries.set_audience(key(Some(*source)), Some(audience(Some(*source), pes)));
        }
        for source in self.installed.remove(&group).unwrap_or_default() {
            if !named.contains_key(&source) {
                shared.entries.set_audience(key(Some(source)), None);
            }
        }
        let sources = named.len();
        if wanted || sources > 0 {
            self.installed.insert(group, named.into_keys().collect());
        }
        sources
    }
}
