//! The first look at a frame: which port it came in on, and what it carries.

use ffi::Mbuf;
use tables::{Device, Drop, LaneKind, Port, Role};
use wire::bier::Encapsulation;
use wire::ethernet::{self, ethertype};
use wire::ip::Family;

use crate::bits::Kernel;
use crate::run::{Rest, Run, Shape};
use crate::{Burst, Context, Packet, routed, transit, tunnel};

pub(crate) fn burst(kernel: impl Kernel, cx: &mut Context<'_>, device: &Device, burst: &mut Burst) {
    let mut rest = std::mem::take(burst).into_iter();
    while let Some(mbuf) = rest.next() {
        if let Err(reason) = frame(kernel, cx, device, mbuf, &mut rest) {
            cx.lose(reason);
        }
    }
}

/// Handles `mbuf`, and those of `rest` that are like it. An error concerns `mbuf` alone.
#[inline(always)]
fn frame(kernel: impl Kernel, cx: &mut Context<'_>, device: &Device, mbuf: Mbuf, rest: &mut Rest) -> Result<(), Drop> {
    let Some(frame) = ethernet::Frame::new(mbuf.data()) else { return Err(Drop::Truncated) };
    let port = device.port(frame.vlan).and_then(|id| cx.fabric.ports.get(usize::from(id)));
    let (Some(port), len) = (port, mbuf.data().len()) else { return Err(Drop::UnknownVlan) };
    if frame.vlan.is_some() {
        cx.counters.tagged[usize::from(port.id)].0.add(1, len);
    }
    // Buffers hold a whole frame of the MTU, so a frame in several is too long.
    if frame.payload.len() > port.mtu || mbuf.packet_len() != len {
        return Err(Drop::FrameTooLong);
    }
    let (ethertype, destination, part) = (frame.ethertype, frame.destination(), len - frame.payload.len()..len);
    let first = Packet { mbuf, part };
    let encapsulation = match ethertype {
        ethertype::MPLS => Some(Encapsulation::Mpls),
        ethertype::BIER => Some(Encapsulation::Ethernet),
        _ => None,
    };
    match (port.role, encapsulation) {
        // On a shared LAN, a switch may flood the copy that is meant for another router.
        (Role::Core { .. }, Some(_)) if destination != port.mac => Err(Drop::OtherDestination),
        (Role::Core { .. }, Some(encapsulation)) => {
            transit::receive(kernel, cx, encapsulation, Run::new(port, first, rest, Shape::Bier))
        }
        (Role::Core { twin }, None) => not_bier(kernel, cx, port, twin, first.mbuf),
        // RFC 8296 section 6.
        (Role::Access { .. }, Some(_)) => Err(Drop::BierOnAccessPort),
        (Role::Access { forwards }, None) => {
            let family = Family::from_ethertype(ethertype).filter(|_| destination.is_multicast());
            let (family, run) = (family.ok_or(Drop::NotMulticast)?, Run::new(port, first, rest, Shape::Multicast));
            routed::receive(kernel, cx, family, forwards[family as usize], run);
            Ok(())
        }
    }
}

/// The rest of a core port's traffic is a tunnel's or the kernel's.
#[inline(never)]
fn not_bier(kernel: impl Kernel, cx: &mut Context<'_>, port: &Port, twin: bool, mbuf: Mbuf) -> Result<(), Drop> {
    let Some(frame) = ethernet::Frame::new(mbuf.data()) else { return Err(Drop::Truncated) };
    let (to_us, start) = (frame.destination() == port.mac, mbuf.data().len() - frame.payload.len());
    if let Some(family) = Family::from_ethertype(frame.ethertype).filter(|_| to_us)
        && let Some(inner) = tunnel::decapsulate(cx.fabric, family, frame.payload)
    {
        let part = inner.map(|inner| start + inner.start..start + inner.end)?;
        let (first, mut none) = (Packet { mbuf, part }, Burst::new().into_iter());
        return transit::receive(kernel, cx, Encapsulation::Mpls, Run::new(port, first, &mut none, Shape::Bier));
    }
    if !twin || !(to_us || frame.destination().is_multicast()) {
        return Err(Drop::NotBier);
    }
    let verdict = cx.punts.send(port, LaneKind::Kernel, mbuf.data(), |_| {});
    cx.count(verdict);
    Ok(())
}
