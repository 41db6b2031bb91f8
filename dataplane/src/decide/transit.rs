//! A BIER packet: the checks of RFC 8296 section 2, then forwarding and disposition.

use ffi::Span;
use tables::{Drop, Port, Subdomain};
use wire::bier::{Encapsulation, Header, proto};
use wire::ip::Family;

use super::decider::Decider;
use super::{routed, vxlan};
use crate::vectors::Kernel;
use crate::verdict::{Action, Aside, Egress, Layer, Rewrite, Verdict};

/// `packet` begins with the BIER header.
#[inline(always)]
pub(super) fn receive<'t>(
    decider: &mut Decider<'t, impl Kernel>,
    port: &'t Port,
    encapsulation: Encapsulation,
    packet: &[u8],
) -> Verdict<'t> {
    let (header, rest) = Header::parse(packet).map_err(|_| Drop::Truncated)?;
    let header = match encapsulation {
        Encapsulation::Mpls => header,
        Encapsulation::Ethernet => header.without_mpls(),
    };
    let (subdomain, bift) =
        decider.fabric.bift(encapsulation, header.bift_id()).ok_or(Drop::UnknownBiftId)?;
    if header.format() != bift.format || !header.bottom_of_stack() {
        return Err(fault(header, subdomain));
    }
    // The length is the BIFT-id's, never the field's (section 2.1.2).
    let (bits, payload) = rest.split_at_checked(bift.len.into()).ok_or(Drop::Truncated)?;
    let reach = decider.add_neighbors_of_packet(bift.path(header.entropy()), bits);
    let has_neighbors = !decider.outputs.neighbors.is_empty();
    let egress = Egress { port, subdomain, header };

    if has_neighbors && header.ttl() > 1 {
        if reach.unreachable {
            decider.aside(Aside::Lost(Drop::CopyUnreachable));
        }
        // Disposition changes the payload, which the routers beyond must get as it came.
        if reach.own {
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
    decider.outputs.neighbors.clear();
    dispose(decider, egress, payload)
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
pub(super) fn dispose<'t>(
    decider: &mut Decider<'t, impl Kernel>,
    egress: Egress<'t>,
    payload: &[u8],
) -> Verdict<'t> {
    let (next, numbering) = (egress.header.proto(), egress.subdomain.numbering);
    if next == numbering.proto(Family::V4) {
        routed::from_domain(decider, egress, Family::V4, payload)
    } else if next == numbering.proto(Family::V6) {
        routed::from_domain(decider, egress, Family::V6, payload)
    } else if next == proto::VXLAN {
        vxlan::from_bier(decider, egress, payload)
    } else {
        Err(Drop::UnknownProto)
    }
}
