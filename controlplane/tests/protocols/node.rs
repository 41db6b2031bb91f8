//! One router on a bench, and the words in which tests talk to it.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use bierd_controlplane::{Hardware, Router, Time};
use config::Config;
use tables::{Drop, FlowKey, LaneKind, PortId, Punt, Tables, Target};
use wire::bier::{self, BfrIds};
use wire::election::Hello;
use wire::ethernet::{self, MacAddr};
use wire::ip::{self, Family};
pub use wire::membership::RecordType::*;
use wire::membership::{Discovery, Heartbeat, Message, Packet, Query, Record, RecordType, Version};

pub const LAN: PortId = 1;
pub const G: &str = "239.1.1.1";
pub const SSM: &str = "232.1.1.1";
pub const S1: &str = "203.0.113.1";
pub const S2: &str = "203.0.113.2";
pub const A: &str = "10.0.0.11";
pub const B: &str = "10.0.0.12";
pub const ALL_NODES: &str = "239.255.77.1";
pub const ALL_QUERIERS: &str = "239.255.77.2";

pub fn at(text: &str) -> IpAddr {
    text.parse().unwrap()
}

pub fn seconds(seconds: f64) -> Duration {
    Duration::from_secs_f64(seconds)
}

pub fn record(kind: RecordType, group: &str, sources: &[&str]) -> Record {
    Record { kind, group: at(group), sources: sources.iter().copied().map(at).collect() }
}

pub fn query(version: Version, group: Option<&str>) -> Query {
    let (max_response, interval) = (seconds(1.0), seconds(125.0));
    Query {
        version,
        group: group.map(at),
        sources: vec![],
        max_response,
        suppress: false,
        robustness: 2,
        interval,
    }
}

/// Router `id` of nine, with a core port, a LAN and BMLD for both families. `lan` and `bmld` are
/// further keys for those sections, and `rest` further sections.
pub fn edge(id: u8, lan: &str, bmld: &str, rest: &str) -> String {
    format!(
        r#"[router]
        name = "r{id}"
        ipv4 = "192.0.2.{id}"
        ipv6 = "2001:db8::{id}"
        [[port]]
        name = "core"
        role = "core"
        interface = "eth0"
        [[port]]
        name = "lan"
        role = "access"
        interface = "eth1"
        addresses = ["10.0.0.5/24"]
        {lan}
        [[bmld]]
        all-nodes = "{ALL_NODES}"
        all-queriers = "{ALL_QUERIERS}"
        {bmld}
        [[bmld]]
        all-nodes = "ff15::77:1"
        all-queriers = "ff15::77:2"
        [[subdomain]]
        bfr-id = {id}
        neighbor = [{{ port = "core", mac = "02:00:00:00:00:99", reaches = "1-9" }}]
        {rest}"#
    )
}

/// A packet that the router sent.
#[derive(Clone, Debug)]
pub struct Sent {
    pub time: Time,
    pub target: Target,
    /// The Ethernet header or the BitString.
    pub before: Vec<u8>,
    pub bytes: Vec<u8>,
    pub packet: Packet,
}

impl Sent {
    /// The routers that a packet over BIER goes to.
    pub fn routers(&self) -> BfrIds {
        let Target::Bier(set, _) = self.target else { return BfrIds::default() };
        bier::ids_in(set.set.into(), &self.before).collect()
    }
}

pub struct Node {
    pub router: Router,
    pub now: Time,
    pub tables: Tables,
    /// Its IGMP and MLD, and apart from that what it sends at a steady beat.
    pub sent: Vec<Sent>,
    pub heartbeats: Vec<Heartbeat>,
    pub hellos: Vec<Hello>,
    pub discoveries: Vec<(Time, Family, Discovery)>,
}

impl Node {
    pub fn new(config: &str) -> Self {
        Self::starting_at(config, Time::ZERO)
    }

    pub fn starting_at(config: &str, now: Time) -> Self {
        let config: Config = config.parse().unwrap();
        let macs = (0..config.devices().len()).map(|n| MacAddr([2, 0, 0, 0, 0, n as u8])).collect();
        let hardware =
            Hardware { macs, mtus: vec![1600; config.ports.len()], ..Hardware::default() };
        let seed = config.router.name.bytes().map(u64::from).sum();
        let mut router = Router::new(config, &hardware, now, seed);
        let (sent, heartbeats, hellos, discoveries) = Default::default();
        let mut node =
            Self { tables: router.tables(), router, now, sent, heartbeats, hellos, discoveries };
        node.wait(0.0);
        node
    }

    /// Router 1, with its first queries out of the way.
    pub fn edge(lan: &str, bmld: &str, rest: &str) -> Self {
        let mut node = Self::new(&edge(1, lan, bmld, rest));
        node.wait(45.0);
        node.sent.clear();
        node
    }

    pub fn plain() -> Self {
        Self::edge("", "", "")
    }

