//! IP multicast, from an access port or out of the BIER domain: the checks and the flow lookup.

use tables::{Drop, FlowKey, LaneKind, Note, Port, PortId, Receivers, Subdomain};
use wire::ip::{self, Family};
use wire::membership::is_membership;

use crate::bits::{Kernel, Portable, apart};
use crate::run::Run;
use crate::transit::Arrival;
use crate::{Context, Packet, Verdict, dispose, impose, vxlan};

/// A packet's flow, and who wants it.
#[derive(Clone, Copy)]
pub(crate) struct Route<'a> {
    pub family: Family,
    pub key: FlowKey,
    pub receivers: &'a Receivers,
    /// The access port that it came in on, or `None` if it left the BIER domain here.
    pub from: Option<PortId>,
}

/// A run of IP packets from an access port, which `forwards` unless another router does.
#[inline(always)]
pub(crate) fn receive(
    kernel: impl Kernel,
    cx: &mut Context<'_>,
    port: &Port,
    family: Family,
    forwards: bool,
    run: Run<'_>,
) {
    macro_rules! each {
        ($family:expr) => {
            apart!(
                kernel,
                for packet in run {
                    let verdict = from_access(kernel, cx, port, forwards, $family, packet);
                    cx.count(verdict);
                }
            )
        };
    }
    match family {
        Family::V4 => each!(Family::V4),
        Family::V6 => each!(Family::V6),
    }
}

#[inline(always)]
fn from_access(
    kernel: impl Kernel,
    cx: &mut Context<'_>,
    port: &Port,
    forwards: bool,
    family: Family,
    mut packet: Packet,
) -> Verdict {
    let ip = parse(family, &packet)?;
    let (source, group, len) = (ip.source(), ip.destination(), ip.bytes.len());
    if is_membership(&ip) {
        // An instance may use the well-known groups, which a link's own messages also have.
        if ip::is_routable_group(group) && cx.fabric.is_control_group(group) {
            return Err(Drop::ControlGroup);
        }
        return cx.punts.send(port, LaneKind::Membership, ip.bytes, Note::None);
    }
    if !ip::is_routable_group(group) || !ip::is_routable_source(source) {
        return Err(if group.is_multicast() { Drop::LinkLocal } else { Drop::NotMulticast });
    }
    if !port.sources.contains(source) {
        return Err(Drop::SourceNotAllowed);
    }
    if !forwards {
        return Err(Drop::NotForwarder);
    }
    let key = FlowKey::new(Some(source), group);
    let Some(receivers) = cx.flows.lookup(key) else {
        // No flow has a control group, so only a miss needs to ask (BMLD section 5.1).
        let control = cx.fabric.is_control_group(group);
        return Err(if control { Drop::ControlGroup } else { Drop::NoReceivers });
    };
    let route = Route { family, key, receivers, from: Some(port.id) };
    if receivers.bridges
        && let Some(verdict) = to_bridges(cx, port, route, ip.bytes)
    {
        return verdict;
    }
    if ip.ttl() <= 1 {
        return Err(Drop::IpTtlExpired);
    }
    if len > cx.fabric.smallest_mtu
        && let Some(verdict) = oversize(cx, port, route, &packet, len)
    {
        return verdict;
    }
    ip::decrement_ttl(family, packet.bytes_mut());
    match receivers.only_set() {
        Some(set) if receivers.ports().is_empty() => impose::one_set(
            kernel,
            cx,
            set,
            |to| to.numbering.proto(family),
            key.entropy(),
            packet.first(len),
        ),
        _ => kernel.enter(
            #[inline(always)]
            move || spread_out(kernel, cx, route, packet.first(len)),
        ),
    }
}

#[inline(always)]
pub(crate) fn from_domain(
    cx: &mut Context<'_>,
    arrival: Arrival<'_>,
    family: Family,
    mut packet: Packet,
) -> Verdict {
    let ip = parse(family, &packet)?;
    let (source, group, len) = (ip.source(), ip.destination(), ip.bytes.len());
    let key = FlowKey::new(Some(source), group);
    let receivers = cx.flows.lookup(key);
    let (Some(receivers), false, true) =
        (receivers, is_membership(&ip), ip::is_routable_source(source))
    else {
        return not_for_a_port(
            cx,
            arrival.port,
            (arrival.subdomain.id, arrival.header.bfir_id()),
            ip.bytes,
            family,
        );
    };
    let route = Route { family, key, receivers, from: None };
    if receivers.bridges
        && let Some(verdict) = to_bridges(cx, arrival.port, route, ip.bytes)
    {
        return verdict;
    }
    if ip.ttl() <= 1 {
        return Err(Drop::IpTtlExpired);
    }
    if len > cx.fabric.smallest_mtu
        && let Some(verdict) = oversize(cx, arrival.port, route, &packet, len)
    {
        return verdict;
    }
    ip::decrement_ttl(family, packet.bytes_mut());
    dispose::to_ports(cx, route, packet.first(len))
}

