//! Bridging: the frames of a broadcast domain, from its ports or from the core.

use ffi::Span;
use tables::{
    AddressKey, Audience, BridgeId, BridgeKey, Drop, FlowKey, Gate, LaneKind, Note, Place, Port,
    PortId, Role, Sender, Station, StationKey,
};
use wire::ethernet::{Frame, HEADER_LEN, MacAddr, ethertype};
use wire::ip::{self, Family};
use wire::membership::{Discovery, is_known_membership, is_membership};
use wire::qos::Class;
use wire::{pim, resolution};

use super::decider::Decider;
use super::{marking, pes};
use crate::unwrap::Arrival;
use crate::vectors::Kernel;
use crate::verdict::{Action, Aside, Layer, Origin, Punt, Rewrite, Tally, Verdict};

/// Intel's NICs may not be given a shorter one.
const SHORTEST_FRAME: usize = 17;
/// Two to the 64th, over the golden ratio.
const ODD: u64 = 0x9e37_79b9_7f4a_7c15;

/// A frame from one of the bridge's ports.
#[inline(always)]
pub(super) fn from_port<'t>(
    decider: &mut Decider<'t, impl Kernel>,
    arrival: Arrival<'t, '_>,
    id: BridgeId,
    gate: Gate,
) -> Verdict<'t> {
    let Arrival { port, frame, bytes } = arrival;
    let bridge = decider.fabric.bridges.get(usize::from(id)).filter(|_| gate != Gate::Closed);
    let origin = Origin { id, bridge: bridge.ok_or(Drop::SegmentBlocked)?, port, sender: None };
    check(origin, frame)?;
    let class = Family::from_ethertype(frame.ethertype).map(|it| ip::class(it, frame.payload));
    marking::from_port(decider, port, class.unwrap_or(Class(0)));
    learn(decider, origin, frame, |station| {
        station.learnt && matches!(station.place, Place::Port(at) if at == port.id)
    });
    if origin.bridge.suppresses && is_answered_here(decider, origin, bytes) {
        return Ok(Action::Punt(punt(origin, LaneKind::Resolution, bytes)));
    }
    let (audience, entropy) = match destination(decider, origin, frame) {
        Destination::Port(port) => return to_station(decider, origin, port, frame),
        Destination::Remote(pes) => {
            return pes::to_one_of(decider, origin.bridge, pes, frame, entropy(frame));
        }
        Destination::ControlCore(punt) => return Ok(Action::Punt(punt)),
        Destination::Refused => return Err(Drop::GroupBoundary),
        _ if gate < Gate::LocalOnly => return Err(Drop::SegmentBlocked),
        Destination::Group(audience, entropy) => (audience.ok_or(Drop::NoReceivers)?, entropy),
        Destination::Everyone => (everyone(decider, origin)?, entropy(frame)),
    };
    let remote = match origin.bridge.group {
        Some(_) => pes::to_group(decider, origin.bridge, frame, entropy),
        None if audience.reaches_core() => {
            pes::to_all(decider, origin.bridge, audience, frame, entropy)
        }
        None => return to_ports(decider, origin, audience, frame),
    };
    let mut ports = audience.receivers.ports().iter().filter_map(|id| decider.port(*id));
    if !ports.any(|port| floods(port, origin)) {
        return remote;
    }
    match remote {
        Ok(_) => {
            decider.aside(Aside::Also(Span::of(bytes), Layer::BridgePorts(origin, audience)));
            return remote;
        }
        Err(Drop::Unreachable) => decider.aside(Aside::Lost(Drop::CopyUnreachable)),
        Err(_) => {}
    }
    to_ports(decider, origin, audience, frame)
}

/// A frame out of VXLAN, whose `outer` IP header had this class. It goes to ports only: nothing from
/// the core returns to the core.
#[inline(always)]
pub(super) fn from_core<'t>(
    decider: &mut Decider<'t, impl Kernel>,
    origin: Origin<'t>,
    outer: Class,
    bytes: &[u8],
) -> Verdict<'t> {
    let frame = Frame::with_tag_in_payload(bytes).ok_or(Drop::BadBridgedFrame)?;
    check(origin, frame)?;
    let family = Family::from_ethertype(frame.ethertype);
    marking::out_of_tunnel(decider, outer, family, frame.payload)?;
    // Without BGP, the traffic is all there is to learn from.
    if let (Some(_), Some(Sender::Vtep(address))) = (origin.bridge.group, origin.sender) {
        let fabric = decider.fabric;
        let is_sender = |id| fabric.vtep(id).is_some_and(|vtep| vtep.ends.remote == address);
        learn(
            decider,
            origin,
            frame,
            |station| matches!(&station.place, Place::Remote(pes) if pes.iter().any(|pe| is_sender(pe.0))),
        );
    }
    let audience = match destination(decider, origin, frame) {
        Destination::Port(port) => return to_station(decider, origin, port, frame),
        Destination::Remote(_) => return Err(Drop::StationElsewhere),
        Destination::ControlCore(punt) => return Ok(Action::Punt(punt)),
        Destination::Refused => return Err(Drop::GroupBoundary),
        Destination::Group(audience, _) => audience.ok_or(Drop::NoReceivers)?,
        Destination::Everyone => everyone(decider, origin)?,
    };
    to_ports(decider, origin, audience, frame)
}

