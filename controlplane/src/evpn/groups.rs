//! Where a bridge's floods and groups go, and the routes and reports that say what it wants.

use std::collections::BTreeMap;
use std::net::IpAddr;

use tables::{Audience, BridgeKey, FlowKey, Gate};
use wire::bgp::evpn::MulticastFlags;
use wire::ip::{Family, is_routable_group};

use super::Shared;
use super::bridge::Bridge;
use super::interest::Interest;
use super::pes;
use super::proxy::ProxyHost;
use super::routes::Joins;
use crate::Time;
use crate::worklist::Worklist;

#[derive(Default)]
pub(super) struct Groups {
    /// Changed by hosts' reports, which do not wait behind the rest.
    pub reported: Worklist<IpAddr>,
    pub dirty: Worklist<IpAddr>,
    /// Whether PEs or (*,*) routes have come or gone.
    pub pes_changed: bool,
    /// Whether every group is to be worked out again.
    pub everything_changed: bool,
    /// By family, while there are PEs without that proxy. To us they are like a router port.
    pub core_proxies: [Option<ProxyHost>; 2],
    /// By family: who gets every group.
    unregistered: [Audience; 2],
    /// For each port that has a router, whether we heard it ourselves.
    routers: Vec<(tables::PortId, bool)>,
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
}

impl Bridge {
    /// Says whether `budget` was enough.
    pub fn settle_groups(&mut self, now: Time, budget: &mut usize, shared: &mut Shared) -> bool {
        let routers = self
            .circuits
            .iter()
            .filter(|circuit| circuit.has_router())
            .map(|circuit| (circuit.port.id, circuit.hears_router()));
        let routers: Vec<_> = routers.collect();
        self.groups.everything_changed |=
            std::mem::replace(&mut self.groups.routers, routers) != self.groups.routers;
        if std::mem::take(&mut self.groups.pes_changed) || self.groups.everything_changed {
            self.settle_defaults(shared);
        }
        if std::mem::take(&mut self.groups.everything_changed) {
            let Groups { dirty, installed, smets, .. } = &mut self.groups;
            dirty.extend(
                installed.keys().copied().chain(smets.groups().flatten()).chain(self.pes.groups()),
            );
            dirty.extend(self.circuits.iter().flat_map(|circuit| circuit.groups()));
        }
        let mut left = [*budget; 2];
        let lists: [fn(&mut Groups) -> _; 2] = [|it| it.reported.pop(), |it| it.dirty.pop()];
        for (next, left) in lists.into_iter().zip(&mut left) {
            while *left > 0
                && let Some(group) = next(&mut self.groups)
            {
                if is_routable_group(group) && self.table.snoops[Family::of(group) as usize] {
                    self.settle_group(now, group, shared);
                }
                let sources = self.groups.installed.get(&group).map_or(0, |sources| sources.len());
                *left = left.saturating_sub(sources.max(1));
            }
        }
        *budget = left[0].min(left[1]);
        self.groups.reported.is_empty() && self.groups.dirty.is_empty()
    }

    /// Floods, and the receivers of every group (RFC 9251 sections 8 and 9.1.3).
    fn settle_defaults(&mut self, shared: &mut Shared) {
        let mut everyone = Audience::default();
        self.circuits.iter().for_each(|circuit| everyone.receivers.add_port(circuit.port.id));
        pes::add_to(&mut everyone, self.subdomain, self.pes.reaches());
        shared.set_audience(BridgeKey::flood(self.id), Some(everyone));

        for family in Family::BOTH.into_iter().filter(|family| self.table.snoops[*family as usize])
        {
            let (at, mut audience) = (family as usize, Audience::default());
            pes::add_to(
                &mut audience,
                self.subdomain,
                self.pes.reaches().filter(|pe| !pe.proxies[at]),
            );
            let needs_reports = audience.reaches_core();
            shared.set_audience(
                BridgeKey::without_proxy(self.id, family),
                needs_reports.then(|| audience.clone()),
            );
            pes::add_to(&mut audience, self.subdomain, self.pes.routes(None).map(|route| route.2));
            self.groups.routers.iter().for_each(|(port, _)| audience.receivers.add_port(*port));
            shared.set_audience(BridgeKey::unregistered(self.id, family), Some(audience.clone()));
            self.groups.everything_changed |=
                std::mem::replace(&mut self.groups.unregistered[at], audience)
                    != self.groups.unregistered[at];

            let first =
                self.circuits.first().map(|circuit| circuit.port.mac).filter(|_| needs_reports);
            let settings = first.and_then(|mac| self.settings_for(family, mac));
            self.groups.everything_changed |=
                follow(&mut self.groups.core_proxies[at], settings, self.id.into());
            for index in 0..self.circuits.len() {
                let (port, wanted) =
                    (&self.circuits[index].port, self.circuits[index].has_router());
                let (settings, seed) =
                    (self.settings_for(family, port.mac).filter(|_| wanted), port.id.into());
                self.groups.everything_changed |=
                    follow(&mut self.circuits[index].proxies[at], settings, seed);
            }
        }

        let (Some(evi), snoops) = (&self.evi, self.table.snoops.contains(&true)) else { return };
        let wildcard =
            |wanted: bool| Vec::from_iter((wanted && snoops).then_some((None, MulticastFlags(0))));
        let drawing = self
            .circuits
            .iter()
            .any(|circuit| circuit.has_router() && circuit.gate() == Gate::Open);
        self.groups.smets.update(evi, None, None, wildcard(drawing), &mut shared.advertiser);
        for circuit in &mut self.circuits {
            let heard = circuit.hears_router();
            circuit.sync.iter_mut().for_each(|sync| {
                sync.advertised.update(
                    evi,
                    Some(sync.esi),
                    None,
                    wildcard(heard),
                    &mut shared.advertiser,
                )
            });
        }
    }

