//! A view of a ring that the af_packet driver shares with the kernel (`TPACKET_V2`). The driver
//! moves the frames; the slots' headers say what it does not pass on.

use std::mem::offset_of;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering};

use libc::tpacket2_hdr;

/// The length of the `virtio_net_hdr` before each frame.
pub(super) const OFFLOAD_HEADER: usize = 10;
/// Where a received frame begins in its slot. One that is sent begins earlier.
pub(super) const FRAME_OFFSET: usize = 76;

/// What the kernel says of a received frame. Offsets count a VLAN tag that the driver puts back.
#[derive(Clone, Copy)]
pub(super) struct Arrival {
    pub tagged: bool,
    /// Whether the slot holds only the frame's start.
    pub truncated: bool,
    /// Whether the socket has queued the whole frame beside the ring.
    pub queued: bool,
    /// Where an unfinished checksum begins to count, and how far behind that it lies.
    pub checksum: Option<(usize, usize)>,
    /// For a frame that is still to be cut, the payload of each piece.
    pub segment_size: Option<usize>,
}

pub(super) struct Ring {
    start: usize,
    pub slot_size: usize,
    slots: usize,
    /// The driver's next slot. Only the owner of the ring's queue moves it.
    next: AtomicUsize,
}

impl Ring {
    /// # Safety
    /// A ring of this shape lies at `start` for as long as the result is used, and the driver has
    /// not used it yet.
    pub unsafe fn new(start: usize, slot_size: usize, slots: usize) -> Self {
        Self { start, slot_size, slots, next: AtomicUsize::new(0) }
    }

    pub fn slots(&self) -> usize {
        self.slots
    }

    /// Follows the driver, which has dealt with `count` slots.
    pub fn advance(&self, count: usize) {
        let next = (self.next.load(Ordering::Relaxed) + count) % self.slots;
        self.next.store(next, Ordering::Relaxed);
    }

    fn slot(&self, ahead: usize) -> *mut u8 {
        let index = (self.next.load(Ordering::Relaxed) + ahead) % self.slots;
        std::ptr::with_exposed_provenance_mut(self.start + index * self.slot_size)
    }

    fn field(&self, ahead: usize, offset: usize) -> &AtomicU32 {
        // SAFETY: each slot begins with an aligned header, and the offsets are of its words.
        unsafe { AtomicU32::from_ptr(self.slot(ahead).add(offset).cast()) }
    }

    fn status(&self, ahead: usize) -> u32 {
        self.field(ahead, offset_of!(tpacket2_hdr, tp_status)).load(Ordering::Acquire)
    }

    /// The frame that the driver will receive after `ahead` others, if it has arrived.
    pub fn arrival(&self, ahead: usize) -> Option<Arrival> {
        const NEEDS_CHECKSUM: u8 = 1;
        let status = self.status(ahead);
        if status & libc::TP_STATUS_USER == 0 || ahead >= self.slots {
            return None;
        }
        // SAFETY: the kernel leaves the slot alone until the driver hands it back, and has written
        // the offload header within it, just before the frame.
        let (header, offloads) = unsafe {
            let header = self.slot(ahead).cast::<tpacket2_hdr>().read();
            let offloads = self.slot(ahead).add(usize::from(header.tp_mac) - OFFLOAD_HEADER);
            (header, offloads.cast::<[u8; OFFLOAD_HEADER]>().read())
        };
        let [flags, segmentation, ..] = offloads;
        let word = |at: usize| usize::from(u16::from_le_bytes([offloads[at], offloads[at + 1]]));
        let (segment_size, checksum_start, checksum_offset) = (word(4), word(6), word(8));
        let tagged = status & libc::TP_STATUS_VLAN_VALID != 0;
        let tag = if tagged { wire::ethernet::TAG_LEN } else { 0 };
        Some(Arrival {
            tagged,
            truncated: header.tp_snaplen < header.tp_len,
            queued: status & libc::TP_STATUS_COPY != 0,
            checksum: (flags & NEEDS_CHECKSUM != 0)
                .then_some((checksum_start + tag, checksum_offset)),
            segment_size: (segmentation != 0).then_some(segment_size),
        })
    }

    /// Whether a transmit slot can take a frame. Its other bits are for time stamps.
    pub fn is_free(&self, ahead: usize) -> bool {
        const BUSY: u32 =
            libc::TP_STATUS_SEND_REQUEST | libc::TP_STATUS_SENDING | libc::TP_STATUS_WRONG_FORMAT;
        self.status(ahead) & BUSY == 0
    }

    /// Empties a transmit slot whose frame the kernel has refused, and says whether it had to. The
    /// kernel skips an empty slot; a full one it would try again for ever, ahead of all others.
    pub fn withdraw(&self, ahead: usize) -> bool {
        let refused = self.status(ahead) & libc::TP_STATUS_SEND_REQUEST != 0;
        if refused {
            self.field(ahead, offset_of!(tpacket2_hdr, tp_len)).store(0, Ordering::Release);
        }
        refused
    }
}