/// Whether the frame is a station's, for other stations. Nothing is learnt from any other.
#[inline(always)]
fn check(origin: Origin<'_>, frame: Frame<'_>) -> Result<(), Drop> {
    // A further tag could put the frame into another VLAN at the far end (RFC 7348 section 6.1).
    if (frame.ethertype == ethertype::VLAN && !origin.bridge.inner_tags)
        || HEADER_LEN + frame.payload.len() < SHORTEST_FRAME
        || !frame.source().is_station()
    {
        return Err(Drop::BadBridgedFrame);
    }
    match frame.destination() {
        // Such as spanning tree, LACP and LLDP (IEEE 802.1Q table 8-1).
        MacAddr([0x01, 0x80, 0xc2, 0, 0, 0..=0x0f]) => Err(Drop::LinkLocal),
        _ => Ok(()),
    }
}

/// Whether the frame asks for an address that the control core knows. That hears of all other ARP
/// and ND beside their being bridged (RFC 9161 sections 3.2 and 3.3).
#[inline(never)]
fn is_answered_here<'t>(
    decider: &mut Decider<'t, impl Kernel>,
    origin: Origin<'t>,
    bytes: &[u8],
) -> bool {
    let Some(message) = Frame::new(bytes).and_then(resolution::Message::parse) else {
        return false;
    };
    let question = message.ok().and_then(|message| message.question);
    let key = question.map(|question| AddressKey(origin.id, question.target));
    let is_known = key.is_some_and(|key| decider.tables.addresses.get(&key).is_some());
    if !is_known {
        decider.aside(Aside::Tell(punt(origin, LaneKind::Resolution, bytes)));
    }
    is_known
}

/// Keeps the frame's source alive if it `is_known` to be there, and else tells the control core.
#[inline(always)]
fn learn<'t>(
    decider: &mut Decider<'t, impl Kernel>,
    origin: Origin<'t>,
    frame: Frame<'_>,
    is_known: impl FnOnce(&Station) -> bool,
) {
    match decider.tables.stations.get(&StationKey::new(origin.id, frame.source())) {
        Some(station) if is_known(station) => station.see(),
        _ => decider.aside(Aside::Tell(punt(origin, LaneKind::Learn, frame.addresses))),
    }
}

#[inline(always)]
fn punt<'t>(origin: Origin<'t>, kind: LaneKind, bytes: &[u8]) -> Punt<'t> {
    let note = origin.sender.map_or(Note::None, |sender| Note::Core(origin.id, sender));
    Punt::new(origin.port, kind, bytes, note)
}

/// Whom a frame's addresses name.
enum Destination<'t> {
    /// A station behind one of our ports.
    Port(PortId),
    /// A station behind these PEs.
    Remote(&'t [(tables::VtepId, tables::Receivers)]),
    /// Those who want an IP flow, which has this entropy.
    Group(Option<&'t Audience>, u32),
    Everyone,
    /// IGMP and MLD stop here (RFC 9251 section 4.1).
    ControlCore(Punt<'t>),
    /// A group that the bridge's boundary keeps out.
    Refused,
}

#[inline(always)]
fn destination<'t>(
    decider: &mut Decider<'t, impl Kernel>,
    origin: Origin<'t>,
    frame: Frame<'_>,
) -> Destination<'t> {
    // No station has the port's own address, which the proxy's queries come from.
    if frame.destination().is_multicast() || frame.destination() == origin.port.mac {
        return match Family::from_ethertype(frame.ethertype) {
            Some(Family::V4) => snoop(decider, origin, Family::V4, frame.payload),
            Some(Family::V6) => snoop(decider, origin, Family::V6, frame.payload),
            None => Destination::Everyone,
        };
    }
    let station = decider.tables.stations.get(&StationKey::new(origin.id, frame.destination()));
    match station.map(|station| &station.place) {
        Some(Place::Port(port)) => Destination::Port(*port),
        Some(Place::Remote(pes)) => Destination::Remote(pes),
        None => Destination::Everyone,
    }
}

