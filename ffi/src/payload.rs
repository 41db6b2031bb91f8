//! A received packet, and the ways in which its copies get their payload.

use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::slice;

use crate::mbuf::{Frame, HEADROOM, Mbuf, Raw, copy_short};
use crate::pool::Stash;
use crate::sys;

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
    pub(crate) mbuf: Mbuf,
    pub(crate) data: NonNull<u8>,
    pub(crate) len: usize,
}

impl TryFrom<Mbuf> for Packet {
    type Error = Mbuf;

    #[inline(always)]
    fn try_from(mut mbuf: Mbuf) -> Result<Self, Mbuf> {
        let (whole, data) = (mbuf.packet_len(), NonNull::from(mbuf.data_mut()));
        if data.len() != whole {
            return Err(mbuf);
        }
        Ok(Self { mbuf, data: data.cast(), len: data.len() })
    }
}

impl Packet {
    /// All of `mbuf`'s data, unless it goes on in further segments.
    #[inline(always)]
    pub fn new(mbuf: Mbuf) -> Option<Self> {
        Self::try_from(mbuf).ok()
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

    /// The mbuf, whose data begins and ends where it did at first.
    #[inline(always)]
    pub fn into_mbuf(self) -> Mbuf {
        self.mbuf
    }

    /// That of the mbuf, wherever the packet now begins: see [`Mbuf::head`].
    #[inline(always)]
    pub fn head<const N: usize>(&self) -> Option<&[u8; N]> {
        self.mbuf.head()
    }

    /// How many bytes there are from the start of `span` to the packet's end, and how many it has.
    pub fn locate(&self, span: Span) -> (usize, usize) {
        ((self.data.addr().get() + self.len).wrapping_sub(span.address), span.len)
    }

    /// The bytes at `span`, or none if they are not this packet's.
    #[inline(always)]
    pub fn part(&self, span: Span) -> &[u8] {
        let rest = self.bytes().get(span.address.wrapping_sub(self.data.addr().get())..);
        rest.and_then(|rest| rest.get(..span.len)).unwrap_or_default()
    }

    pub fn part_mut(&mut self, span: Span) -> &mut [u8] {
        let start = span.address.wrapping_sub(self.data.addr().get());
        let rest = self.bytes_mut().get_mut(start..);
        rest.and_then(|rest| rest.get_mut(..span.len)).unwrap_or_default()
    }

    /// The packet reduced to `span`, if that lies within it.
    #[inline(always)]
    pub fn narrow(self, span: Span) -> Option<Self> {
        let start = span.address.wrapping_sub(self.data.addr().get());
        self.cut(start, span.len)
    }

    /// The packet reduced to `len` bytes from `start`, if it has them.
    #[inline(always)]
    pub fn cut(mut self, start: usize, len: usize) -> Option<Self> {
        let part = NonNull::from(self.bytes_mut().get_mut(start..)?.get_mut(..len)?);
        (self.data, self.len) = (part.cast(), part.len());
        Some(self)
    }

    /// Begins the packet `len` bytes earlier, if the buffer has them, and gives all of it.
    #[inline(always)]
    pub fn grow(&mut self, len: usize) -> Option<&mut [u8]> {
        if !self.has_headroom(len) {
            return None;
        }
        // SAFETY: the buffer begins at least `len` bytes before the data.
        (self.data, self.len) = (unsafe { self.data.sub(len) }, self.len + len);
        Some(self.bytes_mut())
    }

    /// Whether the buffer has room for `header` bytes before the packet.
    #[inline(always)]
    pub fn has_headroom(&self, header: usize) -> bool {
        header <= self.headroom()
    }

    #[inline(always)]
    pub(crate) fn headroom(&self) -> usize {
        self.data.addr().get() - self.mbuf.raw().buf_addr.addr().get()
    }

    /// The buffer itself as a frame, with `header` bytes before the packet. `write` gets both, and
    /// fills the first.
    #[inline(always)]
    pub fn into_frame(
        mut self,
        header: usize,
        write: impl FnOnce(&mut [u8], &[u8]),
    ) -> Option<Frame> {
        let (out, payload) = self.grow(header)?.split_at_mut_checked(header)?;
        write(out, payload);
        let start = self.headroom();
        self.mbuf.raw_mut().set_data(start, self.len);
        Some(self.mbuf.into())
    }

    /// The same frame in another buffer.
    #[inline(always)]
    pub fn copy(
        &self,
        stash: &mut Stash,
        header: u16,
        write: impl FnOnce(&mut [u8], &[u8]),
    ) -> Option<Frame> {
        let header = usize::from(header);
        // With the payload at the start of a cache line, few stores cross one.
        let mut copy = stash.take_from(HEADROOM - header % 64, header + self.len)?;
        let start = copy.data_mut().as_mut_ptr();
        // SAFETY: the copy is ours alone, and has room for the header and the packet.
        let (out, payload) = unsafe {
            (
                slice::from_raw_parts_mut(start, header),
                slice::from_raw_parts_mut(start.add(header), self.len),
            )
        };
        write(out, self.bytes());
        copy_short(self.bytes(), payload);
        Some(copy.into())
    }

    /// Makes the packet the payload of so many `frames`, at least one.
    #[inline(always)]
    pub fn share(self, frames: u16) -> Shared {
        let start = self.headroom();
        let (Self { mut mbuf, data, len }, references) = (self, frames.clamp(1, Shared::MOST));
        let fields = mbuf.raw_mut();
        fields.set_data(start, len);
        fields.refcnt = references;
        Shared { raw: ManuallyDrop::new(mbuf).as_ptr(), data, len, references }
    }
}

/// A payload to which each of several frames chains a header of its own.
pub struct Shared {
    raw: NonNull<Raw>,
    data: NonNull<u8>,
    len: usize,
    /// Those that no frame has taken yet.
    references: u16,
}

impl Shared {
    /// DPDK changes a reference count by signed 16-bit steps.
    pub const MOST: u16 = i16::MAX as u16;

    /// Makes a frame of `header` bytes and the payload. `write` gets both, and fills the first.
    #[inline(always)]
    pub fn frame(
        &mut self,
        stash: &mut Stash,
        header: u16,
        write: impl FnOnce(&mut [u8], &[u8]),
    ) -> Option<Frame> {
        let mut first = stash.take(header.into())?;
        // SAFETY: while we hold a reference to the payload, nobody writes to it.
        let payload = || unsafe { slice::from_raw_parts(self.data.as_ptr(), self.len) };
        write(first.data_mut(), (self.references > 0).then(payload)?);
        self.behind(first)
    }

    /// Makes a frame of `first`, if that has one segment, and the payload.
    #[inline(always)]
    pub fn behind(&mut self, mut first: Mbuf) -> Option<Frame> {
        self.references = self.references.checked_sub(1).filter(|_| first.raw().nb_segs == 1)?;
        let fields = first.raw_mut();
        (fields.next, fields.nb_segs) = (self.raw.as_ptr(), 2);
        fields.pkt_len += self.len as u32;
        Some(first.into())
    }
}

impl Drop for Shared {
    #[inline(always)]
    fn drop(&mut self) {
        if self.references > 0 {
            // SAFETY: these references are ours, and the shim changes the count atomically.
            unsafe { sys::bierd_mbuf_release(self.raw.as_ptr().cast(), self.references) };
        }
    }
}
