//! All the routed access ports, as the router drives them.

use std::collections::BTreeMap;
use std::net::IpAddr;

use config::Config;
use tables::{DeviceId, Drop, LaneKind, Note, PortId, Role};
use wire::election::Hello;
use wire::ethernet::MacAddr;
use wire::ip::Family;
use wire::membership::Discovery;

use super::election::Partner;
use super::lan::Lan;
use super::roles::{Lans, Roles};
use super::situation::{Reach, Situation};
use crate::membership::{self, Filter};
use crate::output::Output;
use crate::protocol::{Changed, Clearing, Context, Duty, Protocol, Received};
use crate::time::Time;
use crate::underlay::Routes;

#[derive(Default)]
pub(crate) struct Access {
    /// Sorted by port.
    lans: Vec<Lans>,
    /// In the same order.
    roles: Vec<Roles>,
    situation: Situation,
    /// Whether the ports have yet to hear of a change in `situation`.
    stale: bool,
    /// Whether the routers that do not hear us may be others than before.
    unheard_changed: bool,
}

impl Access {
    pub fn lans(&self) -> &[Lan] {
        self.lans.as_flattened()
    }

    pub fn lan(&self, port: PortId, family: Family) -> Option<&Lan> {
        Some(&self.lans[self.position(port)?][family as usize])
    }

    /// What we say in a port's election, if it has one, and the other routers in it.
    pub fn election(
        &self,
        now: Time,
        port: PortId,
    ) -> Option<(Hello, impl Iterator<Item = &Partner>)> {
        let at = self.position(port)?;
        let hello = self.roles[at].hello(now, &self.situation, &self.lans[at]);
        hello.elects.then(|| (hello, self.roles[at].partners()))
    }

    /// The other router that forwards for a port's LAN, if one is known to.
    pub fn forwarder(&self, port: PortId, family: Family) -> Option<IpAddr> {
        let at = self.position(port)?;
        if self.roles[at].elects() {
            let mut hellos = self.roles[at].partners().map(|partner| &partner.hello);
            return hellos.find(|hello| hello.forwards).map(|hello| hello.addresses[0]);
        }
        let querier = self.lans[at][family as usize].querier()?;
        (!querier.is_elected()).then(|| querier.elected())
    }

    fn position(&self, port: PortId) -> Option<usize> {
        self.lans.binary_search_by_key(&port, |lans| lans[0].port()).ok()
    }

    fn upstream_ports(&self) -> impl Iterator<Item = PortId> {
        self.lans().iter().filter(|lan| lan.upstream().is_some()).map(Lan::port)
    }

    pub fn has_upstream(&self) -> bool {
        self.upstream_ports().next().is_some()
    }

    /// Asks the upstream routers for `group`, with the next [`transmit`](Self::transmit).
    pub fn want(&mut self, now: Time, group: IpAddr, filter: &Filter) {
        for lans in &mut self.lans {
            lans[Family::of(group) as usize].want(now, group, filter);
        }
    }

    pub fn transmit(&mut self, out: &mut Output) {
        for lan in self.lans.as_flattened_mut() {
            lan.transmit(out);
        }
    }

    pub fn follow_paths(&mut self, config: &Config, routes: &[Routes]) {
        let reach = Reach::new(config, routes);
        self.stale |= self.situation.reach != reach;
        self.situation.reach = reach;
    }

    /// Whether BMLD is `behind`, and the `complaints` that it has heard.
    pub fn follow_overlay(
        &mut self,
        behind: bool,
        complaints: impl Iterator<Item = MacAddr> + Clone,
    ) {
        self.situation.overlay_behind = behind;
        if complaints.clone().ne(self.situation.complaints.iter().copied()) {
            (self.situation.complaints, self.stale) = (complaints.collect(), true);
        }
    }

    /// The routers that we hear on a LAN and that do not hear us, if they may have changed.
    pub fn take_unheard_by(&mut self) -> Option<Vec<MacAddr>> {
        let routers = || self.roles.iter().flat_map(Roles::unheard_by).collect();
        std::mem::take(&mut self.unheard_changed).then(routers)
    }

    /// Gives one port an `input`, and lets it work out its roles.
    fn update(
        &mut self,
        cx: &mut Context<'_>,
        at: usize,
        input: impl FnOnce(&mut Roles, &mut Lans, &mut Output) -> Result<(), Drop>,
    ) -> Changed {
        let (roles, lans) = (&mut self.roles[at], &mut self.lans[at]);
        let unheard_by: Vec<MacAddr> = roles.unheard_by().collect();
        if let Err(reason) = input(roles, lans, cx.out) {
            cx.out.drop(reason);
        }
        let changed = roles.update(cx.now, &self.situation, lans, cx.out);
        self.unheard_changed |= roles.unheard_by().ne(unheard_by);
        changed
    }

    fn deadline_of(&self, at: usize) -> Time {
        self.lans[at].iter().map(Lan::deadline).fold(self.roles[at].deadline(), Time::min)
    }
}

