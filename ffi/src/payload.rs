//! A received payload, and the two ways in which its copies get it.

use std::mem::ManuallyDrop;
use std::ops::Range;
use std::ptr::{self, NonNull};
use std::slice;

use crate::mbuf::Raw;
use crate::{Frame, Mbuf, Stash, sys};

/// DPDK changes a reference count by signed 16-bit steps.
const MOST_COPIES: usize = i16::MAX as usize;

/// Part of a buffer that will follow a new header in each of several frames.
///
/// If it is shared, each frame is a header of its own, chained to the buffer. Otherwise each frame
/// is a whole copy, except that the last is the buffer itself, rewritten in place.
pub struct Payload {
    /// Ours while `copies` is above zero: if shared, by that many references, and otherwise alone.
    raw: *mut Raw,
    data: *mut u8,
    len: u16,
    /// Where `data` lies in the buffer.
    offset: u16,
    copies: u16,
    shared: bool,
}

// SAFETY: it owns its references to the buffer, and pools take buffers back from any thread.
unsafe impl Send for Payload {}

impl Payload {
    /// One that makes no frames.
    const NONE: Self = Self {
        raw: ptr::null_mut(),
        data: NonNull::dangling().as_ptr(),
        len: 0,
        offset: 0,
        copies: 0,
        shared: false,
    };

    /// `part` of `mbuf`, for about `copies` frames. It makes none if `mbuf` has no such part, or
    /// has further segments.
    #[inline(always)]
    pub fn new(mut mbuf: Mbuf, part: Range<usize>, copies: usize, shared: bool) -> Self {
        let raw = mbuf.raw_mut();
        if part.start > part.end || part.end > raw.data_len.into() || raw.nb_segs != 1 {
            return Self::NONE;
        }
        let (offset, len) = (raw.data_off + part.start as u16, (part.end - part.start) as u16);
        let (data, copies) =
            (raw.buf_addr.wrapping_add(offset.into()), copies.clamp(1, MOST_COPIES) as u16);
        if shared {
            (raw.data_off, raw.refcnt, raw.data_len, raw.pkt_len) =
                (offset, copies, len, len.into());
        }
        Self { raw: ManuallyDrop::new(mbuf).as_ptr(), data, len, offset, copies, shared }
    }

    #[inline(always)]
    pub fn size(&self) -> usize {
        self.len.into()
    }

    /// The payload, until the last frame has taken it.
    #[inline(always)]
    pub fn data(&self) -> &[u8] {
        // SAFETY: the buffer is still ours, and its payload is never written.
        if self.copies > 0 { unsafe { slice::from_raw_parts(self.data, self.size()) } } else { &[] }
    }

    /// A payload of its own for `copies` of the frames. It makes none if the pool is empty.
    #[inline]
    pub fn split_off(&mut self, copies: usize, stash: &mut Stash) -> Self {
        if self.shared && (1..self.copies.into()).contains(&copies) {
            self.copies -= copies as u16;
            return Self { copies: copies as u16, ..*self };
        }
        let copy = stash.copy_of(self.data()).filter(|_| self.copies > 0);
        copy.map_or(Self::NONE, |mbuf| Self::new(mbuf, 0..self.size(), copies, false))
    }

    /// Makes a frame of `header` bytes and the payload. `write` gets both, and fills the first.
    #[inline(always)]
    pub fn frame(
        &mut self,
        stash: &mut Stash,
        header: usize,
        write: impl FnOnce(&mut [u8], &[u8]),
    ) -> Option<Frame> {
        let (len, raw) = (self.size(), NonNull::new(self.raw).filter(|_| self.copies > 0)?);
        let (mbuf, start) = if self.shared {
            let mut first = stash.take(header)?;
            let (start, fields) = (first.data_mut().as_mut_ptr(), first.raw_mut());
            (fields.next, fields.nb_segs, fields.pkt_len) = (self.raw, 2, (header + len) as u32);
            self.copies -= 1;
            (first, start)
        } else if self.copies == 1 && header <= self.offset.into() {
            self.copies = 0;
            // SAFETY: the buffer was ours alone, and is now the `Mbuf`'s.
            let mut whole = unsafe { Mbuf::from_raw(raw) };
            let (fields, size) = (whole.raw_mut(), header + len);
            (fields.data_off, fields.data_len, fields.pkt_len) =
                (self.offset - header as u16, size as u16, size as u32);
            (whole, self.data.wrapping_sub(header))
        } else {
            // A long BitString does not fit the headroom, and then even the last frame is a copy.
            let mut copy = stash.take(header.checked_add(len)?)?;
            let bytes = copy.data_mut();
            bytes[header..].copy_from_slice(self.data());
            let start = bytes.as_mut_ptr();
            self.copies -= u16::from(self.copies > 1);
            (copy, start)
        };
        // SAFETY: `mbuf` has `header` bytes at `start` that nobody else refers to. The payload lies
        // elsewhere or behind them, and is kept alive by `mbuf` or by `self`.
        unsafe {
            write(slice::from_raw_parts_mut(start, header), slice::from_raw_parts(self.data, len))
        };
        Some(mbuf.into())
    }
}

impl Drop for Payload {
    #[inline(always)]
    fn drop(&mut self) {
        if self.copies > 0 {
            // SAFETY: these references are ours, and the shim changes the count atomically.
            unsafe {
                sys::bierd_mbuf_release(self.raw.cast(), if self.shared { self.copies } else { 1 })
            };
        }
    }
}
