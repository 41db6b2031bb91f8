//! A BIER packet: the checks of RFC 8296 section 2, then forwarding and disposition.

use ffi::Span;
use tables::{Drop, LaneKind, Note, Port, Subdomain};
use wire::bier::{Header, proto};
use wire::ip::Family;

use super::decider::Decider;
use super::{marking, routed};
use crate::unwrap::Bier;
use crate::vectors::Kernel;
use crate::verdict::{Action, Aside, Egress, Layer, Punt, Rewrite, Verdict};

#[inline(always)]
pub(super) fn receive<'t>(
    decider: &mut Decider<'t, impl Kernel>,
    port: &'t Port,
    packet: Bier<'_>,
) -> Verdict<'t> {
    let encapsulation = packet.encapsulation;
    let (header, rest) = Header::parse(packet.bytes).map_err(|_| Drop::Truncated)?;
    let header = header.as_sent_in(encapsulation);
    let table = decider.fabric.bift(encapsulation, header.bift_id());
    let is_echo = header.proto() == proto::OAM
        && table.is_none_or(|(subdomain, _)| subdomain.numbering.family(proto::OAM).is_none());
    let echo = || Punt::new(port, LaneKind::Echo, packet.bytes, Note::Oam(encapsulation));
    // A trace is answered where its TTL ends, also if its BIFT-id or its bits are wrong.
    if is_echo && header.ttl() == 1 && header.bottom_of_stack() {
        return Ok(Action::Punt(echo()));
    }
    let (subdomain, bift) = table.ok_or(Drop::UnknownBiftId)?;
    if header.format() != bift.format || !header.bottom_of_stack() {
        return Err(fault(header, subdomain));
    }
    // The length is the BIFT-id's, never the field's (section 2.1.2).
    let (bits, payload) = rest.split_at_checked(bift.len.into()).ok_or(Drop::Truncated)?;
    marking::from_header(decider, encapsulation, header);
    if !decider.fabric.tunnels.is_empty() {
        let family = subdomain.numbering.family(header.proto());
        marking::between_tunnels(decider, packet.outer, family, payload)?;
    }
    let reach = decider.add_neighbors_of_packet(bift, header.entropy(), bits);
    let has_neighbors = !decider.outputs.neighbors.is_empty();
    let egress = Egress { port, subdomain, header };

    if has_neighbors && header.ttl() > 1 {
        if reach.unreachable {
            decider.aside(Aside::Lost(Drop::CopyUnreachable));
        }
        if reach.own && is_echo {
            decider.aside(Aside::Tell(echo()));
        } else if reach.own {
            // Disposition changes the payload, which the routers beyond must get as it came.
            decider.aside(Aside::Also(Span::of(payload), Layer::Disposition(egress)));
        }
        return Ok(Action::Send(Span::of(payload), Rewrite::Transit(header.next_hop())));
    }
    // At TTL 1 only our own bit counts, and at 0 not even that (section 2.1.1.2).
    match (header.ttl(), reach.own, has_neighbors || reach.unreachable) {
        (1.., true, false) => {}
        (0, _, _) | (1, false, true) => return Err(Drop::BierTtlExpired),
        (_, false, false) => return Err(Drop::EmptyBitString),
        (_, false, true) => return Err(Drop::Unreachable),
        (1, true, true) => decider.aside(Aside::Lost(Drop::CopyTtlExpired)),
        (_, true, true) => decider.aside(Aside::Lost(Drop::CopyUnreachable)),
    }
    if is_echo {
        return Ok(Action::Punt(echo()));
    }
    decider.outputs.neighbors.clear();
    Ok(Action::Pass(Span::of(payload), Layer::Disposition(egress)))
}

#[cold]
fn fault(header: Header, subdomain: &Subdomain) -> Drop {
    if !header.bottom_of_stack() {
        Drop::LabelStack
    } else if header.nibble() != subdomain.encapsulation.nibble() {
        Drop::BadNibble
    } else if header.version() != 0 {
        Drop::BadVersion
    } else {
        Drop::BadBsl
    }
}

/// Hands the payload to the layer that the Next Protocol names.
#[inline(always)]
pub(crate) fn dispose<'t>(
    decider: &mut Decider<'t, impl Kernel>,
    egress: Egress<'t>,
    payload: &[u8],
) -> Verdict<'t> {
    let next = egress.header.proto();
    match egress.subdomain.numbering.family(next) {
        Some(Family::V4) => routed::from_domain(decider, egress, Family::V4, payload),
        Some(Family::V6) => routed::from_domain(decider, egress, Family::V6, payload),
        None if next == proto::VXLAN => {
            Ok(Action::Pass(Span::of(payload), Layer::VxlanInBier(egress)))
        }
        None => Err(Drop::UnknownProto),
    }
}
