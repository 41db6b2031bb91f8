//! The TCP MD5 signature option (RFC 2385), which no crate of ours wraps.

#![allow(unsafe_code)]

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;

use config::Secret;
use socket2::{SockAddr, SockAddrStorage, Socket};

/// `struct tcp_md5sig` of linux/tcp.h.
#[repr(C)]
struct Signature {
    address: SockAddrStorage,
    flags: u8,
    prefix_len: u8,
    key_len: u16,
    interface: libc::c_int,
    key: [u8; Secret::MAX_LEN],
}

/// Signs and checks all of `socket`'s segments to and from `peer`, or with `None` stops it.
pub fn set_key(socket: &Socket, peer: IpAddr, key: Option<&Secret>) -> io::Result<()> {
    let key = key.map_or(&[][..], Secret::expose);
    let mut option = Signature {
        address: SockAddr::from(SocketAddr::new(peer, 0)).as_storage(),
        flags: 0,
        prefix_len: 0,
        key_len: key.len() as u16,
        interface: 0,
        key: [0; Secret::MAX_LEN],
    };
    option.key[..key.len()].copy_from_slice(key);
    let (value, len) = ((&raw const option).cast(), size_of::<Signature>() as libc::socklen_t);
    // SAFETY: the descriptor is open while `socket` is borrowed, and the kernel only reads the
    // `len` bytes of `option`, which lives until the call has returned.
    let result = unsafe {
        libc::setsockopt(socket.as_raw_fd(), libc::IPPROTO_TCP, libc::TCP_MD5SIG, value, len)
    };
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}
