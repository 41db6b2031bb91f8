//! The configurations, messages and questions that the tests share.

use std::net::IpAddr;
use std::time::Duration;

use bierd_controlplane::bgp::Path;
use tables::{Drop, PortId, Target};
use wire::bgp::evpn::{Detail, Esi, Label, MulticastFlags, Route, RouteDistinguisher, RouteKey};
use wire::bgp::{Attributes, ExtendedCommunity, PmsiTunnel, Tunnel};
use wire::checksum::Sum;
use wire::ethernet::MacAddr;
use wire::ip::{self, Family};
pub use wire::membership::RecordType::*;
use wire::membership::{Message, Query, Record, RecordType, Version};

pub use crate::forwarding::{Frame, flow};
pub use crate::network::{Link, Network};

pub const G: &str = "239.1.1.1";
pub const G6: &str = "ff15::1";
pub const SSM: &str = "232.1.1.1";
pub const S1: &str = "203.0.113.1";
pub const S2: &str = "203.0.113.2";
pub const S6: &str = "2001:db8:5::1";
pub const VNI: u32 = 10100;
pub const ESI: &str = "00:11:22:33:44:55:66:77:88:99";
/// The port that is on the segment, where there is one.
pub const ES: PortId = 3;
pub const BIER: &str = "subdomain = 0";
pub const BASIC: &str = "profile = 'basic'";
pub const MAC: MacAddr = MacAddr([2, 0, 0, 0, 0xaa, 1]);
pub const NOWHERE: [Link; 0] = [];

pub fn at(text: &str) -> IpAddr {
    text.parse().unwrap()
}

pub fn seconds(seconds: f64) -> Duration {
    Duration::from_secs_f64(seconds)
}

pub fn address(pe: u8) -> IpAddr {
    IpAddr::from([192, 0, 2, pe])
}

pub fn number(address: IpAddr) -> u8 {
    let IpAddr::V4(address) = address else { panic!("{address} is no PE's") };
    address.octets()[3]
}

/// The address from which host `n` reports `group`.
pub fn host(n: u8, group: IpAddr) -> IpAddr {
    match group {
        IpAddr::V4(_) => IpAddr::from([10, 0, 0, n]),
        IpAddr::V6(_) => IpAddr::from([0xfe80, 0, 0, 0, 0, 0, 0, n.into()]),
    }
}

/// A router with a core port, the access ports 1 to 3, and the sections `rest`.
pub fn router(pe: u8, rest: &str) -> String {
    format!(
        "port = [
            {{ name = 'core', role = 'core', interface = 'eth0' }},
            {{ name = 'p1', role = 'access', interface = 'eth1' }},
            {{ name = 'p2', role = 'access', interface = 'eth2' }},
            {{ name = 'p3', role = 'access', interface = 'eth3' }},
        ]
        [router]
        name = 'pe{pe}'
        ipv4 = '192.0.2.{pe}'
        [[subdomain]]
        bfr-id = {pe}
        neighbor = [{{ port = 'core', mac = '02:00:00:00:00:99', reaches = '1-9' }}]
        {rest}"
    )
}

/// The same router, whose BIER follows the kernel's routes.
pub fn over_kernel(router: &str) -> String {
    let routers = Vec::from_iter((1..=9).map(|pe| format!("{pe} = ['{}']", address(pe))));
    let neighbor = router.lines().find(|line| line.contains("neighbor = ")).unwrap();
    router
        .replace(neighbor, &format!("underlay = 'kernel'\nrouters = {{ {} }}", routers.join(", ")))
}

/// One more session, for the end of [`bgp`].
pub fn peer(peer: u8, keys: &str) -> String {
    format!("[[bgp.peer]]\naddress = '{}'\n{keys}\n", address(peer))
}

/// Sessions with `peers`, each with the further `keys`.
pub fn bgp(peers: impl Iterator<Item = u8>, keys: &str) -> String {
    let peers = peers.map(|number| peer(number, keys));
    format!(
        "[bgp]\nasn = 65000\nhold-time = '0s'\nconnect-retry = '1s'\n{}",
        String::from_iter(peers)
    )
}

