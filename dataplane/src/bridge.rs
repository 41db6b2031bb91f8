//! Bridging: frames of a broadcast domain, from its ports or from the core, to its ports.
//!
//! Here a packet is a whole frame without a tag. What goes on to the core is in [`crate::vxlan`].

use tables::{
    Audience, Bridge, BridgeId, BridgeKey, Drop, FlowKey, Gate, LaneKind, Note, Place, Port, Role,
    Sender, StationKey,
};
use wire::ethernet::{self, HEADER_LEN, MacAddr};
use wire::ip::{self, Family};
use wire::membership::is_membership;
use wire::pim;

use crate::bits::{Kernel, apart};
use crate::run::Run;
use crate::{Context, Fate, Packet, Verdict, dispose, vxlan};

/// Intel's NICs may not be given a shorter one.
const SHORTEST_FRAME: usize = 17;

/// Where a frame came from.
#[derive(Clone, Copy)]
pub(crate) struct Origin<'a> {
    pub id: BridgeId,
    pub bridge: &'a Bridge,
    pub port: &'a Port,
    /// The PE that sent it, if `port` is not one of the bridge's own.
    pub sender: Option<Sender>,
}

/// A run of frames from one of the bridge's ports.
#[inline(always)]
pub(crate) fn receive(
    kernel: impl Kernel,
    cx: &mut Context<'_>,
    port: &Port,
    id: BridgeId,
    gate: Gate,
    run: Run<'_>,
) {
    let Some(bridge) = cx.fabric.bridges.get(usize::from(id)).filter(|_| gate != Gate::Closed)
    else {
        return run.for_each(|_| cx.lose(Drop::SegmentBlocked));
    };
    apart!(kernel, {
        let origin = Origin { id, bridge, port, sender: None };
        for packet in run {
            let verdict = from_port(kernel, cx, origin, gate, without_tag(packet));
            cx.count(verdict);
        }
    });
}

/// Makes a packet whose part follows the Ethernet header into the whole frame, without its tag.
#[inline(always)]
fn without_tag(mut packet: Packet) -> Packet {
    packet.part.start = packet.part.start.saturating_sub(HEADER_LEN);
    if packet.part.start > 0 {
        packet.mbuf.data_mut().copy_within(..12, packet.part.start);
    }
    packet
}

/// A further tag would put the frame into another VLAN at the far end (RFC 7348 section 6.1).
#[inline(always)]
fn check(packet: &Packet) -> Option<ethernet::Frame<'_>> {
    let frame = ethernet::Frame::new(packet.bytes())?;
    let untagged = frame.payload.len() + HEADER_LEN == packet.len();
    (untagged && packet.len() >= SHORTEST_FRAME && !frame.source().is_multicast()).then_some(frame)
}

#[inline(always)]
fn from_port(
    kernel: impl Kernel,
    cx: &mut Context<'_>,
    origin: Origin<'_>,
    gate: Gate,
    packet: Packet,
) -> Verdict {
    let Some(frame) = check(&packet) else { return Err(Drop::BadBridgedFrame) };
    let Origin { id, port, .. } = origin;
    match cx.stations.get(&StationKey::new(id, frame.source())) {
        Some(station)
            if station.learnt && matches!(station.place, Place::Port(at) if at == port.id) =>
        {
            station.see()
        }
        _ => cx.tell(port, LaneKind::Learn, frame.addresses, Note::None),
    }
    let (audience, entropy) = match (frame.destination().is_multicast(), frame.ethertype) {
        (false, _) => {
            return kernel.enter(
                #[inline(always)]
                move || unicast(kernel, cx, origin, gate, packet),
            );
        }
        (true, ethernet::ethertype::IPV4) => snoop(cx, origin, Family::V4, &frame),
        (true, ethernet::ethertype::IPV6) => snoop(cx, origin, Family::V6, &frame),
        (true, _) => (Snooped::Flood, entropy(&frame)),
    };
    let audience = match audience {
        Snooped::Membership(verdict) => return verdict,
        _ if gate < Gate::LocalOnly => return Err(Drop::SegmentBlocked),
        Snooped::Group(audience) => audience,
        Snooped::Flood if is_never_bridged(frame.destination()) => return Err(Drop::LinkLocal),
        Snooped::Flood => cx.bridged.get(&BridgeKey::flood(id)).map(AsRef::as_ref),
    };
    let Some(audience) = audience else { return Err(Drop::NoReceivers) };
    match (audience.receivers.only_set(), audience.receivers.ports(), &audience.vteps[..]) {
        (Some(set), [], []) => vxlan::to_one_set(kernel, cx, origin.bridge, set, entropy, packet),
        _ => kernel.enter(
            #[inline(always)]
            move || flood(kernel, cx, origin, audience, entropy, packet),
        ),
    }
}

