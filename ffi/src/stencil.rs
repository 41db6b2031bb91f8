//! Finished headers, kept so that a few whole vectors put them before a payload.

use std::ptr;
use std::slice;

use crate::mbuf::{HEADROOM, Mbuf, copy_short};
use crate::payload::Packet;
use crate::pool::Stash;

/// The longest headers that a stencil holds.
pub const STENCIL: usize = 128;

/// The headers are the last of `N` bytes, all of which may be written.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Stencil<const N: usize> {
    bytes: [u8; N],
    /// At most `N`.
    size: u8,
}

impl<const N: usize> Stencil<N> {
    /// Where the payload begins in a new buffer: at a cache line, so that few stores cross one.
    const PAYLOAD: usize = HEADROOM + (N - 1) / 64 * 64;

    /// `None` if the headers are too long.
    pub fn new(headers: &[u8]) -> Option<Self> {
        const { assert!(N <= STENCIL && N <= Self::PAYLOAD) };
        let mut bytes = [0; N];
        bytes[N.checked_sub(headers.len())?..].copy_from_slice(headers);
        Some(Self { bytes, size: headers.len() as u8 })
    }

    pub fn headers(&self) -> &[u8] {
        &self.bytes[N - self.size()..]
    }

    #[inline(always)]
    pub fn size(&self) -> usize {
        self.size.into()
    }

    /// Gives `take` each of `stencils`, with a new mbuf of its headers and `payload`, and the size of
    /// that. Returns those for which there was no buffer.
    #[inline(always)]
    pub fn copy_each<'a, T: AsRef<Self>>(
        stencils: &'a [T],
        payload: &[u8],
        stash: &mut Stash,
        mut take: impl FnMut(&T, Mbuf, usize),
    ) -> &'a [T] {
        let len = payload.len();
        let written = Self::PAYLOAD + usize::from(len > 0);
        stash.take_for_each(
            stencils,
            Self::PAYLOAD + len,
            written,
            #[inline(always)]
            |item, raw| {
                let stencil = item.as_ref();
                let size = stencil.size();
                // SAFETY: the buffer has just left the stash, and has `PAYLOAD + len` bytes. Neither
                // `N` nor `size` exceeds `PAYLOAD`.
                let mbuf = unsafe {
                    let rest = raw.as_ref().buf_addr.add(Self::PAYLOAD);
                    rest.sub(N).cast::<[u8; N]>().write(stencil.bytes);
                    copy_short(payload, slice::from_raw_parts_mut(rest.as_ptr(), len));
                    Mbuf::fresh(raw, Self::PAYLOAD - size, size + len)
                };
                take(item, mbuf, size + len);
            },
        )
    }
}

impl Stencil<STENCIL> {
    /// The packet's own mbuf with the headers, and the size of that; or the packet, if it has too
    /// little headroom.
    #[inline(always)]
    pub fn put_before(&self, packet: Packet) -> Result<(Mbuf, usize), Packet> {
        let headroom = packet.headroom();
        if headroom < STENCIL {
            return Err(packet);
        }
        let (Packet { mut mbuf, data, len }, size) = (packet, self.size());
        mbuf.raw_mut().set_data(headroom - size, size + len);
        // SAFETY: the buffer is ours alone, and like the stencil has `STENCIL` bytes before the end
        // of the headers. No piece begins further back than that, or goes beyond that end.
        unsafe {
            let end = self.bytes.as_ptr().add(STENCIL);
            let piece = |back: usize, len: usize| {
                ptr::copy_nonoverlapping(end.sub(back), data.as_ptr().sub(back), len);
            };
            // Bytes further before the headers may lie in a cache line that nothing has touched.
            piece(32, 32);
            if size > 32 {
                piece(size, 32);
                if size > 64 {
                    piece(96, 64);
                }
            }
        }
        Ok((mbuf, size + len))
    }
}
