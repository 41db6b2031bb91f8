//! A device's queues. DPDK lets one thread use a queue at a time, which `&mut` enforces.

use std::os::fd::BorrowedFd;
use std::sync::Arc;

use arrayvec::ArrayVec;

use crate::device::Port;
use crate::packet_socket::PacketSocket;
use crate::{Frame, Mbuf, sys};

pub struct RxQueue {
    id: (u16, u16),
    port: Arc<Port>,
}

impl RxQueue {
    pub(crate) fn new(port: &Arc<Port>, queue: u16) -> Self {
        Self { id: (port.id, queue), port: Arc::clone(port) }
    }

    /// Appends what has arrived to `burst`.
    #[inline(always)]
    pub fn receive<const N: usize>(&mut self, burst: &mut ArrayVec<Mbuf, N>) {
        let (len, room) = (burst.len(), burst.remaining_capacity().min(u16::MAX.into()) as u16);
        // SAFETY: the port runs while we hold it, and the queue is ours. The driver writes at most
        // `room` pointers to mbufs that it gives up, and `Mbuf` is such a pointer.
        unsafe {
            let spare = burst.as_mut_ptr().add(len).cast();
            let count = sys::bierd_rx_burst(self.id.0, self.id.1, spare, room);
            burst.set_len(len + usize::from(count));
        }
    }

    /// A descriptor that is readable when frames wait, if the driver has one.
    pub fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        self.port.sockets.first().map(PacketSocket::descriptor)
    }

    /// Forgets what keeps the descriptor ready though no frame waits: that the interface went down,
    /// or a long frame that nobody has asked for.
    pub fn clear_descriptor(&self) {
        if let Some(socket) = self.port.sockets.first() {
            socket.clear_error();
            socket.long_frame(&mut [], false);
        }
    }

    /// The whole of a frame of which the kernel's ring held only `start`, or else `start`.
    pub fn whole_frame<'a>(&self, start: &'a [u8], buffer: &'a mut [u8]) -> &'a [u8] {
        // The driver has put a VLAN tag back, which the socket's copy lacks.
        let tag = if start.get(12..14) == Some(&[0x81, 0]) { 4 } else { 0 };
        let (Some(socket), Some(after_tag)) = (self.port.sockets.first(), start.get(12 + tag..))
        else {
            return start;
        };
        match socket.long_frame(&mut buffer[tag..], true) {
            Some(len)
                if buffer[..tag + len]
                    .get(12 + tag..)
                    .is_some_and(|whole| whole.starts_with(after_tag)) =>
            {
                socket.long_frame(&mut [], false);
                buffer[..12 + tag].copy_from_slice(&start[..12 + tag]);
                &buffer[..tag + len]
            }
            _ => start,
        }
    }
}

pub struct TxQueue {
    id: (u16, u16),
    kernel_backed: bool,
    port: Arc<Port>,
}

impl TxQueue {
    pub(crate) fn new(port: &Arc<Port>, queue: u16) -> Self {
        let kernel_backed = !port.sockets.is_empty();
        Self { id: (port.id, queue), kernel_backed, port: Arc::clone(port) }
    }

    /// Sends from the front of `batch`, and leaves there what the device had no room for.
    #[inline]
    pub fn send<const N: usize>(&mut self, batch: &mut ArrayVec<Frame, N>) {
        if self.kernel_backed
            && self.port.sockets.get(usize::from(self.id.1)).is_some_and(PacketSocket::would_block)
        {
            return;
        }
        let (frames, len) = (batch.as_mut_ptr(), batch.len());
        let mut sent = 0;
        while sent < len {
            let offered = (len - sent).min(u16::MAX.into()) as u16;
            // SAFETY: the port runs while we hold it, and the queue is ours. The driver takes over
            // the frames that it counts, and those leave `batch` below without being dropped.
            let count = unsafe {
                sys::bierd_tx_burst(self.id.0, self.id.1, frames.add(sent).cast(), offered)
            };
            sent += usize::from(count);
            // Some drivers take a limited number at once. af_packet stops only when it is full.
            if count == 0 || self.kernel_backed {
                break;
            }
        }
        // SAFETY: the frames from `sent` to `len` are still ours, and move to the front.
        unsafe {
            if sent < len {
                frames.copy_from(frames.add(sent), len - sent);
            }
            batch.set_len(len - sent);
        }
    }
}
