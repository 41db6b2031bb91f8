//! BIER forwarding (RFC 8279 section 6.5).
//!
//! The RFC walks the set bits and clears each F-BM as it goes. The F-BMs of a [`Path`] share no
//! bit, so testing each one against the BitString gives the same copies, however many bits are set.

use tables::{Adjacency, Drop, MAX_NEIGHBORS, Path};
use wire::bier::{HEADER_LEN, Header};
use wire::ethernet;

use crate::bits::Kernel;
use crate::payload::{Payload, Whole, with_payload};
use crate::{Context, Packet, tunnel};

/// Room for the numbers of the neighbours that a packet goes to.
pub(crate) type Hits = [u16; MAX_NEIGHBORS];

/// A BIER header on its way through one set's table.
#[derive(Clone, Copy)]
pub(crate) struct Replication<'a, K, const N: usize> {
    pub kernel: K,
    pub path: &'a Path,
    pub header: Header,
    pub bits: &'a [u8; N],
}

impl<K: Kernel, const N: usize> Replication<'_, K, N> {
    /// Lists the neighbours that get a copy in `cx.hits`, and says how many they are.
    #[inline(always)]
    pub fn select(self, cx: &mut Context<'_>) -> usize {
        let mut count = 0;
        for (neighbor, mask) in self.path.masks.as_chunks().0.iter().enumerate() {
            // No branch: which neighbours a packet has is not predictable.
            cx.hits[count % MAX_NEIGHBORS] = neighbor as u16;
            count += usize::from(self.kernel.intersect(self.bits, mask));
        }
        count
    }

    /// Sends `packet` to the `count` neighbours that were just selected.
    #[inline(always)]
    pub fn send(self, cx: &mut Context<'_>, count: usize, packet: Packet) {
        if count == 1 {
            // Spelt out so that the compiler reduces it to a rewrite in place.
            return self.copy_to(cx, 1, &mut Whole::new(packet, 1));
        }
        with_payload!(cx, packet, count, payload => self.copy_to(cx, count, payload));
    }

    /// Makes a copy for each of the `count` neighbours that were just selected.
    #[inline(always)]
    pub fn copy_to(self, cx: &mut Context<'_>, count: usize, payload: &mut impl Payload) {
        let (masks, len) = (self.path.masks.as_chunks().0, HEADER_LEN + N + payload.size());
        for &neighbor in cx.hits.iter().take(count) {
            let neighbor = usize::from(neighbor);
            let (Some(to), Some(mask)) = (self.path.adjacencies.get(neighbor), masks.get(neighbor))
            else {
                continue;
            };
            if len > to.mtu as usize {
                cx.egress.lose(to.device, Drop::CopyTooBig, 1);
                continue;
            }
            let (outer, counters) = (usize::from(to.outer_len), cx.counters);
            counters.neighbors[usize::from(to.next_hop.counter) % MAX_NEIGHBORS].add(1);
            cx.egress.copy(
                to.device,
                payload,
                outer + HEADER_LEN + N,
                #[inline(always)]
                |out, payload| {
                    self.write(to, mask, out);
                    if outer != ethernet::HEADER_LEN {
                        finish_outer(counters, to, self.header.entropy(), out, payload);
                    }
                },
            );
        }
    }

    #[inline(always)]
    fn write(self, to: &Adjacency, mask: &[u8; N], out: &mut [u8]) {
        // Without a tag this is four bytes too many, which the BIER header then covers.
        if let Some(link) = out.first_chunk_mut() {
            *link = to.link;
        }
        if let Some((out, bits)) = out.split_last_chunk_mut()
            && let Some(header) = out.last_chunk_mut()
        {
            *header = self.header.with_bift_id(to.bift_id).to_bytes();
            self.kernel.mask(self.bits, mask, bits);
        }
    }
}

/// What a VLAN or a tunnel adds to a copy.
#[inline(never)]
fn finish_outer(
    counters: &tables::Counters,
    to: &Adjacency,
    entropy: u32,
    out: &mut [u8],
    payload: &[u8],
) {
    if usize::from(to.link_len) != ethernet::HEADER_LEN {
        counters.tagged[usize::from(to.next_hop.port)].1.add(1, out.len() + payload.len());
    }
    if let Some(ends) = to.next_hop.tunnel {
        tunnel::encapsulate(ends, entropy, &mut out[to.link_len.into()..], payload);
    }
}
