//! One router's whole control plane, as a state machine.
//!
//! It hands each input to the [`Protocols`], and what they have changed to the writers of the
//! workers' tables. No other file changes its fields.

use std::collections::{BTreeSet, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::SystemTime;

use config::Config;
use crossbeam::channel::Receiver;
use tables::{DeviceId, DropCounters, Fabric, Injection, LaneKind, PortId, Punt, Tables, Target};
use wire::bier::{BfrIds, Bsl};

use crate::bfd::Mailbox;
use crate::bgp::Speaker;
use crate::echo::{Answer, Paths, Probe, Scope};
use crate::events::Event;
use crate::fabric::FabricWriter;
use crate::fib::Feed;
use crate::interfaces::Interfaces;
use crate::isis::IsisRoutes;
use crate::output::Output;
use crate::ports::{Hardware, Ports};
use crate::prepared::Prepared;
use crate::protocol::{Changed, Clearing, Context, Duty, Protocol, Received};
use crate::protocols::Protocols;
use crate::routed::{BATCH, Routed};
use crate::time::Time;
use crate::too_big::RemoteError;
use crate::transitions::Transitions;
use crate::underlay::{self, KernelRoutes};

pub struct Router {
    config: Config,
    ports: Ports,
    protocols: Protocols,
    routed: Routed,
    fabric: FabricWriter,
    transitions: Transitions,
    out: Output,
    /// What is to leave by the tables from before the last reload.
    farewells: VecDeque<Injection>,
    rng: fastrand::Rng,
    /// Whether the workers' tables are behind ours.
    unpublished: bool,
    draining: bool,
}

impl Router {
    /// `seed` makes its random delays.
    pub fn new(config: Config, hardware: &Hardware, now: Time, seed: u64) -> Self {
        Self::start(Prepared::first(config), hardware, now, seed)
    }

    pub fn start(prepared: Prepared, hardware: &Hardware, now: Time, seed: u64) -> Self {
        let mut router = Self {
            config: prepared.config.clone(),
            ports: Ports::default(),
            protocols: Protocols::default(),
            routed: Routed::default(),
            fabric: FabricWriter::default(),
            transitions: Transitions::default(),
            out: Output::default(),
            farewells: VecDeque::new(),
            rng: fastrand::Rng::with_seed(seed),
            unpublished: true,
            draining: false,
        };
        router.reconfigure(now, prepared, hardware.clone());
        router
    }

    /// The configuration that is running.
    pub fn running(&self) -> Prepared {
        Prepared {
            config: self.config.clone(),
            numbering: self.ports.numbering().clone(),
            flows: Arc::clone(self.routed.configured()),
            renamed: self.hardware().renamed.clone(),
        }
    }

    /// Applies the [`running`](Self::running) configuration to other hardware, or one that succeeds
    /// it and needs no restart. What does not change keeps its state, and the next tables have all
    /// of it.
    pub fn reconfigure(&mut self, now: Time, new: Prepared, hardware: Hardware) {
        let Prepared { config, numbering, flows, .. } = new;
        let former = self.ports.numbering().clone();
        let names = Vec::from_iter(self.ports.ids().map(|id| self.ports.name(id)));
        self.ports.reconfigure(&config, numbering, hardware);
        let stays = |id: PortId| names.get(usize::from(id)) == Some(&self.ports.name(id));
        self.out.events.keep_ports(stays);
        self.fabric = self.fabric.succeed(&config, &self.ports);
        self.config = config;
        let rules = self.routed.reconfigure(flows, &mut self.out);
        let mut farewells = VecDeque::new();
        self.tell(now, |protocols, cx| {
            let changed = protocols.iter_mut().map(|each| each.reconfigure(cx)).collect();
            // A port that goes is not in the new tables, and a sub-domain's place may be another's.
            (farewells, cx.out.packets) =
                cx.out.packets.drain(..).partition(|packet| match packet.target {
                    Target::Port(port) => former.place(port).is_some(),
                    _ => true,
                });
            changed
        });
        self.farewells.append(&mut farewells);
        self.write_tables(rules);
        while !self.out.changes.is_empty() || self.protocols.evpn.is_unsettled() {
            self.settle(now);
        }
        self.out.changes.shrink_to_fit();
    }

    /// Begins to hand every role to other routers, or with `draining` false, takes them again.
    pub fn drain(&mut self, now: Time, draining: bool) {
        self.draining = draining;
        self.tell_each(now, |protocol, cx| protocol.drain(cx, draining));
    }

    pub fn is_draining(&self) -> bool {
        self.draining
    }

    /// What a drain has not handed over yet.
    pub fn duties(&self, now: Time) -> Vec<Duty> {
        self.protocols.iter().flat_map(|protocol| protocol.duties(now)).collect()
    }

    /// Says how many groups, stations or sessions it has cleared.
    pub fn clear(&mut self, now: Time, what: Clearing) -> usize {
        let mut count = 0;
        self.tell(now, |protocols, cx| {
            count = protocols.iter_mut().map(|each| each.clear(cx, what)).sum();
            Changed::empty()
        });
        count
    }

    /// Asks the ingress routers about a flow. The ticket is for `explain`.
    pub fn inquire(&mut self, now: Time, source: Option<IpAddr>, group: IpAddr) -> u32 {
        let mut ticket = 0;
        self.tell(now, |protocols, cx| {
            ticket = protocols.bmld.inquire(cx, source, group);
            Changed::empty()
        });
        ticket
    }

    /// Says goodbye to the BGP peers, the BMLD queriers and the upstream routers.
    pub fn shutdown(&mut self, now: Time) {
        self.routed.leave();
        self.tell_each(now, |protocol, cx| {
            protocol.shutdown(cx);
            Changed::REPORTING
        });
    }

    /// A packet from a worker, other than a frame for the kernel.
    pub fn handle_punt(&mut self, now: Time, kind: LaneKind, punt: &Punt) {
        self.tell(now, |protocols, cx| match cx.fabric.ports.get(usize::from(punt.port)) {
            Some(port) => {
                let packet = Received { kind, port, note: punt.note, bytes: &punt.bytes };
                protocols.handle_packet(cx, &packet)
            }
            None => Changed::empty(),
        });
    }

    pub fn handle_link(&mut self, now: Time, device: DeviceId, up: bool) {
        if !self.ports.handle_link(device, up) {
            return;
        }
        if self.ports.is_withheld(device) {
            // It stays down for all but LACP, which follows every input.
            self.tell(now, |_, _| Changed::empty());
        } else {
            self.tell_each(now, |protocol, cx| protocol.handle_link(cx, device, up));
        }
    }

    pub fn handle_interfaces(&mut self, now: Time, interfaces: Interfaces) {
        self.ports.handle_interfaces(interfaces);
        self.tell_each(now, |protocol, cx| protocol.handle_interfaces(cx));
    }

    pub fn handle_kernel_routes(&mut self, now: Time, routes: KernelRoutes) {
        self.tell(now, |protocols, _| protocols.underlay.handle_kernel_routes(routes));
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn deadline(&self) -> Time {
        self.protocols.iter().map(Protocol::deadline).min().unwrap_or(Time::NEVER)
    }

    pub fn handle_timeout(&mut self, now: Time) {
        self.tell_each(now, |protocol, cx| protocol.handle_timeout(cx));
    }

    fn tell_each(
        &mut self,
        now: Time,
        input: impl Fn(&mut dyn Protocol, &mut Context<'_>) -> Changed,
    ) {
        self.tell(now, |protocols, cx| protocols.iter_mut().map(|each| input(each, cx)).collect());
    }

    /// Gives the protocols an input, and then the links that it has taken out of service or put back.
    fn tell(&mut self, now: Time, input: impl FnOnce(&mut Protocols, &mut Context<'_>) -> Changed) {
        self.apply(now, input);
        let mut links = VecDeque::new();
        loop {
            links.extend(self.ports.withhold(self.protocols.service.withheld()));
            let Some((device, up)) = links.pop_front() else { return };
            self.apply(now, |protocols, cx| {
                protocols.iter_mut().map(|each| each.handle_link(cx, device, up)).collect()
            });
        }
    }

    /// Gives the protocols an input, and acts on what it has changed.
    fn apply(
        &mut self,
        now: Time,
        input: impl FnOnce(&mut Protocols, &mut Context<'_>) -> Changed,
    ) {
        let Self { config, ports, protocols, fabric, rng, out, .. } = self;
        out.events.now = now;
        let mut cx = Context { now, config, ports, fabric: fabric.current(), rng, out };
        let changed = input(protocols, &mut cx);
        let changed = protocols.follow(&mut cx, changed);
        self.write_tables(changed);
    }

    fn write_tables(&mut self, changed: Changed) {
        if changed.contains(Changed::REPORTING) {
            self.routed.touch_all(&self.protocols.access, &self.protocols.bmld, &mut self.out);
        }
        if changed.contains(Changed::LINKS) {
            self.out.changes.extend(self.routed.configured().keys());
        }
        self.fabric.follow(changed, &self.config, &self.ports, &self.protocols);
        self.transitions.follow(changed, &self.config, &self.protocols, &mut self.out.events);
        self.unpublished |= !changed.difference(Changed::REPORTING).is_empty();
    }

    /// Works off a batch of what the protocols have put off, and of the groups that have changed.
    fn settle(&mut self, now: Time) {
        self.tell_each(now, |protocol, cx| protocol.settle(cx));
        let Protocols { access, bmld, .. } = &mut self.protocols;
        let changed = self.routed.settle(now, access, bmld, &mut self.out);
        self.write_tables(changed);
        (self.out.flows_full, self.out.effort) = (self.room() == 0, 0);
    }

    /// How many changes wait for [`poll_tables`](Self::poll_tables).
    pub fn backlog(&self) -> usize {
        self.out.changes.len() + self.protocols.iter().map(Protocol::backlog).sum::<usize>()
    }

    /// Whether further input should wait until the changes so far are in the tables.
    pub fn is_saturated(&self) -> bool {
        let routed = self.out.changes.len().max(self.out.effort);
        routed + self.protocols.evpn.unanswered() >= self.room().clamp(1, BATCH)
    }

    /// The entries that count towards `limits.flows`.
    pub(crate) fn flow_count(&self) -> usize {
        self.routed.table().len() + self.protocols.evpn.entries().audiences().len()
    }

    /// How many more flows the tables may have.
    pub(crate) fn room(&self) -> usize {
        (self.config.limits.flows as usize).saturating_sub(self.flow_count())
    }

    /// Works off a batch of changes, and gives the tables if they differ from the last ones.
    pub fn poll_tables(&mut self, now: Time) -> Option<Tables> {
        self.settle(now);
        std::mem::take(&mut self.unpublished).then(|| self.tables())
    }

    pub fn tables(&mut self) -> Tables {
        let workers = self.hardware().workers;
        let (bridged, stations, addresses) = self.protocols.evpn.snapshot(workers);
        let flows = self.routed.snapshot(workers);
        Tables { fabric: self.fabric.snapshot(), flows, bridged, stations, addresses }
    }

    pub fn has_packets(&self) -> bool {
        self.has_farewells() || !self.out.urgent.is_empty() || !self.out.packets.is_empty()
    }

    /// Whether the next packet is for the tables from before the last reload.
    pub fn has_farewells(&self) -> bool {
        !self.farewells.is_empty()
    }

    pub fn poll_packet(&mut self) -> Option<Injection> {
        let queues = [&mut self.farewells, &mut self.out.urgent, &mut self.out.packets];
        queues.into_iter().find_map(VecDeque::pop_front)
    }

    pub(crate) fn poll_remote_error(&mut self) -> Option<RemoteError> {
        self.protocols.too_big.poll_remote_error()
    }

    /// The devices whose links are to be set down, so that the other end stops using them.
    pub fn lowered_links(&self) -> impl Iterator<Item = DeviceId> {
        self.protocols.service.carriers(false)
    }

    /// The devices whose links are to be set up, since a crash may have left them down.
    pub(crate) fn raised_links(&self) -> impl Iterator<Item = DeviceId> {
        self.protocols.service.carriers(true)
    }

    pub fn speaker(&self) -> Option<&Speaker> {
        self.protocols.evpn.speaker()
    }

    /// Its sockets and timers are the caller's to drive.
    pub fn speaker_mut(&mut self) -> Option<&mut Speaker> {
        self.protocols.evpn.speaker_mut()
    }

    /// The sessions, with their sockets and timers, are the caller's to drive.
    pub fn bfd_mailbox(&self) -> Arc<Mailbox> {
        Arc::clone(self.protocols.bfd.mailbox())
    }

    /// The routes for the kernel, which are the caller's to install.
    pub fn fib_feed(&self) -> Arc<Feed> {
        Arc::clone(self.protocols.fib.feed())
    }

    /// See [`Paths::scope`].
    pub fn echo_scope(
        &self,
        is_chosen: impl Fn(u8, Bsl) -> bool,
        to: Option<&BfrIds>,
        entropy: u32,
    ) -> Result<Scope, &'static str> {
        let routes = self.protocols.underlay.routes();
        Paths { fabric: self.fabric(), ports: &self.ports, routes }.scope(is_chosen, to, entropy)
    }

    /// A handle for [`Probe`]s, and the replies to them until it is closed.
    pub fn open_echo(&mut self) -> (u32, Receiver<Answer>) {
        self.protocols.echo.open(&mut self.rng)
    }

    pub fn close_echo(&mut self, handle: u32) {
        self.protocols.echo.close(handle);
    }

    /// `clock` is the time of day, which the request carries.
    pub fn send_echo(&mut self, now: Time, clock: SystemTime, probe: &Probe) {
        self.set_clock(clock);
        self.tell(now, |protocols, cx| {
            protocols.echo.send(cx, probe);
            Changed::empty()
        });
    }

    /// The time of day at which the next punt of [`LaneKind::Echo`] has arrived.
    pub fn set_clock(&mut self, clock: SystemTime) {
        self.protocols.echo.set_clock(clock);
    }

    /// How many echo requests have been answered.
    pub fn echo_replies(&self) -> u64 {
        self.protocols.echo.replies()
    }

    pub fn config(&self) -> &Config {
        &self.config
    }

    pub fn hardware(&self) -> &Hardware {
        self.ports.hardware()
    }

    pub fn fabric(&self) -> &Fabric {
        self.fabric.current()
    }

    pub fn drops(&self) -> &DropCounters {
        &self.out.drops
    }

    /// The recent ones, the oldest first.
    pub fn events(&self) -> Vec<Event> {
        self.out.events.all()
    }

    pub(crate) fn ports(&self) -> &Ports {
        &self.ports
    }

    /// Empty for an id that is not in use.
    pub(crate) fn port_name(&self, port: PortId) -> String {
        self.ports.name(port)
    }

    pub(crate) fn protocols(&self) -> &Protocols {
        &self.protocols
    }

    pub(crate) fn routed(&self) -> &Routed {
        &self.routed
    }

    /// The addresses for which [`handle_kernel_routes`](Self::handle_kernel_routes) wants routes.
    pub fn kernel_targets(&self) -> Vec<IpAddr> {
        let vteps = self.protocols.evpn.vteps().iter().map(|((address, _), _)| address);
        underlay::kernel_targets(&self.config, vteps)
    }

    /// The pointer changes only when the routes do.
    pub fn isis_routes(&self) -> Arc<IsisRoutes> {
        self.protocols.isis.routes()
    }

    /// The addresses and UDP ports at which tunnels end here.
    pub fn tunnel_ends(&self) -> Vec<SocketAddr> {
        let fabric = self.fabric();
        let mpls = fabric.tunnels.iter().map(|tunnel| (tunnel.local, wire::udp::MPLS_PORT));
        let mut ends: BTreeSet<SocketAddr> = mpls.map(SocketAddr::from).collect();
        if !fabric.vnis.is_empty() {
            let addresses = fabric.addresses.iter().flatten();
            ends.extend(addresses.map(|address| SocketAddr::new(*address, wire::vxlan::PORT)));
        }
        ends.into_iter().collect()
    }
}
