//! Disposition: IP multicast onto access ports.

use ffi::Payload;
use tables::{Drop, Fabric, Port};
use wire::ethernet::{self, MacAddr};

use crate::routed::Route;
use crate::{Context, Fate, Packet, Verdict};

/// The ports that get a copy.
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
fn header(port: &Port, route: Route<'_>) -> ethernet::Header {
    port.header(MacAddr::of_group(route.key.addresses(route.family).1), route.family.ethertype())
}

#[inline(always)]
pub(crate) fn to_ports(cx: &mut Context<'_>, route: Route<'_>, packet: Packet) -> Verdict {
    if let [only] = *route.receivers.ports()
        && let Some(port) = cx.fabric.ports.get(usize::from(only))
        && port.vlan.is_none()
        && is_onward(port, route)
    {
        // The usual case, which the compiler reduces to a rewrite in place.
        let (header, mut payload) = (header(port, route), cx.payload(packet, 1));
        copy_to(cx, port, ethernet::Header { vlan: None, ..header }, &mut payload);
        return Ok(Fate::Delivered);
    }
    to_many_ports(cx, route, packet)
}

#[inline(never)]
pub(crate) fn to_many_ports(cx: &mut Context<'_>, route: Route<'_>, packet: Packet) -> Verdict {
    let mut payload = match ports(cx.fabric, route).count() {
        0 if route.receivers.ports().is_empty() => return Err(Drop::NoReceivers),
        0 => return Err(Drop::SourceBehindPort),
        copies => cx.payload(packet, copies),
    };
    for port in ports(cx.fabric, route) {
        copy_to(cx, port, header(port, route), &mut payload);
    }
    cx.egress.relieve();
    Ok(Fate::Delivered)
}

/// Sends a copy of `payload` out of an access port.
#[inline(always)]
pub(crate) fn copy_to(
    cx: &mut Context<'_>,
    port: &Port,
    header: ethernet::Header,
    payload: &mut Payload,
) {
    if header.vlan.is_some() {
        cx.counters.tagged[usize::from(port.id)].1.add(1, header.size() + payload.size());
    }
    cx.egress.batch(port.device).copy(
        payload,
        port.mtu,
        header.size(),
        #[inline(always)]
        |out, _| header.write(out),
    );
}