/// Such as spanning tree, LACP and LLDP (IEEE 802.1Q table 8-1).
#[inline(always)]
fn is_never_bridged(destination: ethernet::MacAddr) -> bool {
    matches!(destination.0, [0x01, 0x80, 0xc2, 0, 0, 0..=0x0f])
}

/// What a multicast frame's IP header says about where it goes.
enum Snooped<'a> {
    Flood,
    Group(Option<&'a Audience>),
    /// IGMP and MLD stop here (RFC 9251 section 4.1).
    Membership(Verdict),
}

/// Also gives the frame's entropy.
#[inline(always)]
fn snoop<'a>(
    cx: &mut Context<'a>,
    origin: Origin<'_>,
    family: Family,
    frame: &ethernet::Frame<'_>,
) -> (Snooped<'a>, u32) {
    let (Ok(ip), true) =
        (ip::Packet::parse(family, frame.payload), origin.bridge.snoops[family as usize])
    else {
        return (Snooped::Flood, entropy(frame));
    };
    if is_membership(&ip) {
        let note = origin.sender.map_or(Note::None, |sender| Note::Core(origin.id, sender));
        return (
            Snooped::Membership(cx.punts.send(origin.port, LaneKind::Membership, ip.bytes, note)),
            0,
        );
    }
    if !ip::is_routable_group(ip.destination()) {
        if origin.sender.is_none() && pim::is_hello(&ip) {
            cx.tell(origin.port, LaneKind::Membership, ip.bytes, Note::None);
        }
        return (Snooped::Flood, entropy(frame));
    }
    let flow = FlowKey::new(Some(ip.source()), ip.destination());
    (Snooped::Group(cx.bridged.lookup(origin.id, family, flow)), flow.entropy())
}

/// Keeps all frames between two stations on one path.
#[inline(always)]
fn entropy(frame: &ethernet::Frame<'_>) -> u32 {
    let words = frame.addresses.as_chunks().0.iter().map(|word| u32::from_le_bytes(*word));
    words.fold(0_u32, |hash, word| (hash.rotate_left(13) ^ word).wrapping_mul(0x9e37_79b1)) >> 12
}

#[inline(always)]
fn unicast(
    kernel: impl Kernel,
    cx: &mut Context<'_>,
    origin: Origin<'_>,
    gate: Gate,
    packet: Packet,
) -> Verdict {
    let Some(frame) = check(&packet) else { return Err(Drop::BadBridgedFrame) };
    let entropy = entropy(&frame);
    match place(cx, origin, frame.destination()) {
        Some(Place::Port(port)) => to_station(cx, origin, *port, packet),
        Some(Place::Remote(pes)) => vxlan::to_one_of(cx, origin.bridge, pes, entropy, packet),
        None if gate < Gate::LocalOnly => Err(Drop::SegmentBlocked),
        None => match cx.bridged.get(&BridgeKey::flood(origin.id)) {
            Some(everyone) => flood(kernel, cx, origin, everyone, entropy, packet),
            None => Err(Drop::NoReceivers),
        },
    }
}

#[inline(always)]
fn place<'a>(cx: &Context<'a>, origin: Origin<'_>, mac: MacAddr) -> Option<&'a Place> {
    cx.stations.get(&StationKey::new(origin.id, mac)).map(|station| &station.place)
}

/// Sends a frame from a port to the other ports and to the core.
#[inline(always)]
fn flood(
    kernel: impl Kernel,
    cx: &mut Context<'_>,
    origin: Origin<'_>,
    audience: &Audience,
    entropy: u32,
    packet: Packet,
) -> Verdict {
    let flooded = origin.bridge.group.is_some();
    if !audience.reaches_core() && !flooded {
        return to_ports(cx, origin, audience, packet);
    }
    let local = ports(cx, origin, audience).next().map(|_| cx.egress.stash.copy_of(packet.bytes()));
    let remote = match flooded {
        true => vxlan::to_group(cx, origin.bridge, entropy, packet),
        false => vxlan::to_pes(kernel, cx, origin.bridge, audience, entropy, packet),
    };
    cx.beside(remote, local, |cx, copy| to_ports(cx, origin, audience, copy))
}

