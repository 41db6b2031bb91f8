//! A PE with one of everything, and the routes of the PEs around it.
//!
//! PE 10 has a BIER tunnel and shares our segment. PE 20 has VXLAN only, and no proxy.

use std::net::{IpAddr, Ipv4Addr};

use controlplane::bgp::ConnectionId;
use controlplane::{KernelHop, Router, Time};
use wire::bgp::evpn::{Detail, Esi, Label, MulticastFlags, Route, RouteDistinguisher, RouteKey};
use wire::bgp::{self, Announcer, Attributes, ExtendedCommunity, Open, PmsiTunnel, Spare, Tunnel};
use wire::bier::BfrId;
use wire::ethernet::MacAddr;
use wire::{ip, udp, vxlan};

use crate::frames::{GROUP, SOURCE, edge, flow, neighbor, neighbor_mac, port, port_mac};

/// The bridges' VNIs.
pub const BLUE: u32 = 100;
pub const RED: u32 = 200;
/// A station of `BLUE` behind PE 20.
pub const REMOTE_STATION: MacAddr = MacAddr([2, 0, 0, 0, 9, 20]);
const ESI: &str = "00:11:22:33:44:55:66:77:88:99";

/// To [`edge`] it adds device 5 in `BLUE`, device 6 with VLAN 10 in `BLUE`, 20 in `RED` and 30 in a
/// bridge without BGP, and device 7 in `BLUE` and on the segment.
pub fn config() -> String {
    let ports: String = (5..8).map(|n| port(n, "access", "")).collect();
    let sections = format!(
        r#"
        [[bmld]]
        all-nodes = "239.255.77.1"
        all-queriers = "239.255.77.2"
        [[bmld]]
        all-nodes = "ff15::77:1"
        all-queriers = "ff15::77:2"
        [bgp]
        asn = 65000
        peer = [
            {{ address = "192.0.2.10", passive = true, reflector-client = true }},
            {{ address = "192.0.2.20", passive = true, profile = "basic" }},
            {{ address = "192.0.2.30", passive = true, asn = 65001, rewrite-as = true }},
        ]
        [[bridge]]
        name = "blue"
        vni = {BLUE}
        ports = ["p5", "p6.10", "p7"]
        subdomain = 0
        route-target = "65000:{BLUE}"
        [[bridge]]
        name = "red"
        vni = {RED}
        ports = ["p6.20"]
        subdomain = 0
        route-target = "65000:{RED}"
        [[bridge]]
        name = "green"
        vni = 300
        ports = ["p6.30"]
        subdomain = 0
        group = "239.3.3.3"
        [[segment]]
        esi = "{ESI}"
        port = "p7"
        df-wait = "0s"
        "#
    );
    let tunnel = neighbor(0, "30,300", "tunnel = \"192.0.2.30\"");
    let flows = flow("*", GROUP, "to = \"10,20,30,300\"\nports = [\"p4\"]")
        + &flow("*", "ff0e::1", "to = \"10\"\nports = [\"p4\"]")
        + &flow("*", "239.3.3.3", "to = \"10\"");
    edge("mtu = 1400", &(tunnel + &flows + &ports + &sections))
        .replace("\"ring2\"", "\"ring2\"\ntap = \"twin2\"")
}

pub fn address(pe: u8) -> IpAddr {
    IpAddr::from([192, 0, 2, pe])
}

/// What `pe` says to begin a session.
pub fn greeting(pe: u8) -> Vec<u8> {
    let (asn, identifier) = (if pe == 30 { 65001 } else { 65000 }, Ipv4Addr::new(192, 0, 2, pe));
    let mut bytes = Vec::new();
    Open {
        asn,
        hold_time: 0,
        identifier,
        evpn: true,
        four_octet_as: true,
        route_refresh: true,
        restart: None,
    }
    .emit(&mut bytes);
    bgp::emit_keepalive(&mut bytes);
    bytes
}

