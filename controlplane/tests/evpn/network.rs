//! Routers whose BGP speakers are joined without sockets.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::{Duration, Instant};

use bierd_controlplane::bgp::{Action, ConnectionId};
use bierd_controlplane::{Hardware, KernelHop, Router, Time};
use config::Config;
use tables::{Gate, Injection, LaneKind, Note, PortId, Punt, Role, Tables, Target};
use wire::election::Hello;
use wire::ethernet::{self, MacAddr, ethertype};
use wire::ip::{self, Family};
use wire::membership::Discovery;
use wire::membership::{Message, Packet};

use crate::words::{address, number, seconds};

/// A router's number, and one of its ports.
pub type Link = (u8, PortId);
/// One router's side of a connection.
type End = (u8, ConnectionId);

pub struct Pe {
    pub router: Router,
    pub tables: Tables,
    deadline: Time,
}

/// A query or report that a router sent.
#[derive(Clone, Debug)]
pub struct Sent {
    pub time: Time,
    pub pe: u8,
    pub target: Target,
    pub packet: Packet,
}

enum Event {
    Dial(End),
    Bytes(End, Vec<u8>),
    Closed(End),
}

pub struct Network {
    pub now: Time,
    pub rng: fastrand::Rng,
    /// The routers that run.
    pub pes: BTreeMap<u8, Pe>,
    pub sent: Vec<Sent>,
    /// The frames that routers sent, of LACP, flushes, ARP and ND.
    pub frames: Vec<(Link, Vec<u8>)>,
    /// The longest time that BGP takes over one connection, in milliseconds.
    pub delay: u64,
    pub down: BTreeSet<Link>,
    /// Counts the tables that have been published.
    pub snapshots: u64,
    configs: BTreeMap<u8, Config>,
    isolated: BTreeSet<u8>,
    /// Each end's far end, and when the last bytes arrive there.
    connections: BTreeMap<End, (End, Time)>,
    events: BTreeMap<(Time, u64), Event>,
    serial: u64,
}

fn parse(text: &str) -> Config {
    text.parse().unwrap_or_else(|error| panic!("{error}\n{text}"))
}

impl Network {
    /// Routers 1 and up, at the moment of their start.
    pub fn starting(seed: u64, configs: &[String]) -> Self {
        let mut network = Self {
            now: Time::ZERO,
            rng: fastrand::Rng::with_seed(seed),
            pes: BTreeMap::new(),
            sent: Vec::new(),
            frames: Vec::new(),
            delay: 0,
            down: BTreeSet::new(),
            snapshots: 0,
            configs: (1..).zip(configs.iter().map(|text| parse(text))).collect(),
            isolated: BTreeSet::new(),
            connections: BTreeMap::new(),
            events: BTreeMap::new(),
            serial: 0,
        };
        (1..=configs.len() as u8).for_each(|pe| network.start(pe));
        network
    }

    /// With the sessions, the elections and the first queries out of the way.
    pub fn new(configs: &[String]) -> Self {
        let mut network = Self::starting(0, configs);
        network.wait(45.0);
        network.sent.clear();
        network
    }

    pub fn router(&self, pe: u8) -> &Router {
        &self.pes[&pe].router
    }

    /// Calls into a router, if it runs, and lets it finish what follows from that.
    pub fn with(&mut self, pe: u8, work: impl FnOnce(&mut Router, Time)) {
        if let Some(Pe { router, .. }) = self.pes.get_mut(&pe) {
            work(router, self.now);
            self.pump(pe);
        }
    }

    pub fn start(&mut self, pe: u8) {
        let config = self.configs[&pe].clone();
        let macs = (0..config.devices().len()).map(|n| MacAddr([2, 0, 0, 0, pe, n as u8]));
        let hardware = Hardware {
            macs: macs.collect(),
            mtus: vec![1600; config.ports.len()],
            ..Hardware::default()
        };
        let mut router = Router::new(config, &hardware, self.now, self.rng.u64(..));
        for (_, port) in self.down.iter().filter(|link| link.0 == pe) {
            router.handle_link(self.now, *port as _, false);
        }
        self.pes.insert(pe, Pe { tables: router.tables(), router, deadline: self.now });
        self.pump(pe);
    }

