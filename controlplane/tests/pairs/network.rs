//! The routers, the links between them, and the clock.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::time::{Duration, Instant};

use bierd_controlplane::{Hardware, KernelHop, KernelRoutes, Router, Time};
use tables::{Injection, LaneKind, Note, Punt, SetId, Tables, Target};
use wire::bier;
use wire::ethernet::{self, MacAddr};
use wire::ip::{self, Family};
use wire::membership::{Message, Query, Version};

use crate::design::{Core, Design, HOSTS, LAN_PORT, ROUTERS, STREAMS, lan_of};
use crate::lan::{self, Station, Switch};

const LATENCY: Duration = Duration::from_millis(1);
/// How long the IGP takes to go round a failure, and to use a link that has come.
const CONVERGENCE: Duration = Duration::from_millis(150);
const ADJACENCY: Duration = Duration::from_millis(500);

/// A link, as its router sees it. Only `Down` takes the carrier.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Link {
    Up,
    Down,
    Silent,
    Deaf,
    Mute,
}

pub struct Node {
    pub router: Router,
    pub tables: Tables,
    deadline: Time,
}

enum Event {
    Punt {
        router: usize,
        port: usize,
        kind: LaneKind,
        note: Note,
        bytes: Rc<[u8]>,
    },
    /// A host tells of a stream. An answer is sent only if it is still the one that is due.
    Report {
        host: usize,
        stream: usize,
        change: bool,
    },
    ForeignQuery(usize),
    Converge,
}

pub struct Network {
    pub design: Design,
    pub now: Time,
    pub nodes: [Option<Node>; ROUTERS],
    pub links: [[Link; 3]; ROUTERS],
    pub switches: [Switch; 3],
    /// Hosts, and the streams that they have joined.
    pub members: BTreeSet<(usize, usize)>,
    /// The share of control packets that is lost. A LAN never loses one twice in a row.
    pub loss: f64,
    /// Two routers between which the spines carry nothing.
    pub cut: Option<[usize; 2]>,
    /// Whether a stream may take another way than when this was last cleared.
    pub changed: bool,
    pub rng: fastrand::Rng,
    priorities: [u16; ROUTERS],
    /// The links to the spines that the IGP uses.
    converged: [[bool; 2]; ROUTERS],
    answers: BTreeMap<(usize, usize), Time>,
    lost_last: BTreeSet<(Station, Option<Rc<[u8]>>)>,
    events: BTreeMap<(Time, u64), Event>,
    scheduled: u64,
    started: Instant,
}

impl Network {
    pub fn new(design: Design, seed: u64) -> Self {
        let version = |lan| if design.is_older(lan) { Version::V2 } else { Version::V3 };
        let mut network = Self {
            design,
            now: Time::ZERO,
            nodes: Default::default(),
            links: [[Link::Up; 3]; ROUTERS],
            switches: [0, 1, 2].map(|lan| Switch::new(design.snooping, version(lan))),
            members: BTreeSet::new(),
            loss: 0.0,
            cut: None,
            changed: true,
            rng: fastrand::Rng::with_seed(seed),
            priorities: [100; ROUTERS],
            converged: [[false; 2]; ROUTERS],
            answers: BTreeMap::new(),
            lost_last: BTreeSet::new(),
            events: BTreeMap::new(),
            scheduled: 0,
            started: Instant::now(),
        };
        for lan in (0..3).filter(|lan| design.foreign_queriers || design.is_upstream(*lan)) {
            network.schedule(LATENCY, Event::ForeignQuery(lan));
        }
        (0..ROUTERS).for_each(|router| network.start(router));
        network
    }

    fn schedule(&mut self, delay: Duration, event: Event) {
        self.scheduled += 1;
        self.events.insert((self.now + delay, self.scheduled), event);
    }

    fn hardware(router: usize) -> Hardware {
        let macs = (0..3).map(|port| MacAddr([2, 0, 0, 0, router as u8 + 1, port])).collect();
        Hardware { macs, mtus: vec![1600; 3], ..Hardware::default() }
    }

    /// Gives a router an input, if it runs, and carries what comes of that.
    pub fn tell(&mut self, at: usize, input: impl FnOnce(&mut Router, Time)) {
        let (Some(node), now) = (&mut self.nodes[at], self.now) else { return };
        input(&mut node.router, now);
        loop {
            if let Some(tables) = node.router.poll_tables(now) {
                (node.tables, self.changed) = (tables, true);
            }
            if node.router.backlog() == 0 {
                break;
            }
        }
        node.deadline = node.router.deadline();
        while let Some(packet) = self.nodes[at].as_mut().and_then(|node| node.router.poll_packet())
        {
            self.carry(at, packet);
        }
    }

