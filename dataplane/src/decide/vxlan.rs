//! VXLAN out of the core. Each bridge takes it only by the ways that are its own: behind a BIER
//! header (RFC 9624), in UDP from a PE (RFC 8365), or in UDP to its group (BMLD appendix A).

use tables::{Bridge, BridgeId, Drop, Fabric, Port, Role, Sender};
use wire::ip::{self, Family};
use wire::qos::Class;
use wire::udp::Datagram;
use wire::vxlan;

use super::decider::Decider;
use super::{bridged, marking};
use crate::vectors::Kernel;
use crate::verdict::{Egress, Origin, Verdict};

/// The bridge that a VXLAN packet is for, and its frame.
#[inline(always)]
fn open<'t, 'p>(
    fabric: &'t Fabric,
    packet: &'p [u8],
) -> Result<(BridgeId, &'t Bridge, &'p [u8]), Drop> {
    let (vni, frame) = vxlan::parse(packet).ok_or(Drop::UnknownVni)?;
    let (id, bridge) = fabric.bridge(vni).ok_or(Drop::UnknownVni)?;
    Ok((id, bridge, frame))
}

#[inline(always)]
pub(super) fn from_bier<'t>(
    decider: &mut Decider<'t, impl Kernel>,
    egress: Egress<'t>,
    packet: &[u8],
) -> Verdict<'t> {
    let (id, bridge, frame) = open(decider.fabric, packet)?;
    if bridge.group.is_some() || bridge.subdomain != Some(egress.subdomain.id) {
        return Err(Drop::UnknownVni);
    }
    let sender = Some(Sender::BfirId(egress.header.bfir_id()));
    bridged::from_core(decider, Origin { id, bridge, port: egress.port, sender }, Class(0), frame)
}

/// `packet` begins with the outer IP header.
#[inline(always)]
pub(super) fn from_udp<'t>(
    decider: &mut Decider<'t, impl Kernel>,
    port: &'t Port,
    family: Family,
    packet: &[u8],
) -> Verdict<'t> {
    let ip = ip::Packet::parse(family, packet).map_err(|_| Drop::BadIpHeader)?;
    let udp = Datagram::parse(&ip).filter(|udp| udp.destination_port == vxlan::PORT);
    let udp = udp.ok_or(Drop::NoReceivers)?;
    // A zero checksum is accepted in either family (RFC 7348 section 5).
    if udp.has_checksum() && !udp.is_intact(&ip) {
        return Err(Drop::BadTunnelChecksum);
    }
    let (from, to, fabric) = (ip.source(), ip.destination(), decider.fabric);
    let (id, bridge, frame) = open(fabric, udp.payload)?;
    match bridge.group {
        Some(ends) if to == ends.remote || to == ends.local => {}
        None if !to.is_multicast() && matches!(port.role, Role::Core { .. }) => {
            fabric.known_vteps.binary_search(&from).map_err(|_| Drop::UnknownTunnel)?;
        }
        _ => return Err(Drop::UnknownVni),
    }
    let outer = ip::class(family, packet);
    marking::from_port(decider, port, outer);
    let origin = Origin { id, bridge, port, sender: Some(Sender::Vtep(from)) };
    bridged::from_core(decider, origin, outer, frame)
}
