//! DPDK's af_xdp driver on an interface that the kernel goes on using.
//!
//! The driver never returns the mbufs that it has lent to the kernel. So each queue has a pool of its
//! own, which goes with it, and frames are copied out of that pool as the driver copies them in.

use std::ffi::c_void;
use std::os::fd::{AsFd, BorrowedFd};
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicUsize, Ordering};

use arrayvec::ArrayVec;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};

use super::reception::{Losses, count};
use super::socket::Socket;
use super::xdp_program::Program;
use crate::error::{Error, check};
use crate::port::{DeviceDrops, Port};
use crate::setup::Setup;
use crate::{Eal, Frame, Interface, Mbuf, Stash, burst, sys};

/// The driver lends the kernel this many buffers, whatever the size of its rings.
const DESCRIPTORS: u16 = 2048;
/// For those, for full transmit and completion rings, and for the caches of two workers.
const BUFFERS: u32 = 3 * DESCRIPTORS as u32 + 512;
/// Without zero-copy, the kernel sends at most this many frames in one call.
const KERNEL_BATCH: usize = 32;

/// A frame lies in one page, behind DPDK's and the kernel's headroom.
pub(super) const MAX_MTU: u16 = 3500;
/// The frames of further queues come through the packet socket.
const MAX_QUEUES: u32 = 8;

/// Why an interface cannot be used through XDP.
#[derive(Debug, thiserror::Error)]
pub enum XdpObstacle {
    /// A tagged frame would be taken for an untagged one.
    #[error("its NIC hides VLAN tags from XDP; turn rxvlan off with ethtool")]
    StripsTags,
    #[error("its MTU is {0}; lower it to {MAX_MTU}, or use af_packet")]
    Mtu(u32),
}

impl XdpObstacle {
    pub fn find(interface: &Interface) -> Option<Self> {
        // A veth's tags are up to its peer.
        if interface.strips_tags() && interface.driver().is_none_or(|name| name != "veth") {
            return Some(Self::StripsTags);
        }
        interface.mtu().ok().filter(|mtu| *mtu > MAX_MTU.into()).map(Self::Mtu)
    }
}

/// The memory of one queue, which the kernel knows as its UMEM.
struct Umem {
    pool: NonNull<sys::rte_mempool>,
    bound: Option<Bound>,
}

struct Bound {
    socket: Socket,
    inode: u64,
    handle: *mut c_void,
}

// SAFETY: the pointers are used only to free what they point to, which any thread may do.
unsafe impl Send for Umem {}
// SAFETY: as for `Send`.
unsafe impl Sync for Umem {}

impl Drop for Umem {
    fn drop(&mut self) {
        // SAFETY: the port is closed, and no mbuf of the pool has left this module. Deleting the
        // handle closes the socket, so while that is open the handle is valid.
        unsafe {
            // DPDK 22.11.11 forgets this, and the queue would stay taken.
            if let Some(bound) = self.bound.take().filter(|it| it.socket.inode() == Some(it.inode))
            {
                sys::bierd_xdp_umem_delete(bound.handle);
            }
            sys::bierd_xdp_pool_free(self.pool.as_ptr());
        }
    }
}

/// The fields are dropped in this order.
pub(crate) struct Xdp {
    program: Program,
    /// Readable when one of the sockets is, or the packet socket.
    readiness: Epoll,
    port: Port,
    queues: Vec<Umem>,
}