    pub fn start(&mut self, at: usize) {
        let config = self.design.config(at, self.priorities[at]);
        let mut router = Router::new(config, &Self::hardware(at), self.now, self.rng.u64(..));
        self.nodes[at] = Some(Node { tables: router.tables(), router, deadline: self.now });
        for port in 0..3 {
            let up = self.links[at][port] != Link::Down;
            self.tell(at, |router, now| router.handle_link(now, port as u8, up));
        }
        self.changed = true;
        self.schedule(ADJACENCY, Event::Converge);
    }

    pub fn crash(&mut self, at: usize) {
        (self.nodes[at], self.changed) = (None, true);
        self.schedule(CONVERGENCE, Event::Converge);
    }

    pub fn reload(&mut self, at: usize, priority: u16) {
        self.priorities[at] = priority;
        let config = self.design.config(at, priority);
        self.tell(at, |router, now| {
            let prepared = router.running().succeed(config);
            router.reconfigure(now, prepared, Self::hardware(at));
        });
    }

    pub fn set_link(&mut self, at: usize, port: usize, link: Link) {
        (self.links[at][port], self.changed) = (link, true);
        if port != LAN_PORT {
            self.schedule(if link == Link::Up { ADJACENCY } else { CONVERGENCE }, Event::Converge);
        } else if link == Link::Down {
            self.switches[lan_of(at)].forget(Station::Router(at));
        }
        self.tell(at, |router, now| router.handle_link(now, port as u8, link != Link::Down));
    }

    /// A join or a leave, which the host repeats once.
    pub fn set_member(&mut self, host: usize, stream: usize, member: bool) {
        if member {
            self.members.insert((host, stream));
        } else {
            self.members.remove(&(host, stream));
        }
        for delay in [0, self.rng.u64(1..1000)] {
            self.schedule(
                Duration::from_millis(delay),
                Event::Report { host, stream, change: true },
            );
        }
        self.changed = true;
    }

    pub fn sends(&self, router: usize, port: usize) -> bool {
        self.nodes[router].is_some() && matches!(self.links[router][port], Link::Up | Link::Deaf)
    }

    pub fn receives(&self, router: usize, port: usize) -> bool {
        self.nodes[router].is_some() && matches!(self.links[router][port], Link::Up | Link::Mute)
    }

    /// The routers at which a BIER packet arrives, each with its port.
    pub fn cross_core(
        &self,
        from: usize,
        set: SetId,
        bits: &[u8],
        entropy: u32,
    ) -> Vec<(usize, usize)> {
        let Some(node) = &self.nodes[from] else { return Vec::new() };
        let bift = &node.tables.fabric.subdomains[usize::from(set.subdomain)].sets[0];
        let mut arrivals = Vec::new();
        for adjacency in &bift.path(entropy).adjacencies {
            let spine = usize::from(adjacency.next_hop.port);
            let masked: Vec<u8> = bits.iter().zip(&adjacency.mask).map(|(a, b)| a & b).collect();
            for id in bier::ids_in(0, &masked).filter(|_| self.sends(from, spine)) {
                let to = usize::from(id.get() - 1) % 10;
                let crosses = self.design.core == Core::Igp && !self.converged[to][spine];
                let port = if crosses { 1 - spine } else { spine };
                let is_cut = self.cut.is_some_and(|cut| cut.contains(&from) && cut.contains(&to));
                if self.receives(to, port) && !is_cut {
                    arrivals.push((to, port));
                }
            }
        }
        arrivals
    }

    fn carry(&mut self, from: usize, Injection { target, bytes }: Injection) {
        let Target::Bier(set, _) = target else {
            let (header, payload) = ethernet::Header::parse(&bytes).unwrap();
            if self.sends(from, LAN_PORT) {
                let family = Family::from_ethertype(header.ethertype);
                self.switch(lan_of(from), Station::Router(from), family, payload.into());
            }
            return;
        };
        let (bits, payload) = bytes.split_at(set.bsl.bytes());
        let note = Note::Bier(set.subdomain, 10 * u16::from(set.subdomain) + from as u16 + 1);
        let payload: Rc<[u8]> = payload.into();
        for (router, port) in self.cross_core(from, set, bits, 0) {
            if self.rng.f64() >= self.loss {
                let (kind, bytes) = (LaneKind::Bmld, Rc::clone(&payload));
                self.schedule(LATENCY, Event::Punt { router, port, kind, note, bytes });
            }
        }
    }

