//! What is remembered of one flow.

use std::ops::Range;

use tables::{Account, DeviceId, MeterId, Way};
use wire::ip::{Family, Likeness};

use crate::vectors::Kernel;

/// How many of a frame's bytes a key can cover.
pub(super) const HEAD: usize = 128;

pub(super) type Head = [u8; HEAD];

#[derive(Clone)]
#[repr(C, align(64))]
pub(super) struct Entry {
    /// A bit for each byte of `head` that does not matter.
    pub ignored: u128,
    pub first: Layer,
    /// For a packet that is rewritten in two ways.
    pub second: Layer,
    /// The lengths of the frames that it holds for.
    pub shortest: u16,
    pub longest: u16,
    /// That of the port that they come in on.
    pub account: Account,
    pub meter: MeterId,
    /// The IP header that must be valid.
    pub ip: Ip,
    pub shape: Shape,
    pub device: DeviceId,
    /// Otherwise its packets count as delivered.
    pub is_forwarded: bool,
    /// Whether `meter` is a bridge's.
    pub is_bridged: bool,
    pub head: Aligned,
}

#[derive(Clone)]
#[repr(align(64))]
pub(super) struct Aligned(pub Head);

impl Entry {
    /// Whether a frame that begins with `head` is of this flow.
    #[inline(always)]
    pub fn is_for(&self, kernel: impl Kernel, device: DeviceId, head: &Head) -> bool {
        let (ours, theirs) = (self.head.0.as_chunks().0, head.as_chunks().0);
        let (early, late) = (self.ignored as u64, (self.ignored >> 64) as u64);
        kernel.agreement(&ours[0], &theirs[0]) | early == u64::MAX
            && (late == u64::MAX || kernel.agreement(&ours[1], &theirs[1]) | late == u64::MAX)
            && self.device == device
    }
}

/// What a flow's packets need beside their new headers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Shape {
    /// Nothing, since they are in transit.
    Opaque,
    /// A valid IPv4 header, whose TTL is lowered. They have one layer.
    RoutedV4,
    /// Whatever the entry's [`Ip`] and layers say.
    Other,
}

#[derive(Clone, Copy)]
pub(super) struct Ip {
    pub family: Family,
    /// Where it begins in the frame.
    pub start: u8,
    pub likeness: Likeness,
    /// Padding may hide how short the recorded packet was, so the frame's length does not say.
    pub longest: u16,
}

/// One payload, and its copies.
#[derive(Clone, Copy, Default)]
pub(super) struct Layer {
    /// Where its [`Output`]s lie in the table.
    pub first_copy: u16,
    /// The length of the payload that was recorded.
    pub len: u16,
    pub copies: u8,
    /// Where the payload begins in the frame.
    pub start: u8,
    /// Whether the payload is the IP packet, whose TTL is lowered. Otherwise it ends with the frame.
    pub is_routed: bool,
}

impl Layer {
    #[inline(always)]
    pub fn copies(self) -> Range<usize> {
        usize::from(self.first_copy)..usize::from(self.first_copy) + usize::from(self.copies)
    }
}

/// One copy.
#[derive(Clone, Copy)]
#[repr(C, align(32))]
pub(super) struct Output {
    pub way: Way,
    /// The piece of the table that its finished headers begin in.
    pub piece: u16,
    pub headers_len: u8,
    /// Whether IPv4 and UDP follow the Ethernet header, and so must follow the payload's length.
    pub is_tunnelled: bool,
}