impl Xdp {
    pub(super) fn open(
        eal: Eal,
        interface: &Interface,
        packet_socket: BorrowedFd<'_>,
    ) -> Result<Self, Error> {
        const ACTION: &str = "attach the XDP program";
        static DEVICES: AtomicUsize = AtomicUsize::new(0);
        if let Some(obstacle) = XdpObstacle::find(interface) {
            return Err(Error::new(ACTION, obstacle.to_string()));
        }
        let name = interface.name().map_err(Error::os(ACTION))?;
        let queues = interface.queue_pairs().clamp(1, MAX_QUEUES) as u16;
        // This goes first: closing its port, the driver would remove somebody else's program.
        let program = interface.index().and_then(|index| Program::attach(index, queues));
        let program = program.map_err(|error| {
            let remedy = match error.raw_os_error() {
                Some(libc::EPERM) => "it needs CAP_BPF and the bpf call; run `bierd doctor`",
                Some(libc::EBUSY | libc::EEXIST) => "remove the one that `ip link` shows there",
                _ => "it needs Linux 5.9, and a driver that has XDP at this MTU; or use af_packet",
            };
            Error::os(ACTION)(error).advise(remedy)
        })?;
        let number = DEVICES.fetch_add(1, Ordering::Relaxed);
        let arguments =
            format!("net_af_xdp_if{number},iface={name},queue_count={queues},busy_budget=0");
        let port = Port::open(eal, &arguments)
            .map_err(|error| error.advise("is DPDK's af_xdp driver installed?"))?;
        let readiness = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)
            .map_err(|error| Error::os("watch the sockets")(error.into()))?;
        let mut xdp = Self { program, readiness, port, queues: Vec::new() };
        xdp.watch(packet_socket)?;
        xdp.start(queues)?;
        for (queue, socket) in (0..).zip(xdp.sockets()) {
            xdp.watch(socket.descriptor())?;
            xdp.program.direct(queue, socket.descriptor()).map_err(Error::os(ACTION))?;
        }
        Ok(xdp)
    }

    fn watch(&self, socket: BorrowedFd<'_>) -> Result<(), Error> {
        let added = self.readiness.add(socket, EpollEvent::new(EpollFlags::EPOLLIN, 0));
        added.map_err(|error| Error::os("watch the sockets")(error.into()))
    }

    fn start(&mut self, queues: u16) -> Result<(), Error> {
        const ACTION: &str = "open an XDP socket";
        let id = self.port.id;
        let setup = Setup { mtu: 1500, rx_queues: queues, tx_queues: queues, ..Setup::default() };
        // SAFETY: the port is ours and has no queues yet. Each pool and socket lasts until after the
        // port is closed, and a null configuration asks for the driver's defaults.
        unsafe {
            check("configure the device", sys::bierd_configure(id, &setup))?;
            for queue in 0..queues {
                let pool = NonNull::new(sys::bierd_xdp_pool_create(BUFFERS));
                let pool = pool.ok_or_else(|| Error::last("make the buffers for XDP"))?;
                let mut found = sys::bierd_xdp_socket::default();
                let status =
                    sys::bierd_xdp_queue_setup(id, queue, DESCRIPTORS, pool.as_ptr(), &mut found);
                let socket = Socket::borrow(found.descriptor);
                let bound = socket.inode().map(|inode| Bound { socket, inode, handle: found.umem });
                let hidden = bound.is_none();
                self.queues.push(Umem { pool, bound });
                check(ACTION, status).map_err(|error| {
                    error.advise(
                        "it needs AF_XDP, CAP_NET_RAW, CAP_IPC_LOCK, and the queue to itself",
                    )
                })?;
                if hidden {
                    return Err(Error::new(ACTION, "this DPDK hides it from us; use af_packet"));
                }
                let status = sys::rte_eth_tx_queue_setup(id, queue, DESCRIPTORS, !0, ptr::null());
                check("set up a transmit queue", status)?;
            }
            check("start the device", sys::bierd_start_gently(id))
        }
    }

    fn sockets(&self) -> impl Iterator<Item = &Socket> {
        self.queues.iter().flat_map(|queue| &queue.bound).map(|bound| &bound.socket)
    }

    pub fn port(&self) -> &Port {
        &self.port
    }

    pub fn queues(&self) -> u16 {
        self.queues.len() as u16
    }

    pub(super) fn descriptor(&self) -> BorrowedFd<'_> {
        self.readiness.0.as_fd()
    }

    pub(super) fn clear_errors(&self) {
        self.sockets().for_each(Socket::clear_error);
    }

    /// The driver's own counts leave out the frames that found the ring full.
    pub(super) fn drops(&self) -> DeviceDrops {
        const XDP_STATISTICS: libc::c_int = 7;
        let mut drops = DeviceDrops::default();
        for socket in self.sockets() {
            let statistics = socket.get::<u64, 6>(libc::SOL_XDP, XDP_STATISTICS);
            let [rx_dropped, _, tx_invalid, rx_ring_full, ..] = statistics.unwrap_or_default();
            drops.rx_missed += rx_dropped + rx_ring_full;
            drops.tx_errors += tx_invalid;
        }
        drops
    }

    /// # Safety
    /// The receive queue is the caller's alone.
    pub(super) unsafe fn receive<const N: usize>(
        &self,
        queue: u16,
        stash: &mut Stash,
        losses: &Losses,
        burst: &mut ArrayVec<Mbuf, N>,
    ) {
        let mut lent = ArrayVec::<Mbuf, N>::new();
        // SAFETY: the port runs, and the caller has the queue.
        unsafe { burst::receive(self.port.id, queue, &mut lent, burst.remaining_capacity()) };
        for frame in lent {
            let Some(mut copy) = stash.copy_of(frame.data()) else {
                count(&losses.rx_no_buffer);
                continue;
            };
            wire::offload::finish_checksums(copy.data_mut());
            burst.push(copy);
        }
    }

    /// Leaves in `batch` what the ring had no room for.
    ///
    /// # Safety
    /// The transmit queue is the caller's alone, and no frame is longer than [`MAX_MTU`] allows.
    pub(super) unsafe fn send<const N: usize>(
        &self,
        queue: u16,
        losses: &Losses,
        batch: &mut ArrayVec<Frame, N>,
    ) {
        // The driver would read a chain as if it were one segment.
        if batch.iter().any(|frame| frame.segments().nth(1).is_some()) {
            return;
        }
        let offered = batch.len();
        // SAFETY: the port runs, and the caller has the queue.
        unsafe { burst::send(self.port.id, queue, batch) };
        let Some(socket) = self.sockets().nth(queue.into()) else { return };
        // What a busy NIC leaves in the ring goes with the next batch.
        let (mut calls, mut refusals) = (offered / KERNEL_BATCH + 2, 0);
        while calls > 0 && refusals < DESCRIPTORS {
            match socket.flush().map_err(|error| error.raw_os_error()) {
                Err(Some(libc::EAGAIN)) => calls -= 1,
                // The kernel has taken a frame from the ring, and the interface has dropped it.
                Err(Some(libc::EBUSY)) => {
                    count(&losses.tx_errors);
                    refusals += 1;
                }
                _ => break,
            }
        }
    }
}
