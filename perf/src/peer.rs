//! A route reflector's side of a BGP session, as far as the benchmark must play it.

use std::io::Write;
use std::net::{IpAddr, Ipv4Addr, TcpStream};

use anyhow::{Context, Result};
use wire::bgp::evpn::{
    Detail, Label, MulticastFlags, Route, RouteDistinguisher, RouteKey, RouteTarget,
};
use wire::bgp::{self, Announcer, Attributes, ExtendedCommunity, Open, PmsiTunnel, Spare, Tunnel};
use wire::bier::BfrId;
use wire::ethernet::MacAddr;

use crate::frame::Flow;
use crate::layout;

/// What a router needs for [`Reflector::connect`].
pub const BGP: &str = "[bgp]\nasn = 65000\nlisten = \"127.0.0.2:1179\"\n\
                       [[bgp.peer]]\naddress = \"127.0.0.1\"\npassive = true\n";

/// A further key for a [`bridge`].
pub const OVER_BIER: &str = "subdomain = 0\n";

/// A bridge whose VNI and route target are its number.
pub fn bridge(number: u16, ports: &[String]) -> String {
    format!(
        "[[bridge]]\nname = \"b{number}\"\nvni = {number}\nports = {ports:?}\nroute-target = \"65000:{number}\"\n"
    )
}

/// One PE's part in one bridge.
#[derive(Clone, Copy)]
pub struct Provider {
    /// Gives the PE its address, and its BFR-id.
    pub pe: u16,
    pub bridge: u16,
    /// Otherwise it asks for VXLAN.
    pub over_bier: bool,
}

impl Provider {
    fn address(self) -> Ipv4Addr {
        layout::address_of(self.pe)
    }

    fn rd(self) -> RouteDistinguisher {
        RouteDistinguisher::new(self.address(), self.bridge)
    }

    fn label(self) -> Label {
        Label::from_vni(self.bridge.into())
    }

    fn attributes(self) -> Attributes {
        let target = RouteTarget::As2 { asn: 65000, number: self.bridge.into() };
        let communities = vec![ExtendedCommunity::RouteTarget(target), ExtendedCommunity::VXLAN];
        let mut attributes = Attributes::new(self.address().into(), communities);
        (attributes.local_pref, attributes.originator_id) = (Some(100), Some(self.address()));
        attributes
    }
}

/// The UPDATEs of the other PEs.
#[derive(Default)]
pub struct Updates {
    bytes: Vec<u8>,
    /// How many routes they announce.
    pub count: usize,
}

impl Updates {
    /// A PE's IMET route, and an SMET route for each of `flows`.
    pub fn join(&mut self, by: Provider, flows: impl IntoIterator<Item = Flow>) -> Result<()> {
        let (rd, originator) = (by.rd(), IpAddr::V4(by.address()));
        let tunnel = if by.over_bier {
            let bfr_id = BfrId::new(by.pe).context("no BFR-id")?;
            Tunnel::Bier { subdomain: 0, bfr_id, prefix: originator }
        } else {
            Tunnel::IngressReplication { endpoint: originator }
        };
        let mut inclusive = by.attributes();
        let proxy = ExtendedCommunity::MulticastFlags { igmp: true, mld: true, spare: Spare::NONE };
        inclusive.communities.push(proxy);
        inclusive.pmsi = Some(PmsiTunnel { flags: 0, label: by.label(), tunnel });
        self.announce(&inclusive, vec![RouteKey::Imet { rd, tag: 0, originator }.into()])?;
        let smet = |flow: Flow| {
            let (source, group) = (Some(flow.source), Some(flow.group));
            Route {
                key: RouteKey::Smet { rd, tag: 0, source, group, originator },
                detail: Detail { flags: MulticastFlags(0x04), ..Detail::default() },
            }
        };
        self.announce(&by.attributes(), flows.into_iter().map(smet).collect())
    }

    /// The MAC route of a station behind a PE.
    pub fn station(&mut self, behind: Provider, mac: MacAddr) -> Result<()> {
        let key = RouteKey::Mac { rd: behind.rd(), tag: 0, mac, ip: None };
        let detail = Detail { label: behind.label(), ..Detail::default() };
        self.announce(&behind.attributes(), vec![Route { key, detail }])
    }

    fn announce(&mut self, attributes: &Attributes, routes: Vec<Route>) -> Result<()> {
        self.count += routes.len();
        let announcer = Announcer::new(attributes, true).context("the attributes are too long")?;
        announcer.emit(routes, &mut self.bytes);
        Ok(())
    }
}

/// The routes stay for as long as this does.
pub struct Reflector(TcpStream);

impl Reflector {
    pub fn connect(updates: &Updates) -> Result<Self> {
        let (mut stream, mut greeting) = (TcpStream::connect("127.0.0.2:1179")?, Vec::new());
        let identifier = Ipv4Addr::new(198, 18, 255, 1);
        Open {
            asn: 65000,
            hold_time: 0,
            identifier,
            evpn: true,
            four_octet_as: true,
            route_refresh: false,
            restart: None,
        }
        .emit(&mut greeting);
        bgp::emit_keepalive(&mut greeting);
        let mut theirs = stream.try_clone()?;
        std::thread::spawn(move || std::io::copy(&mut theirs, &mut std::io::sink()));
        stream.write_all(&greeting).and_then(|()| stream.write_all(&updates.bytes))?;
        Ok(Self(stream))
    }
}

impl Drop for Reflector {
    fn drop(&mut self) {
        let _ = self.0.shutdown(std::net::Shutdown::Both);
    }
}
