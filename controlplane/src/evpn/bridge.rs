//! One broadcast domain: its circuits, its PEs, and its part in the segments.

use std::collections::BTreeSet;
use std::net::IpAddr;

use config::Config;
use tables::{BridgeId, BridgeKey, DeviceId, Gate, PortId, Role, Sender, Target, Tunnel};
use wire::bgp::evpn::Esi;
use wire::bier::{BfrIds, Bsl};
use wire::ethernet::{self, MacAddr};
use wire::ip::Family;
use wire::membership::{Message, Packet, Query, Version};

use super::circuit::{Circuit, Leaving};
use super::groups::Groups;
use super::pes::Pes;
use super::routes::Evi;
use super::stations::Stations;
use super::{Shared, election};
use crate::Time;
use crate::access::{IP_OVERHEAD, check_on_link};
use crate::membership::{Querier, Settings, Startup};
use crate::output::Output;

pub(super) struct Bridge {
    pub id: BridgeId,
    pub section: config::Bridge,
    pub table: tables::Bridge,
    /// `None` without EVPN.
    pub evi: Option<Evi>,
    /// The sub-domain's place in the tables and its length, and the ids that it has tables for.
    pub subdomain: Option<(u8, Bsl)>,
    pub known_ids: BfrIds,
    pub circuits: Vec<Circuit>,
    pub pes: Pes,
    /// Since when it has been able to reach another PE.
    in_company: Option<Time>,
    pub groups: Groups,
    pub stations: Stations,
    /// How a circuit's querier is set, but for its address and size.
    pub settings: Option<Settings>,
    /// Our place in [`Evpn::wakes`](super::Evpn).
    pub wake: Time,
}

fn table(config: &Config, section: &config::Bridge) -> tables::Bridge {
    let group = section.group.and_then(|remote| {
        Some(Tunnel { remote, local: config.router.address(Family::of(remote))? })
    });
    tables::Bridge {
        vni: section.vni,
        snoops: section.proxies(),
        subdomain: section.subdomain,
        group,
    }
}

impl Bridge {
    pub fn new(
        id: BridgeId,
        config: &Config,
        section: &config::Bridge,
        now: Time,
        shared: &mut Shared,
    ) -> Self {
        let entry = section
            .subdomain
            .and_then(|id| config.subdomain_index(id))
            .map(|index| (index, &config.subdomains[index]));
        let evi = Evi::new(config, section);
        if let Some(evi) = evi {
            let bier = entry.and_then(|(_, each)| {
                Some(wire::bgp::Tunnel::Bier {
                    subdomain: each.id,
                    bfr_id: each.bfr_id?,
                    prefix: evi.originator,
                })
            });
            let tunnel =
                bier.unwrap_or(wire::bgp::Tunnel::IngressReplication { endpoint: evi.originator });
            evi.advertise_imet(tunnel, section.proxies(), &mut shared.advertiser);
        }
        Self {
            id,
            section: section.clone(),
            table: table(config, section),
            evi,
            subdomain: entry.map(|(index, each)| (index as u8, each.bsl)),
            known_ids: BfrIds::default(),
            circuits: Vec::new(),
            pes: Pes::default(),
            in_company: None,
            groups: Groups::default(),
            stations: Stations::new(now),
            settings: None,
            wake: Time::NEVER,
        }
    }

    /// Whether `section` is this bridge, perhaps with other ports or timers.
    pub fn is(&self, config: &Config, section: &config::Bridge) -> bool {
        section.vni == self.section.vni
            && table(config, section) == self.table
            && Evi::new(config, section) == self.evi
    }

