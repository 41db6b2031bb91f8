//! One bridge: it hands each input to its circuits, PEs, groups and stations, and has them settled.

use std::net::IpAddr;
use std::time::Duration;

use tables::{BridgeKey, DeviceId, Drop, Gate, Port, PortId, Target};
use wire::bgp::evpn::{Esi, RouteKey};
use wire::ethernet::{self, MacAddr};
use wire::ip::Family;
use wire::membership::{Message, Packet, Query, Version};
use wire::resolution;

use super::bindings::{self, Bindings};
use super::circuit::Circuit;
use super::domain::Domain;
use super::flush::Flushes;
use super::groups::{Groups, Listeners};
use super::pes::{Pes, Reach};
use super::routers::Sign;
use super::shared::Shared;
use super::statics::Statics;
use super::stations::{Learnt, Remote, Stations};
use super::vteps::Endpoint;
use crate::bgp::Path;
use crate::membership::check_on_link;
use crate::output::Output;
use crate::protocol::{Context, Scope};
use crate::time::Time;

pub(crate) struct Bridge {
    domain: Domain,
    circuits: Vec<Circuit>,
    pes: Pes,
    /// Since when it has been able to reach another PE.
    in_company: Option<Time>,
    groups: Groups,
    stations: Stations,
    bindings: Bindings,
    flushes: Flushes,
}

/// The outcome of [`Bridge::settle`].
pub(super) struct Settled {
    /// Whether the budget was enough.
    pub done: bool,
    /// Whether a circuit now lets other frames through.
    pub gates_changed: bool,
}

impl Bridge {
    /// It has no circuits until it is [reconfigured](Self::reconfigure).
    pub(super) fn new(now: Time, domain: Domain) -> Self {
        let mut groups = Groups::default();
        groups.touch_all();
        Self {
            domain,
            circuits: Vec::new(),
            pes: Pes::default(),
            in_company: None,
            groups,
            stations: Stations::new(now),
            bindings: Bindings::default(),
            flushes: Flushes::default(),
        }
    }

    pub fn domain(&self) -> &Domain {
        &self.domain
    }

    pub fn circuits(&self) -> &[Circuit] {
        &self.circuits
    }

    pub fn circuit(&self, port: PortId) -> Option<&Circuit> {
        self.circuits.iter().find(|circuit| circuit.id() == port)
    }

    fn circuit_mut(&mut self, port: PortId) -> Option<&mut Circuit> {
        self.circuits.iter_mut().find(|circuit| circuit.id() == port)
    }

    pub fn pes(&self) -> &Pes {
        &self.pes
    }

    pub fn groups(&self) -> &Groups {
        &self.groups
    }

    pub fn stations(&self) -> &Stations {
        &self.stations
    }

    pub fn bindings(&self) -> &Bindings {
        &self.bindings
    }

    pub(super) fn is_in_company(&self) -> bool {
        self.in_company.is_some()
    }

    pub(super) fn is_on(&self, esi: Esi) -> bool {
        self.circuits.iter().any(|circuit| circuit.esi() == Some(esi))
    }

    fn circuits_on(&mut self, esi: Esi) -> impl Iterator<Item = &mut Circuit> {
        self.circuits.iter_mut().filter(move |circuit| circuit.esi() == Some(esi))
    }

