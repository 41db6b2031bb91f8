//! Receiving a BIER packet: the rules of RFC 8296 section 2, then forwarding and disposition.

use tables::{Bift, Drop, Port, Subdomain};
use wire::bier::{Encapsulation, HEADER_LEN, Header};
use wire::ip::Family;

use crate::bits::{Kernel, Portable, with_length};
use crate::replicate::Replication;
use crate::run::Run;
use crate::{Context, Fate, Packet, Verdict, routed};

/// Where a BIER packet came from, and what its BIFT-id stands for.
#[derive(Clone, Copy)]
pub(crate) struct Arrival<'a> {
    pub port: &'a Port,
    pub subdomain: &'a Subdomain,
    pub header: Header,
}

/// The run's packets begin with the BIER header. An error concerns the first alone.
#[inline(always)]
pub(crate) fn receive<K: Kernel>(kernel: K, cx: &mut Context<'_>, encapsulation: Encapsulation, run: Run<'_>) -> Result<(), Drop> {
    let header = read_header(&run.first, encapsulation)?;
    let (subdomain, bift) = cx.fabric.bift(encapsulation, header.bift_id()).ok_or(Drop::UnknownBiftId)?;
    let format = u16::from(encapsulation.nibble()) << 8 | u16::from(subdomain.numbering.bsl_code(subdomain.bsl));
    if header.format() != format || !header.bottom_of_stack() {
        return Err(fault(header, subdomain));
    }
    let port = run.port;
    // The length is the BIFT-id's, never the field's (section 2.1.2).
    with_length!(apart kernel, subdomain.bsl, N => run.each(
        cx,
        #[inline(always)]
        move |cx, packet| {
            let arrival = Arrival { port, subdomain, header: read_header(&packet, encapsulation)? };
            forward::<K, N>(kernel, cx, arrival, bift, packet.after(HEADER_LEN))
        },
    ));
    Ok(())
}

#[inline(always)]
fn read_header(packet: &Packet, encapsulation: Encapsulation) -> Result<Header, Drop> {
    match (Header::parse(packet.bytes()), encapsulation) {
        (Ok((header, _)), Encapsulation::Mpls) => Ok(header),
        (Ok((header, _)), Encapsulation::Ethernet) => Ok(header.without_mpls()),
        (Err(_), _) => Err(Drop::Truncated),
    }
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
    let Some(&bits) = packet.bytes().first_chunk::<N>() else { return Err(Drop::Truncated) };
    let bits = &bits;
    let (packet, header) = (packet.after(N), arrival.header);
    let ours = kernel.intersect(bits, bift.own.first_chunk().unwrap_or(&[0; N]));
    let unreachable = kernel.intersect(bits, bift.unreachable.first_chunk().unwrap_or(&[0; N]));
    let path = bift.path(header.entropy());
    let replication = Replication { kernel, path, header: header.next_hop(), bits };
    let mut copies = replication.select(cx);

    // At TTL 1 only our own bit counts, and at 0 not even that (section 2.1.1.2).
    if header.ttl() <= 1 && (copies > 0 || unreachable || header.ttl() == 0) {
        if !ours || header.ttl() == 0 {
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
        Portable.enter(move || routed::from_domain(cx, arrival, Family::V6, packet))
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
