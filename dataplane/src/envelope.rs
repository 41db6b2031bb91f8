//! What each kind of output puts in front of a payload, and where its copy then leaves.

use tables::{Adjacency, Output, Way};
use wire::bier::{self, Bsl};
use wire::checksum::Sum;
use wire::ethernet::{self, MacAddr};
use wire::qos::{Class, Mark};

use crate::vectors::rarely;

pub(crate) trait Envelope: Copy {
    fn way(&self) -> &Way;

    /// The bytes of its headers.
    fn size(self) -> u16;

    /// Fills `out`, which has that size.
    fn write(self, out: &mut [u8], payload: &[u8]);
}

/// The envelopes of one packet's copies.
pub(crate) trait Envelopes: DoubleEndedIterator<Item: Envelope> + ExactSizeIterator {}

impl<I: DoubleEndedIterator<Item: Envelope> + ExactSizeIterator> Envelopes for I {}

/// To the hosts on a port.
#[derive(Clone, Copy)]
pub(crate) struct ToPort<'a> {
    pub way: &'a Way,
    pub destination: MacAddr,
    pub source: MacAddr,
    pub ethertype: u16,
    pub priority: u8,
}

impl Envelope for ToPort<'_> {
    #[inline(always)]
    fn way(&self) -> &Way {
        self.way
    }

    #[inline(always)]
    fn size(self) -> u16 {
        self.way.tag.header_len() as u16
    }

    #[inline(always)]
    fn write(self, out: &mut [u8], _: &[u8]) {
        let tag = self.way.tag.with_priority(self.priority);
        tag.write(out, self.destination, self.source, self.ethertype);
    }
}

/// To a next hop, behind the Ethernet and tunnel headers that the control core has prepared.
#[derive(Clone, Copy)]
pub(crate) struct ToNextHop<'a> {
    pub output: &'a Output,
    pub mark: Mark,
    pub entropy: u32,
}

impl Envelope for ToNextHop<'_> {
    #[inline(always)]
    fn way(&self) -> &Way {
        &self.output.way
    }

    #[inline(always)]
    fn size(self) -> u16 {
        self.output.outer_len.into()
    }

    #[inline(always)]
    fn write(self, out: &mut [u8], payload: &[u8]) {
        write_link(self.output, self.mark.priority, out);
        write_tunnel(self.output, self.mark.class, self.entropy, out, payload);
    }
}

/// This is more than the Ethernet header, and what follows then covers the rest: without a tag, the
/// priority too.
#[inline(always)]
fn write_link(output: &Output, priority: u8, out: &mut [u8]) {
    if let Some(start) = out.first_chunk_mut() {
        *start = output.link;
        start[ethernet::HEADER_LEN] = output.link[ethernet::HEADER_LEN] | priority << 5;
    }
}

/// Inlined, its preparations would be made for every packet.
#[inline(never)]
fn write_tunnel(output: &Output, class: Class, entropy: u32, out: &mut [u8], payload: &[u8]) {
    if let (Some(tunnel), Some(out)) = (&output.tunnel, out.get_mut(output.way.tag.header_len()..))
    {
        tunnel.write(out, class, entropy, payload.len(), || Sum::of(payload));
    }
}

/// To a BFR neighbour, which gets the BitString ANDed with its F-BM (RFC 8279 section 6.5).
#[derive(Clone, Copy)]
pub(crate) struct ToNeighbor<'a> {
    pub adjacency: &'a Adjacency,
    pub header: bier::Header,
    pub mark: Mark,
    /// At least as long as the F-BM.
    pub bits: &'a [u8],
}

impl Envelope for ToNeighbor<'_> {
    #[inline(always)]
    fn way(&self) -> &Way {
        &self.adjacency.output.way
    }

    #[inline(always)]
    fn size(self) -> u16 {
        self.adjacency.headers_len
    }

    #[inline(always)]
    fn write(self, out: &mut [u8], payload: &[u8]) {
        const DEFAULT: usize = Bsl::Bits256.bytes();
        let Self { adjacency: Adjacency { mask, output, .. }, header, mark, bits } = self;
        write_link(output, mark.priority, out);
        if mask.len() == DEFAULT && bits.len() >= DEFAULT && out.len() >= bier::HEADER_LEN + DEFAULT
        {
            write_bier(header, bits, mask, out);
        } else {
            rarely();
            write_any_bier(header, bits, mask, out);
        }
        if output.tunnel.is_some() {
            rarely();
            write_tunnel(output, mark.class, header.entropy(), out, payload);
        }
    }
}

/// Fills the end of `out` with the BIER header.
#[inline(always)]
fn write_bier(header: bier::Header, bits: &[u8], mask: &[u8], out: &mut [u8]) {
    if let Some((before, out)) = out.split_at_mut_checked(out.len().wrapping_sub(mask.len()))
        && let Some(start) = before.last_chunk_mut()
    {
        header.write(start);
        and(bits, mask, out);
    }
}

/// The same, compiled without knowing the BitString's length.
#[inline(never)]
fn write_any_bier(header: bier::Header, bits: &[u8], mask: &[u8], out: &mut [u8]) {
    write_bier(header, bits, mask, out);
}

/// Fills `out` with `bits` AND `mask`, in whole vectors as far as they go.
#[inline(always)]
fn and(bits: &[u8], mask: &[u8], out: &mut [u8]) {
    #[inline(always)]
    fn in_pieces<const N: usize>(bits: &[u8], mask: &[u8], out: &mut [u8]) {
        let pairs = bits.as_chunks::<N>().0.iter().zip(mask.as_chunks::<N>().0);
        for (out, (bits, mask)) in out.as_chunks_mut::<N>().0.iter_mut().zip(pairs) {
            let mut both = *bits;
            for (byte, mask) in both.iter_mut().zip(*mask) {
                *byte &= mask;
            }
            *out = both;
        }
    }
    if out.len() < 32 { in_pieces::<8>(bits, mask, out) } else { in_pieces::<32>(bits, mask, out) }
}