    /// The VTEPs that its tables may name.
    pub(super) fn vteps(&self) -> impl Iterator<Item = Endpoint> + '_ {
        self.pes
            .reaches()
            .flat_map(|reach| [(reach.vtep, reach.vni), (reach.next_hop, reach.vni)])
            .chain(self.stations.vteps())
    }

    /// Says whether routes that were of no use to it may now be.
    pub(super) fn reconfigure(
        &mut self,
        cx: &mut Context<'_>,
        domain: Domain,
        shared: &mut Shared,
    ) -> bool {
        let before = std::mem::replace(&mut self.domain, domain);
        let (domain, mut again) = (&self.domain, !self.domain.imports_as(&before));
        if let Some(evi) = &domain.evi {
            evi.advertise_imet(domain.own_tunnel(evi), domain.table.snoops, &mut shared.advertiser);
        }
        self.stations.reconfigure(cx.now, domain, &cx.config.limits);
        self.bindings.set_limit(cx.config.limits.addresses_per_bridge as usize);
        let mut statics = Statics::by_port(cx, &domain.section);
        let (mut former, mut ports_changed) = (std::mem::take(&mut self.circuits), false);
        for id in cx.ports.listed(cx.config, &domain.section.ports) {
            let port = &cx.fabric.ports[usize::from(id)];
            let esi = shared.segments.on(cx.config, port.device);
            let kept = former.iter().position(|circuit| (circuit.id(), circuit.esi()) == (id, esi));
            let kept = kept.map(|at| former.remove(at));
            again |= kept.is_none() && esi.is_some();
            ports_changed |= kept.as_ref().is_none_or(|kept| kept.port().mac != port.mac);
            let mut circuit = kept.unwrap_or_else(|| Circuit::new(port.clone(), esi));
            circuit.set_link(cx.ports.has_link(id));
            let (now, statics) = (cx.now, statics.remove(&id).unwrap_or_default());
            self.groups.touch(cx.out.divert(|out| {
                circuit.reconfigure(now, port.clone(), statics, domain, &shared.segments, out);
            }));
            self.circuits.push(circuit);
        }
        let multihomed = self.circuits.iter().chain(&former).any(|circuit| circuit.esi().is_some());
        // A bridge may have a million groups, so one that has not changed is left alone.
        if multihomed || ports_changed || !former.is_empty() || before != *domain {
            self.groups.touch_all();
        }
        // A station that only a partner has heard is placed on our own circuit, and any other by
        // its PE's bit in the sub-domain.
        if multihomed || before.subdomain != domain.subdomain {
            self.stations.touch_all();
        }
        for mut circuit in former {
            self.groups.touch(circuit.groups());
            self.stations.forget_port(circuit.id());
            circuit.withdraw(domain, &mut shared.advertiser);
        }
        again
    }

    /// Takes back everything that the bridge has advertised and installed.
    pub(super) fn remove(mut self, now: Time, shared: &mut Shared, out: &mut Output) {
        for mut circuit in std::mem::take(&mut self.circuits) {
            circuit.withdraw(&self.domain, &mut shared.advertiser);
        }
        self.pes = Pes::default();
        self.stations.forget_all();
        self.bindings.forget_all();
        self.groups.touch_all();
        self.settle(now, &mut { usize::MAX }, shared, out);
        let id = self.domain.id;
        for family in Family::BOTH {
            shared.entries.set_audience(BridgeKey::unregistered(id, family), None);
            shared.entries.set_audience(BridgeKey::without_proxy(id, family), None);
        }
        shared.entries.set_audience(BridgeKey::flood(id), None);
        if let Some(evi) = &self.domain.evi {
            shared.advertiser.withdraw(&evi.imet_key());
        }
        shared.vteps.doubt(now);
    }

    /// `port` is `None` for a message from a PE without a proxy.
    pub(super) fn handle_membership(
        &mut self,
        now: Time,
        port: Option<PortId>,
        packet: Packet,
        shared: &mut Shared,
        out: &mut Output,
    ) -> Result<(), Drop> {
        check_on_link(&packet)?;
        if let (Some(port), Message::Query(query)) = (port, &packet.message)
            && let Some(ours) =
                self.circuit(port).and_then(|it| it.querier(Family::of(packet.source)))
            && let Some(sign) = Sign::of_query(packet.source, query, ours.settings())
        {
            self.handle_router(now, port, sign);
        }
        // IGMPv1 is never signalled (RFC 9251 section 10), so its hosts can be served only as members
        // of mapped sources, and its queries must not make us speak it.
        let is_unserved = match packet.message {
            Message::OlderReport(Version::V1, group) => {
                port.is_none() || self.domain.policy().ssm_map.sources(group).is_empty()
            }
            Message::Query(Query { version, .. }) => version == Version::V1,
            _ => false,
        };
        if is_unserved {
            return Err(Drop::OlderHost);
        }
        let Some(index) = self.circuits.iter().position(|circuit| Some(circuit.id()) == port)
        else {
            return self.relay_from_core(now, packet, out);
        };
        // The hosts behind a PE without a proxy answer our routers themselves.
        if matches!(packet.message, Message::Query(_))
            && self.circuits[index].has_router()
            && self.groups.reports_to_core(Family::of(packet.source))
        {
            self.send_to_core(&packet, out);
        }
        let (circuit, domain) = (&mut self.circuits[index], &self.domain);
        let changed = out
            .divert(|out| circuit.handle(now, packet.source, packet.message, domain, shared, out));
        self.groups.touch_reported(changed);
        Ok(())
    }

    fn relay_from_core(
        &mut self,
        now: Time,
        mut packet: Packet,
        out: &mut Output,
    ) -> Result<(), Drop> {
        let family = Family::of(packet.source);
        if !self.groups.reports_to_core(family) {
            return Err(Drop::UnknownMembership);
        }
        if let Message::Query(query) = &packet.message {
            self.groups.handle_core_query(now, family, query);
            return Ok(());
        }
        if !self.domain.policy().screen(&mut packet.message, out) {
            return Ok(());
        }
        for circuit in &self.circuits {
            if circuit.has_router() && circuit.gate() == Gate::Open {
                let header = circuit
                    .port()
                    .header(MacAddr::of_group(packet.destination), family.ethertype());
                out.send(Target::Port(circuit.id()), header.frame(&packet.emit()));
            }
        }
        Ok(())
    }

    fn send_to_core(&self, packet: &Packet, out: &mut Output) {
        let (Some(circuit), family) = (self.circuits.first(), Family::of(packet.source)) else {
            return;
        };
        let header = ethernet::Header {
            vlan: None,
            ..circuit.port().header(MacAddr::of_group(packet.destination), family.ethertype())
        };
        out.send(Target::Bridge(self.domain.id, family), header.frame(&packet.emit()));
    }

    pub(super) fn handle_router(&mut self, now: Time, port: PortId, sign: Sign) {
        if let Some(circuit) = self.circuit_mut(port) {
            circuit.handle_router(now, sign);
        }
    }

    /// A frame came from `mac`, where the table did not have it.
    pub(super) fn handle_station(
        &mut self,
        now: Time,
        mac: MacAddr,
        at: Learnt,
        shared: &mut Shared,
        out: &mut Output,
    ) {
        let esi = match at {
            Learnt::Port(port) => {
                match self.circuit(port).filter(|circuit| circuit.gate() != Gate::Closed) {
                    Some(circuit) => circuit.esi().unwrap_or(Esi::ZERO),
                    None => return,
                }
            }
            // It was meant for a bridge without BGP, which a reload has replaced.
            Learnt::Vtep(_) if self.domain.evi.is_some() => return,
            Learnt::Vtep(vtep) if shared.vteps.learn(vtep).is_none() => {
                return out.refuse(Drop::VtepLimit);
            }
            Learnt::Vtep(_) => {
                shared.vteps.doubt(now);
                Esi::ZERO
            }
        };
        let has_moved = self.stations.learn(now, mac, at, esi, &self.domain, out);
        // A host does not know that it has moved, and so does not repeat its joins.
        if let (true, Learnt::Port(port)) = (has_moved, at)
            && let Some(circuit) = self.circuit_mut(port)
        {
            circuit.query_hosts(now);
        }
    }

    /// ARP or ND in a `frame` from one of its ports.
    pub(super) fn handle_resolution(
        &mut self,
        now: Time,
        port: &Port,
        frame: ethernet::Frame<'_>,
        shared: &mut Shared,
        out: &mut Output,
    ) -> Result<(), Drop> {
        let message = resolution::Message::parse(frame).and_then(Result::ok);
        let resolution::Message { claim, question } = message.ok_or(Drop::MalformedResolution)?;
        if let Some(claim) = claim.filter(|_| self.domain.table.suppresses) {
            // An address is kept only while its station is, which may still wait in another lane.
            self.handle_station(now, frame.source(), Learnt::Port(port.id), shared, out);
            self.bindings.learn(now, claim, &self.domain, out);
        }
        if let Some(question) = question {
            self.bindings.answer(&question, port, self.domain.id, &shared.entries, out);
        }
        Ok(())
    }

    pub(super) fn handle_link(&mut self, now: Time, device: DeviceId, up: bool, out: &mut Output) {
        for circuit in self.circuits.iter_mut().filter(|circuit| circuit.port().device == device) {
            circuit.set_link(up);
            self.groups.touch(circuit.groups());
            if !up {
                self.groups.touch(out.divert(|out| circuit.forget(now, out)));
            }
        }
    }

    pub(super) fn clear_members(
        &mut self,
        now: Time,
        scope: Scope,
        group: Option<IpAddr>,
        out: &mut Output,
    ) -> usize {
        let mut count = 0;
        for circuit in self.circuits.iter_mut().filter(|circuit| scope.has_port(circuit.id())) {
            self.groups.touch(out.divert(|out| count += circuit.clear(now, group, out)));
        }
        count
    }

    pub(super) fn clear_stations(&mut self, port: Option<PortId>) -> usize {
        self.bindings.release();
        self.stations.clear(port)
    }

    /// Some PE's A-D per ES route has come or gone, or the underlay's path to some PE.
    pub(super) fn handle_ways(&mut self) {
        self.stations.touch_all();
    }

    pub(super) fn handle_partner_loss(&mut self, now: Time, esi: Esi, pe: IpAddr) {
        for circuit in self.circuits_on(esi) {
            circuit.handle_partner_loss(now, pe);
        }
    }

    /// Takes a route with this bridge's target in or, unless it is `present`, out.
    pub(super) fn handle_route(
        &mut self,
        now: Time,
        path: &Path,
        present: bool,
        shared: &mut Shared,
        out: &mut Output,
    ) {
        let (attributes, detail) = (&path.attributes, path.route.detail);
        let usable = present && self.domain.check(path).is_ok();
        if !usable
            && matches!(
                path.route.key,
                RouteKey::Imet { .. } | RouteKey::Mac { .. } | RouteKey::AutoDiscovery { .. }
            )
        {
            shared.vteps.doubt(now);
        }
        let flags = usable.then_some(detail.flags);
        match path.route.key {
            RouteKey::Imet { rd, originator, .. } => {
                let reach = if usable { self.reach(path, shared, out) } else { None };
                let (changed, has_groups) = self.pes.set_imet(originator, rd, reach);
                if changed {
                    self.groups.touch_defaults();
                    self.stations.touch_all();
                }
                if changed && has_groups {
                    self.groups.touch_all();
                }
            }
            RouteKey::Smet { rd, source, group, originator, .. } => {
                if let Some((flags, group)) = flags.zip(group)
                    && flags.lacks_exclude(Family::of(group))
                    && out.may_warn("smet flags", now)
                {
                    tracing::error!(
                        "the SMET route of {originator} for {group} has both versions' flags and no \
                         exclude flag, and is taken as a join for any source; correct it at that PE"
                    );
                }
                self.pes.set_smet(originator, rd, (source, group), flags);
                match group {
                    Some(group) => self.groups.touch([group]),
                    None => self.groups.touch_defaults(),
                }
            }
            RouteKey::Mac { rd, mac, ip, .. } => {
                let (sticky, sequence) = attributes.mac_mobility().unwrap_or_default();
                let route = Remote {
                    key: (rd, ip),
                    vtep: attributes.next_hop,
                    vni: self.domain.vni_of(detail.label),
                    esi: detail.esi,
                    sticky,
                    sequence,
                };
                self.stations.set_remote(mac, route.key, usable.then_some(route));
                if let Some(address) = ip.filter(|_| self.domain.table.suppresses) {
                    let route = usable.then(|| bindings::Route::new(rd, mac, attributes));
                    self.bindings.set_remote(now, address, (rd, mac), route, &self.domain, out);
                }
            }
            RouteKey::AutoDiscovery { rd, esi, .. } if usable => {
                let vni = self.domain.vni_of(detail.label);
                self.stations.set_alias((esi, attributes.next_hop, rd), vni);
            }
            RouteKey::AutoDiscovery { rd, esi, .. } => {
                self.stations.remove_alias((esi, attributes.next_hop, rd));
            }
            RouteKey::JoinSync { rd, esi, source, group, originator, .. } => {
                for circuit in self.circuits_on(esi) {
                    circuit.handle_remote_join(now, (source, group), originator, rd, flags);
                }
                self.groups.touch(group);
            }
            RouteKey::LeaveSync { esi, source, group: Some(group), .. } if usable => {
                let wait = Duration::from_millis(100) * detail.max_response_time.into();
                let changed = out.divert(|out| {
                    for circuit in self.circuits_on(esi) {
                        circuit.handle_remote_leave(now, group, source, wait, out);
                    }
                });
                self.groups.touch(changed);
            }
            RouteKey::LeaveSync { .. }
            | RouteKey::Segment { .. }
            | RouteKey::Prefix { .. }
            | RouteKey::Other(_) => {}
        }
    }

    /// The way to the PE of an IMET route.
    fn reach(&self, path: &Path, shared: &mut Shared, out: &mut Output) -> Option<Reach> {
        let (vtep, sends_as) = self.domain.tunnel(path).ok()?;
        let next_hop = path.attributes.next_hop;
        let vni = self.domain.vni_of(path.attributes.pmsi.as_ref()?.label);
        let (Some(vtep_id), Some(_)) =
            (shared.vteps.announce(vtep, vni), shared.vteps.announce(next_hop, vni))
        else {
            out.refuse(Drop::VtepLimit);
            return None;
        };
        let proxies = Family::BOTH.map(|family| path.attributes.has_proxy(family));
        let bfr_id = sends_as.filter(|id| self.domain.knows(*id));
        Some(Reach { next_hop, vtep, vtep_id, vni, bfr_id, sends_as, proxies })
    }

    pub(super) fn deadline(&self, now: Time, shared: &Shared) -> Time {
        let of_circuit = |circuit: &Circuit| {
            circuit.deadline().min(circuit.election_deadline(now, &shared.segments))
        };
        let own = self.groups.deadline().min(self.stations.deadline()).min(self.flushes.deadline());
        let own = own.min(self.bindings.deadline());
        self.circuits.iter().map(of_circuit).fold(own, Time::min)
    }

    pub(super) fn handle_timeout(&mut self, now: Time, shared: &mut Shared, out: &mut Output) {
        for circuit in self.circuits.iter_mut().filter(|circuit| circuit.deadline() <= now) {
            let changed = out.divert(|out| circuit.handle_timeout(now, &self.domain, shared, out));
            self.groups.touch(changed);
        }
        self.groups.handle_timeout(now);
        self.stations.age(now, &self.domain, &shared.entries);
        self.bindings.age(now, &self.domain);
    }

    /// Brings the tables and our routes up to date, as far as `budget` goes.
    pub(super) fn settle(
        &mut self,
        now: Time,
        budget: &mut usize,
        shared: &mut Shared,
        out: &mut Output,
    ) -> Settled {
        let gates_changed = self.elect(now, shared);
        let Self { domain, circuits, pes, groups, stations, bindings, .. } = self;
        let mut for_stations = *budget;
        let done = groups.settle(now, budget, &mut Listeners { domain, circuits, pes }, shared)
            & stations.settle(now, &mut for_stations, domain, circuits, pes, shared)
            & bindings.settle(&mut for_stations, domain, stations, shared);
        *budget = for_stations.min(*budget).saturating_sub(1);
        if stations.is_settled() {
            self.flushes.transmit(now, domain.id, circuits, stations, &shared.entries, out);
        }
        for circuit in circuits {
            circuit.transmit(now, out);
        }
        while let Some(report) = self.groups.poll_core_report() {
            self.send_to_core(&report, out);
        }
        Settled { done, gates_changed }
    }

    /// Works out what each circuit lets through, and says whether that has changed.
    fn elect(&mut self, now: Time, shared: &mut Shared) -> bool {
        let alone = self.pes.reaches().next().is_none();
        self.in_company = if alone { None } else { self.in_company.or(Some(now)) };
        let mut changed = false;
        for circuit in &mut self.circuits {
            let state = |it: &Circuit| (it.gate(), Family::BOTH.map(|of| it.is_unsynced(of)));
            let before = state(circuit);
            changed |= circuit.elect(now, &self.domain, &self.pes, self.in_company, shared);
            if state(circuit) == before {
                continue;
            }
            self.groups.touch_all();
            if circuit.esi().is_some() {
                self.stations.touch_all();
            }
            let is_single_active = |esi| shared.segments.is_single_active(esi);
            if circuit.gate() == Gate::Open && circuit.esi().is_some_and(is_single_active) {
                self.flushes.start(now, circuit.id());
            }
            if circuit.gate() == Gate::Closed {
                self.stations.forget_port(circuit.id());
            }
        }
        changed
    }
}
