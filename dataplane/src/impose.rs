//! Imposition: one BIER packet for each set that has receivers (RFC 8296 section 3).

use tables::{Bift, Drop, Fabric, Receivers, SetId, Subdomain};
use wire::bier::Header;

use crate::bits::{Kernel, Portable, with_length};
use crate::{Context, Fate, Packet, Verdict};

#[inline(always)]
fn table(fabric: &Fabric, id: SetId) -> Option<(&Subdomain, &Bift)> {
    let subdomain = fabric.subdomains.get(usize::from(id.subdomain))?;
    Some((subdomain, subdomain.sets.get(usize::from(id.set))?))
}

/// Selects the neighbours for one set. Gives their number, and whether some bit has no path.
#[inline(always)]
fn select<'a, K: Kernel>(
    kernel: K,
    cx: &mut Context<'a>,
    bift: &'a Bift,
    header: Header,
    bits: &[u8],
) -> (usize, bool) {
    cx.make_room(bift, 1);
    with_length!(kernel, bift.bsl, N => match (bits.first_chunk::<N>(), bift.unreachable.first_chunk()) {
        (Some(bits), Some(unreachable)) => (cx.select(kernel, bift, header.entropy(), bits), kernel.intersect(bits, unreachable)),
        _ => (0, true),
    })
}

/// The usual case: every receiver lies in one set. `proto` gives the Next Protocol.
#[inline(always)]
pub(crate) fn one_set(
    kernel: impl Kernel,
    cx: &mut Context<'_>,
    (id, bits): (SetId, &[u8]),
    proto: impl FnOnce(&Subdomain) -> u8,
    entropy: u32,
    packet: Packet,
) -> Verdict {
    let Some((subdomain, bift)) = table(cx.fabric, id) else { return Err(Drop::Unreachable) };
    let header = subdomain.header(proto(subdomain), entropy);
    let (copies, unreachable) = select(kernel, cx, bift, header, bits);
    if copies == 0 {
        return Err(Drop::Unreachable);
    }
    if unreachable {
        cx.lose(Drop::CopyUnreachable);
    }
    let payload = cx.payload(packet, copies);
    cx.gather(header, payload);
    Ok(Fate::Forwarded)
}

/// Any number of sets, which share one payload where that is allowed.
#[inline(always)]
pub(crate) fn all_sets(
    kernel: impl Kernel,
    cx: &mut Context<'_>,
    receivers: &Receivers,
    proto: impl Fn(&Subdomain) -> u8,
    entropy: u32,
    packet: Packet,
) -> Verdict {
    let (mut whole, mut sent, mut lost) = (cx.payload(packet, usize::MAX), false, false);
    for (id, bits) in receivers.sets() {
        let Some((subdomain, bift)) = table(cx.fabric, id) else {
            lost = true;
            continue;
        };
        let header = subdomain.header(proto(subdomain), entropy);
        let (copies, unreachable) = select(kernel, cx, bift, header, bits);
        if copies > 0 {
            let part = whole.split_off(copies, &mut cx.egress.stash);
            cx.gather(header, part);
        }
        (sent, lost) = (sent || copies > 0, lost || unreachable);
    }
    if sent && lost {
        cx.lose(Drop::CopyUnreachable);
    }
    if sent { Ok(Fate::Forwarded) } else { Err(Drop::Unreachable) }
}

/// Sends a packet of the control core, which begins with its BitString.
pub(crate) fn originate(cx: &mut Context<'_>, id: SetId, proto: u8, bytes: &[u8]) -> Verdict {
    let (bits, payload) = bytes.split_at_checked(id.bsl.bytes()).ok_or(Drop::Truncated)?;
    let packet = Packet::whole(cx.egress.stash.copy_of(payload).ok_or(Drop::NoBuffer)?);
    // One entropy for all keeps a listener's reports in order.
    one_set(Portable, cx, (id, bits), |_| proto, 0, packet)
}