    pub fn kill(&mut self, pe: u8) {
        self.pes.remove(&pe);
        self.cut(pe);
        self.events.retain(|_, event| {
            let (Event::Dial(end) | Event::Bytes(end, _) | Event::Closed(end)) = event;
            end.0 != pe
        });
    }

    pub fn reload(&mut self, pe: u8, text: &str) {
        let prepared = self.router(pe).running().succeed(parse(text));
        assert!(self.router(pe).running().difference(&prepared).restart.is_empty());
        self.configs.insert(pe, parse(text));
        self.with(pe, |router, now| router.reconfigure(now, prepared, router.hardware().clone()));
        self.wait(0.0);
    }

    /// Each port is its own device.
    pub fn set_link(&mut self, link: Link, up: bool) {
        if up {
            self.down.remove(&link)
        } else {
            self.down.insert(link)
        };
        self.with(link.0, |router, now| router.handle_link(now, link.1 as _, up));
    }

    /// Gives a router's kernel a route over the core port to every other, but for the `missing`.
    pub fn set_routes(&mut self, pe: u8, missing: &[u8]) {
        let (gateway, mac) =
            (IpAddr::from([198, 51, 100, 1]), Some(MacAddr([2, 0, 0, 0, 0, 0x99])));
        let hop = KernelHop { interface: "eth0".to_owned(), gateway, is_connected: false, mac };
        let route =
            |to| (address(to), Vec::from_iter((!missing.contains(&to)).then(|| hop.clone())));
        let routes = (1..=9).map(route).collect();
        self.with(pe, |router, now| router.handle_kernel_routes(now, routes));
    }

    /// Breaks a router's sessions and keeps them down, or lets them come back.
    pub fn isolate(&mut self, pe: u8, isolated: bool) {
        if isolated {
            self.isolated.insert(pe);
            self.cut(pe);
        } else {
            self.isolated.remove(&pe);
        }
    }

    fn cut(&mut self, pe: u8) {
        let broken = self.connections.extract_if(.., |near, (far, _)| near.0 == pe || far.0 == pe);
        for (_, (far, last)) in Vec::from_iter(broken) {
            self.schedule(last, Event::Closed(far));
        }
    }

    pub fn gate(&self, (pe, port): Link) -> Gate {
        let role = self.pes.get(&pe).map(|pe| pe.tables.fabric.ports[usize::from(port)].role);
        if let Some(Role::Bridged { gate, .. }) = role { gate } else { Gate::Closed }
    }

    pub fn punt(&mut self, (pe, port): Link, kind: LaneKind, note: Note, bytes: Vec<u8>) {
        let punt = Punt { port, note, received: Instant::now(), bytes };
        self.with(pe, |router, now| router.handle_punt(now, kind, &punt));
    }

    /// IGMP, MLD or a PIM Hello arrives on a port.
    pub fn receive(&mut self, link: Link, bytes: Vec<u8>) {
        if self.gate(link) != Gate::Closed {
            self.punt(link, LaneKind::Membership, Note::None, bytes);
        }
    }

    pub fn hear(&mut self, link: Link, host: IpAddr, message: Message) {
        self.receive(link, Packet::on_link(host, message).emit());
    }

    /// After a random delay, but not before `earliest`.
    fn schedule(&mut self, earliest: Time, event: Event) -> Time {
        let time = earliest.max(self.now + Duration::from_millis(self.rng.u64(..=self.delay)));
        self.serial += 1;
        self.events.insert((time, self.serial), event);
        time
    }

