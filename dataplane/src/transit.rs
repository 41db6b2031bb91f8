//! Receiving a BIER packet: the rules of RFC 8296 section 2, then forwarding and disposition.

use ffi::Mbuf;
use tables::{Bift, Drop, Fabric, Port, Subdomain};
use wire::bier::{Encapsulation, HEADER_LEN, Header};
use wire::ip::Family;

use crate::bits::{Kernel, with_length};
use crate::run::Run;
use crate::vxlan::{self, Carrier};
use crate::{Context, Fate, Packet, Verdict, routed, shortcut};

/// Where a BIER packet came from, and what its BIFT-id stands for.
#[derive(Clone, Copy)]
pub(crate) struct Arrival<'a> {
    pub port: &'a Port,
    pub subdomain: &'a Subdomain,
    pub header: Header,
}

/// The run's packets begin with the BIER header.
#[inline(always)]
pub(crate) fn receive(
    kernel: impl Kernel,
    cx: &mut Context<'_>,
    port: &Port,
    encapsulation: Encapsulation,
    mut run: Run<'_>,
) {
    let (subdomain, bift) = match table(cx.fabric, encapsulation, run.peek()) {
        Ok(table) => table,
        Err(reason) => return run.for_each(|_| cx.lose(reason)),
    };
    with_length!(apart kernel, subdomain.bsl, N => {
        shortcut::to_one_neighbor::<N>(kernel, cx, (bift, encapsulation), &mut run);
        if let Some(own) = bift.own.first_chunk::<N>() {
            shortcut::to_one_port(kernel, cx, (subdomain, own), Family::V4, &mut run);
            shortcut::to_one_port(kernel, cx, (subdomain, own), Family::V6, &mut run);
        }
    });
    cx.make_room(bift, run.len());
    // The length is the BIFT-id's, never the field's (section 2.1.2).
    with_length!(apart kernel, subdomain.bsl, N => {
        let masks = [&bift.own, &bift.unreachable].map(|mask| mask.first_chunk::<N>().unwrap_or(&[0; N]));
        let (port, subdomain, bift, encapsulation) = (port, subdomain, bift, encapsulation);
        for packet in run {
            let verdict = forward(kernel, cx, (port, subdomain, encapsulation), bift, masks, packet);
            cx.count(verdict);
        }
    });
}

/// The table for a header, if all that its whole run has in common is right.
#[inline(always)]
fn table<'a>(
    fabric: &'a Fabric,
    encapsulation: Encapsulation,
    bytes: &[u8],
) -> Result<(&'a Subdomain, &'a Bift), Drop> {
    let header = normal(Header::parse(bytes).map_err(|_| Drop::Truncated)?.0, encapsulation);
    let (subdomain, bift) =
        fabric.bift(encapsulation, header.bift_id()).ok_or(Drop::UnknownBiftId)?;
    let format = u16::from(encapsulation.nibble()) << 8
        | u16::from(subdomain.numbering.bsl_code(subdomain.bsl));
    if header.format() == format && header.bottom_of_stack() {
        Ok((subdomain, bift))
    } else {
        Err(fault(header, subdomain))
    }
}

#[inline(always)]
pub(crate) fn normal(header: Header, encapsulation: Encapsulation) -> Header {
    if encapsulation == Encapsulation::Ethernet { header.without_mpls() } else { header }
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

#[inline(always)]
fn forward<const N: usize>(
    kernel: impl Kernel,
    cx: &mut Context<'_>,
    (port, subdomain, encapsulation): (&Port, &Subdomain, Encapsulation),
    bift: &Bift,
    [own, unreachable]: [&[u8; N]; 2],
    packet: Packet,
) -> Verdict {
    let Some((Ok((header, _)), Some(bits))) = packet
        .bytes()
        .get(..HEADER_LEN + N)
        .map(|bytes| (Header::parse(bytes), bytes.last_chunk::<N>()))
    else {
        return Err(Drop::Truncated);
    };
    let header = normal(header, encapsulation);
    let (ours, others) = (kernel.intersect(bits, own), kernel.exceeds(bits, own));
    // At TTL 1 only our own bit counts, and at 0 not even that (section 2.1.1.2).
    let copies = match header.ttl() {
        0 => return Err(Drop::BierTtlExpired),
        _ if !others && !ours => return Err(Drop::EmptyBitString),
        _ if !others => 0,
        1 if !ours => return Err(Drop::BierTtlExpired),
        1 => {
            cx.lose(Drop::CopyTtlExpired);
            0
        }
        _ => {
            let copies = cx.select(kernel, bift, header.entropy(), bits);
            if kernel.intersect(bits, unreachable) {
                if copies == 0 && !ours {
                    return Err(Drop::Unreachable);
                }
                cx.lose(Drop::CopyUnreachable);
            }
            copies
        }
    };
    let packet = packet.after(HEADER_LEN + N);
    if copies == 0 {
        return dispose(cx, Arrival { port, subdomain, header }, packet);
    }
    let payload = cx.payload(packet, copies);
    // Disposition changes the payload, which the routers beyond must get as it came.
    let copy = if ours { Some(cx.egress.stash.copy_of(payload.data())) } else { None };
    cx.gather(header.next_hop(), payload);
    if let Some(copy) = copy {
        dispose_copy(cx, port, subdomain, header, copy);
    }
    Ok(Fate::Forwarded)
}

/// Hands the payload to the layer that the Next Protocol names.
#[inline(always)]
fn dispose(cx: &mut Context<'_>, arrival: Arrival<'_>, packet: Packet) -> Verdict {
    let (proto, numbering) = (arrival.header.proto(), arrival.subdomain.numbering);
    if proto == numbering.proto(Family::V4) {
        routed::from_domain(cx, arrival, Family::V4, packet)
    } else if proto == numbering.proto(Family::V6) {
        routed::from_domain(cx, arrival, Family::V6, packet)
    } else if proto == wire::bier::proto::VXLAN {
        vxlan::receive(
            cx,
            arrival.port,
            Carrier::Bier(arrival.subdomain.id, arrival.header.bfir_id()),
            packet,
        )
    } else {
        Err(Drop::UnknownProto)
    }
}

#[inline(never)]
fn dispose_copy(
    cx: &mut Context<'_>,
    port: &Port,
    subdomain: &Subdomain,
    header: Header,
    copy: Option<Mbuf>,
) {
    match copy.map(|copy| dispose(cx, Arrival { port, subdomain, header }, Packet::whole(copy))) {
        Some(Ok(_)) => {}
        Some(Err(_)) => cx.lose(Drop::CopyUndelivered),
        None => cx.lose(Drop::CopyNoBuffer),
    }
}
