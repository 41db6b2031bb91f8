//! Router 1, and two neighbours whose configurations never change. Packets take no time.
//!
//! `eth0` of router 1 leads to router 2, and `eth1` to router 3. BIER and BGP always get through.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use bierd_controlplane::bgp::{Action, ConnectionId};
use bierd_controlplane::{Hardware, Interface, KernelHop, Router, Time};
use config::Config;
use tables::{
    Gate, Injection, LaneKind, Note, Place, Port, Punt, Role, StationKey, Tables, Target,
};
use wire::ethernet::{self, MacAddr};
use wire::ip::{self, Family};
use wire::membership::{Message, Packet};

use crate::hosts::{self, DARK, SHARED, Wire};

/// How often stations speak, and other routers send their queries and hellos.
pub const PULSE: Duration = Duration::from_secs(10);
/// Each is a router's number and an interface's.
const LINKS: [[(u8, u8); 2]; 2] = [[(1, 0), (2, 0)], [(1, 1), (3, 0)]];

type End = (u8, ConnectionId);

pub struct Node {
    pub router: Router,
    pub tables: Tables,
}

pub struct Network {
    pub now: Time,
    pub nodes: BTreeMap<u8, Node>,
    /// The IGMP and MLD that router 1 has sent on its wires.
    pub sent: Vec<(Time, Wire, Packet)>,
    punts: VecDeque<(u8, LaneKind, Punt)>,
    connections: BTreeMap<End, End>,
    next_pulse: Time,
}

fn neighbor(n: u8) -> String {
    let rest = match n {
        2 => {
            "[[subdomain]]\nid = 1\nbfr-id = 2\n\
              neighbor = [{ port = 'c0', mac = '02:00:00:00:01:00', reaches = '1-9' }]\n\
              [[bmld]]\nall-nodes = '239.255.78.1'\nall-queriers = '239.255.78.2'\nsubdomain = 1\n\
              heartbeat-interval = '0s'\n\
              [[segment]]\nesi = '00:11:22:33:44:55:66:77:88:99'\nport = 'ce'\n\
              [[bridge]]\nname = 'blue'\nvni = 100\nports = ['trunk', 'ce']\nsubdomain = 0\n\
              route-target = '65000:100'\n[bgp]\nasn = 65000"
        }
        _ => {
            "[[bridge]]\nname = 'blue'\nvni = 100\nports = ['trunk']\nroute-target = '65003:100'\n\
              [bgp]\nasn = 65003"
        }
    };
    format!(
        "port = [
            {{ name = 'c0', role = 'core', interface = 'eth0' }},
            {{ name = 'lan', role = 'access', interface = 'eth2', addresses = ['10.0.0.5/24'] }},
            {{ name = 'trunk', role = 'access', interface = 'eth4' }},
            {{ name = 'ce', role = 'access', interface = 'eth5' }},
        ]
        router = {{ name = 'r{n}', ipv4 = '192.0.2.{n}', ipv6 = '2001:db8::{n}' }}
        isis = {{ net = '49.0001.0000.0000.000{n}.00'{password} }}
        [[subdomain]]
        bfr-id = {n}
        neighbor = [{{ port = 'c0', mac = '02:00:00:00:01:00', reaches = '1-9' }}]
        [[subdomain]]
        id = 5
        bfr-id = {n}
        underlay = 'isis'
        [[bmld]]
        all-nodes = '239.255.77.1'
        all-queriers = '239.255.77.2'
        heartbeat-interval = '0s'
        [[bmld]]
        all-nodes = 'ff15::77:1'
        all-queriers = 'ff15::77:2'
        heartbeat-interval = '0s'
        {rest}
        connect-retry = '2s'
        peer = [{{ address = '192.0.2.1', asn = 65000 }}]",
        password = if n == 3 { ", password = 'secret'" } else { "" },
    )
}

fn interface(port: &config::Port) -> u8 {
    port.interface.as_ref().unwrap()[3..].parse().unwrap()
}

