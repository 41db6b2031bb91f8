//! What is remembered of one flow.

use tables::{DeviceId, MeterId, PortId};
use wire::ip::{Family, Likeness};

use super::copies::Copies;
use crate::vectors::Kernel;

/// How many of a frame's bytes a key can cover.
pub(super) const HEAD: usize = 128;

pub(super) type Head = [u8; HEAD];

#[derive(Clone)]
#[repr(C, align(64))]
pub(super) struct Entry {
    pub first: Layer,
    /// The lengths of the frames that it holds for.
    pub shortest: u16,
    pub longest: u16,
    /// A bit for each byte of `head` that does not matter.
    pub ignored: [u64; 2],
    pub meter: MeterId,
    /// The port that they come in on, if that is on a VLAN.
    pub vlan_port: PortId,
    /// The IP header that must be valid.
    pub ip: Ip,
    /// For a packet that is rewritten in two ways: the number of its second layer in the table.
    pub second: u16,
    pub shape: Shape,
    pub device: DeviceId,
    /// Otherwise its packets count as delivered.
    pub is_forwarded: bool,
    /// Whether `meter` is a bridge's.
    pub is_bridged: bool,
    pub head: Aligned,
}

// All that is no header lies in one cache line.
const _: () = assert!(size_of::<Entry>() == ffi::STENCIL + 64 + HEAD);

#[derive(Clone)]
#[repr(align(64))]
pub(super) struct Aligned(pub Head);

impl Entry {
    /// Whether a frame that begins with `head` is of this flow.
    #[inline(always)]
    pub fn is_for(&self, kernel: impl Kernel, device: DeviceId, head: &Head) -> bool {
        let (ours, theirs) = (self.head.0.as_chunks().0, head.as_chunks().0);
        let [early, late] = self.ignored;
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
#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Layer {
    pub copies: Copies,
    /// Where the payload begins in the frame.
    pub start: u8,
    /// Whether the payload is the IP packet, whose TTL is lowered. Otherwise it ends with the frame.
    pub is_routed: bool,
}
