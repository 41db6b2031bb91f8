//! The marks of a packet's copies, and what the end of a tunnel does with congestion (RFC 6040).

use ffi::Span;
use tables::{Drop, Port};
use wire::bier::{Encapsulation, Header};
use wire::ip::{self, Family};
use wire::qos::{Class, Dscp, Ecn, Mark};

use super::decider::Decider;
use crate::vectors::Kernel;
use crate::verdict::Aside;

/// Marks a packet of this `class` that has come in on `port`.
#[inline(always)]
pub(super) fn from_port(decider: &mut Decider<'_, impl Kernel>, port: &Port, class: Class) {
    decider.mark = decider.fabric.priorities.mark(port.trust.apply(class));
}

/// A BIER packet keeps the mark in its header. The other field of the two is ignored (RFC 8296
/// sections 2.1.2 and 2.2.1.2).
#[inline(always)]
pub(super) fn from_header(
    decider: &mut Decider<'_, impl Kernel>,
    encapsulation: Encapsulation,
    header: Header,
) {
    decider.mark = match encapsulation {
        Encapsulation::Mpls => {
            let priority = header.traffic_class();
            Mark { class: Class::new(Dscp::selector(priority), Ecn::NotEct), priority }
        }
        Encapsulation::Ethernet => {
            decider.fabric.priorities.mark(Class::new(header.dscp(), Ecn::NotEct))
        }
    };
}

/// Completes that mark for the tunnels that the packet may go on in. It may have come out of one, with
/// this `outer` class, whose DSCP says more than a label's three bits.
#[inline(never)]
pub(super) fn between_tunnels(
    decider: &mut Decider<'_, impl Kernel>,
    outer: Class,
    family: Option<Family>,
    payload: &[u8],
) -> Result<(), Drop> {
    let ecn = out_of_tunnel(decider, outer, family, payload)?;
    let marked = if outer.dscp() == Dscp::default() { decider.mark.class } else { outer };
    decider.mark.class = Class::new(marked.dscp(), ecn);
    Ok(())
}

/// The ECN field of a `payload` that leaves a tunnel. Without a `family` it is no IP packet, and so
/// cannot tell its sender of congestion (RFC 9599 section 4.4).
#[inline(always)]
pub(super) fn out_of_tunnel(
    decider: &mut Decider<'_, impl Kernel>,
    outer: Class,
    family: Option<Family>,
    payload: &[u8],
) -> Result<Ecn, Drop> {
    let inner = family.map_or(Ecn::NotEct, |family| ip::class(family, payload).ecn());
    let ecn = inner.out_of(outer.ecn()).ok_or(Drop::Congestion)?;
    if let Some(family) = family.filter(|_| ecn != inner) {
        decider.aside(Aside::Congested(Span::of(payload), family, ecn));
    }
    Ok(ecn)
}