fn hardware(n: u8, config: &Config) -> Hardware {
    let mac = |port: &config::Port| port.mac.unwrap_or(MacAddr([2, 0, 0, 0, n, interface(port)]));
    Hardware {
        macs: config.devices().into_iter().map(mac).collect(),
        mtus: config.ports.iter().map(|port| port.mtu.unwrap_or(1600).into()).collect(),
        ..Hardware::default()
    }
}

impl Node {
    fn start(n: u8, text: &str) -> Self {
        let config: Config = text.parse().unwrap_or_else(|error| panic!("{error}\n{text}"));
        let mut router = Router::new(config.clone(), &hardware(n, &config), Time::ZERO, n.into());
        let on_link = |end: (u8, u8), link: u8| {
            let addresses = [format!("10.1.{link}.{n}/24"), format!("fe80::{n}/64")];
            let addresses = addresses.map(|net| net.parse().unwrap()).into();
            (end.0 == n)
                .then(|| (format!("eth{}", end.1), Interface { index: end.1.into(), addresses }))
        };
        let ends = LINKS.into_iter().zip(0..).flat_map(|(ends, link)| ends.map(|end| (end, link)));
        router.handle_interfaces(
            Time::ZERO,
            ends.filter_map(|(end, link)| on_link(end, link)).collect(),
        );
        let route = |to: u8| {
            let link = if n == 1 { to.saturating_sub(2) } else { 0 };
            let (gateway, mac) = ([10, 1, link, to].into(), Some(MacAddr([2, 0, 0, 0, to, 0])));
            (
                [192, 0, 2, to].into(),
                vec![KernelHop {
                    interface: format!("eth{link}"),
                    gateway,
                    is_connected: false,
                    mac,
                }],
            )
        };
        router.handle_kernel_routes(Time::ZERO, (1..=3).filter(|to| *to != n).map(route).collect());
        let mut node = Self { tables: router.tables(), router };
        node.tell_links(Time::ZERO);
        node
    }

    fn tell_links(&mut self, now: Time) {
        for (device, first) in self.router.running().devices() {
            self.router.handle_link(now, device, interface(first) != DARK);
        }
    }

    /// The ports that take frames in, as the workers see them.
    pub fn wires(&self) -> Vec<(Wire, &Port)> {
        let ports = self.tables.fabric.ports.iter().filter(|port| match port.role {
            Role::Bridged { gate, .. } => gate != Gate::Closed,
            role => role != Role::Unused,
        });
        let wire = |port: &Port| Some((interface(self.router.port_section(port.id)?), port.vlan));
        ports.filter_map(|port| Some((wire(port)?, port))).filter(|it| it.0.0 != DARK).collect()
    }

    fn port(&self, wire: Wire) -> Option<&Port> {
        self.wires().into_iter().find(|it| it.0 == wire).map(|it| it.1)
    }
}

impl Network {
    /// `text` is router 1's configuration.
    pub fn start(text: &str) -> Self {
        let node = |n| (n, Node::start(n, &if n == 1 { text.to_owned() } else { neighbor(n) }));
        Self {
            now: Time::ZERO,
            nodes: (1..=3).map(node).collect(),
            sent: Vec::new(),
            punts: VecDeque::new(),
            connections: BTreeMap::new(),
            next_pulse: Time::ZERO,
        }
    }

    fn node(&mut self, n: u8) -> &mut Node {
        self.nodes.get_mut(&n).unwrap()
    }

    /// Does to router 1 what the daemon does.
    pub fn reload(&mut self, text: &str) {
        let (now, node) = (self.now, self.node(1));
        let (old, config) = (node.router.running(), text.parse().unwrap());
        let (hardware, new) = (hardware(1, &config), old.succeed(config));
        let difference = old.difference(&new);
        assert!(difference.restart.is_empty(), "{difference:?}");
        if difference.live.is_empty() {
            return;
        }
        node.router.reconfigure(now, new, hardware);
        node.tell_links(now);
        while self.node(1).router.has_farewells() {
            let packet = self.node(1).router.poll_packet().unwrap();
            self.carry(1, packet);
        }
    }

