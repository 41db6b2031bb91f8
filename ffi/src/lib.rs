//! DPDK, and the few kernel interfaces beside it, under safe and owning wrappers.

#![allow(unsafe_code)]

mod burst;
mod device;
mod eal;
mod error;
mod filter;
mod kernel;
mod mbuf;
mod payload;
mod pool;
mod port;
mod queue;
mod quirks;
mod setup;
mod stencil;

#[allow(non_camel_case_types, non_upper_case_globals, unused, clippy::all)]
#[allow(clippy::undocumented_unsafe_blocks)]
mod sys {
    include!(concat!(env!("OUT_DIR"), "/sys.rs"));
}

pub use device::{Capabilities, Device, Probed, Settings};
pub use eal::{Eal, Lcore};
pub use error::Error;
pub use filter::Filter;
pub use kernel::{Attachment, Rings, XdpObstacle};
pub use linux::{Interface, Tap, favor_this_thread};
pub use mbuf::{Frame, HEADROOM, Mbuf, prefetch};
pub use payload::{Packet, Shared, Span};
pub use pool::{Backing, Pool, Stash};
pub use port::DeviceDrops;
pub use queue::{RxQueue, TxQueue};
pub use stencil::{STENCIL, Stencil};

/// Gives the heap's free pages back to the kernel.
pub fn trim_heap() {
    // SAFETY: it has no preconditions.
    unsafe { libc::malloc_trim(0) };
}
