//! Bridged frames across the core: behind a BIER header (RFC 9624), or in UDP to a PE (RFC 8365)
//! or to a group (BMLD appendix A).

use std::net::IpAddr;

use ffi::Payload;
use tables::{
    Audience, Bridge, BridgeId, BridgeKey, Drop, FlowKey, Port, Receivers, Role, Sender, SetId,
    Vtep, VtepId,
};
use wire::bier::proto;
use wire::ip::{self, Family};
use wire::udp::{self, Datagram};
use wire::vxlan;

use crate::bits::{Kernel, Portable};
use crate::bridge::{self, Origin};
use crate::routed::{self, Route};
use crate::{Context, Fate, Packet, Verdict, impose, tunnel};

/// Puts the VXLAN header before a frame.
#[inline(always)]
fn encapsulate(bridge: &Bridge, mut packet: Packet) -> Option<Packet> {
    *packet.grow(vxlan::HEADER_LEN)?.first_chunk_mut()? = vxlan::header(bridge.vni);
    Some(packet)
}

#[inline(always)]
pub(crate) fn to_one_set(
    kernel: impl Kernel,
    cx: &mut Context<'_>,
    bridge: &Bridge,
    set: (SetId, &[u8]),
    entropy: u32,
    packet: Packet,
) -> Verdict {
    let Some(packet) = encapsulate(bridge, packet) else { return Err(Drop::NoBuffer) };
    impose::one_set(kernel, cx, set, |_| proto::VXLAN, entropy, packet)
}

/// One BIER packet for each set, and one VXLAN copy for each PE that has no bit.
#[inline(always)]
pub(crate) fn to_pes(
    kernel: impl Kernel,
    cx: &mut Context<'_>,
    bridge: &Bridge,
    audience: &Audience,
    entropy: u32,
    packet: Packet,
) -> Verdict {
    let packet = encapsulate(bridge, packet).ok_or(Drop::NoBuffer)?;
    if audience.receivers.sets().len() == 0 {
        return to_vteps(cx, &audience.vteps, entropy, packet);
    }
    let copy = audience.vteps.first().map(|_| cx.egress.stash.copy_of(packet.bytes()));
    let over_bier =
        impose::all_sets(kernel, cx, &audience.receivers, |_| proto::VXLAN, entropy, packet);
    cx.beside(over_bier, copy, |cx, copy| to_vteps(cx, &audience.vteps, entropy, copy))
}

fn reachable(vtep: Option<&Vtep>) -> Option<&Vtep> {
    vtep.filter(|vtep| !vtep.next_hops.is_empty())
}

/// Ingress replication.
#[inline(never)]
fn to_vteps(cx: &mut Context<'_>, vteps: &[VtepId], entropy: u32, packet: Packet) -> Verdict {
    let fabric = cx.fabric;
    let reached = || vteps.iter().filter_map(|id| reachable(fabric.vtep(*id)));
    match reached().count() {
        0 => return Err(Drop::Unreachable),
        copies if copies < vteps.len() => cx.lose(Drop::CopyUnreachable),
        _ => {}
    }
    let mut payload = cx.payload(packet, reached().count());
    reached().for_each(|vtep| copy_to(cx, vtep, entropy, &mut payload));
    cx.egress.relieve();
    Ok(Fate::Forwarded)
}

fn copy_to(cx: &mut Context<'_>, vtep: &Vtep, entropy: u32, payload: &mut Payload) {
    let (port, mac) = vtep.next_hops[entropy as usize % vtep.next_hops.len()];
    let Some(port) = cx.fabric.ports.get(usize::from(port)) else {
        return cx.lose(Drop::CopyUnreachable);
    };
    let family = Family::of(vtep.ends.remote);
    let (link, tunnel) =
        (port.header(mac, family.ethertype()), family.header_len() + udp::HEADER_LEN);
    if port.vlan.is_some() {
        cx.counters.tagged[usize::from(port.id)].1.add(1, link.size() + tunnel + payload.size());
    }
    cx.egress.batch(port.device).copy(
        payload,
        port.mtu - tunnel,
        link.size() + tunnel,
        |out, payload| {
            link.write(out);
            tunnel::encapsulate(vtep.ends, vxlan::PORT, entropy, &mut out[link.size()..], payload);
        },
    );
}

/// Known unicast, to one of the PEs that have its station (RFC 7432 section 14.1).
#[inline(never)]
pub(crate) fn to_one_of(
    cx: &mut Context<'_>,
    bridge: &Bridge,
    pes: &[(VtepId, Receivers)],
    entropy: u32,
    packet: Packet,
) -> Verdict {
    let (vtep, bit) =
        pes.get((entropy >> 8) as usize % pes.len().max(1)).ok_or(Drop::Unreachable)?;
    match (reachable(cx.fabric.vtep(*vtep)), bit.only_set()) {
        (Some(_), _) => {
            to_vteps(cx, &[*vtep], entropy, encapsulate(bridge, packet).ok_or(Drop::NoBuffer)?)
        }
        // A static underlay has no IP routes, but the ways that floods take still lead there.
        (None, Some(set)) => to_one_set(Portable, cx, bridge, set, entropy, packet),
        (None, None) => to_group(cx, bridge, entropy, packet),
    }
}