/// A frame out of VXLAN. It goes to ports only: nothing from the core returns to the core.
#[inline(never)]
pub(crate) fn from_core(cx: &mut Context<'_>, origin: Origin<'_>, packet: Packet) -> Verdict {
    let Some(frame) = check(&packet) else { return Err(Drop::BadBridgedFrame) };
    // Without BGP, the traffic is all there is to learn from.
    if let (Some(_), Some(sender @ Sender::Vtep(address))) = (origin.bridge.group, origin.sender) {
        let is_sender = |(vtep, _): &(u16, _)| {
            cx.fabric.vtep(*vtep).is_some_and(|vtep| vtep.ends.remote == address)
        };
        match cx.stations.get(&StationKey::new(origin.id, frame.source())) {
            Some(station) if matches!(&station.place, Place::Remote(pes) if pes.iter().any(is_sender)) => {
                station.see()
            }
            _ => cx.tell(
                origin.port,
                LaneKind::Learn,
                frame.addresses,
                Note::Core(origin.id, sender),
            ),
        }
    }
    let snooped =
        match (frame.destination().is_multicast(), Family::from_ethertype(frame.ethertype)) {
            (true, Some(family)) => snoop(cx, origin, family, &frame).0,
            (true, None) => Snooped::Flood,
            (false, _) => match place(cx, origin, frame.destination()) {
                Some(Place::Port(port)) => return to_station(cx, origin, *port, packet),
                Some(Place::Remote(_)) => return Err(Drop::StationElsewhere),
                None => Snooped::Flood,
            },
        };
    let audience = match snooped {
        Snooped::Membership(verdict) => return verdict,
        Snooped::Group(audience) => audience,
        Snooped::Flood if is_never_bridged(frame.destination()) => return Err(Drop::LinkLocal),
        Snooped::Flood => cx.bridged.get(&BridgeKey::flood(origin.id)).map(AsRef::as_ref),
    };
    to_ports(cx, origin, audience.ok_or(Drop::NoReceivers)?, packet)
}

/// Whether a frame may leave by `port`, which must be at least as open as `needed`.
fn admits(port: &Port, origin: Origin<'_>, needed: Gate) -> bool {
    // Local bias: a PE on the same segment has delivered its frames there (RFC 8365 section 8.3.1).
    matches!(port.role, Role::Bridged { bridge, gate } if bridge == origin.id && gate >= needed)
        && port.id != origin.port.id
        && origin.sender.is_none_or(|sender| !port.partners.contains(&sender))
}

fn ports<'a>(
    cx: &Context<'a>,
    origin: Origin<'a>,
    audience: &'a Audience,
) -> impl Iterator<Item = &'a Port> + use<'a> {
    let (fabric, needed) =
        (cx.fabric, if origin.sender.is_some() { Gate::Open } else { Gate::LocalOnly });
    let wanting =
        audience.receivers.ports().iter().filter_map(|id| fabric.ports.get(usize::from(*id)));
    wanting.filter(move |port| admits(port, origin, needed))
}

#[inline(never)]
fn to_ports(
    cx: &mut Context<'_>,
    origin: Origin<'_>,
    audience: &Audience,
    packet: Packet,
) -> Verdict {
    match ports(cx, origin, audience).count() {
        0 if audience.receivers.ports().iter().all(|port| *port == origin.port.id) => {
            Err(Drop::NoReceivers)
        }
        0 => Err(Drop::SegmentBlocked),
        copies => deliver(cx, ports(cx, origin, audience), copies, packet),
    }
}

fn to_station(
    cx: &mut Context<'_>,
    origin: Origin<'_>,
    port: tables::PortId,
    packet: Packet,
) -> Verdict {
    match cx.fabric.ports.get(usize::from(port)) {
        Some(port) if admits(port, origin, Gate::UnicastOnly) => {
            deliver(cx, [port].into_iter(), 1, packet)
        }
        Some(port) if port.id != origin.port.id => Err(Drop::SegmentBlocked),
        _ => Err(Drop::StationElsewhere),
    }
}

fn deliver<'a>(
    cx: &mut Context<'_>,
    ports: impl Iterator<Item = &'a Port>,
    copies: usize,
    packet: Packet,
) -> Verdict {
    let (header, _) = ethernet::Header::parse(packet.bytes()).map_err(|_| Drop::Truncated)?;
    let mut payload = cx.payload(packet.after(HEADER_LEN), copies);
    for port in ports {
        dispose::copy_to(cx, port, ethernet::Header { vlan: port.vlan, ..header }, &mut payload);
    }
    cx.egress.relieve();
    Ok(Fate::Delivered)
}
