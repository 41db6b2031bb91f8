//! A received packet, and the ways in which its copies get their payload.

use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};
use std::slice;

use crate::mbuf::{Frame, Mbuf, Raw};
use crate::pool::Stash;
use crate::sys;

/// DPDK changes a reference count by signed 16-bit steps.
const MOST_SHARERS: usize = i16::MAX as usize;

/// Where some bytes of a packet lie. Unlike a slice, it leaves the packet free to be rewritten.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    address: usize,
    len: usize,
}

impl Span {
    #[inline(always)]
    pub fn of(bytes: &[u8]) -> Self {
        Self { address: bytes.as_ptr().addr(), len: bytes.len() }
    }
}

/// An mbuf of one segment, and the part of its buffer that is still of interest.
pub struct Packet {
    mbuf: Mbuf,
    data: NonNull<u8>,
    len: usize,
}

impl Packet {
    /// All of `mbuf`'s data, unless it goes on in further segments.
    #[inline(always)]
    pub fn new(mut mbuf: Mbuf) -> Option<Self> {
        let (whole, data) = (mbuf.packet_len(), NonNull::from(mbuf.data_mut()));
        if data.len() != whole {
            return None;
        }
        Some(Self { mbuf, data: data.cast(), len: whole })
    }

    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        // SAFETY: the bytes lie in the mbuf's buffer, which is ours alone.
        unsafe { slice::from_raw_parts(self.data.as_ptr(), self.len) }
    }

    #[inline(always)]
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: as in `bytes`, and the packet is borrowed exclusively.
        unsafe { slice::from_raw_parts_mut(self.data.as_ptr(), self.len) }
    }

    /// The bytes at `span`, or none if they are not this packet's.
    #[inline(always)]
    pub fn part(&self, span: Span) -> &[u8] {
        let rest = self.bytes().get(span.address.wrapping_sub(self.data.addr().get())..);
        rest.and_then(|rest| rest.get(..span.len)).unwrap_or_default()
    }

    /// The packet reduced to `span`, if that lies within it.
    #[inline(always)]
    pub fn narrow(mut self, span: Span) -> Option<Self> {
        let start = span.address.wrapping_sub(self.data.addr().get());
        let part = NonNull::from(self.bytes_mut().get_mut(start..)?.get_mut(..span.len)?);
        (self.data, self.len) = (part.cast(), part.len());
        Some(self)
    }

    /// Begins the packet `len` bytes earlier, if the buffer has them, and gives all of it.
    #[inline(always)]
    pub fn grow(&mut self, len: usize) -> Option<&mut [u8]> {
        if len > self.data.addr().get() - self.mbuf.raw_mut().buf_addr.addr() {
            return None;
        }
        // SAFETY: the buffer begins at least `len` bytes before the data.
        (self.data, self.len) = (unsafe { self.data.sub(len) }, self.len + len);
        Some(self.bytes_mut())
    }

    /// Makes the packet the payload of `copies` frames, which are chained to it if it is `shared`.
    #[inline(always)]
    pub fn into_payload(self, copies: usize, shared: bool) -> Payload {
        let Self { mut mbuf, data, len } = self;
        let (copies, shared) = (copies.max(1), shared && (2..=MOST_SHARERS).contains(&copies));
        if shared {
            let fields = mbuf.raw_mut();
            fields.set_data(data, len);
            fields.refcnt = copies as u16;
        }
        Payload { raw: ManuallyDrop::new(mbuf).as_ptr(), data, len, copies, shared }
    }
}

/// Part of a buffer that will follow a new header in each of several frames.
///
/// If it is shared, each frame is a header of its own, chained to the buffer. Otherwise each frame
/// is a whole copy, except that the last is the buffer itself, rewritten in place.
pub struct Payload {
    /// Ours while `copies` is above zero: if shared, by that many references, and otherwise alone.
    raw: NonNull<Raw>,
    data: NonNull<u8>,
    len: usize,
    copies: usize,
    shared: bool,
}

impl Payload {
    #[inline(always)]
    pub fn size(&self) -> usize {
        self.len
    }

    /// Makes a frame of `header` bytes and the payload. `write` gets both, and fills the first.
    #[inline(always)]
    pub fn frame(
        &mut self,
        stash: &mut Stash,
        header: u16,
        write: impl FnOnce(&mut [u8], &[u8]),
    ) -> Option<Frame> {
        let (header, len) = (usize::from(header), self.len);
        // SAFETY: while `copies` is above zero, the buffer is ours to read.
        let headroom = || self.data.addr().get() - unsafe { self.raw.as_ref().buf_addr.addr() };
        let (mbuf, start) = if self.copies == 1 && !self.shared && header <= headroom() {
            self.copies = 0;
            // SAFETY: the buffer was ours alone and is now the `Mbuf`'s, and it has the headroom.
            let (mut whole, start) = unsafe { (Mbuf::from_raw(self.raw), self.data.sub(header)) };
            whole.raw_mut().set_data(start, header + len);
            (whole, start.as_ptr())
        } else if self.copies == 0 {
            return None;
        } else if self.shared {
            let mut first = stash.take(header)?;
            let (start, fields) = (first.data_mut().as_mut_ptr(), first.raw_mut());
            (fields.next, fields.nb_segs) = (self.raw.as_ptr(), 2);
            fields.pkt_len = (header + len) as u32;
            self.copies -= 1;
            (first, start)
        } else {
            // A long BitString does not fit the headroom, and then even the last frame is a copy.
            let mut copy = stash.take(header + len)?;
            let start = copy.data_mut().as_mut_ptr();
            // SAFETY: the copy is another buffer, with `len` bytes behind the header.
            unsafe { copy_bytes(self.data.as_ptr(), start.add(header), len) };
            self.copies = (self.copies - 1).max(1);
            (copy, start)
        };
        // SAFETY: `mbuf` has `header` bytes at `start` that nobody else refers to. The payload lies
        // elsewhere or behind them, and is kept alive by `mbuf` or by `self`.
        unsafe {
            let payload = slice::from_raw_parts(self.data.as_ptr(), len);
            write(slice::from_raw_parts_mut(start, header), payload);
        }
        Some(mbuf.into())
    }
}

/// Copies a short payload with a few whole vectors, which cost less than calling `memcpy`.
///
/// # Safety
/// As for [`ptr::copy_nonoverlapping`].
#[inline(always)]
unsafe fn copy_bytes(from: *const u8, to: *mut u8, len: usize) {
    // SAFETY: each piece lies within the `len` bytes. The first and the last may overlap each other.
    unsafe {
        let ends = |piece: usize| {
            ptr::copy_nonoverlapping(from, to, piece);
            ptr::copy_nonoverlapping(from.add(len - piece), to.add(len - piece), piece);
        };
        match len {
            32..=64 => ends(32),
            65..=128 => ends(64),
            129..=256 => ends(128),
            _ => ptr::copy_nonoverlapping(from, to, len),
        }
    }
}

impl Drop for Payload {
    #[inline(always)]
    fn drop(&mut self) {
        if self.copies > 0 {
            let references = if self.shared { self.copies as u16 } else { 1 };
            // SAFETY: these references are ours, and the shim changes the count atomically.
            unsafe { sys::bierd_mbuf_release(self.raw.as_ptr().cast(), references) };
        }
    }
}