    /// Lets the router finish what it has to do now.
    pub fn settle(&mut self) {
        loop {
            if let Some(tables) = self.router.poll_tables(self.now) {
                self.tables = tables;
            }
            if self.router.backlog() == 0 {
                break;
            }
        }
        while let Some(tables::Injection { target, mut bytes }) = self.router.poll_packet() {
            let len = if let Target::Bier(set, _) = target {
                set.bsl.bytes()
            } else {
                ethernet::HEADER_LEN
            };
            let before: Vec<u8> = bytes.drain(..len).collect();
            if let Ok(hello) = Hello::parse(&bytes) {
                self.hellos.push(hello);
                continue;
            }
            let family = if bytes[0] >> 4 == 4 { Family::V4 } else { Family::V6 };
            let ip = ip::Packet::parse(family, &bytes).unwrap();
            if let Ok(message) = Discovery::parse(&ip) {
                self.discoveries.push((self.now, family, message));
            } else if let Some(heartbeat) = Heartbeat::parse(&ip) {
                self.heartbeats.push(heartbeat);
            } else {
                let packet = Packet::parse(&ip).unwrap();
                self.sent.push(Sent { time: self.now, target, before, bytes, packet });
            }
        }
    }

    pub fn run_until(&mut self, end: Time) {
        while self.router.deadline() <= end {
            self.now = self.now.max(self.router.deadline());
            self.router.handle_timeout(self.now);
            self.settle();
        }
        self.now = end;
        self.settle();
    }

    pub fn wait(&mut self, time: f64) {
        self.run_until(self.now + seconds(time));
    }

    pub fn punt(&mut self, kind: LaneKind, port: PortId, note: tables::Note, bytes: Vec<u8>) {
        let punt = Punt { port, note, received: Instant::now(), bytes };
        self.router.handle_punt(self.now, kind, &punt);
        self.settle();
    }

    pub fn hear_packet(&mut self, packet: &Packet) {
        self.punt(LaneKind::Membership, LAN, tables::Note::None, packet.emit());
    }

    /// A message on the LAN.
    pub fn hear(&mut self, host: &str, message: Message) {
        self.hear_packet(&Packet::on_link(at(host), message));
    }

    pub fn report(&mut self, host: &str, kind: RecordType, group: &str, sources: &[&str]) {
        self.hear(host, Message::Report(vec![record(kind, group, sources)]));
    }

    /// A message over BIER.
    pub fn hear_bmld(&mut self, id: u16, source: &str, destination: &str, message: Message) {
        let packet = Packet {
            source: at(source),
            destination: at(destination),
            ttl: 64,
            router_alert: false,
            message,
        };
        self.punt(LaneKind::Bmld, 0, tables::Note::Bier(0, id), packet.emit());
    }

    pub fn listener(&mut self, id: u16, kind: RecordType, group: &str, sources: &[&str]) {
        let report = Message::Report(vec![record(kind, group, sources)]);
        self.hear_bmld(id, &format!("192.0.2.{id}"), ALL_QUERIERS, report);
    }

    /// Where a worker would send (S,G).
    pub fn receivers(&self, source: IpAddr, group: IpAddr) -> (Vec<PortId>, BfrIds) {
        let found = self
            .tables
            .flows
            .lookup(FlowKey::new(Some(source), group))
            .map(|entry| (**entry).clone())
            .unwrap_or_default();
        (
            found.ports().to_vec(),
            found.sets().flat_map(|(id, bits)| bier::ids_in(id.set.into(), bits)).collect(),
        )
    }

    pub fn delivers(&self, source: &str, group: &str) -> bool {
        self.receivers(at(source), at(group)).0.contains(&LAN)
    }

    pub fn bits(&self, source: &str, group: &str) -> String {
        self.receivers(at(source), at(group)).1.to_string()
    }

    pub fn dropped(&self, reason: Drop) -> u64 {
        self.router.drops()[reason].get()
    }

    /// Takes the IPv4 packets that were sent on the LAN, or else over BIER.
    pub fn take(&mut self, on_lan: bool) -> Vec<Sent> {
        let wanted = |sent: &mut Sent| {
            (sent.target == Target::Port(LAN)) == on_lan && sent.packet.source.is_ipv4()
        };
        self.sent.extract_if(.., wanted).collect()
    }

    pub fn queries(&mut self, on_lan: bool) -> Vec<Query> {
        let queries = self.take(on_lan).into_iter().map(|sent| sent.packet.message);
        queries
            .filter_map(
                |message| if let Message::Query(query) = message { Some(query) } else { None },
            )
            .collect()
    }

    pub fn records(&mut self, on_lan: bool) -> Vec<Record> {
        let reports = self.take(on_lan).into_iter().map(|sent| sent.packet.message);
        reports
            .flat_map(
                |message| if let Message::Report(records) = message { records } else { vec![] },
            )
            .collect()
    }
}
