//! The kernel interfaces that the standard library lacks, under safe wrappers. They stand apart
//! from DPDK's, so that the tools and the lab build without it.

#![allow(unsafe_code)]

mod interface;
mod scheduling;
pub mod socket_options;

use std::io;

pub use interface::{Interface, Tap};
pub use scheduling::favor_this_thread;

/// Turns a system call's -1 into an error.
pub fn os(status: libc::c_int) -> io::Result<libc::c_int> {
    if status < 0 { Err(io::Error::last_os_error()) } else { Ok(status) }
}
