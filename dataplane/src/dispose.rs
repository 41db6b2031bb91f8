//! Disposition: IP multicast onto access ports.

use tables::{Drop, Fabric, Port};
use wire::ethernet::{self, MacAddr};

use crate::payload::{Payload, Whole, with_payload};
use crate::routed::Route;
use crate::{Context, Fate, Packet, Verdict};

/// The ports that get a copy.
#[inline(always)]
pub(crate) fn ports<'a>(fabric: &'a Fabric, route: Route<'a>) -> impl Iterator<Item = &'a Port> {
    let wanting =
        route.receivers.ports().iter().filter_map(|id| fabric.ports.get(usize::from(*id)));
    wanting.filter(move |port| is_onward(port, route))
}

/// A packet never goes towards its source. Another router there would take it back into the domain.
#[inline(always)]
fn is_onward(port: &Port, route: Route<'_>) -> bool {
    match route.from {
        Some(ingress) => port.id != ingress,
        None => !port.sources.contains(route.key.addresses(route.family).0),
    }
}

#[inline(always)]
pub(crate) fn to_ports(cx: &mut Context<'_>, route: Route<'_>, packet: Packet) -> Verdict {
    if let [only] = *route.receivers.ports()
 && let Some(port) = cx.fabric.ports.get(usize::from(only))
 && is_onward(port, route) {
        copy_to(cx, port, route, &mut Whole::new(packet, 1));
        return Ok(Fate::Delivered);
    }
    to_many_ports(cx, route, packet)
}

#[inline(never)]
fn to_many_ports(cx: &mut Context<'_>, route: Route<'_>, packet: Packet) -> Verdict {
    match ports(cx.fabric, route).count() {
        0 if route.receivers.ports().is_empty() => return Err(Drop::NoReceivers),
        0 => return Err(Drop::SourceBehindPort),
        copies => with_payload!(cx, packet, copies, payload => copy_to_ports(cx, route, payload)),
    }
    Ok(Fate::Delivered)
}

#[inline(always)]
pub(crate) fn copy_to_ports(cx: &mut Context<'_>, route: Route<'_>, payload: &mut impl Payload) {
    for port in ports(cx.fabric, route) {
        copy_to(cx, port, route, payload);
    }
}

#[inline(always)]
fn copy_to(cx: &mut Context<'_>, port: &Port, route: Route<'_>, payload: &mut impl Payload) {
    if payload.size() > port.mtu {
        return cx.egress.lose(port.device, Drop::CopyTooBig, 1);
    }
    let header: ethernet::Header = port
        .header(MacAddr::of_group(route.key.addresses(route.family).1), route.family.ethertype());
    if port.vlan.is_some() {
        cx.counters.tagged[usize::from(port.id)].1.add(1, header.size() + payload.size());
    }
    cx.egress.copy(
        port.device,
        payload,
        header.size(),
        #[inline(always)]
        |out, _| header.write(out),
    );
}