    /// A frame comes to a LAN's switch. One without a `family` is a hello.
    fn switch(&mut self, lan: usize, from: Station, family: Option<Family>, bytes: Rc<[u8]>) {
        let sender = (from, family.map(|_| Rc::clone(&bytes)));
        if !self.lost_last.remove(&sender) && self.rng.f64() < self.loss {
            self.lost_last.insert(sender);
            return;
        }
        let packet = family.map(|family| ip::Packet::parse(family, &bytes).unwrap());
        let message = packet.and_then(|it| self.switches[lan].snoop(self.now, from, &it));
        self.changed |= family.is_some();
        let is_report = message.as_ref().is_some_and(|it| !matches!(it, Message::Query(_)));
        let kind = if family.is_some() { LaneKind::Membership } else { LaneKind::Election };
        for router in (0..ROUTERS).filter(|it| lan_of(*it) == lan && Station::Router(*it) != from) {
            let passes = |family| {
                self.switches[lan].passes_reports(self.now, Station::Router(router), family)
            };
            if self.receives(router, LAN_PORT) && (!is_report || family.is_some_and(passes)) {
                let (port, note, bytes) = (LAN_PORT, Note::None, Rc::clone(&bytes));
                self.schedule(LATENCY, Event::Punt { router, port, kind, note, bytes });
            }
        }
        match (message, family) {
            (Some(Message::Query(query)), Some(family)) => self.ask_hosts(lan, family, &query),
            // Older hosts keep silent when they hear that another has answered.
            (Some(Message::OlderReport(_, group)), _) if !self.switches[lan].snoops => {
                self.answers.retain(|&(host, stream), _| {
                    HOSTS[host].0 != lan
                        || HOSTS[host].1 == Version::V3
                        || STREAMS[stream].group != group
                });
            }
            _ => {}
        }
    }

    fn ask_hosts(&mut self, lan: usize, family: Family, query: &Query) {
        for (host, stream) in self.members.clone() {
            let ((its_lan, version), group) = (HOSTS[host], STREAMS[stream].group);
            if its_lan != lan
                || Family::of(group) != family
                || query.group.is_some_and(|it| it != group)
            {
                continue;
            }
            let longest =
                if version == Version::V1 { 10_000 } else { query.max_response.as_millis() };
            let delay = Duration::from_millis(self.rng.u64(1..longest as u64));
            let pending = self.answers.entry((host, stream)).or_insert(Time::NEVER);
            // An IGMPv1 host lets a timer that runs alone (RFC 1112 appendix I).
            if self.now + delay < *pending && (version != Version::V1 || *pending == Time::NEVER) {
                *pending = self.now + delay;
                self.schedule(delay, Event::Report { host, stream, change: false });
            }
        }
    }

    fn converge(&mut self) {
        let is_up = |at: usize, port| self.sends(at, port) && self.receives(at, port);
        self.converged = std::array::from_fn(|at| [0, 1].map(|port| is_up(at, port)));
        for from in (0..ROUTERS).filter(|_| self.design.core == Core::Igp).collect::<Vec<_>>() {
            let hops = (0..2).filter(|spine| self.converged[from][*spine]).map(|spine| KernelHop {
                interface: format!("eth{spine}"),
                gateway: [10, 9, spine as u8, 1].into(),
                is_connected: false,
                mac: Some(MacAddr([2, 0, 0, 0, 0x99, spine as u8])),
            });
            let reached = (0..ROUTERS).filter(|to| self.converged[*to].contains(&true));
            let routes: KernelRoutes = reached
                .map(|to| ([192, 0, 2, to as u8 + 1].into(), hops.clone().collect()))
                .collect();
            self.tell(from, |router, now| router.handle_kernel_routes(now, routes));
        }
    }

    /// When something next happens.
    pub fn next(&self) -> Time {
        let timers = self.nodes.iter().flatten().map(|node| node.deadline);
        let event = self.events.first_key_value().map(|(key, _)| key.0);
        timers.chain(event).min().unwrap_or(Time::NEVER).max(self.now)
    }

    /// Does all that is due now.
    pub fn step(&mut self) {
        while let Some(event) = self.events.first_entry().filter(|it| it.key().0 <= self.now) {
            let event = event.remove();
            self.handle(event);
        }
        for at in 0..ROUTERS {
            if self.nodes[at].as_ref().is_some_and(|node| node.deadline <= self.now) {
                self.tell(at, Router::handle_timeout);
            }
        }
    }

    fn handle(&mut self, event: Event) {
        match event {
            Event::Punt { router, port, kind, note, bytes } => {
                let punt =
                    Punt { port: port as u16, note, received: self.started, bytes: bytes.to_vec() };
                self.tell(router, |router, now| router.handle_punt(now, kind, &punt));
            }
            Event::Report { host, stream, change } => {
                if !change && self.answers.get(&(host, stream)) != Some(&self.now) {
                    return;
                }
                self.answers.retain(|key, _| change || *key != (host, stream));
                let member = self.members.contains(&(host, stream));
                if let Some(bytes) = lan::report(host, stream, member, change) {
                    let family = Some(Family::of(STREAMS[stream].group));
                    self.switch(HOSTS[host].0, Station::Host(host), family, bytes.into());
                }
            }
            Event::ForeignQuery(lan) => {
                for family in Family::BOTH {
                    let query = lan::foreign_query(lan, family, self.switches[lan].version);
                    self.switch(lan, Station::ForeignQuerier, Some(family), query.into());
                }
                self.schedule(lan::QUERY_INTERVAL, Event::ForeignQuery(lan));
            }
            Event::Converge => self.converge(),
        }
    }
}
