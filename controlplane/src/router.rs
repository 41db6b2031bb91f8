//! One router's whole control plane, as a state machine.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use config::Config;
use tables::{
    DeviceId, Drop, DropCounters, Fabric, FlowWriter, Injection, LaneKind, Port, PortId, Punt,
    Role, Subdomain, Tables, Target,
};
use wire::ethernet::{self, MacAddr};
use wire::ip::{self, Family};
use wire::membership::{Message, Packet};

use crate::access::{self, AccessPort};
use crate::bmld::Instance;
use crate::flows::{self, Demand, Interner, StaticFlows};
use crate::output::{Change, Output};
use crate::underlay::{self, Underlay};
use crate::{KernelRoutes, Time};

/// How many changes go into one snapshot, so that a flood of them delays no timer.
const BATCH: usize = 4096;

#[derive(Clone, Copy, Debug)]
pub struct DeviceFacts {
    pub mac: MacAddr,
    pub kernel_backed: bool,
}

/// What only the started devices can tell.
#[derive(Clone, Debug)]
pub struct Hardware {
    /// In the order of [`Config::devices`].
    pub devices: Vec<DeviceFacts>,
    /// By port.
    pub mtus: Vec<usize>,
}

pub struct Router {
    pub(crate) config: Config,
    pub(crate) fabric: Arc<Fabric>,
    pub(crate) access: Vec<AccessPort>,
    pub(crate) bmld: Vec<Instance>,
    pub(crate) underlay: Underlay,
    pub(crate) configured: StaticFlows,
    pub(crate) flows: FlowWriter,
    interner: Interner,
    out: Output,
    /// Whether the workers' tables are behind ours.
    unpublished: bool,
}

impl Router {
    /// `seed` makes its random delays.
    pub fn new(mut config: Config, hardware: &Hardware, now: Time, seed: u64) -> Self {
        let (fabric, mut rng) = (fabric(&config, hardware), fastrand::Rng::with_seed(seed));
        let ports = fabric.ports.iter().filter(|port| matches!(port.role, Role::Access { .. }));
        let access = ports.flat_map(|port| Family::BOTH.map(|family| (port, family)));
        let access = access
            .map(|(port, family)| AccessPort::new(&config, port, family, now, rng.u64(..)))
            .collect();
        let instance = |section: &config::Bmld| {
            let index = config.subdomain_or_first(section.subdomain)?;
            Some(Instance::new(
                &config,
                section,
                index,
                fabric.subdomains[index].mtu,
                now,
                rng.u64(..),
            ))
        };
        let bmld = config.bmld.iter().filter_map(instance).collect();
        let mut interner = Interner::default();
        let configured = flows::static_flows(&config, &mut interner);
        // They may be many, and `configured` has them now.
        config.flows = Vec::new();
        let mut router = Self {
            config,
            fabric: Arc::new(fabric),
            access,
            bmld,
            underlay: Underlay::default(),
            configured,
            flows: FlowWriter::default(),
            interner,
            out: Output::default(),
            unpublished: true,
        };
        router.out.changes.extend(router.configured.keys());
        router.reroute(now);
        while router.backlog() > 0 {
            router.apply_changes(now);
        }
        router.out.changes.shrink_to_fit();
        router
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
        underlay::kernel_targets(&self.config)
    }