    fn settle_group(&mut self, now: Time, group: IpAddr, shared: &mut Shared) {
        let interests: Vec<Interest> =
            self.circuits.iter().map(|circuit| circuit.interest(group)).collect();
        self.install(group, &interests, shared);
        let (family, mut ours) = (Family::of(group), Interest::default());
        // Only a segment's Designated Forwarder asks for its groups (section 6.1).
        let serving = self
            .circuits
            .iter()
            .zip(&interests)
            .filter(|(circuit, _)| circuit.sync.is_none() || circuit.gate() == Gate::Open);
        serving.for_each(|(_, interest)| ours.add(interest));
        if let Some(evi) = &self.evi {
            self.groups.smets.update(
                evi,
                None,
                Some(group),
                ours.routes(family),
                &mut shared.advertiser,
            );
            for circuit in self.circuits.iter_mut().filter(|circuit| circuit.sync.is_some()) {
                let routes = circuit.heard(group).routes(family);
                circuit.sync.iter_mut().for_each(|sync| {
                    sync.advertised.update(
                        evi,
                        Some(sync.esi),
                        Some(group),
                        routes.clone(),
                        &mut shared.advertiser,
                    )
                });
            }
        }
        self.groups.core_proxies[family as usize]
            .iter_mut()
            .for_each(|proxy| proxy.set(now, group, &ours));
        for (index, circuit) in self.circuits.iter_mut().enumerate() {
            // A router hears the hosts on its own port by itself.
            let Some(proxy) = &mut circuit.proxies[family as usize] else { continue };
            let mut elsewhere = self.pes.interest(group);
            interests
                .iter()
                .enumerate()
                .filter(|(other, _)| *other != index)
                .for_each(|(_, interest)| elsewhere.add(interest));
            proxy.set(now, group, &elsewhere);
        }
    }

    /// Writes the group's (*,G) entry, and an (S,G) entry for each source that somebody names.
    fn install(&mut self, group: IpAddr, interests: &[Interest], shared: &mut Shared) {
        let (family, key) = (Family::of(group), |source| BridgeKey {
            bridge: self.id,
            flow: FlowKey::new(source, group),
        });
        // Any exclude route means that its PE wants the group, and filters for itself.
        let (mut any, mut named) = (Vec::new(), BTreeMap::<IpAddr, Vec<_>>::new());
        for (source, flags, pe) in self.pes.routes(Some(group)) {
            match source.filter(|_| !flags.versions(family).exclude) {
                Some(source) => named.entry(source).or_default().push(pe),
                None => any.push(pe),
            }
        }
        for source in interests.iter().flat_map(Interest::named) {
            named.entry(source).or_default();
        }
        let wanted = !any.is_empty() || interests.iter().any(|interest| interest.admits(None));
        let mut common = self.groups.unregistered[family as usize].clone();
        pes::add_to(&mut common, self.subdomain, any.into_iter());
        let audience = |source, pes: &[&pes::Reach]| {
            let mut audience = common.clone();
            pes::add_to(&mut audience, self.subdomain, pes.iter().copied());
            let wanting =
                self.circuits.iter().zip(interests).filter(|(_, interest)| interest.admits(source));
            wanting.for_each(|(circuit, _)| audience.receivers.add_port(circuit.port.id));
            audience
        };
        shared.set_audience(key(None), wanted.then(|| audience(None, &[])));
        named.iter().for_each(|(source, pes)| {
            shared.set_audience(key(Some(*source)), Some(audience(Some(*source), pes)))
        });
        for source in self
            .groups
            .installed
            .remove(&group)
            .into_iter()
            .flatten()
            .filter(|source| !named.contains_key(source))
        {
            shared.set_audience(key(Some(source)), None);
        }
        if wanted || !named.is_empty() {
            self.groups.installed.insert(group, named.into_keys().collect());
        }
    }
}

/// Makes `proxy` exist just while there are `settings`, and says whether it is new.
fn follow(
    proxy: &mut Option<ProxyHost>,
    settings: Option<crate::membership::Settings>,
    seed: u64,
) -> bool {
    let new = proxy.is_none() && settings.is_some();
    *proxy = settings.map(|settings| {
        let mut proxy = proxy.take().unwrap_or_else(|| ProxyHost::new(&settings, seed));
        proxy.reconfigure(&settings);
        proxy
    });
    new
}
