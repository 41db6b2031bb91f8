//! Imposition: one BIER packet for each set that has receivers (RFC 8296 section 3).

use tables::{Bift, Drop, Fabric, Receivers, SetId, Subdomain};
use wire::bier::Header;
use wire::ip::Family;

use crate::bits::{Kernel, Portable, with_length};
use crate::payload::Payload;
use crate::replicate::Replication;
use crate::{Context, Fate, Packet, Verdict};

/// How many copies go to neighbours, and whether some receiver has no path.
#[derive(Clone, Copy, Default)]
pub(crate) struct Remote {
    pub copies: usize,
    unreachable: bool,
}

impl Remote {
    /// Counts the receivers that have no path: as the packet's fate if it had no other.
    #[inline(always)]
    pub fn account(self, cx: &Context<'_>, verdict: Verdict) -> Verdict {
        if self.unreachable {
            verdict.map_err(|_| Drop::Unreachable)?;
            cx.lose(Drop::CopyUnreachable);
        }
        verdict
    }
}

#[inline(always)]
fn table(fabric: &Fabric, id: SetId) -> Option<(&Subdomain, &Bift)> {
    let subdomain = fabric.subdomains.get(usize::from(id.subdomain))?;
    Some((subdomain, subdomain.sets.get(usize::from(id.set))?))
}

/// Selects the neighbours for one set.
#[inline(always)]
fn select<'a, K: Kernel, const N: usize>(
    kernel: K,
    cx: &mut Context<'_>,
    bift: &'a Bift,
    header: Header,
    bits: &'a [u8],
) -> Option<(Replication<'a, K, N>, Remote)> {
    let (bits, path) = (bits.first_chunk()?, bift.path(header.entropy()));
    let replication = Replication { kernel, path, header, bits };
    let unreachable = kernel.intersect(bits, bift.unreachable.first_chunk()?);
    Some((replication, Remote { copies: replication.select(cx), unreachable }))
}

/// The usual case: every receiver of an IP packet lies in one set.
#[inline(always)]
pub(crate) fn one_set<K: Kernel>(
    kernel: K,
    cx: &mut Context<'_>,
    (id, bits): (SetId, &[u8]),
    family: Family,
    entropy: u32,
    packet: Packet,
) -> Verdict {
    let (subdomain, bift) = table(cx.fabric, id).ok_or(Drop::Unreachable)?;
    let header = subdomain.header(subdomain.numbering.proto(family), entropy);
    with_length!(kernel, subdomain.bsl, N => send::<K, N>(kernel, cx, bift, header, bits, packet))
}

/// Sends a packet of the control core, which begins with its BitString.
pub(crate) fn originate(cx: &mut Context<'_>, id: SetId, proto: u8, bytes: &[u8]) -> Verdict {
    let (subdomain, bift) = table(cx.fabric, id).ok_or(Drop::Unreachable)?;
    let (bits, payload) = bytes.split_at_checked(subdomain.bsl.bytes()).ok_or(Drop::Truncated)?;
    let packet = Packet::whole(cx.egress.stash.copy_of(payload).ok_or(Drop::NoBuffer)?);
    // One entropy for all keeps a listener's reports in order.
    let header = subdomain.header(proto, 0);
    with_length!(Portable, subdomain.bsl, N => send::<_, N>(Portable, cx, bift, header, bits, packet))
}

#[inline(always)]
fn send<K: Kernel, const N: usize>(
    kernel: K,
    cx: &mut Context<'_>,
    bift: &Bift,
    header: Header,
    bits: &[u8],
    packet: Packet,
) -> Verdict {
    let selected = select::<K, N>(kernel, cx, bift, header, bits);
    let (replication, remote) =
        selected.filter(|(_, remote)| remote.copies > 0).ok_or(Drop::Unreachable)?;
    replication.send(cx, remote.copies, packet);
    remote.account(cx, Ok(Fate::Forwarded))
}

/// What [`copy_to_sets`] will do, which a payload must know beforehand.
#[inline(always)]
pub(crate) fn count<K: Kernel>(
    kernel: K,
    cx: &mut Context<'_>,
    receivers: &Receivers,
    entropy: u32,
) -> Remote {
    let mut all = Remote::default();
    for (id, bits) in receivers.sets() {
        let remote = table(cx.fabric, id).and_then(
            #[inline(always)]
            |(subdomain, bift)| {
                let header = subdomain.header(0, entropy);
                with_length!(kernel, subdomain.bsl, N => select::<K, N>(kernel, cx, bift, header, bits).map(|found| found.1))
            },
        );
        all.copies += remote.map_or(0, |remote| remote.copies);
        all.unreachable |= remote.is_none_or(|remote| remote.unreachable);
    }
    all
}

#[inline(always)]
pub(crate) fn copy_to_sets<K: Kernel>(
    kernel: K,
    cx: &mut Context<'_>,
    receivers: &Receivers,
    proto: impl Fn(&Subdomain) -> u8,
    entropy: u32,
    payload: &mut impl Payload,
) {
    for (id, bits) in receivers.sets() {
        let Some((subdomain, bift)) = table(cx.fabric, id) else { continue };
        let header = subdomain.header(proto(subdomain), entropy);
        with_length!(kernel, subdomain.bsl, N => {
            if let Some((replication, remote)) = select::<K, N>(kernel, cx, bift, header, bits) {
                replication.copy_to(cx, remote.copies, payload);
            }
        });
    }
}