    /// The addresses and UDP ports at which tunnels end here.
    pub fn tunnel_ends(&self) -> Vec<SocketAddr> {
        let ends = self
            .fabric
            .tunnels
            .iter()
            .map(|tunnel| SocketAddr::new(tunnel.local, wire::udp::MPLS_PORT));
        ends.collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// A packet from a worker, other than a frame for the kernel.
    pub fn handle_punt(&mut self, now: Time, kind: LaneKind, punt: &Punt) {
        let handled = match kind {
            LaneKind::Membership => {
                self.parse(punt).map(|packet| self.handle_membership(now, punt.port, packet))
            }
            LaneKind::Bmld => {
                self.parse(punt).and_then(|packet| self.handle_bmld(now, punt.sender, packet))
            }
            LaneKind::TooBig => return self.tell_mtu(punt).unwrap_or_default(),
            LaneKind::Kernel => Err(Drop::TwinFull),
        };
        if let Err(reason) = handled {
            self.out.drop(reason);
        }
    }

    /// Parses a membership message, and takes out what no member may ask for (BMLD section 5.1).
    fn parse(&mut self, punt: &Punt) -> Result<Packet, Drop> {
        let mut packet = access::parse(&punt.bytes)?;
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

    fn handle_membership(&mut self, now: Time, port: PortId, packet: Packet) {
        let key = (port, Family::of(packet.source));
        if let Ok(at) = self.access.binary_search_by_key(&key, |each| (each.port.id, each.family)) {
            self.access[at].handle(now, packet, &mut self.out);
            self.follow_election(at);
        }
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
    fn tell_mtu(&mut self, punt: &Punt) -> Option<()> {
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
            punt.mtu as u32,
        )?;
        let header =
            port.header(Some(frame.source).filter(|mac| !mac.is_multicast())?, frame.ethertype);
        self.out.send(Target::Port(port.id), header.frame(&error));
        Some(())
    }

    pub fn handle_link(&mut self, now: Time, device: DeviceId, up: bool) {
        let ports = self.fabric.ports.iter().filter(|port| port.device == device);
        let ports: Vec<PortId> = ports.map(|port| port.id).collect();
        for port in &ports {
            let name = &self.config.ports[usize::from(*port)].name;
            match up {
                true => tracing::info!("port {name} has its link"),
                false => tracing::warn!("port {name} has no link; is it set up, and is its peer?"),
            }
        }
        self.underlay.down.retain(|port| !ports.contains(port));
        if up {
            let access = self.access.iter_mut().filter(|each| each.port.device == device);
            access.for_each(|each| each.handle_link_up(now));
        } else {
            self.underlay.down.extend(ports);
        }
        self.reroute(now);
    }

    pub fn handle_kernel_routes(&mut self, now: Time, routes: KernelRoutes) {
        self.underlay.kernel = routes;
        self.reroute(now);
    }

    fn reroute(&mut self, now: Time) {
        if self.underlay.resolve(&self.config) {
            self.bmld.iter_mut().for_each(|instance| instance.refresh(now));
        }
        let Fabric { subdomains, ports, .. } = Arc::make_mut(&mut self.fabric);
        for ((table, routes), section) in
            subdomains.iter_mut().zip(&self.underlay.routes).zip(&self.config.subdomains)
        {
            table.route(section.sets(), &routes.reachable, ports);
        }
        self.unpublished = true;
    }

    /// Tells the workers whether access port `index` takes traffic in.
    fn follow_election(&mut self, index: usize) {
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
        access.chain(self.bmld.iter().map(Instance::deadline)).min().unwrap_or(Time::NEVER)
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
    }

    /// How many changes wait for [`poll_tables`](Self::poll_tables).
    pub fn backlog(&self) -> usize {
        self.out.changes.len()
    }

    /// Whether further input should wait until the changes so far are in the tables.
    pub fn is_saturated(&self) -> bool {
        let room = (self.config.limits.flows as usize).saturating_sub(self.flows.current().len());
        self.out.changes.len() >= BATCH.min(room.max(1))
    }

    /// Works off a batch of changes, and gives the tables if they differ from the last ones.
    pub fn poll_tables(&mut self, now: Time) -> Option<Tables> {
        self.apply_changes(now);
        std::mem::take(&mut self.unpublished).then(|| self.tables())
    }

    pub fn tables(&mut self) -> Tables {
        Tables { fabric: Arc::clone(&self.fabric), flows: self.flows.snapshot() }
    }

    fn apply_changes(&mut self, now: Time) {
        let count = self.out.changes.len().min(BATCH);
        if count == 0 {
            return;
        }
        let mut changes: Vec<Change> = self.out.changes.drain(..count).collect();
        changes.sort_unstable();
        changes.dedup();
        let has_upstream = self.access.iter().any(|port| port.upstream.is_some());
        for changes in changes.chunk_by(|a, b| a.group == b.group) {
            let group = changes[0].group;
            let demand = Demand::new(group, &self.access, &self.bmld, &self.configured);
            self.unpublished |= demand.install(changes, &mut self.flows, &mut self.interner);
            let (local, domain) =
                (demand.local_filter(), has_upstream.then(|| demand.domain_filter()));
            drop(demand);
            for instance in self.bmld.iter_mut().filter(|instance| instance.carries(group)) {
                instance
                    .listener
                    .iter_mut()
                    .for_each(|listener| listener.set(now, group, local.clone()));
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
        self.out.flows_full = self.flows.current().len() >= self.config.limits.flows as usize;
    }

    pub fn has_packets(&self) -> bool {
        !self.out.packets.is_empty()
    }

    pub fn poll_packet(&mut self) -> Option<Injection> {
        self.out.packets.pop_front()
    }
}

/// The tables that follow from the configuration alone, with no routes yet.
fn fabric(config: &Config, hardware: &Hardware) -> Fabric {
    let device = |facts: &DeviceFacts| tables::Device {
        kernel_backed: facts.kernel_backed,
        ..Default::default()
    };
    let mut devices: Vec<tables::Device> = hardware.devices.iter().map(device).collect();
    let (firsts, mut ports) = (config.devices(), Vec::new());
    for ((id, section), &mtu) in (0..).zip(&config.ports).zip(&hardware.mtus) {
        let device =
            firsts.iter().position(|first| first.device() == section.device()).unwrap_or(0);
        match section.vlan {
            Some(vlan) => devices[device].tagged.push((vlan, id)),
            None => devices[device].untagged = Some(id),
        }
        let role = match section.role {
            config::Role::Core => Role::Core { twin: section.tap.is_some() },
            config::Role::Access => Role::Access { forwards: [true; 2] },
        };
        let sources = section.addresses.iter().chain(&section.sources).copied().collect();
        let (mac, vlan) = (hardware.devices[device].mac, section.vlan);
        ports.push(Port { id, device: device as DeviceId, vlan, mac, mtu, role, sources });
    }
    devices.iter_mut().for_each(|device| device.tagged.sort_unstable());
    let subdomain = |section: &config::Subdomain| Subdomain {
        id: section.id,
        bfr_id: section.bfr_id,
        bsl: section.bsl,
        encapsulation: section.encapsulation,
        numbering: section.numbering,
        bift_id: section.bift_id(),
        mtu: underlay::bier_mtu(config, section, &ports),
        sets: Vec::new(),
    };
    let subdomains: Vec<Subdomain> = config.subdomains.iter().map(subdomain).collect();
    let mut control_groups: Vec<IpAddr> =
        config.bmld.iter().flat_map(|each| [each.all_nodes, each.all_queriers]).collect();
    control_groups.sort_unstable();
    let neighbors = config.subdomains.iter().flat_map(|subdomain| &subdomain.neighbors);
    let mut tunnels: Vec<_> =
        neighbors.filter_map(|neighbor| underlay::tunnel(config, neighbor)).collect();
    tunnels.sort_unstable();
    let access = ports.iter().filter(|port| matches!(port.role, Role::Access { .. }));
    let mtus = access.map(|port| port.mtu).chain(subdomains.iter().map(|subdomain| subdomain.mtu));
    let (smallest_mtu, control_rate) =
        (mtus.min().unwrap_or(usize::MAX), config.limits.control_rate);
    Fabric { devices, ports, subdomains, control_groups, tunnels, smallest_mtu, control_rate }
}