impl Protocol for Access {
    fn reconfigure(&mut self, cx: &mut Context<'_>) -> Changed {
        let upstream: Vec<PortId> = self.upstream_ports().collect();
        let former = self.roles.drain(..).zip(self.lans.drain(..));
        let mut former: BTreeMap<_, _> = former.map(|each| (each.0.port().id, each)).collect();
        for port in cx.fabric.ports.iter().filter(|port| matches!(port.role, Role::Access { .. })) {
            let Some(section) = cx.ports.section(port.id) else { continue };
            let mut lans = Family::BOTH.map(|family| Lan::new(cx, port, section, family));
            let mut roles = Roles::new(cx.now, port, section, cx.ports.has_link(port.id));
            if let Some((old_roles, old_lans)) = former.remove(&port.id) {
                roles.succeed(old_roles, cx.now, &old_lans, cx.out);
                for (lan, old) in lans.iter_mut().zip(old_lans) {
                    lan.succeed(old, cx.now, cx.out);
                }
            }
            self.lans.push(lans);
            self.roles.push(roles);
        }
        for (mut roles, lans) in former.into_values() {
            roles.retire(cx.now, &self.situation, &lans, cx.out);
            for lan in lans {
                lan.retire(cx.now, cx.out);
            }
        }
        (self.stale, self.unheard_changed) = (true, true);
        Changed::PORTS | Changed::REPORTING.when(self.upstream_ports().ne(upstream))
    }

    fn takes(&self, packet: &Received<'_>) -> bool {
        matches!(packet.kind, LaneKind::Membership | LaneKind::Election)
            && !matches!(packet.note, Note::Core(..))
            && !matches!(packet.port.role, Role::Bridged { .. })
    }

    fn handle_packet(
        &mut self,
        cx: &mut Context<'_>,
        packet: &Received<'_>,
    ) -> Result<Changed, Drop> {
        let (Some(at), now) = (self.position(packet.port.id), cx.now) else {
            return Ok(Changed::empty());
        };
        if packet.kind == LaneKind::Election {
            let hello = Hello::parse(packet.bytes).map_err(|_| Drop::BadHello)?;
            return Ok(
                self.update(cx, at, |roles, lans, out| roles.handle_hello(now, hello, lans, out))
            );
        }
        let ip = membership::ip_packet(packet.bytes)?;
        let family = ip.family() as usize;
        if Discovery::is_in(&ip) {
            let message = Discovery::parse(&ip).map_err(|_| Drop::MalformedMembership)?;
            self.lans[at][family].handle_discovery(now, ip.source(), message);
            return Ok(Changed::empty());
        }
        let message = membership::parse_routed(packet.bytes, cx.fabric, cx.out)?;
        Ok(self.update(cx, at, |roles, lans, out| {
            roles.hear();
            lans[family].handle(now, message, out)
        }))
    }

    fn handle_link(&mut self, cx: &mut Context<'_>, device: DeviceId, up: bool) -> Changed {
        let (now, mut changed) = (cx.now, Changed::empty());
        for at in 0..self.roles.len() {
            if self.roles[at].port().device != device {
                continue;
            }
            changed |= self.update(cx, at, |roles, lans, out| {
                roles.handle_link(now, up);
                lans.iter_mut().for_each(|lan| lan.handle_link(now, up, out));
                Ok(())
            });
            changed |= Changed::LINKS;
        }
        changed
    }

    fn deadline(&self) -> Time {
        let deadlines = (0..self.roles.len()).map(|at| self.deadline_of(at));
        if self.stale { Time::ZERO } else { deadlines.min().unwrap_or(Time::NEVER) }
    }

    fn handle_timeout(&mut self, cx: &mut Context<'_>) -> Changed {
        let (stale, mut changed) = (std::mem::take(&mut self.stale), Changed::empty());
        for at in 0..self.roles.len() {
            if stale || self.deadline_of(at) <= cx.now {
                changed |= self.update(cx, at, |_, _, _| Ok(()));
            }
        }
        changed
    }

    fn drain(&mut self, cx: &mut Context<'_>, draining: bool) -> Changed {
        (self.situation.draining, self.stale) = (draining, true);
        self.handle_timeout(cx)
    }

    fn duties(&self, now: Time) -> Vec<Duty> {
        self.roles
            .iter()
            .zip(&self.lans)
            .filter_map(|(roles, lans)| roles.duty(now, lans))
            .collect()
    }

    fn clear(&mut self, cx: &mut Context<'_>, what: Clearing) -> usize {
        let Clearing::Members(scope, group) = what else { return 0 };
        let lans = self.lans.as_flattened_mut().iter_mut();
        let lans = lans.filter(|lan| scope.bridge.is_none() && scope.has_port(lan.port()));
        lans.map(|lan| lan.clear(cx.now, group, cx.out)).sum()
    }

    fn shutdown(&mut self, cx: &mut Context<'_>) {
        for (roles, lans) in self.roles.iter_mut().zip(&mut self.lans) {
            roles.retire(cx.now, &self.situation, lans, cx.out);
            lans.iter_mut().for_each(|lan| lan.terminate(cx.out));
        }
        self.stale = true;
    }
}
