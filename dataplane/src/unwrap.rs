//! The second stage: which port a frame came in on, and what it carries beneath its tag and tunnel.

use tables::{Counters, Device, Drop, Fabric, Port, Role};
use wire::bier::Encapsulation;
use wire::ethernet::{self, ethertype};
use wire::ip::{self, Family};
use wire::udp::{self, Datagram};
use wire::vxlan;

use crate::tunnel::{self, Vxlan};

pub(crate) struct Arrival<'t, 'p> {
    pub port: &'t Port,
    pub frame: ethernet::Frame<'p>,
    /// The whole frame.
    pub bytes: &'p [u8],
    pub content: Content<'p>,
}

#[derive(Clone, Copy)]
pub(crate) enum Content<'p> {
    /// From the BIER header on.
    Bier(Encapsulation, &'p [u8]),
    /// To this router's own address.
    Vxlan(Vxlan<'p>),
    /// Whatever the Ethertype says.
    Native,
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
) -> Result<Arrival<'t, 'p>, Drop> {
    let frame = ethernet::Frame::new(bytes).ok_or(Drop::Truncated)?;
    let port = match frame.vlan {
        None => ports.untagged.ok_or(Drop::UnknownVlan)?,
        Some(vlan) => {
            let port = ports.tagged(vlan).ok_or(Drop::UnknownVlan)?;
            if let Some((received, _)) = counters.tagged.get(usize::from(port.id)) {
                received.add(1, bytes.len());
            }
            port
        }
    };
    if frame.payload.len() > port.mtu {
        return Err(Drop::FrameTooLong);
    }
    let content = match frame.ethertype {
        ethertype::MPLS => Content::Bier(Encapsulation::Mpls, frame.payload),
        ethertype::BIER => Content::Bier(Encapsulation::Ethernet, frame.payload),
        _ if frame.destination() == port.mac && !matches!(port.role, Role::Bridged { .. }) => {
            out_of_tunnel(ports.fabric, port, frame.ethertype, frame.payload)?
        }
        _ => Content::Native,
    };
    Ok(Arrival { port, frame, bytes, content })
}

/// The content of a frame to our own MAC address, which may be of a tunnel that ends here.
#[inline(always)]
fn out_of_tunnel<'p>(
    fabric: &Fabric,
    port: &Port,
    ethertype: u16,
    payload: &'p [u8],
) -> Result<Content<'p>, Drop> {
    let Some(family) = Family::from_ethertype(ethertype) else { return Ok(Content::Native) };
    let Ok(ip) = ip::Packet::parse(family, payload) else { return Ok(Content::Native) };
    let Some(udp) = Datagram::parse(&ip) else { return Ok(Content::Native) };
    let is_vtep =
        || !fabric.vnis.is_empty() && fabric.addresses[family as usize] == Some(ip.destination());
    Ok(match (udp.destination_port, port.role) {
        (vxlan::PORT, _) if is_vtep() => Content::Vxlan(tunnel::vxlan(&ip, &udp)?),
        (udp::MPLS_PORT, Role::Core { .. }) => match tunnel::mpls(fabric, &ip, &udp)? {
            Some(packet) => Content::Bier(Encapsulation::Mpls, packet),
            None => Content::Native,
        },
        _ => Content::Native,
    })
}
