//! BIER forwarding (RFC 8279 section 6.5).
//!
//! The RFC walks a packet's set bits and clears each F-BM as it goes. The F-BMs of one path share no
//! bit, so testing each against the BitString gives the same copies, however many bits are set.
//!
//! Packets are gathered first, and copies are then made one neighbour at a time: its mask and its
//! headers stay in registers, and its copies can leave while they are still in the cache.

use arrayvec::ArrayVec;
use ffi::Payload;
use tables::{Adjacency, Bift, Counters, MAX_ADJACENCIES, MAX_NEIGHBORS};
use wire::bier::{Bsl, HEADER_LEN, Header};
use wire::{ethernet, udp};

use crate::bits::{Kernel, Vectors, with_kernel, with_length};
use crate::egress::Egress;
use crate::{Context, tunnel};

/// As many packets as a word has bits, which is room for a whole run.
const GATHERED: usize = u64::BITS as usize;
const _: () = assert!(GATHERED >= crate::BURST);

/// The room for gathering, which a worker keeps.
pub(crate) struct Gathered {
    vectors: Vectors,
    packets: ArrayVec<(Header, Payload), GATHERED>,
    /// The packets' BitStrings, one after the other.
    bit_strings: Aligned,
    /// For each adjacency, the packets that it gets a copy of.
    hits: [u64; MAX_ADJACENCIES],
}

#[repr(align(64))]
struct Aligned([u8; GATHERED * Bsl::Bits4096.bytes()]);

impl Gathered {
    pub fn new(vectors: Vectors) -> Self {
        Self { vectors, packets: ArrayVec::new(), bit_strings: Aligned([0; _]), hits: [0; _] }
    }

    pub fn is_empty(&self) -> bool {
        self.packets.is_empty()
    }
}

impl<'a> Context<'a> {
    /// Prepares for gathering `packets` packets that go through `bift`.
    #[inline(always)]
    pub fn make_room(&mut self, bift: &'a Bift, packets: usize) {
        let same = self.bift.is_some_and(|current| std::ptr::eq(current, bift));
        if !self.gathered.packets.is_empty()
            && (!same || self.gathered.packets.remaining_capacity() < packets)
        {
            self.replicate();
        }
        self.bift = Some(bift);
    }

    /// Marks the neighbours of the next packet, and says how many they are. Unless that is zero,
    /// [`gather`](Self::gather) must follow.
    #[inline(always)]
    pub fn select<const N: usize>(
        &mut self,
        kernel: impl Kernel,
        bift: &Bift,
        entropy: u32,
        bits: &[u8; N],
    ) -> usize {
        let Gathered { packets, bit_strings, hits, .. } = self.gathered;
        let (index, path) = (packets.len() % GATHERED, bift.path(entropy));
        // Local copies stay in registers, whatever the loop writes.
        let (bits, masks, mut copies) = (*bits, path.masks.as_chunks().0, 0);
        bit_strings.0.as_chunks_mut().0[index] = bits;
        for (mask, hits) in masks.iter().zip(hits.get_mut(path.first..).unwrap_or_default()) {
            // No branch: which neighbours a packet has is not predictable.
            let hit = kernel.intersect(&bits, mask);
            *hits |= u64::from(hit) << index;
            copies += usize::from(hit);
        }
        copies
    }

    /// Keeps the packet whose neighbours were just selected.
    #[inline(always)]
    pub fn gather(&mut self, header: Header, payload: Payload) {
        drop(self.gathered.packets.try_push((header, payload)));
    }

    /// Makes the copies of the gathered packets.
    #[inline(never)]
    pub fn replicate(&mut self) {
        let Self { bift: Some(bift), gathered, egress, counters, .. } = self else { return };
        with_kernel!(gathered.vectors, kernel => with_length!(apart kernel, bift.bsl, N => {
            for path in &bift.paths {
                for (n, (to, mask)) in path.adjacencies.iter().zip(path.masks.as_chunks::<N>().0).enumerate() {
                    let hits = std::mem::take(&mut gathered.hits[(path.first + n) % MAX_ADJACENCIES]);
                    if hits != 0 {
                        copy_to(kernel, gathered, hits, (to, mask), egress, counters);
                    }
                }
            }
        }));
        gathered.packets.clear();
    }
}

/// Makes one neighbour's copies.
#[inline(always)]
fn copy_to<const N: usize>(
    kernel: impl Kernel,
    gathered: &mut Gathered,
    mut hits: u64,
    (to, &mask): (&Adjacency, &[u8; N]),
    egress: &mut Egress,
    counters: &Counters,
) {
    counters.neighbors[usize::from(to.next_hop.counter) % MAX_NEIGHBORS]
        .add(hits.count_ones().into());
    let (outer, link, bift_id) = (usize::from(to.outer_len), to.link, to.bift_id);
    let longest = (to.mtu as usize).saturating_sub(HEADER_LEN + N);
    let (mut batch, packets) = (egress.batch(to.device), &mut gathered.packets[..]);
    while hits != 0 {
        let index = hits.trailing_zeros() as usize;
        hits &= hits - 1;
        let Some((header, payload)) = packets.get_mut(index) else { break };
        let bits = &gathered.bit_strings.0.as_chunks().0[index % GATHERED];
        batch.copy(
            payload,
            longest,
            outer + HEADER_LEN + N,
            #[inline(always)]
            |out, payload| {
                // Without a tag this is four bytes too many, which the BIER header then covers.
                if let Some(start) = out.first_chunk_mut() {
                    *start = link;
                }
                if let Some((before, out_bits)) = out.split_last_chunk_mut()
                    && let Some(out_header) = before.last_chunk_mut()
                {
                    header.with_bift_id(bift_id).write(out_header);
                    kernel.mask(bits, &mask, out_bits);
                }
                if outer != ethernet::HEADER_LEN {
                    finish_outer(counters, to, header.entropy(), out, payload);
                }
            },
        );
    }
    drop(batch);
    egress.relieve();
}

/// What a VLAN or a tunnel adds to a copy.
#[cold]
fn finish_outer(counters: &Counters, to: &Adjacency, entropy: u32, out: &mut [u8], payload: &[u8]) {
    if usize::from(to.link_len) != ethernet::HEADER_LEN {
        counters.tagged[usize::from(to.next_hop.port)].1.add(1, out.len() + payload.len());
    }
    if let Some(ends) = to.next_hop.tunnel {
        tunnel::encapsulate(ends, udp::MPLS_PORT, entropy, &mut out[to.link_len.into()..], payload);
    }
}
