//! The first look at a frame: which port it came in on, and what it carries.

use ffi::Mbuf;
use tables::{Device, Drop, LaneKind, Port, Role};
use wire::bier::Encapsulation;
use wire::ethernet::{self, ethertype};
use wire::ip::Family;
use wire::udp;

use crate::bits::Kernel;
use crate::{Context, Packet, Verdict, routed, transit, tunnel};

#[inline(always)]
pub(crate) fn frame(
    kernel: impl Kernel,
    cx: &mut Context<'_>,
    device: &Device,
    mbuf: Mbuf,
) -> Verdict {
    let (header, payload) = ethernet::Header::parse(mbuf.data()).map_err(|_| Drop::Truncated)?;
    let port = device.port(header.vlan).and_then(|id| cx.fabric.ports.get(usize::from(id)));
    let port = port.ok_or(Drop::UnknownVlan)?;
    let len = mbuf.data().len();
    if header.vlan.is_some() {
        cx.counters.tagged[usize::from(port.id)].0.add(1, len);
    }
    // Buffers hold a whole frame of the MTU, so a frame in several is too long.
    if payload.len() > port.mtu || mbuf.packet_len() != len {
        return Err(Drop::FrameTooLong);
    }
    let mut packet = Packet { part: len - payload.len()..len, mbuf };
    if device.kernel_backed
        && let Some(family) = Family::from_ethertype(header.ethertype)
    {
        udp::finish_offloaded_checksum(family, packet.bytes_mut());
    }
    let encapsulation = match header.ethertype {
        ethertype::MPLS => Some(Encapsulation::Mpls),
        ethertype::BIER => Some(Encapsulation::Ethernet),
        _ => None,
    };
    match (port.role, encapsulation) {
        // On a shared LAN, a switch may flood the copy that is meant for another router.
        (Role::Core { .. }, Some(_)) if header.destination != port.mac => {
            Err(Drop::OtherDestination)
        }
        (Role::Core { .. }, Some(encapsulation)) => {
            transit::receive(kernel, cx, port, encapsulation, packet)
        }
        (Role::Core { twin }, None) => kernel.enter(
            #[inline(always)]
            || not_bier(kernel, cx, port, twin, header, packet),
        ),
        // RFC 8296 section 6.
        (Role::Access { .. }, Some(_)) => Err(Drop::BierOnAccessPort),
        (Role::Access { .. }, None) if !header.destination.is_multicast() => {
            Err(Drop::NotMulticast)
        }
        (Role::Access { forwards }, None) => match header.ethertype {
            ethertype::IPV4 => {
                routed::from_access(kernel, cx, port, forwards[0], Family::V4, packet)
            }
            ethertype::IPV6 => kernel.enter(
                #[inline(always)]
                || routed::from_access(kernel, cx, port, forwards[1], Family::V6, packet),
            ),
            _ => Err(Drop::NotMulticast),
        },
    }
}

/// The rest of a core port's traffic is a tunnel's or the kernel's.
#[inline(always)]
fn not_bier(
    kernel: impl Kernel,
    cx: &mut Context<'_>,
    port: &Port,
    twin: bool,
    header: ethernet::Header,
    packet: Packet,
) -> Verdict {
    if let Some(family) = Family::from_ethertype(header.ethertype)
        && header.destination == port.mac
        && let Some(inner) = tunnel::decapsulate(cx.fabric, family, packet.bytes())
    {
        let inner = inner?;
        let packet = packet.first(inner.end).after(inner.start);
        return transit::receive(kernel, cx, port, Encapsulation::Mpls, packet);
    }
    if !twin || !(header.destination == port.mac || header.destination.is_multicast()) {
        return Err(Drop::NotBier);
    }
    cx.punts.send(port, LaneKind::Kernel, packet.mbuf.data(), |_| {})
}