    /// Says whether routes that were of no use to it may now be.
    pub fn reconfigure(
        &mut self,
        now: Time,
        config: &Config,
        section: &config::Bridge,
        ports: Vec<tables::Port>,
        down: &[DeviceId],
        shared: &mut Shared,
    ) -> bool {
        let before = (std::mem::replace(&mut self.section, section.clone()), self.settings);
        self.stations.limit = config.limits.macs_per_bridge as usize;
        self.stations.next_aging = self.stations.next_aging.min(now + section.mac_aging() / 4);
        let known_ids = self
            .subdomain
            .map(|(index, _)| config.subdomains[usize::from(index)].known_ids())
            .unwrap_or_default();
        let mut again = std::mem::replace(&mut self.known_ids, known_ids) != self.known_ids;
        self.settings = Some(Settings {
            address: Family::V4.unspecified(),
            timers: section.membership(&config.membership).into(),
            version: Version::V3,
            older_hosts: true,
            immediate_leave: section.immediate_leave,
            asks: true,
            startup: Startup::OnLink,
            max_size: 1280 - IP_OVERHEAD,
            limits: config.limits,
        });
        let mut former = std::mem::take(&mut self.circuits);
        for (port, attachment) in ports.into_iter().zip(config.attachments(section)) {
            let esi = shared.segments.on(config, port.device);
            let kept = former
                .extract_if(.., |circuit| circuit.port.id == port.id && circuit.esi() == esi)
                .next();
            again |= kept.is_none() && esi.is_some();
            let role = Role::Bridged { bridge: self.id, gate: Gate::Closed };
            let mut circuit =
                kept.unwrap_or_else(|| Circuit::new(tables::Port { role, ..port }, esi));
            circuit.up = !down.contains(&circuit.port.device);
            if let Some(segment) = esi.and_then(|esi| shared.segments.own.get(&esi)) {
                let waits = circuit
                    .known_from
                    .iter_mut()
                    .chain(circuit.forwarder.iter_mut().map(|it| &mut it.1));
                waits.for_each(|end| *end = (*end).min(now + segment.section.df_wait()));
            }
            circuit.configured_router =
                section.router_ports.iter().any(|name| config.attachment(name) == Some(attachment));
            for family in
                Family::BOTH.into_iter().filter(|family| self.table.snoops[*family as usize])
            {
                let Some(settings) = self.settings_for(family, circuit.port.mac) else { continue };
                let settings = Settings {
                    asks: esi.is_none(),
                    max_size: settings.max_size.min(circuit.port.mtu - IP_OVERHEAD),
                    ..settings
                };
                circuit.queriers[family as usize]
                    .get_or_insert_with(|| Querier::new(settings, now))
                    .reconfigure(now, settings);
            }
            self.circuits.push(circuit);
        }
        let multihomed = self.circuits.iter().chain(&former).any(|circuit| circuit.sync.is_some());
        // A bridge may have a million groups, so one that has not changed is left alone.
        let changed = again
            || multihomed
            || !former.is_empty()
            || (&before.0, before.1) != (section, self.settings);
        self.groups.everything_changed |= changed;
        // A station that only a partner has heard is placed on our own circuit.
        self.stations.everything_changed |= multihomed;
        for mut circuit in former {
            self.groups.dirty.extend(circuit.groups());
            self.stations.forget_port(circuit.port.id);
            self.withdraw_circuit(&mut circuit, shared);
        }
        again
    }

    /// The proxy's messages come from the anycast address, which all the bridge's PEs share.
    pub fn settings_for(&self, family: Family, mac: MacAddr) -> Option<Settings> {
        let configured =
            self.section.querier.iter().copied().find(|address| Family::of(*address) == family);
        let default =
            if family == Family::V4 { family.unspecified() } else { mac.link_local().into() };
        Some(Settings { address: configured.unwrap_or(default), ..self.settings? })
    }

    fn withdraw_circuit(&self, circuit: &mut Circuit, shared: &mut Shared) {
        if let (Some(evi), Some(sync)) = (&self.evi, &mut circuit.sync) {
            sync.withdraw(evi, &mut shared.advertiser);
            evi.set_alias(sync.esi, false, &mut shared.advertiser);
        }
    }

    /// Takes back everything that the bridge has advertised and installed.
    pub fn remove(mut self, now: Time, shared: &mut Shared, out: &mut Output) {
        for mut circuit in std::mem::take(&mut self.circuits) {
            self.withdraw_circuit(&mut circuit, shared);
        }
        self.pes = Pes::default();
        self.stations.forget_all();
        self.groups.everything_changed = true;
        self.settle(now, &mut { usize::MAX }, shared, out);
        let defaults = Family::BOTH.map(|family| {
            [BridgeKey::unregistered(self.id, family), BridgeKey::without_proxy(self.id, family)]
        });
        defaults
            .into_iter()
            .flatten()
            .chain([BridgeKey::flood(self.id)])
            .for_each(|key| shared.set_audience(key, None));
        self.evi.iter().for_each(|evi| shared.advertiser.withdraw(&evi.imet_key()));
        shared.vteps.doubt(now);
    }

    pub fn circuit(&mut self, port: PortId) -> Option<&mut Circuit> {
        self.circuits.iter_mut().find(|circuit| circuit.port.id == port)
    }

    pub fn circuit_on(&mut self, esi: Esi) -> impl Iterator<Item = &mut Circuit> {
        self.circuits.iter_mut().filter(move |circuit| circuit.esi() == Some(esi))
    }

    /// Runs `work` on the circuits. The groups whose members it changes are this bridge's.
    pub fn with_circuits(&mut self, out: &mut Output, work: impl FnOnce(&mut Self, &mut Output)) {
        let routed = out.changes.len();
        work(self, out);
        self.groups.dirty.extend(out.changes.drain(routed..).map(|change| change.group));
    }

