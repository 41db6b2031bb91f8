//! The first look at a frame: which port it came in on, and what it carries.

use arrayvec::ArrayVec;
use tables::{Device, Drop, LaneKind, Note, Port, Role};
use wire::bier::Encapsulation;
use wire::ethernet::{self, ethertype};
use wire::ip::Family;

use crate::bits::Kernel;
use crate::run::{Rest, Run, Shape};
use crate::{BURST, Burst, Context, Fate, bridge, routed, transit, tunnel, vxlan};

pub(crate) fn burst(kernel: impl Kernel, cx: &mut Context<'_>, device: &Device, burst: &mut Burst) {
    let mut frames: ArrayVec<_, BURST> = burst.drain(..).map(Some).collect();
    let mut rest = &mut frames[..];
    while !rest.is_empty() {
        if let Some(verdict) = next(kernel, cx, device, &mut rest).transpose() {
            cx.count(verdict);
            drop(rest.split_off_first_mut().map(Option::take));
        }
    }
}

/// Handles a run from the front of `rest`, or else says what became of the first frame alone.
#[inline(always)]
fn next(
    kernel: impl Kernel,
    cx: &mut Context<'_>,
    device: &Device,
    rest: &mut Rest<'_>,
) -> Result<Option<Fate>, Drop> {
    let Some(Some(mbuf)) = rest.first() else { return Err(Drop::Truncated) };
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
    let (destination, start) = (frame.destination(), len - frame.payload.len());
    let encapsulation = match frame.ethertype {
        ethertype::MPLS => Some(Encapsulation::Mpls),
        ethertype::BIER => Some(Encapsulation::Ethernet),
        _ => None,
    };
    if !destination.is_multicast()
        && encapsulation.is_none()
        && !matches!(port.role, Role::Bridged { .. })
        && let Some(family) = vxlan::is_for_us(cx, port, &frame)
    {
        for packet in Run::single(rest, (start, 0)) {
            let verdict = vxlan::receive_udp(cx, port, family, packet);
            cx.count(verdict);
        }
        return Ok(None);
    }
    let (encapsulation, run) = match (port.role, encapsulation) {
        (Role::Unused, _) => return Err(Drop::UnknownVlan),
        (Role::Bridged { bridge, gate }, _) => {
            let run = Run::new(cx, port, start, rest, Shape::Any);
            bridge::receive(kernel, cx, port, bridge, gate, run);
            return Ok(None);
        }
        // On a shared LAN, a switch may flood the copy that is meant for another router.
        (Role::Core { .. }, Some(_)) if destination != port.mac => {
            return Err(Drop::OtherDestination);
        }
        (Role::Core { .. }, Some(encapsulation)) => {
            (encapsulation, Run::new(cx, port, start, rest, Shape::Bier))
        }
        (Role::Core { twin }, None) => match tunnel::decapsulate(cx.fabric, port, &frame) {
            Some(margins) => (
                Encapsulation::Mpls,
                Run::single(rest, margins.map(|(head, tail)| (start + head, tail))?),
            ),
            None => return for_the_kernel(cx, port, twin, &frame, mbuf.data()).map(Some),
        },
        // RFC 8296 section 6.
        (Role::Access { .. }, Some(_)) => return Err(Drop::BierOnAccessPort),
        (Role::Access { forwards }, None) => {
            let family =
                Family::from_ethertype(frame.ethertype).filter(|_| destination.is_multicast());
            let (family, run) = (
                family.ok_or(Drop::NotMulticast)?,
                Run::new(cx, port, start, rest, Shape::Multicast),
            );
            routed::receive(kernel, cx, port, family, forwards[family as usize], run);
            return Ok(None);
        }
    };
    transit::receive(kernel, cx, port, encapsulation, run);
    Ok(None)
}

fn for_the_kernel(
    cx: &mut Context<'_>,
    port: &Port,
    twin: bool,
    frame: &ethernet::Frame<'_>,
    bytes: &[u8],
) -> Result<Fate, Drop> {
    if !twin || !(frame.destination() == port.mac || frame.destination().is_multicast()) {
        return Err(Drop::NotBier);
    }
    cx.punts.send(port, LaneKind::Kernel, bytes, Note::None)
}
