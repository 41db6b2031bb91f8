//! Receiving a BIER packet: the rules of RFC 8296 section 2, then forwarding and disposition.

use tables::{Bift, Drop, Port, Subdomain};
use wire::bier::{Encapsulation, HEADER_LEN, Header};
use wire::ip::Family;

use crate::bits::{Kernel, Portable, with_length};
use crate::replicate::Replication;
use crate::{Context, Fate, Packet, Verdict, routed};

/// Where a BIER packet came from, and what its BIFT-id stands for.
#[derive(Clone, Copy)]
pub(crate) struct Arrival<'a> {
    pub port: &'a Port,
    pub subdomain: &'a Subdomain,
    pub header: Header,
}

/// `packet` begins with the BIER header.
#[inline(always)]
pub(crate) fn receive(
    kernel: impl Kernel,
    cx: &mut Context<'_>,
    port: &Port,
    encapsulation: Encapsulation,
    packet: Packet,
) -> Verdict {
    let (mut header, _) = Header::parse(packet.bytes()).map_err(|_| Drop::Truncated)?;
    let (subdomain, bift) =
        cx.fabric.bift(encapsulation, header.bift_id()).ok_or(Drop::UnknownBiftId)?;
    if encapsulation == Encapsulation::Ethernet {
        header = header.without_mpls();
    }
    let format = u16::from(encapsulation.nibble()) << 8
        | u16::from(subdomain.numbering.bsl_code(subdomain.bsl));
    if header.format() != format || !header.bottom_of_stack() || header.ttl() == 0 {
        return Err(fault(header, subdomain));
    }
    // The length is the BIFT-id's, never the field's (section 2.1.2).
    let (arrival, packet) = (Arrival { port, subdomain, header }, packet.after(HEADER_LEN));
    with_length!(kernel, subdomain.bsl, N => forward::<_, N>(kernel, cx, arrival, bift, packet))
}

#[cold]
fn fault(header: Header, subdomain: &Subdomain) -> Drop {
    if !header.bottom_of_stack() {
        Drop::LabelStack
    } else if header.nibble() != subdomain.encapsulation.nibble() {
        Drop::BadNibble
    } else if header.version() != 0 {
        Drop::BadVersion
    } else if header.bsl_code() != subdomain.numbering.bsl_code(subdomain.bsl) {
        Drop::BadBsl
    } else {
        Drop::BierTtlExpired
    }
}

/// `packet` begins with the BitString.
#[inline(always)]
fn forward<K: Kernel, const N: usize>(
    kernel: K,
    cx: &mut Context<'_>,
    arrival: Arrival<'_>,
    bift: &Bift,
    packet: Packet,
) -> Verdict {
    // A copy, because the last frame is written over the original.
    let bits: &[u8; N] = &packet.bytes().first_chunk().copied().ok_or(Drop::Truncated)?;
    let (packet, header) = (packet.after(N), arrival.header);
    let ours = bift.own.is_some_and(|own| bits[own.byte % N] & own.mask != 0);
    let unreachable =
        bift.unreachable.first_chunk().is_some_and(|mask| kernel.intersect(bits, mask));
    let path = bift.path(header.entropy());
    let replication = Replication { kernel, path, header: header.next_hop(), bits };
    let mut copies = replication.select(cx);

    // At TTL 1 only our own bit counts (section 2.1.1.2).
    if header.ttl() == 1 && (copies > 0 || unreachable) {
        if !ours {
            return Err(Drop::BierTtlExpired);
        }
        cx.lose(Drop::CopyTtlExpired);
        copies = 0;
    } else if unreachable {
        if !ours && copies == 0 {
            return Err(Drop::Unreachable);
        }
        cx.lose(Drop::CopyUnreachable);
    }
    if copies == 0 {
        return if ours { dispose(cx, arrival, packet) } else { Err(Drop::EmptyBitString) };
    }
    if ours {
        dispose_copy(cx, arrival, packet.bytes());
    }
    replication.send(cx, copies, packet);
    Ok(Fate::Forwarded)
}

/// Hands the payload to the layer that the Next Protocol names.
#[inline(always)]
fn dispose(cx: &mut Context<'_>, arrival: Arrival<'_>, packet: Packet) -> Verdict {
    let (proto, numbering) = (arrival.header.proto(), arrival.subdomain.numbering);
    if proto == numbering.proto(Family::V4) {
        routed::from_domain(cx, arrival, Family::V4, packet)
    } else if proto == numbering.proto(Family::V6) {
        Portable.enter(|| routed::from_domain(cx, arrival, Family::V6, packet))
    } else {
        Err(Drop::UnknownProto)
    }
}

/// Disposition changes the payload, which the routers beyond must get as it came.
#[inline(never)]
fn dispose_copy(cx: &mut Context<'_>, arrival: Arrival<'_>, payload: &[u8]) {
    match cx.egress.stash.copy_of(payload).map(|copy| dispose(cx, arrival, Packet::whole(copy))) {
        Some(Ok(_)) => {}
        Some(Err(_)) => cx.lose(Drop::CopyUndelivered),
        None => cx.lose(Drop::CopyNoBuffer),
    }
}