/// Sends a frame to the bridge's group, as IP multicast that starts here.
#[inline(never)]
pub(crate) fn to_group(
    cx: &mut Context<'_>,
    bridge: &Bridge,
    entropy: u32,
    packet: Packet,
) -> Verdict {
    let ends = bridge.group.ok_or(Drop::Unreachable)?;
    let (family, key) = (Family::of(ends.remote), FlowKey::new(Some(ends.local), ends.remote));
    let receivers = cx.flows.lookup(key).ok_or(Drop::NoReceivers)?;
    let (mut packet, outer) =
        (encapsulate(bridge, packet).ok_or(Drop::NoBuffer)?, family.header_len() + udp::HEADER_LEN);
    let (out, payload) =
        packet.grow(outer).and_then(|all| all.split_at_mut_checked(outer)).ok_or(Drop::NoBuffer)?;
    tunnel::encapsulate(ends, vxlan::PORT, entropy, out, payload);
    routed::spread_out(
        Portable,
        cx,
        Route { family, key, receivers, from: Some(tables::NO_PORT) },
        packet,
    )
}

/// Sends a query or report of the control core to the PEs that have no proxy.
pub(crate) fn originate(
    cx: &mut Context<'_>,
    id: BridgeId,
    family: Family,
    frame: &[u8],
) -> Verdict {
    let bridge = cx.fabric.bridges.get(usize::from(id)).ok_or(Drop::UnknownVni)?;
    let audience =
        cx.bridged.get(&BridgeKey::without_proxy(id, family)).ok_or(Drop::NoReceivers)?;
    let packet = Packet::whole(cx.egress.stash.copy_of(frame).ok_or(Drop::NoBuffer)?);
    to_pes(Portable, cx, bridge, audience, 0, packet)
}

/// How a VXLAN packet came to us.
#[derive(Clone, Copy)]
pub(crate) enum Carrier {
    /// Through this sub-domain, from this BFIR-id.
    Bier(u8, u16),
    /// From and to these addresses.
    Udp(IpAddr, IpAddr),
}

/// `packet` begins with the VXLAN header. Each bridge takes only the carriers that are its own.
#[inline(never)]
pub(crate) fn receive(
    cx: &mut Context<'_>,
    port: &Port,
    carrier: Carrier,
    packet: Packet,
) -> Verdict {
    let (vni, _) = vxlan::parse(packet.bytes()).ok_or(Drop::UnknownVni)?;
    let (id, bridge) = cx.fabric.bridge(vni).ok_or(Drop::UnknownVni)?;
    let sender = match (carrier, bridge.group) {
        (Carrier::Bier(subdomain, id), None) if bridge.subdomain == Some(subdomain) => {
            Sender::BfirId(id)
        }
        (Carrier::Udp(from, to), Some(ends)) if to == ends.remote || to == ends.local => {
            Sender::Vtep(from)
        }
        (Carrier::Udp(from, to), None)
            if !to.is_multicast() && matches!(port.role, Role::Core { .. }) =>
        {
            cx.fabric.known_vteps.binary_search(&from).map_err(|_| Drop::UnknownTunnel)?;
            Sender::Vtep(from)
        }
        _ => return Err(Drop::UnknownVni),
    };
    bridge::from_core(
        cx,
        Origin { id, bridge, port, sender: Some(sender) },
        packet.after(vxlan::HEADER_LEN),
    )
}

/// `packet` is an IP packet to our address or to a bridge's group.
#[inline(never)]
pub(crate) fn receive_udp(
    cx: &mut Context<'_>,
    port: &Port,
    family: Family,
    packet: Packet,
) -> Verdict {
    let ip = ip::Packet::parse(family, packet.bytes()).map_err(|_| Drop::BadIpHeader)?;
    let datagram = Datagram::parse(&ip)
        .filter(|udp| udp.destination_port == vxlan::PORT)
        .ok_or(Drop::NoReceivers)?;
    // A zero checksum is accepted in either family (RFC 7348 section 5).
    if datagram.has_checksum() && !datagram.is_intact(&ip) {
        return Err(Drop::BadTunnelChecksum);
    }
    let (carrier, end, len) =
        (Carrier::Udp(ip.source(), ip.destination()), ip.bytes.len(), datagram.payload.len());
    receive(cx, port, carrier, packet.first(end).after(end - len))
}

/// Whether `frame` is VXLAN to this router's own address.
#[inline(never)]
pub(crate) fn is_for_us(
    cx: &Context<'_>,
    port: &Port,
    frame: &wire::ethernet::Frame<'_>,
) -> Option<Family> {
    let family = Family::from_ethertype(frame.ethertype)
        .filter(|_| frame.destination() == port.mac && !cx.fabric.vnis.is_empty())?;
    let ip = ip::Packet::parse(family, frame.payload).ok()?;
    let ours = cx.fabric.addresses[family as usize] == Some(ip.destination());
    Datagram::parse(&ip).filter(|udp| ours && udp.destination_port == vxlan::PORT).map(|_| family)
}