/// One of `count` routers in a full mesh.
pub fn meshed(pe: u8, count: u8, rest: &str) -> String {
    router(pe, &(bgp((1..=count).filter(|peer| *peer != pe), "") + rest))
}

/// A full mesh of routers with these sections.
pub fn mesh(sections: &[&str]) -> Network {
    let config = |(pe, rest): (u8, &&str)| meshed(pe, sections.len() as u8, rest);
    Network::new(&Vec::from_iter((1..).zip(sections).map(config)))
}

/// A bridge of all three ports.
pub fn bridge(keys: &str) -> String {
    format!(
        "[[bridge]]
        name = 'blue'
        vni = {VNI}
        ports = ['p1', 'p2', 'p3']
        route-target = '65000:100'
        querier = ['10.0.0.254', 'fe80::254']
        {keys}\n"
    )
}

pub fn segment(keys: &str) -> String {
    format!("[[segment]]\nesi = '{ESI}'\nport = 'p3'\n{keys}\n")
}

pub fn report(kind: RecordType, group: &str, sources: &[&str]) -> Message {
    let sources = sources.iter().copied().map(at).collect();
    Message::Report(vec![Record { kind, group: at(group), sources }])
}

pub fn older_report(group: &str) -> Message {
    Message::OlderReport(Version::V2, at(group))
}

pub fn leave(group: &str) -> Message {
    Message::Leave(at(group))
}

pub fn general_query() -> Message {
    Message::Query(Query {
        version: Version::V3,
        group: None,
        sources: Vec::new(),
        max_response: seconds(1.0),
        suppress: false,
        robustness: 2,
        interval: seconds(125.0),
    })
}

/// A PIM Hello.
pub fn hello(holdtime: u8) -> Vec<u8> {
    let mut pim = [0x20, 0, 0, 0, 0, 1, 0, 2, 0, holdtime];
    let checksum = Sum::of(&pim).checksum();
    pim[2..4].copy_from_slice(&checksum);
    let (source, destination, protocol) = (at("10.0.0.200"), at("224.0.0.13"), ip::protocol::PIM);
    ip::Header { source, destination, protocol, ttl: 1, class: 0, router_alert: false }.packet(&pim)
}

pub fn distinguisher(pe: u8) -> RouteDistinguisher {
    RouteDistinguisher::new([192, 0, 2, pe].into(), 100)
}

pub fn target() -> ExtendedCommunity {
    ExtendedCommunity::RouteTarget("65000:100".parse().unwrap())
}

pub fn with_flags(key: RouteKey, flags: u8) -> Route {
    Route { key, detail: Detail { flags: MulticastFlags(flags), ..Detail::default() } }
}

pub fn smet(pe: u8, source: Option<&str>, group: Option<&str>) -> RouteKey {
    let (source, group) = (source.map(at), group.map(at));
    RouteKey::Smet { rd: distinguisher(pe), tag: 0, source, group, originator: address(pe) }
}

pub fn imet(pe: u8) -> RouteKey {
    RouteKey::Imet { rd: distinguisher(pe), tag: 0, originator: address(pe) }
}

/// Those of an IMET route with ingress replication.
pub fn imet_attributes(pe: u8, more: &[ExtendedCommunity]) -> Attributes {
    let tunnel = Tunnel::IngressReplication { endpoint: address(pe) };
    let pmsi = Some(PmsiTunnel { flags: 0, label: Label::from_vni(VNI), tunnel });
    Attributes { pmsi, ..Attributes::new(address(pe), [&[target()], more].concat()) }
}

/// A route for [`MAC`].
pub fn mac_route(pe: u8, vni: u32) -> Route {
    let key = RouteKey::Mac { rd: distinguisher(pe), tag: 0, mac: MAC, ip: None };
    Route { key, detail: Detail { label: Label::from_vni(vni), ..Detail::default() } }
}

