//! Packet buffers. The types say who may write: only an [`Mbuf`] is ours alone.

use std::mem::offset_of;
use std::ptr::{self, NonNull};
use std::slice;

use crate::sys;

/// The room before the data of a fresh buffer.
pub const HEADROOM: usize = sys::BIERD_HEADROOM as usize;

/// The start of `rte_mbuf`.
#[repr(C)]
pub(crate) struct Raw {
    pub buf_addr: NonNull<u8>,
    buf_iova: u64,
    pub data_off: u16,
    pub refcnt: u16,
    pub nb_segs: u16,
    port: u16,
    ol_flags: u64,
    packet_type: u32,
    pub pkt_len: u32,
    pub data_len: u16,
    vlan_tci: u16,
    hash: [u32; 2],
    vlan_tci_outer: u16,
    pub buf_len: u16,
    pool: *mut sys::rte_mempool,
    pub next: *mut Raw,
}

const _: () = {
    assert!(offset_of!(Raw, buf_addr) == sys::BIERD_MBUF_BUF_ADDR as usize);
    assert!(offset_of!(Raw, data_off) == sys::BIERD_MBUF_DATA_OFF as usize);
    assert!(offset_of!(Raw, refcnt) == sys::BIERD_MBUF_REFCNT as usize);
    assert!(offset_of!(Raw, nb_segs) == sys::BIERD_MBUF_NB_SEGS as usize);
    assert!(offset_of!(Raw, ol_flags) == sys::BIERD_MBUF_OL_FLAGS as usize);
    assert!(offset_of!(Raw, pkt_len) == sys::BIERD_MBUF_PKT_LEN as usize);
    assert!(offset_of!(Raw, data_len) == sys::BIERD_MBUF_DATA_LEN as usize);
    assert!(offset_of!(Raw, buf_len) == sys::BIERD_MBUF_BUF_LEN as usize);
    assert!(offset_of!(Raw, ol_flags) == offset_of!(Raw, data_off) + 8);
    assert!(offset_of!(Raw, hash) == offset_of!(Raw, pkt_len) + 8);
    assert!(offset_of!(Raw, next) == sys::BIERD_MBUF_NEXT as usize);
};

impl Raw {
    /// Makes `len` bytes from `start` of its buffer, which has them, all of the packet.
    #[inline(always)]
    pub fn set_data(&mut self, start: usize, len: usize) {
        self.data_off = start as u16;
        (self.data_len, self.pkt_len) = (len as u16, len as u32);
    }
}

/// The bytes of one segment.
///
/// # Safety
/// The caller holds a reference to `segment` for `'a`, and nobody writes to it meanwhile.
#[inline(always)]
unsafe fn bytes<'a>(segment: *const Raw) -> &'a [u8] {
    // SAFETY: DPDK keeps `data_off + data_len` within the buffer, and so do we.
    unsafe {
        let start = (*segment).buf_addr.add((*segment).data_off.into());
        slice::from_raw_parts(start.as_ptr(), (*segment).data_len.into())
    }
}

/// Copies the start of `from` to `to`. Up to 256 bytes take a few whole vectors, which cost less than
/// calling `memcpy`.
#[inline(always)]
pub(crate) fn copy_short(from: &[u8], to: &mut [u8]) {
    let (len, from, to) = (from.len().min(to.len()), from.as_ptr(), to.as_mut_ptr());
    // SAFETY: each piece lies within the `len` bytes. The first and the last may overlap each other.
    unsafe {
        let ends = |piece: usize| {
            ptr::copy_nonoverlapping(from, to, piece);
            ptr::copy_nonoverlapping(from.add(len - piece), to.add(len - piece), piece);
        };
        if len <= 64 {
            if len >= 32 { ends(32) } else { ptr::copy_nonoverlapping(from, to, len) }
        } else if len <= 128 {
            ends(64);
        } else if len <= 256 {
            ends(128);
        } else {
            ptr::copy_nonoverlapping(from, to, len);
        }
    }
}

/// Asks for the cache line at `address`, which need not be valid.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
    // SAFETY: every x86-64 has the instruction, and it never faults.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) };
}

/// Likewise for the line at `OFFSET` from there, which is about to be written, and which another
/// core may have.
#[inline(always)]
pub(crate) fn claim<const OFFSET: usize>(address: *const Raw) {
    // SAFETY: it changes no memory and never faults; an x86-64 without it takes it for a no-op.
    unsafe {
        std::arch::asm!(
            "prefetchw [{} + {}]",
            in(reg) address.addr(),
            const OFFSET,
            options(nomem, nostack, preserves_flags),
        );
    }
}

