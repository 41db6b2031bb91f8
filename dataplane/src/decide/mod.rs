//! The third stage, and the only one that knows the forwarding rules. It reads the packet and the
//! tables, changes neither, and gives a [`Verdict`].
//!
//! Each module uses only those to its right:
//!
//! ```text
//! transit ─ routed ─ vxlan ─ bridged ─ pes ─ decider
//! ```

mod bridged;
mod decider;
mod pes;
mod routed;
mod transit;
mod vxlan;

use ffi::Span;
use tables::{BridgeKey, Drop, LaneKind, Note, Role, Target};
use wire::ethernet;
use wire::ip::Family;

pub(crate) use self::decider::Decider;
use crate::unwrap::{Arrival, Content};
use crate::vectors::Kernel;
use crate::verdict::{Action, Layer, Punt, Rewrite, Verdict};

/// The verdict on a received frame.
#[inline(always)]
pub(crate) fn arrival<'t>(
    decider: &mut Decider<'t, impl Kernel>,
    arrival: &Arrival<'t, '_>,
) -> Verdict<'t> {
    let Arrival { port, frame, bytes, content } = *arrival;
    decider.outputs.clear();
    match (port.role, content) {
        // On a shared LAN, a switch may flood the copy that is meant for another router.
        (Role::Core { .. }, Content::Bier(..)) if frame.destination() != port.mac => {
            Err(Drop::OtherDestination)
        }
        (Role::Core { .. }, Content::Bier(encapsulation, packet)) => {
            transit::receive(decider, port, encapsulation, packet)
        }
        (Role::Core { twin, isis }, Content::Native) => {
            let is_for_us = frame.destination() == port.mac || frame.destination().is_multicast();
            if is_for_us && isis && wire::isis::pdu_in(&frame).is_some() {
                Ok(Action::Punt(Punt::new(port, LaneKind::Isis, bytes, Note::None)))
            } else if is_for_us && twin {
                let kind = if wire::bfd::is_in(&frame) { LaneKind::Bfd } else { LaneKind::Kernel };
                Ok(Action::Punt(Punt::new(port, kind, bytes, Note::None)))
            } else {
                Err(Drop::NotBier)
            }
        }
        // RFC 8296 section 6.
        (Role::Access { .. }, Content::Bier(..)) => Err(Drop::BierOnAccessPort),
        (Role::Access { forwards: [v4, v6] }, Content::Native) => {
            match Family::from_ethertype(frame.ethertype) {
                _ if !frame.destination().is_multicast() => Err(Drop::NotMulticast),
                Some(Family::V4) => routed::from_access(decider, arrival, Family::V4, v4),
                Some(Family::V6) => routed::from_access(decider, arrival, Family::V6, v6),
                None if frame.ethertype == ethernet::ethertype::ELECTION => {
                    Ok(Action::Punt(Punt::new(port, LaneKind::Election, frame.payload, Note::None)))
                }
                None => Err(Drop::NotMulticast),
            }
        }
        (Role::Bridged { bridge, gate }, _) => bridged::from_port(decider, arrival, bridge, gate),
        (Role::Unused, _) => Err(Drop::UnknownVlan),
        (_, Content::Vxlan(packet)) => vxlan::from_udp(decider, port, packet),
    }
}

/// The verdict on the copy that an [`Aside::Also`](crate::verdict::Aside::Also) asked for.
#[inline(always)]
pub(crate) fn layer<'t>(
    decider: &mut Decider<'t, impl Kernel>,
    layer: Layer<'t>,
    bytes: &[u8],
) -> Verdict<'t> {
    decider.outputs.clear();
    match layer {
        Layer::Disposition(egress) => transit::dispose(decider, egress, bytes),
        Layer::BridgeGroup(port, family) => vxlan::from_group(decider, port, family, bytes),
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
    match target {
        Target::Port(port) => {
            decider.outputs.ports.push(decider.port(port).ok_or(Drop::UnknownVlan)?);
            Ok(Action::Send(Span::of(bytes), Rewrite::Nothing))
        }
        Target::Bier(set, proto) => {
            let (bits, payload) = bytes.split_at_checked(set.bsl.bytes()).ok_or(Drop::Truncated)?;
            let bift = decider.bift(set).ok_or(Drop::Unreachable)?;
            // One entropy for all keeps a listener's reports in order.
            let reach = decider.add_neighbors_of_packet(bift.path(0), bits);
            decider.require_a_path(reach.unreachable)?;
            Ok(Action::Send(Span::of(payload), Rewrite::Impose(proto)))
        }
        Target::Bridge(id, family) => {
            let bridge = decider.fabric.bridges.get(usize::from(id)).ok_or(Drop::UnknownVni)?;
            let audience = decider.tables.bridged.get(&BridgeKey::without_proxy(id, family));
            let frame = ethernet::Frame::new(bytes).ok_or(Drop::Truncated)?;
            pes::to_all(decider, bridge, audience.ok_or(Drop::NoReceivers)?, frame, 0)
        }
    }
}
