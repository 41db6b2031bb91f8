//! One router's whole control plane, as a state machine.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use config::Config;
use tables::{
    DeviceId, Drop, DropCounters, Fabric, FlowKey, FlowWriter, Injection, LaneKind, Note, Punt,
    Role, Tables, Target, Tunnel, Vtep,
};
use wire::ethernet::{self, MacAddr};
use wire::ip::{self, Family};
use wire::membership::{Message, Packet};

use crate::access::{self, AccessPort};
use crate::bgp::Speaker;
use crate::bmld::Instance;
use crate::evpn::Evpn;
use crate::fabric::Ports;
use crate::flows::{Demand, Interner, StaticFlows};
use crate::membership::Filter;
use crate::output::{Change, Output};
use crate::underlay::{self, Underlay};
use crate::{Hardware, KernelRoutes, Prepared, Time};

/// How many changes go into one snapshot, so that a flood of them delays no timer.
const BATCH: usize = 1024;
/// How many groups have their entries fetched into the cache together.
const LOOKAHEAD: usize = 32;

pub struct Router {
    pub(crate) config: Config,
    pub(crate) hardware: Hardware,
    pub(crate) ports: Ports,
    pub(crate) fabric: Arc<Fabric>,
    pub(crate) access: Vec<AccessPort>,
    pub(crate) bmld: Vec<Instance>,
    pub(crate) evpn: Evpn,
    pub(crate) underlay: Underlay,
    pub(crate) configured: Arc<StaticFlows>,
    pub(crate) flows: FlowWriter,
    pub(crate) out: Output,
    pub(crate) rng: fastrand::Rng,
    interner: Interner,
    /// Whether the workers' tables are behind ours.
    unpublished: bool,
    /// Whether it is about to stop, and so asks for nothing.
    leaving: bool,
}

impl Router {
    /// `seed` makes its random delays.
    pub fn new(config: Config, hardware: &Hardware, now: Time, seed: u64) -> Self {
        let prepared = Prepared::new(config);
        let mut router = Self {
            config: prepared.config.clone(),
            hardware: hardware.clone(),
            ports: Ports::default(),
            fabric: Arc::default(),
            access: Vec::new(),
            bmld: Vec::new(),
            evpn: Evpn::default(),
            underlay: Underlay::default(),
            configured: Arc::default(),
            flows: FlowWriter::default(),
            out: Output::default(),
            rng: fastrand::Rng::with_seed(seed),
            interner: Interner::default(),
            unpublished: true,
            leaving: false,
        };
        router.reconfigure(now, prepared);
        router
    }

    /// Says goodbye to the BGP peers, the BMLD queriers and the upstream routers.
    pub fn shutdown(&mut self, now: Time) {
        self.leaving = true;
        self.touch_everything();
        self.speaker_mut().into_iter().for_each(|speaker| speaker.shutdown(now));
    }

    pub fn speaker(&self) -> Option<&Speaker> {
        self.evpn.speaker()
    }

    /// Its sockets and timers are the caller's to drive.
    pub fn speaker_mut(&mut self) -> Option<&mut Speaker> {
        self.evpn.speaker_mut()
    }

    pub fn config(&self) -> &Config {
        &self.config
    }

    pub fn fabric(&self) -> &Fabric {
        &self.fabric
    }

    pub fn drops(&self) -> &DropCounters {
        &self.out.drops
    }

    /// The addresses for which [`handle_kernel_routes`](Self::handle_kernel_routes) wants routes.
    pub fn kernel_targets(&self) -> Vec<IpAddr> {
        let vteps = Vec::from_iter(self.evpn.shared.vteps.ids.keys().copied());
        underlay::kernel_targets(&self.config, &vteps)
    }

    /// The addresses and UDP ports at which tunnels end here.
    pub fn tunnel_ends(&self) -> Vec<SocketAddr> {
        let ends = self
            .fabric
            .tunnels
            .iter()
            .map(|tunnel| SocketAddr::new(tunnel.local, wire::udp::MPLS_PORT));
        let vxlan = self.fabric.addresses.iter().flatten().filter(|_| !self.fabric.vnis.is_empty());
        ends.chain(vxlan.map(|address| SocketAddr::new(*address, wire::vxlan::PORT)))
            .collect::<BTreeSet<_>>()
            .into_iter()
            .collect()
    }