    /// `port` is `None` for a message from a PE without a proxy.
    pub fn handle_membership(
        &mut self,
        now: Time,
        port: Option<PortId>,
        packet: Packet,
        shared: &mut Shared,
        out: &mut Output,
    ) {
        if let Err(reason) = check_on_link(&packet) {
            return out.drop(reason);
        }
        // IGMPv1 is never signalled (RFC 9251 section 10), so its hosts could not be served, and its
        // queries must not make us speak it.
        if let Message::OlderReport(Version::V1, _)
        | Message::Query(Query { version: Version::V1, .. }) = packet.message
        {
            return out.drop(tables::Drop::OlderHost);
        }
        let (family, is_query) =
            (Family::of(packet.source), matches!(packet.message, Message::Query(_)));
        let Some(index) = self.circuits.iter().position(|circuit| Some(circuit.port.id) == port)
        else {
            return self.relay_from_core(now, &packet, out);
        };
        // The hosts behind a PE without a proxy answer our routers themselves.
        if is_query
            && self.circuits[index].has_router()
            && self.groups.core_proxies[family as usize].is_some()
        {
            self.send_to_core(&packet, out);
        }
        let (circuit, routed) = (&mut self.circuits[index], out.changes.len());
        let leaving = leaving(self.evi.as_ref(), circuit, shared);
        circuit.handle(now, packet.source, packet.message, leaving, out);
        self.groups.reported.extend(out.changes.drain(routed..).map(|change| change.group));
    }

    fn relay_from_core(&mut self, now: Time, packet: &Packet, out: &mut Output) {
        let family = Family::of(packet.source);
        let Some(proxy) = &mut self.groups.core_proxies[family as usize] else {
            return out.drop(tables::Drop::UnknownMembership);
        };
        if let Message::Query(query) = &packet.message {
            return proxy.handle_query(now, query);
        }
        for circuit in self
            .circuits
            .iter()
            .filter(|circuit| circuit.has_router() && circuit.gate() == Gate::Open)
        {
            let header =
                circuit.port.header(MacAddr::of_group(packet.destination), family.ethertype());
            out.send(Target::Port(circuit.port.id), header.frame(&packet.emit()));
        }
    }

    pub fn send_to_core(&self, packet: &Packet, out: &mut Output) {
        let (Some(circuit), family) = (self.circuits.first(), Family::of(packet.source)) else {
            return;
        };
        let header = ethernet::Header {
            vlan: None,
            ..circuit.port.header(MacAddr::of_group(packet.destination), family.ethertype())
        };
        out.send(Target::Bridge(self.id, family), header.frame(&packet.emit()));
    }

    pub fn handle_link(&mut self, now: Time, device: DeviceId, up: bool, out: &mut Output) {
        self.with_circuits(out, |bridge, out| {
            for circuit in
                bridge.circuits.iter_mut().filter(|circuit| circuit.port.device == device)
            {
                circuit.up = up;
                if !up && circuit.sync.is_some() {
                    circuit.forget(now, out);
                }
            }
        });
    }

    pub fn deadline(&self, now: Time, shared: &Shared) -> Time {
        let ready = self
            .circuits
            .iter()
            .filter_map(|circuit| circuit.ready(shared.segments.own.get(&circuit.esi()?)?));
        let elections = ready
            .chain(self.circuits.iter().filter_map(|circuit| Some(circuit.forwarder?.1)))
            .filter(|time| *time > now);
        let timers = self
            .circuits
            .iter()
            .map(Circuit::deadline)
            .chain(self.groups.core_proxies.iter().flatten().map(|proxy| proxy.deadline()));
        timers.chain(elections).fold(self.stations.deadline(), Time::min)
    }

    pub fn handle_timeout(&mut self, now: Time, shared: &mut Shared, out: &mut Output) {
        self.with_circuits(out, |bridge, out| {
            for circuit in bridge.circuits.iter_mut().filter(|circuit| circuit.deadline() <= now) {
                let leaving = leaving(bridge.evi.as_ref(), circuit, shared);
                circuit.handle_timeout(now, leaving, out);
            }
        });
        self.groups.core_proxies.iter_mut().flatten().for_each(|proxy| proxy.handle_timeout(now));
        self.age_stations(now, shared);
    }

