//! Socket options that the standard library and socket2 lack.

use std::ffi::c_int;
use std::io;
use std::net::IpAddr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use crate::os;

/// Sets an option whose value is plain data.
pub fn set<T>(socket: BorrowedFd<'_>, level: c_int, name: c_int, value: &T) -> io::Result<()> {
    let (value, len) = (std::ptr::from_ref(value).cast(), size_of::<T>() as libc::socklen_t);
    // SAFETY: the kernel reads `len` bytes of `value`, and only reads what they point to.
    os(unsafe { libc::setsockopt(socket.as_raw_fd(), level, name, value, len) }).map(drop)
}

/// A `sockaddr_storage`.
#[repr(C, align(8))]
struct Storage([u8; 128]);

impl From<IpAddr> for Storage {
    fn from(address: IpAddr) -> Self {
        let mut bytes = [0; 128];
        let family = match address {
            IpAddr::V4(address) => {
                bytes[4..8].copy_from_slice(&address.octets());
                libc::AF_INET
            }
            IpAddr::V6(address) => {
                bytes[8..24].copy_from_slice(&address.octets());
                libc::AF_INET6
            }
        };
        bytes[..2].copy_from_slice(&(family as u16).to_ne_bytes());
        Self(bytes)
    }
}

/// Joins (S,G) of either family (RFC 3678 section 5.1.2). Interface 0 leaves the choice to the kernel.
pub fn join_source(
    socket: &impl AsFd,
    interface: u32,
    source: IpAddr,
    group: IpAddr,
) -> io::Result<()> {
    /// A `group_source_req`.
    #[repr(C)]
    struct Request(u32, Storage, Storage);

    let level = if group.is_ipv4() { libc::IPPROTO_IP } else { libc::IPPROTO_IPV6 };
    set(
        socket.as_fd(),
        level,
        libc::MCAST_JOIN_SOURCE_GROUP,
        &Request(interface, group.into(), source.into()),
    )
}