/// What a multicast frame's IP header says about where it goes.
#[inline(always)]
fn snoop<'t>(
    decider: &mut Decider<'t, impl Kernel>,
    origin: Origin<'t>,
    family: Family,
    payload: &[u8],
) -> Destination<'t> {
    let Ok(ip) = ip::Packet::parse(family, payload) else { return Destination::Everyone };
    let fabric = decider.fabric;
    let is_refused = || fabric.boundaries.bridge_refuses(origin.id, ip.destination());
    if !origin.bridge.snoops[family as usize] {
        return if is_refused() { Destination::Refused } else { Destination::Everyone };
    }
    if is_known_membership(&ip) {
        return Destination::ControlCore(punt(origin, LaneKind::Membership, ip.bytes));
    }
    // Any other IGMP is flooded (RFC 4541 section 2.1.1).
    if !ip::is_routable_group(ip.destination()) || is_membership(&ip) {
        if origin.sender.is_none() && (pim::is_hello(&ip) || Discovery::is_in(&{ ip })) {
            decider.aside(Aside::Tell(punt(origin, LaneKind::Membership, ip.bytes)));
        }
        return Destination::Everyone;
    }
    let flow = FlowKey::new(Some(ip.source()), ip.destination());
    let Some(audience) = decider.tables.bridged.lookup(origin.id, family, flow) else {
        return Destination::Group(None, flow.entropy());
    };
    let (meter, bytes) = (audience.meter, ip.bytes.len() as u32);
    decider.tally = Some(Tally { meter, bytes, is_bridged: true, is_unique: false });
    if audience.receivers.bounded && is_refused() {
        return Destination::Refused;
    }
    Destination::Group(Some(audience), flow.entropy())
}

/// The audience of broadcast, unknown unicast and link-local groups.
#[inline(always)]
fn everyone<'t>(
    decider: &Decider<'t, impl Kernel>,
    origin: Origin<'t>,
) -> Result<&'t Audience, Drop> {
    Ok(decider.tables.bridged.get(&BridgeKey::flood(origin.id)).ok_or(Drop::NoReceivers)?)
}

/// Twenty bits from a frame's addresses, and its IP addresses and ports (RFC 7348 section 5). Every
/// bit of those bears on each, so that stations with consecutive addresses are spread too.
#[inline(always)]
fn entropy(frame: Frame<'_>) -> u32 {
    let family = Family::from_ethertype(frame.ethertype);
    let inner = family.and_then(|family| ip::flow_fields(family, frame.payload));
    let mix = |hash: u64, word: &[u8; 4]| {
        (hash.rotate_left(29) ^ u64::from(u32::from_be_bytes(*word))).wrapping_mul(ODD)
    };
    let hash = frame.addresses.as_chunks().0.iter().fold(0, mix);
    let hash = inner.unwrap_or_default().as_chunks().0.iter().fold(hash, mix);
    ((hash ^ hash >> 32).wrapping_mul(ODD) >> 44) as u32
}

/// Whether a frame may leave by `port`, which must be at least as open as `needed`.
#[inline(always)]
fn admits(port: &Port, origin: Origin<'_>, needed: Gate) -> bool {
    // Local bias: a PE on the same segment has delivered its frames there (RFC 8365 section 8.3.1).
    matches!(port.role, Role::Bridged { bridge, gate } if bridge == origin.id && gate >= needed)
        && port.id != origin.port.id
        && origin.sender.is_none_or(|sender| !port.partners.contains(&sender))
}

/// Whether a frame for many may leave by `port`. From the core, that takes the Designated Forwarder.
#[inline(always)]
fn floods(port: &Port, origin: Origin<'_>) -> bool {
    admits(port, origin, if origin.sender.is_some() { Gate::Open } else { Gate::LocalOnly })
}

#[inline(always)]
pub(super) fn to_ports<'t>(
    decider: &mut Decider<'t, impl Kernel>,
    origin: Origin<'t>,
    audience: &Audience,
    frame: Frame<'_>,
) -> Verdict<'t> {
    let ports = audience.receivers.ports();
    decider.add_ports(ports, |port| floods(port, origin));
    if !decider.outputs.ports.is_empty() {
        deliver(frame)
    } else if ports.iter().all(|port| *port == origin.port.id) {
        Err(Drop::NoReceivers)
    } else {
        Err(Drop::SegmentBlocked)
    }
}

#[inline(always)]
fn to_station<'t>(
    decider: &mut Decider<'t, impl Kernel>,
    origin: Origin<'t>,
    port: PortId,
    frame: Frame<'_>,
) -> Verdict<'t> {
    match decider.port(port) {
        Some(port) if admits(port, origin, Gate::UnicastOnly) => {
            decider.outputs.ports.push(port);
            deliver(frame)
        }
        Some(port) if port.id != origin.port.id => Err(Drop::SegmentBlocked),
        _ => Err(Drop::StationElsewhere),
    }
}

#[inline(always)]
fn deliver<'t>(frame: Frame<'_>) -> Verdict<'t> {
    Ok(Action::Send(Span::of(frame.payload), Rewrite::Bridge(frame.untagged())))
}