    /// Brings the tables and our routes up to date, and says whether `budget` was enough.
    pub fn settle(
        &mut self,
        now: Time,
        budget: &mut usize,
        shared: &mut Shared,
        out: &mut Output,
    ) -> bool {
        self.in_company = self.pes.reaches().next().map(|_| self.in_company.unwrap_or(now));
        (0..self.circuits.len()).for_each(|index| self.elect(now, index, shared));
        let mut for_stations = *budget;
        let done = self.settle_groups(now, budget, shared)
            & self.settle_stations(now, &mut for_stations, shared);
        *budget = for_stations.min(*budget).saturating_sub(1);
        self.circuits.iter_mut().for_each(|circuit| circuit.transmit(out));
        for family in Family::BOTH {
            while let Some(proxy) = &mut self.groups.core_proxies[family as usize]
                && let Some(report) = proxy.poll_report()
            {
                let packet = Packet::on_link(proxy.address, report);
                self.send_to_core(&packet, out);
            }
        }
        done
    }

    /// Works out what a circuit lets through.
    fn elect(&mut self, now: Time, index: usize, shared: &mut Shared) {
        let segment = self.circuits[index].esi().and_then(|esi| shared.segments.own.get(&esi));
        let (circuit, us) = (&mut self.circuits[index], shared.advertiser.address);
        let heard = self.in_company.zip(segment).map(|(since, it)| since + it.section.df_wait());
        circuit.known_from = heard.map(|heard| circuit.known_from.unwrap_or(heard));
        let segment = segment.map(|segment| (segment, circuit.ready(segment)));
        let (gate, partners) = match segment {
            None if circuit.up => (Gate::Open, Vec::new()),
            None | Some((_, None)) => {
                circuit.forwarder = None;
                (Gate::Closed, Vec::new())
            }
            Some((segment, Some(ready))) => {
                let (esi, partners) = (segment.section.esi, segment.partners());
                let candidates: Vec<IpAddr> = partners
                    .iter()
                    .copied()
                    .chain([us])
                    .collect::<BTreeSet<_>>()
                    .into_iter()
                    .collect();
                let winner = election::elect(
                    segment.algorithm(),
                    &candidates,
                    esi,
                    self.section.df_tag.unwrap_or(self.section.vni),
                )
                .unwrap_or(us);
                // A forwarder that is still there may not know yet that it has lost. A gap is
                // better than two forwarders.
                let from = match circuit.forwarder {
                    Some((earlier, from)) if earlier == winner => from,
                    Some((earlier, _)) if partners.contains(&earlier) => {
                        now + segment.section.df_wait()
                    }
                    _ => now,
                };
                circuit.forwarder = Some((winner, from));
                let sender = |pe: &IpAddr| {
                    let reach = self.pes.get(*pe).and_then(|pe| pe.reach());
                    let bit =
                        reach.and_then(|reach| reach.bfr_id).map(|id| Sender::BfirId(id.get()));
                    [Some(Sender::Vtep(reach.map_or(*pe, |reach| reach.vtep))), bit]
                };
                let senders = || partners.iter().flat_map(sender).flatten().collect();
                match (
                    winner == us && now >= from.max(ready),
                    shared.segments.is_single_active(esi),
                ) {
                    // The others take in nothing, so nothing that they send has been on the segment.
                    (true, true) => (Gate::Open, Vec::new()),
                    (false, true) => (Gate::Closed, Vec::new()),
                    (true, false) => (Gate::Open, senders()),
                    (false, false) if now >= ready => (Gate::LocalOnly, senders()),
                    (false, false) => (Gate::UnicastOnly, senders()),
                }
            }
        };
        if let (Some(evi), Some(sync)) = (&self.evi, &mut circuit.sync)
            && std::mem::replace(&mut circuit.aliased, circuit.up) != circuit.up
        {
            evi.set_alias(sync.esi, circuit.up, &mut shared.advertiser);
            if !circuit.up {
                sync.withdraw(evi, &mut shared.advertiser);
            }
        }
        let before = circuit.gate();
        (circuit.port.role, circuit.port.partners) =
            (Role::Bridged { bridge: self.id, gate }, partners);
        if gate != before {
            self.groups.everything_changed = true;
            self.stations.everything_changed |= circuit.sync.is_some();
            if before == Gate::Closed {
                circuit.queriers.iter_mut().flatten().for_each(|querier| querier.restart(now));
            } else if gate == Gate::Closed {
                self.stations.forget_port(circuit.port.id);
            }
        }
    }

    /// The VTEPs that its tables may name.
    pub fn vteps(&self) -> impl Iterator<Item = IpAddr> + '_ {
        self.pes.reaches().map(|reach| reach.vtep).chain(self.stations.vteps())
    }
}

fn leaving<'a>(
    evi: Option<&'a Evi>,
    circuit: &Circuit,
    shared: &'a mut Shared,
) -> Option<Leaving<'a>> {
    let delta = shared.segments.own.get(&circuit.esi()?)?.section.leave_delta();
    Some(Leaving { evi: evi?, delta, advertiser: &mut shared.advertiser })
}
