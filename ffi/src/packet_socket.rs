//! The sockets under DPDK's af_packet driver, and the mending of its habits.

use std::ffi::c_int;
use std::io;
use std::os::fd::{BorrowedFd, RawFd};

use linux::{os, socket_options};

/// A socket that belongs to the driver. Its [`Port`](crate::device::Port) keeps it open.
pub(crate) struct PacketSocket {
    fd: RawFd,
    /// While less than this is queued in the kernel, the socket is writable.
    writable_below: c_int,
}

impl PacketSocket {
    pub fn adopt(fd: RawFd) -> io::Result<Self> {
        let mut socket = Self { fd, writable_below: 0 };
        let size: c_int = 64 << 20;
        socket
            .set(libc::SOL_SOCKET, libc::SO_SNDBUFFORCE, &size)
            .or_else(|_| socket.set(libc::SOL_SOCKET, libc::SO_SNDBUF, &size))?;
        socket.writable_below = socket.get::<1>(libc::SOL_SOCKET, libc::SO_SNDBUF)?[0] / 2 - 1;
        // A frame that the ring cuts short is then also queued whole.
        socket.set(libc::SOL_PACKET, libc::PACKET_COPY_THRESH, &(1 as c_int))?;
        socket
            .set(libc::SOL_SOCKET, libc::SO_RCVBUFFORCE, &(size / 8))
            .or_else(|_| socket.set(libc::SOL_SOCKET, libc::SO_RCVBUF, &size))?;
        Ok(socket)
    }

    pub fn descriptor(&self) -> BorrowedFd<'_> {
        // SAFETY: it is open for as long as `self` exists.
        unsafe { BorrowedFd::borrow_raw(self.fd) }
    }

    /// Starts to receive, but not what this host itself sends on the interface, nor frames with an
    /// 802.1ad tag, which the driver would pass off as 802.1Q.
    pub fn listen(&self) -> io::Result<()> {
        let step = |code: u32, (jt, jf), k| libc::sock_filter { code: code as u16, jt, jf, k };
        let load = |field: c_int| {
            step(
                libc::BPF_LD | libc::BPF_W | libc::BPF_ABS,
                (0, 0),
                (libc::SKF_AD_OFF + field) as u32,
            )
        };
        let skip_if =
            |value, skips| step(libc::BPF_JMP | libc::BPF_JEQ | libc::BPF_K, skips, value);
        let mut steps = [
            load(libc::SKF_AD_PKTTYPE),
            skip_if(libc::PACKET_OUTGOING.into(), (5, 0)),
            load(libc::SKF_AD_VLAN_TAG_PRESENT),
            skip_if(0, (2, 0)),
            load(libc::SKF_AD_VLAN_TPID),
            skip_if(libc::ETH_P_8021Q as u32, (0, 1)),
            step(libc::BPF_RET | libc::BPF_K, (0, 0), u32::MAX),
            step(libc::BPF_RET | libc::BPF_K, (0, 0), 0),
        ];
        let program = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
        self.set(libc::SOL_SOCKET, libc::SO_ATTACH_FILTER, &program)
    }

    /// Opens the interface's filter until the socket is closed, even by a crash.
    pub fn join(&self, interface: u32, kind: c_int, address: Option<[u8; 6]>) -> io::Result<()> {
        let [a, b, c, d, e, f] = address.unwrap_or_default();
        let request = libc::packet_mreq {
            mr_ifindex: interface as c_int,
            mr_type: kind as u16,
            mr_alen: if address.is_some() { 6 } else { 0 },
            mr_address: [a, b, c, d, e, f, 0, 0],
        };
        self.set(libc::SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP, &request)
    }

    /// When its ring is full, the driver waits for the socket to be writable, with no time limit.
    pub fn would_block(&self) -> bool {
        let mut queued: c_int = 0;
        // SAFETY: this request writes one `int`.
        unsafe { libc::ioctl(self.fd, libc::TIOCOUTQ, &raw mut queued) };
        queued >= self.writable_below
    }

    /// Reads the oldest frame that was too long for the ring, or only looks at it.
    pub fn long_frame(&self, buffer: &mut [u8], peek: bool) -> Option<usize> {
        let flags = libc::MSG_DONTWAIT | if peek { libc::MSG_PEEK } else { 0 };
        // SAFETY: the kernel writes at most `buffer.len()` bytes.
        unsafe { libc::recv(self.fd, buffer.as_mut_ptr().cast(), buffer.len(), flags) }
            .try_into()
            .ok()
    }

    pub fn clear_error(&self) {
        let _ = self.get::<1>(libc::SOL_SOCKET, libc::SO_ERROR);
    }

    /// The frames that found the ring full since the last call.
    pub fn take_missed(&self) -> u64 {
        let statistics = self.get::<2>(libc::SOL_PACKET, libc::PACKET_STATISTICS);
        statistics.map_or(0, |[_, drops]| u64::from(drops as u32))
    }

    fn set<T>(&self, level: c_int, name: c_int, value: &T) -> io::Result<()> {
        socket_options::set(self.descriptor(), level, name, value)
    }

    fn get<const N: usize>(&self, level: c_int, name: c_int) -> io::Result<[c_int; N]> {
        let (mut value, mut len) = ([0; N], size_of::<[c_int; N]>() as libc::socklen_t);
        // SAFETY: the kernel writes at most `len` bytes, and any bytes are valid integers.
        os(unsafe { libc::getsockopt(self.fd, level, name, value.as_mut_ptr().cast(), &mut len) })?;
        Ok(value)
    }
}