#[inline(always)]
fn parse(family: Family, packet: &Packet) -> Result<ip::Packet<'_>, Drop> {
    ip::Packet::parse(family, packet.bytes()).map_err(|_| Drop::BadIpHeader)
}

#[inline(never)]
fn not_for_a_port(
    cx: &mut Context<'_>,
    port: &Port,
    sender: (u8, u16),
    bytes: &[u8],
    family: Family,
) -> Verdict {
    let ip = ip::Packet::parse(family, bytes).map_err(|_| Drop::BadIpHeader)?;
    if cx.fabric.is_control_group(ip.destination()) {
        // BMLD sections 5.2.3 and 5.2.4.
        cx.punts.send(port, LaneKind::Bmld, bytes, Note::Bier(sender.0, sender.1))
    } else if is_membership(&ip) {
        Err(Drop::StrayMembership)
    } else if ip::is_routable_group(ip.destination()) && ip::is_routable_source(ip.source()) {
        Err(Drop::NoReceivers)
    } else {
        Err(Drop::LinkLocal)
    }
}

/// Gives the bridges a copy of a packet to their group. That is its fate, unless it also goes on.
#[cold]
fn to_bridges(
    cx: &mut Context<'_>,
    port: &Port,
    route: Route<'_>,
    bytes: &[u8],
) -> Option<Verdict> {
    let copy = cx.egress.stash.copy_of(bytes).map(Packet::whole).ok_or(Drop::NoBuffer);
    let verdict = copy.and_then(|copy| vxlan::receive_udp(cx, port, route.family, copy));
    let wanted = dispose::ports(cx.fabric, route).next().is_some()
        || (route.from.is_some() && route.receivers.sets().len() > 0);
    if !wanted || ip::Packet::parse(route.family, bytes).is_ok_and(|ip| ip.ttl() <= 1) {
        return Some(verdict);
    }
    if verdict.is_err() {
        cx.lose(Drop::CopyUndelivered);
    }
    None
}

/// Sends a packet from an access port to any number of sets and ports.
#[inline(always)]
pub(crate) fn spread_out(
    kernel: impl Kernel,
    cx: &mut Context<'_>,
    route: Route<'_>,
    packet: Packet,
) -> Verdict {
    if route.receivers.sets().len() == 0 {
        return dispose::to_many_ports(cx, route, packet);
    }
    let local =
        dispose::ports(cx.fabric, route).next().map(|_| cx.egress.stash.copy_of(packet.bytes()));
    let proto = |to: &Subdomain| to.numbering.proto(route.family);
    let remote = impose::all_sets(kernel, cx, route.receivers, proto, route.key.entropy(), packet);
    cx.beside(remote, local, |cx, copy| dispose::to_many_ports(cx, route, copy))
}

/// Handles a packet of `len` bytes that exceeds some MTU, unless it can go the ordinary way
/// (RFC 8296 section 3).
#[cold]
fn oversize(
    cx: &mut Context<'_>,
    port: &Port,
    route: Route<'_>,
    packet: &Packet,
    len: usize,
) -> Option<Verdict> {
    let fabric = cx.fabric;
    let sets = route.receivers.sets().filter(|_| route.from.is_some());
    let subdomains = sets.filter_map(|(set, _)| fabric.subdomains.get(usize::from(set.subdomain)));
    let bier_mtu = subdomains.map(|subdomain| subdomain.mtu).min().unwrap_or(usize::MAX);
    let mtu = dispose::ports(fabric, route).map(|port| port.mtu).fold(bier_mtu, usize::min);
    if len <= mtu {
        return None;
    }
    let family = route.family;
    let onward = |cx: &mut Context<'_>, mbuf, remote: bool| {
        let mut packet = Packet::whole(Option::ok_or(mbuf, Drop::NoBuffer)?);
        ip::decrement_ttl(family, packet.bytes_mut());
        match remote {
            true => spread_out(Portable, cx, route, packet),
            false => dispose::to_ports(cx, route, packet),
        }
    };
    let ip = parse(family, packet).ok()?;
    if let Some(fragments) = ip.fragments(mtu) {
        let mut verdict = Err(Drop::TooBig);
        for fragment in fragments {
            let mut mbuf = cx.egress.stash.take(fragment.size());
            mbuf.iter_mut().for_each(|mbuf| fragment.write(mbuf.data_mut()));
            verdict = onward(cx, mbuf, route.from.is_some());
            if verdict.is_err() {
                break;
            }
        }
        return Some(verdict);
    }
    // ICMP never answers IPv4 multicast (RFC 1812 section 4.3.2.7); ICMPv6 must.
    if family == Family::V6 && route.from.is_some() {
        cx.tell(port, LaneKind::TooBig, packet.mbuf.data(), Note::Mtu(mtu));
    }
    if len <= bier_mtu {
        return None;
    }
    if !dispose::ports(fabric, route).any(|port| len <= port.mtu) {
        return Some(Err(Drop::TooBig));
    }
    cx.lose(Drop::CopyTooBig);
    let copy = cx.egress.stash.copy_of(ip.bytes);
    Some(onward(cx, copy, false))
}