    pub fn run(&mut self, time: Duration) {
        let end = self.now + time;
        loop {
            let mut rounds = 0;
            while (1..=3).filter(|n| self.serve(*n)).count() > 0 || !self.punts.is_empty() {
                while let Some((n, kind, punt)) = self.punts.pop_front() {
                    let now = self.now;
                    self.node(n).router.handle_punt(now, kind, &punt);
                }
                rounds += 1;
                assert!(rounds < 1000, "the routers never come to rest");
            }
            let deadline = |node: &Node| {
                node.router
                    .speaker()
                    .map_or(Time::NEVER, |it| it.deadline())
                    .min(node.router.deadline())
            };
            let next = self.nodes.values().map(deadline).fold(self.next_pulse, Time::min);
            self.now = self.now.max(next.min(end));
            if next > end {
                return;
            }
            if self.next_pulse <= self.now {
                self.pulse();
            }
        }
    }

    /// Lets a router do what is due, and says whether it has sent anything.
    fn serve(&mut self, n: u8) -> bool {
        let (now, node) = (self.now, self.node(n));
        if node.router.deadline() <= now {
            node.router.handle_timeout(now);
        }
        if let Some(speaker) = node.router.speaker_mut().filter(|it| it.deadline() <= now) {
            speaker.handle_timeout(now);
        }
        if let Some(tables) = node.router.poll_tables(now) {
            node.tables = tables;
        }
        let busy = node.router.backlog() > 0 || node.router.has_packets();
        while let Some(packet) = self.node(n).router.poll_packet() {
            self.carry(n, packet);
        }
        self.carry_bgp(n) | busy
    }

    fn carry_bgp(&mut self, n: u8) -> bool {
        let now = self.now;
        let Some(speaker) = self.node(n).router.speaker_mut() else { return false };
        let action = match speaker.poll_action() {
            Some(action) => action,
            None => {
                let (Some(id), mut bytes) = (speaker.senders().next(), Vec::new()) else {
                    return false;
                };
                speaker.poll_bytes(now, id, &mut bytes);
                self.write((n, id), &bytes);
                return true;
            }
        };
        match action {
            Action::Connect { id, remote, .. } => {
                let far = remote.ip().to_string()[8..].parse().unwrap();
                let speaker = self.nodes.get_mut(&far).and_then(|node| node.router.speaker_mut());
                let accepted =
                    speaker.and_then(|it| it.handle_accepted(now, [192, 0, 2, n].into()));
                let speaker = self.node(n).router.speaker_mut().unwrap();
                match accepted {
                    Some(theirs) => {
                        speaker.handle_connected(now, id);
                        self.connections
                            .extend([((n, id), (far, theirs)), ((far, theirs), (n, id))]);
                    }
                    None => speaker.handle_closed(now, id, "refused".to_owned()),
                }
            }
            Action::Close { id, farewell } => {
                self.write((n, id), &farewell);
                if let Some(far) = self.connections.remove(&(n, id)) {
                    self.connections.remove(&far);
                    let speaker = self.node(far.0).router.speaker_mut().unwrap();
                    speaker.handle_closed(now, far.1, "closed".to_owned());
                }
            }
        }
        true
    }

    fn write(&mut self, from: End, bytes: &[u8]) {
        if let (now, Some(&(far, id))) = (self.now, self.connections.get(&from)) {
            self.node(far).router.speaker_mut().unwrap().handle_bytes(now, id, bytes);
        }
    }

    fn punt(&mut self, (n, wire): (u8, Wire), kind: LaneKind, note: Note, bytes: Vec<u8>) {
        let is_core = matches!(kind, LaneKind::Bmld | LaneKind::Isis);
        if let Some(port) = self.nodes[&n].port(wire)
            && matches!(port.role, Role::Core { .. }) == is_core
        {
            let punt = Punt { port: port.id, note, received: Instant::now(), bytes };
            self.punts.push_back((n, kind, punt));
        }
    }

