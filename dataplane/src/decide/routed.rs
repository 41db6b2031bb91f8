//! IP multicast, from an access port or out of the BIER domain: the checks and the flow lookup.

use std::net::IpAddr;

use ffi::Span;
use tables::{
    Drop, Fabric, FlowKey, Ingress, LaneKind, MeterId, Note, Port, Receivers, Redundancy,
};
use wire::ip::{self, Family};
use wire::membership::{Discovery, is_membership};
use wire::udp::Datagram;
use wire::vxlan;

use super::decider::Decider;
use super::marking;
use crate::unwrap::Arrival;
use crate::vectors::Kernel;
use crate::verdict::{Action, Aside, Egress, Flow, Layer, Punt, Rewrite, Tally, Verdict};

/// A packet from an access port, which `forwards` unless another router does.
#[inline(always)]
pub(super) fn from_access<'t>(
    decider: &mut Decider<'t, impl Kernel>,
    arrival: Arrival<'t, '_>,
    family: Family,
    forwards: bool,
) -> Verdict<'t> {
    let ip = ip::Packet::parse(family, arrival.frame.payload).map_err(|_| Drop::BadIpHeader)?;
    let (port, source, group) = (arrival.port, ip.source(), ip.destination());
    if is_membership(&ip) {
        // An instance may use the well-known groups, which a link's own messages also have.
        if ip::is_routable_group(group) && decider.fabric.is_control_group(group) {
            return Err(Drop::ControlGroup);
        }
        return Ok(Action::Punt(Punt::new(port, LaneKind::Membership, ip.bytes, Note::None)));
    }
    if !ip::is_routable_group(group) || !ip::is_routable_source(source) {
        if Discovery::is_in(&{ ip }) {
            return Ok(Action::Punt(Punt::new(port, LaneKind::Membership, ip.bytes, Note::None)));
        }
        return Err(unroutable(group));
    }
    if !port.sources.contains(source) {
        return Err(Drop::SourceNotAllowed);
    }
    let Some(receivers) = decider.tables.flows.lookup(FlowKey::new(Some(source), group)) else {
        return Err(if forwards {
            without_flow(decider.fabric, port, group)
        } else {
            Drop::NotForwarder
        });
    };
    decider.tally(receivers, ip.bytes.len());
    if !forwards {
        return Err(Drop::NotForwarder);
    }
    marking::from_port(decider, port, ip::class(family, ip.bytes));
    decider.add_ports(receivers.ports(), |to| to.id != port.id && to.forwards(family));
    // The flow may also reach our other ports from another ingress. The domain gets it either way.
    if receivers.redundant
        && !decider.outputs.ports.is_empty()
        && !is_chosen(decider, source, group, Ingress::HERE)
    {
        if receivers.sets().len() == 0 {
            decider.tally = None;
            return Err(Drop::StandbyIngress);
        }
        decider.outputs.ports.clear();
    }
    route(decider, port, Some(arrival.bytes), ip, receivers)
}

/// Whether the ports take a redundant flow `from` this ingress (RFC 9026 section 5).
#[inline(never)]
fn is_chosen(
    decider: &Decider<'_, impl Kernel>,
    source: IpAddr,
    group: IpAddr,
    from: Ingress,
) -> bool {
    let Some(Redundancy { selector, silence }) = &decider.fabric.redundancy else { return true };
    let flow = FlowKey::new(Some(source), group);
    selector.admits(&flow, decider.tables.flows.hash(&flow), from, decider.now, *silence)
}

/// Why a packet from an access port goes nowhere, if its flow has no entry.
#[inline(never)]
fn without_flow(fabric: &Fabric, port: &Port, group: IpAddr) -> Drop {
    // No flow has a control group, so only a miss needs to ask (BMLD section 5.1).
    if fabric.is_control_group(group) {
        Drop::ControlGroup
    } else if fabric.boundaries.port_refuses(port.id, group) {
        Drop::GroupBoundary
    } else {
        Drop::NoReceivers
    }
}

/// A packet out of the BIER domain.
#[inline(always)]
pub(super) fn from_domain<'t>(
    decider: &mut Decider<'t, impl Kernel>,
    egress: Egress<'t>,
    family: Family,
    payload: &[u8],
) -> Verdict<'t> {
    let ip = ip::Packet::parse(family, payload).map_err(|_| Drop::BadIpHeader)?;
    let (source, group) = (ip.source(), ip.destination());
    let is_data = !is_membership(&ip);
    let to_bmld = || {
        let sender = Note::Bier(egress.subdomain.id, egress.header.bfir_id());
        Punt::new(egress.port, LaneKind::Bmld, ip.bytes, sender)
    };
    if is_data
        && ip::is_routable_source(source)
        && let Some(receivers) = decider.tables.flows.lookup(FlowKey::new(Some(source), group))
    {
        if receivers.redundant {
            let from = Ingress { subdomain: egress.subdomain.id, bfr_id: egress.header.bfir_id() };
            if !is_chosen(decider, source, group, from) {
                return Err(Drop::StandbyIngress);
            }
        }
        decider.tally(receivers, ip.bytes.len());
        // Towards its source, another router would take the packet back into the domain.
        decider.add_ports(
            receivers.ports(),
            #[inline(always)]
            move |to| to.forwards(family) && !to.sources.contains(source),
        );
        route(decider, egress.port, None, ip, receivers)
    } else if decider.fabric.is_control_group(group) {
        // BMLD sections 5.2.3 and 5.2.4.
        Ok(Action::Punt(to_bmld()))
    } else if !is_data {
        // It may be from a router whose BMLD groups differ from ours, which the control core names.
        decider.aside(Aside::Tell(to_bmld()));
        Err(Drop::StrayMembership)
    } else if ip::is_routable_group(group) && ip::is_routable_source(source) {
        Err(Drop::NoReceivers)
    } else if vxlan::is_group_behind_bier(group) {
        decider.tally =
            Some(Tally { meter: MeterId::NONE, bytes: 0, is_bridged: false, is_unique: true });
        let udp = Datagram::parse(&{ ip }).filter(|udp| udp.destination_port == vxlan::PORT);
        let packet = udp.ok_or(Drop::LinkLocal)?.payload;
        Ok(Action::Pass(Span::of(packet), Layer::VxlanInBier(egress)))
    } else {
        Err(unroutable(group))
    }
}

