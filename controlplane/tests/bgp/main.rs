//! BGP speakers with each other, with scripted peers, and over real sockets.

mod captures;
mod network;
mod restart;
mod routes;
mod script;
mod sessions;
mod sockets;

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Duration;

use wire::bgp::evpn::{Detail, MulticastFlags, Route, RouteDistinguisher, RouteKey};
use wire::bgp::{Attributes, ExtendedCommunity};

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

fn ipv4(router: u16) -> Ipv4Addr {
    Ipv4Addr::from_bits(0x0a00_0000 + u32::from(router))
}

fn address(router: u16) -> IpAddr {
    ipv4(router).into()
}

fn router(number: u16) -> config::Router {
    config::Router { name: format!("r{number}"), ipv4: Some(ipv4(number)), ipv6: None }
}

/// A `[bgp]` section with each peer's number and further keys.
fn bgp(asn: u32, peers: &[(u16, &str)]) -> config::Bgp {
    let peer = |(number, keys): &(u16, &str)| {
        format!("[[peer]]\naddress = '{}'\n{keys}\n", address(*number))
    };
    toml::from_str(&format!("asn = {asn}\n{}", String::from_iter(peers.iter().map(peer)))).unwrap()
}

fn imet(router: u16) -> Route {
    let rd = RouteDistinguisher::new(ipv4(router), 1);
    RouteKey::Imet { rd, tag: 0, originator: address(router) }.into()
}

fn smet(router: u16, group: u32, flags: u8) -> Route {
    let (rd, originator) = (RouteDistinguisher::new(ipv4(router), 1), address(router));
    let group = Some(Ipv4Addr::from_bits(0xef00_0000 + group).into());
    let detail = Detail { flags: MulticastFlags(flags), ..Detail::default() };
    Route { key: RouteKey::Smet { rd, tag: 0, source: None, group, originator }, detail }
}

fn attributes(router: u16) -> Attributes {
    let target = ExtendedCommunity::RouteTarget("65000:100".parse().unwrap());
    Attributes::new(address(router), vec![target, ExtendedCommunity::VXLAN])
}

fn shared(router: u16) -> Arc<Attributes> {
    Arc::new(attributes(router))
}
