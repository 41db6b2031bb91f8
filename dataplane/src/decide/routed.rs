//! IP multicast, from an access port or out of the BIER domain: the checks and the flow lookup.

use std::net::IpAddr;

use ffi::Span;
use tables::{Drop, Fabric, FlowKey, LaneKind, Note, Port, Receivers};
use wire::ethernet::MacAddr;
use wire::ip::{self, Family};
use wire::membership::{Discovery, is_membership};

use super::decider::Decider;
use super::vxlan;
use crate::unwrap::Arrival;
use crate::vectors::Kernel;
use crate::verdict::{Action, Aside, Egress, Flow, Layer, Punt, Rewrite, Verdict};

/// A packet from an access port, which `forwards` unless another router does.
#[inline(always)]
pub(super) fn from_access<'t>(
    decider: &mut Decider<'t, impl Kernel>,
    arrival: &Arrival<'t, '_>,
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
        if Discovery::is_in(&ip) {
            return Ok(Action::Punt(Punt::new(port, LaneKind::Membership, ip.bytes, Note::None)));
        }
        return Err(if group.is_multicast() { Drop::LinkLocal } else { Drop::NotMulticast });
    }
    if !port.sources.contains(source) {
        return Err(Drop::SourceNotAllowed);
    }
    if !forwards {
        return Err(Drop::NotForwarder);
    }
    let Some(receivers) = decider.tables.flows.lookup(FlowKey::new(Some(source), group)) else {
        return Err(without_flow(decider.fabric, port, group));
    };
    decider.add_ports(receivers.ports(), |to| to.id != port.id && to.forwards(family));
    route(decider, port, Some(arrival.bytes), ip, receivers)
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
    if is_data
        && ip::is_routable_source(source)
        && let Some(receivers) = decider.tables.flows.lookup(FlowKey::new(Some(source), group))
    {
        // Towards its source, another router would take the packet back into the domain.
        decider
            .add_ports(receivers.ports(), |to| to.forwards(family) && !to.sources.contains(source));
        route(decider, egress.port, None, ip, receivers)
    } else if decider.fabric.is_control_group(group) {
        // BMLD sections 5.2.3 and 5.2.4.
        let sender = Note::Bier(egress.subdomain.id, egress.header.bfir_id());
        Ok(Action::Punt(Punt::new(egress.port, LaneKind::Bmld, ip.bytes, sender)))
    } else if !is_data {
        Err(Drop::StrayMembership)
    } else if ip::is_routable_group(group) && ip::is_routable_source(source) {
        Err(Drop::NoReceivers)
    } else {
        Err(Drop::LinkLocal)
    }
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
            decider.outputs.clear();
            return vxlan::from_group(decider, port, family, ip.bytes);
        }
        decider.aside(Aside::Also(Span::of(ip.bytes), Layer::BridgeGroup(port, family)));
    }
    if ip.ttl() <= 1 {
        return Err(Drop::IpTtlExpired);
    }
    let entropy = FlowKey::new(Some(ip.source()), ip.destination()).entropy();
    let flow = Flow { family, group: MacAddr::of_group(ip.destination()), entropy };
    let mut rewrite = Rewrite::Route(flow);
    if ip.bytes.len() > decider.fabric.smallest_mtu {
        match fit(decider, port, frame, ip, receivers)? {
            Fit::Whole => {}
            Fit::InFragments(mtu) => rewrite = Rewrite::Fragment(flow, mtu),
            Fit::PortsOnly => enters = false,
        }
    }
    match decider.conclude_flow(receivers, enters, entropy) {
        Ok(()) => Ok(Action::Send(Span::of(ip.bytes), rewrite)),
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
    /// It is too big for the domain.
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
    let bier_mtu = subdomains.map(|subdomain| subdomain.mtu).min().unwrap_or(usize::MAX);
    let mtu = decider.outputs.ports.iter().map(|to| to.mtu).fold(bier_mtu, usize::min);
    let len = ip.bytes.len();
    if len <= mtu {
        return Ok(Fit::Whole);
    }
    if ip.fragments(mtu).is_some() {
        return Ok(Fit::InFragments(mtu));
    }
    // ICMP never answers IPv4 multicast (RFC 1812 section 4.3.2.7); ICMPv6 must.
    if let (Family::V6, Some(frame)) = (ip.family(), frame) {
        decider.aside(Aside::Tell(Punt::new(port, LaneKind::TooBig, frame, Note::Mtu(mtu))));
    }
    if len <= bier_mtu {
        Ok(Fit::Whole)
    } else if decider.outputs.ports.iter().any(|to| len <= to.mtu) {
        decider.aside(Aside::Lost(Drop::CopyTooBig));
        Ok(Fit::PortsOnly)
    } else {
        Err(Drop::TooBig)
    }
}
