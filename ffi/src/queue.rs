//! A device's queues. DPDK lets one thread use a queue at a time, which `&mut` enforces.

use std::os::fd::BorrowedFd;
use std::sync::Arc;

use arrayvec::ArrayVec;

use crate::kernel::{KernelLink, Reception};
use crate::port::Port;
use crate::setup::Setup;
use crate::{Frame, Mbuf, Pool, burst};

/// What a device and its queues share, and the last of them closes.
pub(crate) struct Attached {
    /// It uses the port's sockets, and so goes first.
    pub kernel: Option<KernelLink>,
    pub port: Port,
}

impl Attached {
    /// The caller has seen that the port runs with `setup`, and that no other queues exist.
    pub fn queues(self: &Arc<Self>, setup: &Setup, pool: Pool) -> (Vec<RxQueue>, Vec<TxQueue>) {
        let (port, on_kernel) = (self.port.id, self.kernel.is_some());
        let rx = |queue| {
            let reception = on_kernel.then(|| Box::new(Reception::new(pool)));
            RxQueue { port, queue, reception, attached: Arc::clone(self) }
        };
        let tx = |queue| TxQueue { port, queue, on_kernel, attached: Arc::clone(self) };
        let xdp = self.kernel.as_ref().and_then(KernelLink::xdp);
        let senders = xdp.map_or(setup.tx_queues, |xdp| xdp.queues().min(setup.tx_queues));
        ((0..setup.rx_queues).map(rx).collect(), (0..senders).map(tx).collect())
    }
}

pub struct RxQueue {
    port: u16,
    queue: u16,
    /// For a kernel interface.
    reception: Option<Box<Reception>>,
    attached: Arc<Attached>,
}

impl RxQueue {
    /// Appends what has arrived to `burst`. The frames are as a NIC would have sent them, even where
    /// a kernel has left that work undone.
    #[inline(always)]
    pub fn receive<const N: usize>(&mut self, burst: &mut ArrayVec<Mbuf, N>) {
        // SAFETY: the port runs while we hold it, and the queue is ours.
        unsafe {
            match (&mut self.reception, &self.attached.kernel) {
                (Some(reception), Some(kernel)) => kernel.receive(reception, burst),
                _ => _ = burst::receive(self.port, self.queue, burst, N),
            }
        }
    }

    /// A descriptor that is readable when frames wait, if the driver has one.
    pub fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        self.attached.kernel.as_ref().map(KernelLink::descriptor)
    }

    /// Forgets what keeps the descriptor ready though no frame waits: that the interface went down.
    pub fn clear_descriptor(&self) {
        if let Some(kernel) = &self.attached.kernel {
            kernel.clear_errors();
        }
    }
}

pub struct TxQueue {
    port: u16,
    queue: u16,
    on_kernel: bool,
    attached: Arc<Attached>,
}

impl TxQueue {
    /// Sends `batch`, and leaves there what the device had no room for or refused. That is the end
    /// of the batch, unless the result has a bit for the place that each of those frames had: a
    /// kernel can refuse one frame and take the next.
    #[inline]
    pub fn send<const N: usize>(&mut self, batch: &mut ArrayVec<Frame, N>) -> u64 {
        // SAFETY: the port runs while we hold it, and the queue is ours.
        unsafe {
            if self.on_kernel
                && let Some(kernel) = &self.attached.kernel
            {
                return kernel.send(self.queue, batch);
            }
            burst::send(self.port, self.queue, batch);
        }
        0
    }
}