    /// A packet from a worker, other than a frame for the kernel.
    pub fn handle_punt(&mut self, now: Time, kind: LaneKind, punt: &Punt) {
        let Some(port) = self.fabric.ports.get(usize::from(punt.port)) else { return };
        let handled = match (kind, punt.note) {
            (LaneKind::Membership, _) => self.handle_membership(now, punt, port.role),
            (LaneKind::Bmld, Note::Bier(subdomain, id)) => {
                self.parse(punt).and_then(|packet| self.handle_bmld(now, (subdomain, id), packet))
            }
            (LaneKind::TooBig, Note::Mtu(mtu)) => {
                return self.tell_mtu(punt, mtu).unwrap_or_default();
            }
            (LaneKind::Learn, note) => {
                let source = punt.bytes.last_chunk().copied().map(MacAddr);
                return source
                    .into_iter()
                    .for_each(|mac| self.evpn.handle_station(now, port, note, mac, &mut self.out));
            }
            _ => Err(Drop::UnknownMembership),
        };
        if let Err(reason) = handled {
            self.out.drop(reason);
        }
    }

    /// Parses a membership message, and takes out what no member may ask for (BMLD section 5.1).
    fn parse(&mut self, punt: &Punt) -> Result<Packet, Drop> {
        let mut packet = access::parse(&access::ip_packet(&punt.bytes)?)?;
        let reserved = |group| ip::is_routable_group(group) && self.fabric.is_control_group(group);
        match &mut packet.message {
            Message::OlderReport(_, group) if reserved(*group) => return Err(Drop::RefusedGroup),
            Message::Report(records) => {
                let refused = records.extract_if(.., |record| reserved(record.group)).count();
                self.out.drops[Drop::RefusedGroup].add(refused as u64);
            }
            _ => {}
        }
        Ok(packet)
    }

    fn handle_membership(&mut self, now: Time, punt: &Punt, role: Role) -> Result<(), Drop> {
        let ip = access::ip_packet(&punt.bytes)?;
        match (punt.note, role) {
            (Note::Core(bridge, _), _) => {
                self.evpn.handle_membership(now, bridge, None, access::parse(&ip)?, &mut self.out)
            }
            (_, Role::Bridged { bridge, .. }) => match wire::pim::holdtime(&ip) {
                Some(holdtime) => {
                    self.evpn.handle_hello(now, bridge, punt.port, ip.source(), holdtime)
                }
                None => self.evpn.handle_membership(
                    now,
                    bridge,
                    Some(punt.port),
                    access::parse(&ip)?,
                    &mut self.out,
                ),
            },
            _ => {
                let (packet, key) = (self.parse(punt)?, (punt.port, ip.family()));
                if let Ok(at) =
                    self.access.binary_search_by_key(&key, |each| (each.port.id, each.family))
                {
                    self.access[at].handle(now, packet, &mut self.out);
                    self.follow_election(at);
                }
            }
        }
        Ok(())
    }

    fn handle_bmld(
        &mut self,
        now: Time,
        (subdomain, bfir_id): (u8, u16),
        packet: Packet,
    ) -> Result<(), Drop> {
        let addressed = |each: &&mut Instance| {
            each.subdomain.1 == subdomain
                && [each.nodes.group, each.queriers.group].contains(&packet.destination)
        };
        let instance = self.bmld.iter_mut().find(addressed).ok_or(Drop::BmldUnexpected)?;
        instance.handle(now, bfir_id, packet, &mut self.out);
        Ok(())
    }