    fn pump(&mut self, pe: u8) {
        let (now, Some(node)) = (self.now, self.pes.get_mut(&pe)) else { return };
        let router = &mut node.router;
        loop {
            if let Some(speaker) = router.speaker_mut().filter(|it| it.deadline() <= now) {
                speaker.handle_timeout(now);
            }
            if let Some(tables) = router.poll_tables(now) {
                (node.tables, self.snapshots) = (tables, self.snapshots + 1);
            }
            if router.backlog() == 0 {
                break;
            }
        }
        while let Some(Injection { target, bytes }) = router.poll_packet() {
            if let (Target::Port(port), Some(frame)) = (target, ethernet::Frame::new(&bytes))
                && ([ethertype::SLOW_PROTOCOLS, ethertype::RARP, ethertype::MVRP]
                    .contains(&frame.ethertype)
                    || wire::resolution::Message::parse(frame).is_some())
            {
                self.frames.push(((pe, port), bytes));
                continue;
            }
            let bytes = match target {
                Target::Bier(set, _) => &bytes[set.bsl.bytes()..],
                _ => ethernet::Header::parse(&bytes).unwrap().1,
            };
            let family = if bytes[0] >> 4 == 4 { Family::V4 } else { Family::V6 };
            // Routed ports also send hellos and router advertisements.
            let ip = ip::Packet::parse(family, bytes);
            if Hello::parse(bytes).is_ok() || ip.as_ref().is_ok_and(Discovery::is_in) {
                continue;
            }
            let packet = Packet::parse(&ip.unwrap()).unwrap();
            self.sent.push(Sent { time: now, pe, target, packet });
        }
        node.deadline = router.deadline();
        let Some(speaker) = router.speaker_mut() else { return };
        let (mut output, mut dials) = (Vec::new(), Vec::new());
        while let Some(id) = { speaker.senders().next() } {
            let mut bytes = Vec::new();
            speaker.poll_bytes(now, id, &mut bytes);
            output.push((id, bytes, false));
        }
        while let Some(action) = speaker.poll_action() {
            match action {
                Action::Connect { id, .. } => dials.push(Event::Dial((pe, id))),
                Action::Close { id, farewell } => output.push((id, farewell, true)),
            }
        }
        node.deadline = node.deadline.min(speaker.deadline());
        for dial in dials {
            self.schedule(now, dial);
        }
        for (id, bytes, closed) in output {
            let Some((far, last)) = self.connections.remove(&(pe, id)) else { continue };
            let last = self.schedule(last, Event::Bytes(far, bytes));
            if closed {
                self.schedule(last, Event::Closed(far));
            } else {
                self.connections.insert((pe, id), (far, last));
            }
        }
    }

    fn dial(&mut self, near @ (pe, id): End) {
        let (now, peer) = (self.now, number(id.peer));
        let reachable = !self.isolated.contains(&pe) && !self.isolated.contains(&peer);
        let callee = self.pes.get_mut(&peer).filter(|_| reachable);
        let accepted =
            callee.and_then(|it| it.router.speaker_mut()?.handle_accepted(now, address(pe)));
        let Some(far) = accepted.map(|id| (peer, id)) else {
            return self.happen(Event::Closed(near));
        };
        self.connections.extend([(near, (far, now)), (far, (near, now))]);
        self.with(pe, |router, now| router.speaker_mut().unwrap().handle_connected(now, id));
        self.pump(peer);
    }

    fn happen(&mut self, event: Event) {
        match event {
            Event::Dial(end) => self.dial(end),
            Event::Bytes((pe, id), bytes) => self.with(pe, |router, now| {
                router.speaker_mut().unwrap().handle_bytes(now, id, &bytes)
            }),
            Event::Closed((pe, id)) => self.with(pe, |router, now| {
                router.speaker_mut().unwrap().handle_closed(now, id, "closed".to_owned())
            }),
        }
    }

    /// Does the next thing that is due by `end`. If there is none, the time is then `end`.
    pub fn step(&mut self, end: Time) -> bool {
        let timer = self.pes.iter().map(|(pe, node)| (node.deadline, *pe)).min();
        let (due, pe) = timer.unwrap_or((Time::NEVER, 0));
        if let Some(first) = self.events.first_entry().filter(|it| it.key().0 <= due.min(end)) {
            self.now = self.now.max(first.key().0);
            let event = first.remove();
            self.happen(event);
        } else if due <= end {
            self.now = self.now.max(due);
            self.with(pe, Router::handle_timeout);
        } else {
            self.now = end;
            return false;
        }
        true
    }

    /// Calls `check` after everything that happens.
    pub fn watch(&mut self, time: f64, mut check: impl FnMut(&Self)) {
        let end = self.now + seconds(time);
        check(self);
        while self.step(end) {
            check(self);
        }
    }

    pub fn wait(&mut self, time: f64) {
        self.watch(time, |_| {});
    }
}
