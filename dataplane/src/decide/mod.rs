//! The third stage, and the only one that knows the forwarding rules. It reads the packet and the
//! tables, changes neither, and gives a [`Verdict`].
//!
//! Each module uses only those to its right:
//!
//! ```text
//! transit ─ routed ─────┬─ marking ─ decider
//! vxlan ─ bridged ─ pes ┘
//! ```

mod bridged;
mod decider;
mod marking;
mod pes;
mod routed;
mod transit;
mod vxlan;

use ffi::Span;
use tables::{BridgeKey, Drop, LaneKind, Note, Port, Role, Target};
use wire::bier;
use wire::ethernet::{self, ethertype};
use wire::ip::Family;
use wire::qos::Class;

pub(crate) use self::decider::Decider;
pub(crate) use self::transit::dispose;
use crate::unwrap::{Arrival, Bier};
use crate::vectors::Kernel;
use crate::verdict::{Action, Layer, Punt, Rewrite, Verdict};

/// The verdict on a BIER packet that has arrived.
#[inline(always)]
pub(crate) fn bier<'t>(
    decider: &mut Decider<'t, impl Kernel>,
    arrival: Arrival<'t, '_>,
    packet: Bier<'_>,
) -> Verdict<'t> {
    let Arrival { port, frame, bytes } = arrival;
    decider.outputs.clear();
    if !matches!(port.role, Role::Core { .. }) {
        return Ok(Action::Pass(Span::of(bytes), Layer::Link(port)));
    }
    // On a shared LAN, a switch may flood the copy that is meant for another router.
    if !frame.is_to(&port.mac) {
        return Err(Drop::OtherDestination);
    }
    transit::receive(decider, port, packet)
}

/// The verdict on any other frame that has arrived.
#[inline(always)]
pub(crate) fn native<'t>(
    decider: &mut Decider<'t, impl Kernel>,
    arrival: Arrival<'t, '_>,
) -> Verdict<'t> {
    let Arrival { port, frame, bytes } = arrival;
    decider.outputs.clear();
    // A group's packet may come to our own address (RFC 9776 section 4.2.15, RFC 6085 section 3).
    if let Role::Access { forwards: [v4, v6] } = port.role
        && (frame.destination().is_multicast() || frame.is_to(&port.mac))
    {
        match Family::from_ethertype(frame.ethertype) {
            Some(Family::V4) => return routed::from_access(decider, arrival, Family::V4, v4),
            Some(Family::V6) => return routed::from_access(decider, arrival, Family::V6, v6),
            None => {}
        }
    }
    Ok(Action::Pass(Span::of(bytes), Layer::Link(port)))
}

/// The verdict on a frame that is neither routed nor BIER forwarded: it is bridged, or ends here.
#[inline(always)]
fn link<'t>(decider: &mut Decider<'t, impl Kernel>, port: &'t Port, bytes: &[u8]) -> Verdict<'t> {
    let frame = ethernet::Frame::new(bytes).ok_or(Drop::Truncated)?;
    let punt = |kind, bytes| Ok(Action::Punt(Punt::new(port, kind, bytes, Note::None)));
    let is_multicast = frame.destination().is_multicast();
    let runs_lacp =
        || decider.fabric.devices.get(usize::from(port.device)).is_some_and(|it| it.lacp);
    match (port.role, frame.ethertype) {
        _ if wire::lacp::is_in(frame) && runs_lacp() => punt(LaneKind::Lacp, frame.payload),
        (Role::Bridged { bridge, gate }, _) => {
            bridged::from_port(decider, Arrival { port, frame, bytes }, bridge, gate)
        }
        (Role::Core { twin, isis }, _) => {
            let is_for_us = is_multicast || frame.is_to(&port.mac);
            if is_for_us && isis && wire::isis::pdu_in(&{ frame }).is_some() {
                punt(LaneKind::Isis, bytes)
            } else if is_for_us && twin {
                punt(
                    if wire::bfd::is_in(&{ frame }) { LaneKind::Bfd } else { LaneKind::Kernel },
                    bytes,
                )
            } else {
                Err(Drop::NotBier)
            }
        }
        // RFC 8296 section 6.
        (Role::Access { .. }, ethertype::MPLS | ethertype::BIER) => Err(Drop::BierOnAccessPort),
        (Role::Access { .. }, ethertype::ELECTION) if is_multicast => {
            punt(LaneKind::Election, frame.payload)
        }
        (Role::Access { .. }, _) => Err(Drop::NotMulticast),
        (Role::Unused, _) => Err(Drop::UnknownVlan),
    }
}

/// The verdict on the bytes that one layer has passed to another.
#[inline(always)]
pub(crate) fn layer<'t>(
    decider: &mut Decider<'t, impl Kernel>,
    layer: Layer<'t>,
    bytes: &[u8],
) -> Verdict<'t> {
    decider.outputs.clear();
    match layer {
        Layer::Disposition(egress) => dispose(decider, egress, bytes),
        Layer::Link(port) => link(decider, port, bytes),
        Layer::VxlanInBier(egress) => vxlan::from_bier(decider, egress, bytes),
        Layer::VxlanInUdp(port, family) => vxlan::from_udp(decider, port, family, bytes),
        Layer::BridgePorts(origin, audience) => {
            let frame = ethernet::Frame::new(bytes).ok_or(Drop::Truncated)?;
            bridged::to_ports(decider, origin, audience, frame)
        }
    }
}

/// The verdict on a packet of the control core.
pub(crate) fn injection<'t>(
    decider: &mut Decider<'t, impl Kernel>,
    target: Target,
    bytes: &[u8],
) -> Verdict<'t> {
    decider.outputs.clear();
    decider.mark = decider.fabric.priorities.mark(Class::CONTROL);
    match target {
        Target::Port(port) => {
            decider.outputs.ports.push(decider.port(port).ok_or(Drop::UnknownVlan)?);
            Ok(Action::Send(Span::of(bytes), Rewrite::Nothing))
        }
        Target::Bier(set, proto) => {
            let (bits, payload) = bytes.split_at_checked(set.bsl.bytes()).ok_or(Drop::Truncated)?;
            let bift = decider.bift(set).ok_or(Drop::Unreachable)?;
            // One entropy for all keeps a listener's reports in order.
            let reach = decider.add_neighbors_of_packet(bift, 0, bits);
            decider.require_a_path(reach.unreachable)?;
            Ok(Action::Send(Span::of(payload), Rewrite::Impose(proto)))
        }
        Target::Transit(set) => {
            let (header, rest) = bier::Header::parse(bytes).map_err(|_| Drop::Truncated)?;
            let (bits, payload) = rest.split_at_checked(set.bsl.bytes()).ok_or(Drop::Truncated)?;
            let bift = decider.bift(set).ok_or(Drop::Unreachable)?;
            let reach = decider.add_neighbors_of_packet(bift, header.entropy(), bits);
            decider.require_a_path(reach.unreachable)?;
            Ok(Action::Send(Span::of(payload), Rewrite::Transit(header.marked(decider.mark))))
        }
        Target::Bridge(id, family) => {
            let bridge = decider.fabric.bridges.get(usize::from(id)).ok_or(Drop::UnknownVni)?;
            let audience = decider.tables.bridged.get(&BridgeKey::without_proxy(id, family));
            let frame = ethernet::Frame::new(bytes).ok_or(Drop::Truncated)?;
            pes::to_all(decider, bridge, audience.ok_or(Drop::NoReceivers)?, frame, 0)
        }
    }
}