    /// Answers an IPv6 packet that was too big, through the station that it came from.
    fn tell_mtu(&mut self, punt: &Punt, mtu: usize) -> Option<()> {
        let (frame, bytes) = ethernet::Header::parse(&punt.bytes).ok()?;
        let offender = ip::Packet::parse(Family::V6, bytes).ok()?;
        let port = self.fabric.ports.get(usize::from(punt.port))?;
        let addresses =
            self.config.ports.get(usize::from(port.id))?.addresses.iter().map(ipnet::IpNet::addr);
        let mut global = addresses.chain(self.config.router.address(Family::V6));
        let source = global.find(|address| address.is_ipv6() && ip::is_routable_source(*address));
        let error = wire::icmp::packet_too_big(
            source.unwrap_or(port.mac.link_local().into()),
            &offender,
            mtu as u32,
        )?;
        let header =
            port.header(Some(frame.source).filter(|mac| !mac.is_multicast())?, frame.ethertype);
        self.out.send(Target::Port(port.id), header.frame(&error));
        Some(())
    }

    pub fn handle_link(&mut self, now: Time, device: DeviceId, up: bool) {
        let ports = || self.config.ports.iter().zip(&self.fabric.ports);
        for (section, _) in ports().filter(|(_, port)| port.device == device) {
            match up {
                true => tracing::info!("port {} has its link", section.name),
                false => tracing::warn!(
                    "port {} has no link; is it set up, and is its peer?",
                    section.name
                ),
            }
        }
        let Underlay { down, down_ports, .. } = &mut self.underlay;
        down.retain(|other| *other != device);
        down.extend((!up).then_some(device));
        *down_ports = ports()
            .filter(|(_, port)| down.contains(&port.device))
            .map(|(_, port)| port.id)
            .collect();
        self.access
            .iter_mut()
            .filter(|each| up && each.port.device == device)
            .for_each(|each| each.handle_link_up(now));
        self.evpn.handle_link(now, &self.config, device, up, &mut self.out);
        self.reroute(now);
    }

    pub fn handle_kernel_routes(&mut self, now: Time, routes: KernelRoutes) {
        self.underlay.kernel = routes;
        self.reroute(now);
    }

    pub(crate) fn reroute(&mut self, now: Time) {
        if self.underlay.resolve(&self.config) {
            self.bmld.iter_mut().for_each(|instance| instance.refresh(now));
        }
        let Fabric { subdomains, ports, .. } = Arc::make_mut(&mut self.fabric);
        for ((table, routes), section) in
            subdomains.iter_mut().zip(&self.underlay.routes).zip(&self.config.subdomains)
        {
            table.route(section.sets(), &routes.reachable, ports);
        }
        self.resolve_vteps();
    }

    fn resolve_vteps(&mut self) {
        let (Fabric { vteps, known_vteps, .. }, registry) =
            (Arc::make_mut(&mut self.fabric), &mut self.evpn.shared.vteps);
        *known_vteps = registry.announced.iter().copied().collect();
        *vteps = vec![None; registry.ids.values().max().map_or(0, |last| usize::from(*last) + 1)];
        for (&remote, &id) in &registry.ids {
            let local = self.config.router.address(Family::of(remote));
            let next_hops = self
                .underlay
                .links_to(&self.config, remote)
                .ok()
                .filter(|_| local.is_some())
                .unwrap_or_default();
            vteps[usize::from(id)] =
                Some(Vtep { ends: Tunnel { remote, local: local.unwrap_or(remote) }, next_hops });
        }
        (registry.changed, self.unpublished) = (false, true);
    }