impl Network {
    /// Has a router without bridges join the segment, with this next hop and these communities.
    pub fn join_segment(&mut self, pe: u8, next_hop: IpAddr, more: &[ExtendedCommunity]) {
        let esi: Esi = ESI.parse().unwrap();
        let key = RouteKey::Segment { rd: distinguisher(pe), esi, originator: address(pe) };
        let communities = [&[ExtendedCommunity::EsImport(esi.es_import())], more].concat();
        self.advertise(pe, key.into(), Attributes::new(next_hop, communities));
    }

    /// Host `n` sends a report or a leave, and its routes get everywhere.
    pub fn tell(&mut self, link: Link, n: u8, message: Message) {
        let group = match &message {
            Message::Report(records) => records[0].group,
            Message::OlderReport(_, group) | Message::Leave(group) => *group,
            Message::Query(_) => at(G),
        };
        self.hear(link, host(n, group), message);
        self.wait(0.0);
    }

    /// Has a router without bridges play another vendor's PE.
    pub fn advertise(&mut self, pe: u8, route: Route, attributes: Attributes) {
        self.with(pe, |router, _| {
            router.speaker_mut().unwrap().originate(route, attributes.into())
        });
        self.wait(0.0);
    }

    pub fn withdraw(&mut self, pe: u8, key: RouteKey) {
        self.with(pe, |router, _| router.speaker_mut().unwrap().withdraw(&key));
        self.wait(0.0);
    }

    pub fn route(&self, pe: u8, key: RouteKey) -> Option<Path> {
        self.router(pe).speaker().unwrap().route(&key)
    }

    /// The routes of one type in a router's table.
    pub fn paths(&self, pe: u8, route_type: u8) -> Vec<Path> {
        let paths = self.router(pe).speaker().unwrap().routes(None);
        paths.filter(|path| path.route.key.route_type() == route_type).collect()
    }

    /// The multicast routes of one type in a router's table, each as its PE, flow and flags.
    pub fn routes(&self, pe: u8, route_type: u8) -> Vec<String> {
        let text = |path: Path| {
            let (source, group) = path.route.key.flow().unwrap();
            let [source, group] =
                [source, group].map(|it| it.map_or("*".into(), |it| it.to_string()));
            let (pe, flags) = (number(path.attributes.next_hop), path.route.detail.flags.0);
            format!("{pe} ({source},{group}) {flags:#04x}")
        };
        self.paths(pe, route_type).into_iter().map(text).collect()
    }

    /// The reasons that `show evpn` gives for unused routes.
    pub fn unused(&self, pe: u8) -> Vec<String> {
        let (mut reasons, mut after) = (Vec::new(), None);
        loop {
            let (rows, next) = self.router(pe).show_routes(after);
            reasons.extend(rows.into_iter().filter_map(|row| row.unused));
            after = next;
            if after.is_none() {
                return reasons;
            }
        }
    }

    pub fn dropped(&self, pe: u8, reason: Drop) -> u64 {
        self.router(pe).drops()[reason].get()
    }

    /// Takes the reports and leaves that were sent on ports, without their repetitions.
    pub fn reports(&mut self) -> Vec<(Link, Message)> {
        let mut reports = Vec::new();
        for sent in self.sent.extract_if(.., |it| !matches!(it.packet.message, Message::Query(_))) {
            let Target::Port(port) = sent.target else { panic!("{sent:?} went to the core") };
            let report = ((sent.pe, port), sent.packet.message);
            if !reports.contains(&report) {
                reports.push(report);
            }
        }
        reports
    }

    /// Takes the IGMP queries that were sent on a port, each with the seconds since.
    pub fn queries(&mut self, (pe, port): Link) -> Vec<(f64, Query)> {
        let here = self.sent.extract_if(.., |sent| {
            (sent.pe, sent.target, Family::of(sent.packet.source))
                == (pe, Target::Port(port), Family::V4)
        });
        here.filter_map(|sent| match sent.packet.message {
            Message::Query(query) => Some(((self.now - sent.time).as_secs_f64(), query)),
            _ => None,
        })
        .collect()
    }
}