    fn carry(&mut self, from: u8, Injection { target, bytes }: Injection) {
        let node = &self.nodes[&from];
        match target {
            Target::Bier(set, _) => {
                let (bits, payload) = bytes.split_at(set.bsl.bytes());
                let ours = &node.tables.fabric.subdomains[usize::from(set.subdomain)];
                let (id, note) = (ours.id, Note::Bier(ours.id, ours.bfr_id.unwrap().get()));
                for bit in wire::bier::ids_in(set.set.into(), bits) {
                    let has_bit = |(_, node): &(&u8, &Node)| {
                        let mut subdomains = node.tables.fabric.subdomains.iter();
                        subdomains.any(|it| (it.id, it.bsl, it.bfr_id) == (id, set.bsl, Some(bit)))
                    };
                    if let Some((&to, _)) = self.nodes.iter().find(has_bit) {
                        self.punt((to, (0, None)), LaneKind::Bmld, note, payload.to_vec());
                    }
                }
            }
            Target::Port(port) => {
                let wires = node.wires().into_iter();
                let Some((wire, _)) = wires.into_iter().find(|it| it.1.id == port) else { return };
                self.carry_frame(from, wire, bytes);
            }
            _ => {}
        }
    }

    fn carry_frame(&mut self, from: u8, wire: Wire, frame: Vec<u8>) {
        if ethernet::Frame::new(&frame).is_some_and(|it| wire::isis::pdu_in(&it).is_some()) {
            let link = LINKS.iter().find(|ends| ends.contains(&(from, wire.0)));
            if let Some(far) = link.and_then(|ends| ends.iter().find(|end| end.0 != from)) {
                self.punt((far.0, (far.1, wire.1)), LaneKind::Isis, Note::None, frame);
            }
            return;
        }
        let (header, payload) = ethernet::Header::parse(&frame).unwrap();
        let Some(family) = Family::from_ethertype(header.ethertype) else { return };
        let Ok(packet) = Packet::parse(&ip::Packet::parse(family, payload).unwrap()) else {
            return;
        };
        if matches!(packet.message, Message::Query(_)) {
            self.answer(from, wire, family);
        }
        if from == 1 {
            self.sent.push((self.now, wire, packet));
        }
    }

    fn answer(&mut self, asking: u8, wire: Wire, family: Family) {
        let hearing = if wire.0 == SHARED && asking < 3 { 1..=2 } else { asking..=asking };
        for n in hearing {
            for report in hosts::reports(n, wire, family) {
                self.punt((n, wire), LaneKind::Membership, Note::None, report.emit());
            }
        }
    }

    fn pulse(&mut self) {
        self.next_pulse = self.now + PULSE;
        for n in 1..=3 {
            let node = &self.nodes[&n];
            for (wire, port) in
                Vec::from_iter(node.wires().into_iter().map(|it| (it.0, it.1.clone())))
            {
                if let Some(query) = hosts::foreign_query(wire) {
                    self.punt((n, wire), LaneKind::Membership, Note::None, query.emit());
                    self.answer(n, wire, Family::V4);
                }
                let Role::Bridged { bridge, .. } = port.role else { continue };
                if let Some(hello) = hosts::pim_hello(wire) {
                    self.punt((n, wire), LaneKind::Membership, Note::None, hello);
                }
                let mac = hosts::station(n, wire);
                match self.nodes[&n].tables.stations.get(&StationKey::new(bridge, mac)) {
                    Some(known) if known.learnt && known.place == Place::Port(port.id) => {
                        known.see()
                    }
                    _ => self.punt(
                        (n, wire),
                        LaneKind::Learn,
                        Note::None,
                        [[0xff; 6], mac.0].concat(),
                    ),
                }
            }
        }
    }
}