    /// Tells the workers whether access port `index` takes traffic in.
    pub(crate) fn follow_election(&mut self, index: usize) {
        let AccessPort { port, family, forwards, .. } = &self.access[index];
        let at = usize::from(port.id);
        if let Role::Access { forwards: mut both } = self.fabric.ports[at].role
            && both[*family as usize] != *forwards
        {
            both[*family as usize] = *forwards;
            Arc::make_mut(&mut self.fabric).ports[at].role = Role::Access { forwards: both };
            self.unpublished = true;
            let verb = if *forwards { "forwards" } else { "leaves to the LAN's querier" };
            tracing::info!("port {} {verb} {family}", self.config.ports[at].name);
        }
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn deadline(&self) -> Time {
        let access = self.access.iter().map(AccessPort::deadline);
        access.chain(self.bmld.iter().map(Instance::deadline)).fold(self.evpn.deadline(), Time::min)
    }

    pub fn handle_timeout(&mut self, now: Time) {
        for index in 0..self.access.len() {
            if self.access[index].deadline() <= now {
                self.access[index].handle_timeout(now, &mut self.out);
                self.follow_election(index);
            }
        }
        for instance in self.bmld.iter_mut().filter(|instance| instance.deadline() <= now) {
            instance.handle_timeout(now, &mut self.out);
        }
        self.evpn.handle_timeout(now, &mut self.out);
    }

    /// How many changes wait for [`poll_tables`](Self::poll_tables).
    pub fn backlog(&self) -> usize {
        self.out.changes.len() + self.evpn.backlog()
    }

    /// Whether further input should wait until the changes so far are in the tables.
    pub fn is_saturated(&self) -> bool {
        let waiting = self.out.changes.len().max(self.out.effort) + self.evpn.unanswered();
        waiting >= self.room().clamp(1, BATCH)
    }

    /// The entries that count towards `limits.flows`.
    pub(crate) fn flow_count(&self) -> usize {
        self.flows.current().len() + self.evpn.shared.audiences.current().len()
    }

    /// How many more flows the tables may have.
    fn room(&self) -> usize {
        (self.config.limits.flows as usize).saturating_sub(self.flow_count())
    }

    /// Works off a batch of changes, and gives the tables if they differ from the last ones.
    pub fn poll_tables(&mut self, now: Time) -> Option<Tables> {
        self.apply_changes(now);
        (std::mem::take(&mut self.unpublished) | std::mem::take(&mut self.evpn.shared.unpublished))
            .then(|| self.tables())
    }

    pub fn tables(&mut self) -> Tables {
        let (bridged, stations) =
            (self.evpn.shared.audiences.snapshot(), self.evpn.shared.stations.snapshot());
        Tables { fabric: Arc::clone(&self.fabric), flows: self.flows.snapshot(), bridged, stations }
    }

    pub(crate) fn apply_changes(&mut self, now: Time) {
        self.evpn.settle(now, &mut self.fabric, &mut self.out);
        if self.evpn.shared.vteps.changed {
            self.resolve_vteps();
        }
        self.apply_routed_changes(now);
        (self.out.flows_full, self.out.effort) = (self.room() == 0, 0);
    }

    fn apply_routed_changes(&mut self, now: Time) {
        let count = self.out.changes.len().min(BATCH);
        if count == 0 {
            return;
        }
        let mut changes: Vec<Change> = self.out.changes.drain(..count).collect();
        changes.sort_unstable();
        changes.dedup();
        let has_upstream = self.access.iter().any(|port| port.upstream.is_some());
        let groups: Vec<&[Change]> = changes.chunk_by(|a, b| a.group == b.group).collect();
        for (n, changes) in groups.iter().enumerate() {
            if n % LOOKAHEAD == 0 {
                let coming = groups[n..].iter().take(LOOKAHEAD).map(|changes| changes[0]);
                self.flows.warm(coming.map(|change| FlowKey::new(change.source, change.group)));
            }
            let group = changes[0].group;
            let demand = Demand::new(group, &self.access, &self.bmld, &self.configured);
            self.unpublished |= demand.install(changes, &mut self.flows, &mut self.interner);
            let asked = |filter: Filter| if self.leaving { Filter::default() } else { filter };
            let (local, domain) =
                (asked(demand.local_filter()), has_upstream.then(|| asked(demand.domain_filter())));
            drop(demand);
            for instance in &mut self.bmld {
                let filter =
                    if instance.carries(group) { local.clone() } else { Filter::default() };
                instance
                    .listener
                    .iter_mut()
                    .for_each(|listener| listener.set(now, group, filter.clone()));
            }
            if let Some(filter) = domain {
                let ports = self.access.iter_mut().filter(|port| port.family == Family::of(group));
                ports.for_each(|port| port.want(now, group, &filter));
            }
        }
        self.bmld.iter_mut().for_each(|instance| instance.settle(now, &mut self.out));
        if has_upstream {
            self.access.iter_mut().for_each(|port| port.settle(&mut self.out));
        }
    }

    pub fn has_packets(&self) -> bool {
        !self.out.packets.is_empty()
    }

    pub fn poll_packet(&mut self) -> Option<Injection> {
        self.out.packets.pop_front()
    }
}
