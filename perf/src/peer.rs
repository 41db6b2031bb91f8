//! A route reflector's side of a BGP session, as far as the benchmark must play it.

use std::io::Write;
use std::net::{IpAddr, Ipv4Addr, TcpStream};

use anyhow::{Context, Result};
use wire::bgp::evpn::{
    Detail, Label, MulticastFlags, Route, RouteDistinguisher, RouteKey, RouteTarget,
};
use wire::bgp::{self, Announcer, Attributes, ExtendedCommunity, Open, PmsiTunnel, Spare, Tunnel};
use wire::bier::BfrId;

/// What a router needs for [`Reflector::connect`].
pub const BGP: &str = "[bgp]\nasn = 65000\nlisten = \"127.0.0.2:1179\"\n\
                       [[bgp.peer]]\naddress = \"127.0.0.1\"\npassive = true\n";

/// A bridge whose VNI and route target are its number.
pub fn bridge(number: u16, port: &str) -> String {
    format!(
        "[[bridge]]\nname = \"b{number}\"\nvni = {number}\nports = [\"{port}\"]\nsubdomain = 0\nroute-target = \"65000:{number}\"\n"
    )
}

/// UPDATEs from PEs whose BFR-ids are their numbers.
#[derive(Default)]
pub struct Updates(Vec<u8>);

impl Updates {
    /// A PE's IMET route for a bridge, and an SMET route for each of `flows`.
    pub fn add(
        &mut self,
        pe: u16,
        bridge: u16,
        flows: impl Iterator<Item = (IpAddr, IpAddr)>,
    ) -> Result<()> {
        let address = Ipv4Addr::from_bits(0xc613_0000 + u32::from(pe));
        let (rd, originator) = (RouteDistinguisher::new(address, bridge), IpAddr::V4(address));
        let target =
            ExtendedCommunity::RouteTarget(RouteTarget::As2 { asn: 65000, number: bridge.into() });
        let mut plain = Attributes::new(originator, vec![target, ExtendedCommunity::VXLAN]);
        (plain.local_pref, plain.originator_id) = (Some(100), Some(address));
        let mut inclusive = plain.clone();
        let tunnel = Tunnel::Bier {
            subdomain: 0,
            bfr_id: BfrId::new(pe).context("no BFR-id")?,
            prefix: originator,
        };
        inclusive.communities.push(ExtendedCommunity::MulticastFlags {
            igmp: true,
            mld: true,
            spare: Spare::NONE,
        });
        inclusive.pmsi =
            Some(PmsiTunnel { flags: 0, label: Label::from_vni(bridge.into()), tunnel });
        let announcer =
            |attributes| Announcer::new(attributes, true).context("the attributes are too long");
        announcer(&inclusive)?
            .emit([RouteKey::Imet { rd, tag: 0, originator }.into()], &mut self.0);
        let smet = |(source, group)| Route {
            key: RouteKey::Smet {
                rd,
                tag: 0,
                source: Some(source),
                group: Some(group),
                originator,
            },
            detail: Detail { flags: MulticastFlags(0x04), ..Detail::default() },
        };
        announcer(&plain)?.emit(flows.map(smet), &mut self.0);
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
        }
        .emit(&mut greeting);
        bgp::emit_keepalive(&mut greeting);
        let mut theirs = stream.try_clone()?;
        std::thread::spawn(move || std::io::copy(&mut theirs, &mut std::io::sink()));
        stream.write_all(&greeting).and_then(|()| stream.write_all(&updates.0))?;
        Ok(Self(stream))
    }
}

impl Drop for Reflector {
    fn drop(&mut self) {
        let _ = self.0.shutdown(std::net::Shutdown::Both);
    }
}
