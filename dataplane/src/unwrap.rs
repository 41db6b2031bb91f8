//! The second stage: which port a frame came in on, and what it carries beneath its tag and tunnel.

use tables::{Counters, Device, Drop, Fabric, Port, Role, Tunnel};
use wire::bier::Encapsulation;
use wire::ethernet::{self, ethertype};
use wire::ip::{self, Family};
use wire::qos::Class;
use wire::udp::{self, Datagram};
use wire::vxlan;

#[derive(Clone, Copy)]
pub(crate) struct Arrival<'t, 'p> {
    pub port: &'t Port,
    pub frame: ethernet::Frame<'p>,
    /// The whole frame.
    pub bytes: &'p [u8],
}

#[derive(Clone, Copy)]
pub(crate) enum Content<'p> {
    Bier(Bier<'p>),
    /// VXLAN to this router's own address.
    Vxlan(Family),
    /// Whatever the Ethertype says.
    Native,
}

#[derive(Clone, Copy)]
pub(crate) struct Bier<'p> {
    /// From the BIER header on.
    pub bytes: &'p [u8],
    pub encapsulation: Encapsulation,
    /// That of the tunnel which it came in, or else zero.
    pub outer: Class,
}

/// The ports of the device that a burst came from.
pub(crate) struct Ports<'t> {
    fabric: &'t Fabric,
    device: Option<&'t Device>,
    untagged: Option<&'t Port>,
}

impl<'t> Ports<'t> {
    #[inline(always)]
    pub fn of(fabric: &'t Fabric, device: usize) -> Self {
        let device = fabric.devices.get(device);
        let untagged = device.and_then(|device| fabric.ports.get(usize::from(device.untagged?)));
        Self { fabric, device, untagged }
    }

    #[inline(always)]
    fn tagged(&self, vlan: u16) -> Option<&'t Port> {
        self.fabric.ports.get(usize::from(self.device?.port(Some(vlan))?))
    }
}

/// A device counts its frames as they are received. Its VLANs are counted here, in `counters`.
#[inline(always)]
pub(crate) fn unwrap<'t, 'p>(
    ports: &Ports<'t>,
    counters: &Counters,
    bytes: &'p [u8],
) -> Result<(Arrival<'t, 'p>, Content<'p>), Drop> {
    let frame = ethernet::Frame::new(bytes).ok_or(Drop::Truncated)?;
    let port = match frame.vlan {
        None => ports.untagged.ok_or(Drop::UnknownVlan)?,
        Some(vlan) => {
            let port = ports.tagged(vlan).ok_or(Drop::UnknownVlan)?;
            counters.add_received(port.id, bytes.len());
            port
        }
    };
    if frame.payload.len() > port.mtu {
        return Err(Drop::FrameTooLong);
    }
    let bier = |encapsulation| Bier { bytes: frame.payload, encapsulation, outer: Class(0) };
    let content = match frame.ethertype {
        ethertype::MPLS => Content::Bier(bier(Encapsulation::Mpls)),
        ethertype::BIER => Content::Bier(bier(Encapsulation::Ethernet)),
        _ if frame.is_to(&port.mac) => {
            out_of_tunnel(ports.fabric, port, frame.ethertype, frame.payload)?
        }
        _ => Content::Native,
    };
    Ok((Arrival { port, frame, bytes }, content))
}

/// The content of a frame to our own MAC address, which may be of a tunnel that ends here.
#[inline(never)]
fn out_of_tunnel<'p>(
    fabric: &Fabric,
    port: &Port,
    ethertype: u16,
    payload: &'p [u8],
) -> Result<Content<'p>, Drop> {
    let Some(family) = Family::from_ethertype(ethertype) else { return Ok(Content::Native) };
    let Ok(ip) = ip::Packet::parse(family, payload) else { return Ok(Content::Native) };
    let Some(udp) = Datagram::parse(&ip) else { return Ok(Content::Native) };
    let ends = Tunnel { remote: ip.source(), local: ip.destination() };
    let is_vtep =
        || !fabric.vnis.is_empty() && fabric.addresses[family as usize] == Some(ends.local);
    match (udp.destination_port, port.role) {
        (vxlan::PORT, Role::Core { .. } | Role::Access { .. }) if is_vtep() => {
            Ok(Content::Vxlan(family))
        }
        // RFC 7510.
        (udp::MPLS_PORT, Role::Core { .. }) if fabric.tunnels.binary_search(&ends).is_ok() => {
            let (encapsulation, outer) = (Encapsulation::Mpls, ip::class(family, payload));
            let content = Content::Bier(Bier { bytes: udp.payload, encapsulation, outer });
            udp.is_intact(&ip).then_some(content).ok_or(Drop::BadTunnelChecksum)
        }
        (udp::MPLS_PORT, Role::Core { .. })
            if fabric.tunnels.iter().any(|tunnel| tunnel.local == ends.local) =>
        {
            Err(Drop::UnknownTunnel)
        }
        _ => Ok(Content::Native),
    }
}
