//! DPDK, and the few kernel interfaces beside it, under safe and owning wrappers.

#![allow(unsafe_code)]

mod device;
mod eal;
mod mbuf;
mod packet_socket;
mod payload;
mod pool;
mod queue;

#[allow(non_camel_case_types, non_upper_case_globals, unused, clippy::all)]
#[allow(clippy::undocumented_unsafe_blocks)]
mod sys {
    include!(concat!(env!("OUT_DIR"), "/sys.rs"));
}

use std::ffi::CStr;
use std::io;

pub use device::{Capabilities, Device, DeviceDrops, Filter, Probed, Settings};
pub use eal::{Eal, Lcore};
pub use linux::{Interface, Tap, favor_this_thread};
pub use mbuf::{Frame, HEADROOM, Mbuf, prefetch};
pub use payload::{Packet, Payload, Span};
pub use pool::{Backing, Pool, Stash};
pub use queue::{RxQueue, TxQueue};

/// A call that failed, with the last thing that DPDK logged about it.
#[derive(Debug, thiserror::Error)]
#[error("cannot {action}: {cause}")]
pub struct Error {
    action: &'static str,
    cause: String,
}

impl Error {
    fn dpdk(action: &'static str, errno: i32) -> Self {
        let cause = eal::take_complaint().unwrap_or_else(|| {
            // SAFETY: it returns a string that lasts until this thread calls it again.
            unsafe { CStr::from_ptr(sys::rte_strerror(errno.abs())) }.to_string_lossy().into_owned()
        });
        Self { action, cause }
    }

    /// For a function that leaves its reason in `rte_errno`.
    fn last(action: &'static str) -> Self {
        // SAFETY: it only reads a thread-local variable.
        Self::dpdk(action, unsafe { sys::bierd_errno() })
    }

    fn os(action: &'static str) -> impl FnOnce(io::Error) -> Self {
        move |error| Self { action, cause: error.to_string() }
    }
}

/// Turns one of DPDK's negative return values into an error.
fn check(action: &'static str, status: i32) -> Result<(), Error> {
    if status < 0 {
        return Err(Error::dpdk(action, status));
    }
    eal::take_complaint();
    Ok(())
}

/// Gives the heap's free pages back to the kernel.
pub fn trim_heap() {
    // SAFETY: it has no preconditions.
    unsafe { libc::malloc_trim(0) };
}
