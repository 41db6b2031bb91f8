//! A socket under DPDK's af_packet driver, and its two rings.

use std::ffi::c_int;
use std::os::fd::{BorrowedFd, RawFd};
use std::{fs, io};

use super::ring::Ring;
use super::socket::Socket;
use crate::sys;

/// What a packet socket can ask the interface to let in, beside its own address.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Membership {
    AllMulticast,
    Promiscuous,
    Unicast([u8; 6]),
}

pub(super) struct PacketSocket {
    socket: Socket,
    pub rx: Ring,
    pub tx: Ring,
}

impl PacketSocket {
    /// # Safety
    /// `fd` is one of `shape`'s, and its port stays open for as long as the result is used.
    pub unsafe fn adopt(fd: RawFd, shape: &sys::bierd_packet_sockets) -> io::Result<Self> {
        // SAFETY: the caller keeps it open.
        let socket = unsafe { Socket::borrow(fd) };
        let size: c_int = 64 << 20;
        socket
            .set(libc::SOL_SOCKET, libc::SO_SNDBUFFORCE, &size)
            .or_else(|_| socket.set(libc::SOL_SOCKET, libc::SO_SNDBUF, &size))?;
        // A frame that the ring cuts short is then also queued whole.
        socket.set(libc::SOL_PACKET, libc::PACKET_COPY_THRESH, &(1 as c_int))?;
        socket
            .set(libc::SOL_SOCKET, libc::SO_RCVBUFFORCE, &(size / 8))
            .or_else(|_| socket.set(libc::SOL_SOCKET, libc::SO_RCVBUF, &size))?;

        let (slot_size, slots) = (shape.slot_size as usize, shape.slots as usize);
        let (start, len) = mapping(&socket)?;
        if slots == 0 || len != 2 * slots * slot_size {
            return Err(io::Error::other(
                "framesz must divide blocksz, and framecnt fill its blocks",
            ));
        }
        // SAFETY: the driver has mapped both rings there, one behind the other, until it closes.
        let [rx, tx] = [0, len / 2].map(|at| unsafe { Ring::new(start + at, slot_size, slots) });
        Ok(Self { socket, rx, tx })
    }

    pub fn descriptor(&self) -> BorrowedFd<'_> {
        self.socket.descriptor()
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
        self.socket.set(libc::SOL_SOCKET, libc::SO_ATTACH_FILTER, &program)
    }

    /// Opens the interface's filter until the socket is closed, even by a crash, or closes it.
    pub fn set_member(&self, interface: u32, of: Membership, member: bool) -> io::Result<()> {
        let (kind, address) = match of {
            Membership::AllMulticast => (libc::PACKET_MR_ALLMULTI, None),
            Membership::Promiscuous => (libc::PACKET_MR_PROMISC, None),
            Membership::Unicast(address) => (libc::PACKET_MR_UNICAST, Some(address)),
        };
        let [a, b, c, d, e, f] = address.unwrap_or_default();
        let request = libc::packet_mreq {
            mr_ifindex: interface as c_int,
            mr_type: kind as u16,
            mr_alen: if address.is_some() { 6 } else { 0 },
            mr_address: [a, b, c, d, e, f, 0, 0],
        };
        let name = if member { libc::PACKET_ADD_MEMBERSHIP } else { libc::PACKET_DROP_MEMBERSHIP };
        self.socket.set(libc::SOL_PACKET, name, &request)
    }

    /// Reads the oldest frame that was too long for the ring, behind its offload header.
    pub fn long_frame(&self, buffer: &mut [u8]) -> Option<usize> {
        // The first call may only report that the interface has been down.
        self.socket.receive(buffer).or_else(|_| self.socket.receive(buffer)).ok()
    }

    /// Has the kernel send what waits in the transmit ring.
    pub fn flush(&self) {
        let _ = self.socket.flush();
    }

    pub fn is_unbound(&self) -> bool {
        self.socket.interface().is_ok_and(|index| index < 0)
    }

    pub fn clear_error(&self) {
        self.socket.clear_error();
    }

    /// The frames that found the ring full since the last call.
    pub fn take_missed(&self) -> u64 {
        let statistics = self.socket.get::<u32, 2>(libc::SOL_PACKET, libc::PACKET_STATISTICS);
        statistics.map_or(0, |[_, drops]| drops.into())
    }
}

/// Where the driver has mapped the socket's rings, and their length.
fn mapping(socket: &Socket) -> io::Result<(usize, usize)> {
    let name = format!("socket:[{}]", socket.inode().unwrap_or_default());
    let maps = fs::read_to_string("/proc/self/maps")?;
    let range = maps.lines().find(|line| line.ends_with(&name)).and_then(|line| {
        let (start, end) = line.split_once(' ')?.0.split_once('-')?;
        let start = usize::from_str_radix(start, 16).ok()?;
        Some((start, usize::from_str_radix(end, 16).ok()? - start))
    });
    range.ok_or_else(|| io::Error::other("its rings are not in /proc/self/maps"))
}