/// A packet whose first segment nobody else refers to. Its methods concern that segment.
#[repr(transparent)]
pub struct Mbuf(NonNull<Raw>);

// SAFETY: it owns its buffer, and pools take buffers back from any thread.
unsafe impl Send for Mbuf {}

impl Mbuf {
    /// Asks for both lines of its fields, which sending and freeing it will write.
    #[inline(always)]
    pub fn claim_fields(&self) {
        claim::<0>(self.0.as_ptr());
        claim::<64>(self.0.as_ptr());
    }

    /// Takes a buffer that is fresh from its pool.
    ///
    /// # Safety
    /// `raw` is the caller's, and as a pool keeps it: one reference, one segment and no next.
    /// It has room for `len` bytes from `start`.
    #[inline(always)]
    pub(crate) unsafe fn fresh(raw: NonNull<Raw>, start: usize, len: usize) -> Self {
        // The compiler would store these fields one by one.
        let (one_reference, one_segment) = (1 << 16, 1 << 32);
        let words = [
            (offset_of!(Raw, data_off), start + one_reference + one_segment),
            (offset_of!(Raw, ol_flags), 0),
            (offset_of!(Raw, pkt_len), len << 32 | len),
        ];
        for (offset, word) in words {
            // SAFETY: it is the caller's alone. Each word covers the field and those behind it, as
            // the assertions above show, and `start` and `len` fit theirs since they fit the buffer.
            unsafe { raw.byte_add(offset).cast::<usize>().write_unaligned(word) };
        }
        Self(raw)
    }

    #[inline(always)]
    pub(crate) fn as_ptr(&self) -> NonNull<Raw> {
        self.0
    }

    #[inline(always)]
    pub(crate) fn raw(&self) -> &Raw {
        // SAFETY: the mbuf is ours alone.
        unsafe { self.0.as_ref() }
    }

    #[inline(always)]
    pub(crate) fn raw_mut(&mut self) -> &mut Raw {
        // SAFETY: the mbuf is ours alone.
        unsafe { self.0.as_mut() }
    }

    #[inline(always)]
    pub fn data(&self) -> &[u8] {
        // SAFETY: the mbuf is ours alone, and borrowed for as long as the bytes.
        unsafe { bytes(self.0.as_ptr()) }
    }

    #[inline(always)]
    pub fn data_mut(&mut self) -> &mut [u8] {
        let raw = self.raw_mut();
        // SAFETY: as in `bytes`; the buffer is ours alone, and borrowed exclusively.
        unsafe {
            let start = raw.buf_addr.add(raw.data_off.into());
            slice::from_raw_parts_mut(start.as_ptr(), raw.data_len.into())
        }
    }

    /// The frame's first bytes, and behind a shorter frame whatever the buffer held before.
    #[inline(always)]
    pub fn head<const N: usize>(&self) -> Option<&[u8; N]> {
        let raw = self.raw();
        let start = usize::from(raw.data_off);
        // SAFETY: they lie in the buffer, which is ours alone, and was mapped as zeros at first.
        (start + N <= raw.buf_len.into())
            .then(|| unsafe { raw.buf_addr.add(start).cast().as_ref() })
    }

    /// The length of all segments together.
    #[inline(always)]
    pub fn packet_len(&self) -> usize {
        self.raw().pkt_len as usize
    }
}

impl Drop for Mbuf {
    // Drivers free most mbufs. Loops that could drop one should not save their registers for it.
    #[cold]
    fn drop(&mut self) {
        // SAFETY: we hold one reference to each segment, and never use them again.
        unsafe { sys::bierd_mbuf_free(self.0.as_ptr().cast()) };
    }
}

/// A packet that is ready to be sent, and can no longer be changed.
#[repr(transparent)]
pub struct Frame(Mbuf);

impl Frame {
    #[inline(always)]
    pub fn size(&self) -> usize {
        self.0.packet_len()
    }

    pub fn to_vec(&self) -> Vec<u8> {
        Vec::from_iter(self.segments()).concat()
    }

    /// Its bytes, piece by piece.
    pub fn segments(&self) -> impl Iterator<Item = &[u8]> {
        // SAFETY: we hold a reference to each segment, and a frame's are never written.
        let next = |segment: &NonNull<Raw>| NonNull::new(unsafe { (*segment.as_ptr()).next });
        // SAFETY: likewise, and the bytes are borrowed for no longer than the frame.
        std::iter::successors(Some(self.0.0), next).map(|each| unsafe { bytes(each.as_ptr()) })
    }
}

impl From<Mbuf> for Frame {
    #[inline(always)]
    fn from(mbuf: Mbuf) -> Self {
        Self(mbuf)
    }
}