/// Why a packet is not routed whose destination or source forbids it.
fn unroutable(destination: IpAddr) -> Drop {
    if destination.is_multicast() { Drop::LinkLocal } else { Drop::NotMulticast }
}

/// What holds for a flow's packet wherever it came from, once its ports have been added. One from
/// an access port has its `frame`, and may enter the domain.
#[inline(always)]
fn route<'t>(
    decider: &mut Decider<'t, impl Kernel>,
    port: &'t Port,
    frame: Option<&[u8]>,
    ip: ip::Packet<'_>,
    receivers: &'t Receivers,
) -> Verdict<'t> {
    let (family, mut enters) = (ip.family(), frame.is_some());
    let is_wanted = |decider: &Decider<'t, _>| {
        !decider.outputs.ports.is_empty() || (enters && receivers.sets().len() > 0)
    };
    if receivers.bounded {
        if decider.fabric.boundaries.port_refuses(port.id, ip.destination())
            || (receivers.withheld && !receivers.bridges && !is_wanted(decider))
        {
            return Err(Drop::GroupBoundary);
        }
        if receivers.withheld {
            decider.aside(Aside::Lost(Drop::CopyBoundary));
        }
    }
    if receivers.bridges {
        if !is_wanted(decider) || ip.ttl() <= 1 {
            return Ok(Action::Pass(Span::of(ip.bytes), Layer::VxlanInUdp(port, family)));
        }
        decider.aside(Aside::Also(Span::of(ip.bytes), Layer::VxlanInUdp(port, family)));
    }
    if ip.ttl() <= 1 {
        return Err(Drop::IpTtlExpired);
    }
    let entropy = FlowKey::new(Some(ip.source()), ip.destination()).entropy();
    let flow = Flow::new(ip.destination(), entropy);
    let mut fragments = None;
    if ip.bytes.len() > decider.fabric.smallest_mtu {
        match fit(decider, port, frame, ip, receivers)? {
            Fit::Whole => {}
            Fit::InFragments(mtu) => fragments = Some(mtu),
            Fit::PortsOnly => enters = false,
        }
    }
    match decider.conclude_flow(receivers, enters, entropy) {
        Ok(()) => match fragments {
            None => Ok(Action::Send(Span::of(ip.bytes), Rewrite::Route(flow))),
            Some(mtu) => Ok(Action::Send(Span::of(ip.bytes), Rewrite::Fragment(flow, mtu))),
        },
        Err(Drop::SourceBehindPort) if stands_by(decider, receivers, family) => {
            Err(Drop::NotForwarder)
        }
        Err(reason) => Err(reason),
    }
}

/// Whether another router delivers the flow to one of its ports.
#[inline(never)]
fn stands_by(decider: &Decider<'_, impl Kernel>, receivers: &Receivers, family: Family) -> bool {
    receivers.ports().iter().filter_map(|id| decider.port(*id)).any(|port| !port.forwards(family))
}

enum Fit {
    Whole,
    InFragments(usize),
    /// It fits some port, and does not enter the domain.
    PortsOnly,
}

/// How a packet that exceeds some MTU of the router fits those on its way (RFC 8296 section 3).
#[inline(never)]
fn fit<'t>(
    decider: &mut Decider<'t, impl Kernel>,
    port: &'t Port,
    frame: Option<&[u8]>,
    ip: ip::Packet<'_>,
    receivers: &Receivers,
) -> Result<Fit, Drop> {
    let sets = receivers.sets().filter(|_| frame.is_some());
    let subdomains =
        sets.filter_map(|(set, _)| decider.fabric.subdomains.get(usize::from(set.subdomain)));
    let bier_mtu = subdomains.map(|subdomain| subdomain.mtu).min();
    let ports = decider.outputs.ports.iter().map(|to| to.mtu);
    let mtu = ports.chain(bier_mtu).min().unwrap_or(usize::MAX);
    let len = ip.bytes.len();
    if len <= mtu {
        return Ok(Fit::Whole);
    }
    if ip.fragments(mtu).is_some() {
        return Ok(Fit::InFragments(mtu));
    }
    // ICMP never answers IPv4 multicast (RFC 1812 section 4.3.2.7); ICMPv6 must.
    if ip.family() == Family::V6 {
        let bytes = frame.unwrap_or(ip.bytes);
        decider.aside(Aside::Tell(Punt::new(port, LaneKind::TooBig, bytes, Note::Mtu(mtu))));
    }
    if bier_mtu.is_some_and(|mtu| len <= mtu) {
        Ok(Fit::Whole)
    } else if decider.outputs.ports.iter().any(|to| len <= to.mtu) {
        if bier_mtu.is_some() {
            decider.aside(Aside::Lost(Drop::CopyTooBig));
        }
        Ok(Fit::PortsOnly)
    } else {
        Err(Drop::TooBig)
    }
}