/// A route of each type, from PEs 10 and 20.
pub fn routes() -> Vec<(Route, Attributes)> {
    let (esi, tag, label): (Esi, _, _) = (ESI.parse().unwrap(), 0, Label::from_vni(BLUE));
    let (source, group) = (SOURCE.parse().ok(), GROUP.parse().ok());
    let (rd, originator) = (RouteDistinguisher::new([192, 0, 2, 10].into(), 1), address(10));
    let other_rd = RouteDistinguisher::new([192, 0, 2, 20].into(), 1);
    let name = format!("65000:{BLUE}").parse().unwrap();
    let (target, evi) =
        (ExtendedCommunity::RouteTarget(name), ExtendedCommunity::EviRouteTarget(name));
    let import = ExtendedCommunity::EsImport(MacAddr([0x11, 0x22, 0x33, 0x44, 0x55, 0x66]));
    let mode = ExtendedCommunity::EsiLabel { single_active: false, label, spare: Spare::NONE };
    let proxy = ExtendedCommunity::multicast_flags(true, true);
    let bier = Tunnel::Bier { subdomain: 0, bfr_id: BfrId::new(10).unwrap(), prefix: originator };
    let replication = Tunnel::IngressReplication { endpoint: address(20) };
    let route = |pe, key, communities: &[ExtendedCommunity], tunnel: Option<Tunnel>| {
        let flags = MulticastFlags(0x04);
        let detail = Detail { label, flags, max_response_time: 20, ..Detail::default() };
        let pmsi = tunnel.map(|tunnel| PmsiTunnel { flags: 0, label, tunnel });
        let plain = Attributes::new(address(pe), communities.to_vec());
        (Route { key, detail }, Attributes { pmsi, local_pref: Some(100), ..plain })
    };
    let flooding = RouteKey::Imet { rd: other_rd, tag, originator: address(20) };
    let station = RouteKey::Mac { rd: other_rd, tag, mac: REMOTE_STATION, ip: None };
    vec![
        route(10, RouteKey::Imet { rd, tag, originator }, &[target, proxy], Some(bier)),
        route(20, flooding, &[target], Some(replication)),
        route(20, station, &[target], None),
        route(10, RouteKey::Smet { rd, tag, source, group, originator }, &[target], None),
        route(10, RouteKey::Segment { rd, esi, originator }, &[import], None),
        route(10, RouteKey::AutoDiscovery { rd, esi, tag: u32::MAX }, &[target, mode], None),
        route(10, RouteKey::AutoDiscovery { rd, esi, tag }, &[target], None),
        route(
            10,
            RouteKey::LeaveSync { rd, esi, tag, source, group, originator },
            &[import, evi],
            None,
        ),
        route(
            10,
            RouteKey::JoinSync { rd, esi, tag, source, group, originator },
            &[import, evi],
            None,
        ),
    ]
}

pub fn update((route, attributes): &(Route, Attributes)) -> Vec<u8> {
    let mut bytes = Vec::new();
    Announcer::new(attributes, true).unwrap().emit([*route], &mut bytes);
    bytes
}

/// Opens a connection from `pe`, and gives the router these bytes on it.
pub fn connect(router: &mut Router, now: Time, pe: u8, bytes: &[u8]) -> Option<ConnectionId> {
    let speaker = router.speaker_mut()?;
    let id = speaker.handle_accepted(now, address(pe))?;
    speaker.handle_bytes(now, id, bytes);
    Some(id)
}

/// Lets the router do all that is due at `now`.
pub fn settle(router: &mut Router, now: Time) {
    loop {
        if let Some(speaker) = router.speaker_mut().filter(|it| it.deadline() <= now) {
            speaker.handle_timeout(now);
        }
        router.handle_timeout(now);
        router.poll_tables(now);
        if router.backlog() == 0 && router.deadline() > now {
            return;
        }
    }
}

/// Gives the router [`routes`], and a path to PE 20 through device 2.
pub fn meet_the_others(router: &mut Router) {
    let updates: Vec<u8> = routes().iter().flat_map(update).collect();
    connect(router, Time::ZERO, 10, &[greeting(10), updates].concat()).unwrap();
    let hop = KernelHop {
        interface: "twin2".into(),
        gateway: address(20),
        is_connected: false,
        mac: Some(neighbor_mac(2)),
    };
    router.handle_kernel_routes(Time::ZERO, [(address(20), vec![hop])].into());
    settle(router, Time::ZERO);
}

pub fn in_vxlan(vni: u32, frame: &[u8]) -> Vec<u8> {
    [&vxlan::header(vni), frame].concat()
}

/// A UDP datagram from `pe` to our address, in a frame for `device`.
pub fn tunnelled(pe: u8, device: usize, port: u16, payload: &[u8]) -> Vec<u8> {
    let (source, destination) = (address(pe), address(1));
    let ip =
        ip::Header { source, destination, protocol: 17, ttl: 64, class: 0, router_alert: false };
    let packet = udp::packet(&ip, (49152, port), payload);
    [&port_mac(device).0[..], &neighbor_mac(device).0, &[8, 0], &packet].concat()
}
