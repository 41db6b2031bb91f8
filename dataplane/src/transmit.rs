//! The last stage: a batch of frames for each device, sent when it is full or the burst is done.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use ffi::{Frame, TxQueue};
use tables::{Account, DeviceId, Drop, Exchange, MAX_DEVICES};

use crate::batch::Batch;
use crate::ledger::{Ledger, Watcher};
use crate::mailbox::Mailbox;

/// How a worker reaches a device.
#[derive(Default)]
pub(crate) enum Sink {
    Queue(TxQueue),
    /// The device has too few queues, so this other worker sends for us.
    Relay(usize),
    /// The device has gone, or is being set up.
    #[default]
    Absent,
}

pub(crate) struct Transmitter {
    batches: [Batch; MAX_DEVICES],
    /// A bit for each device for which something may be waiting.
    pending: u32,
    pub sinks: [Sink; MAX_DEVICES],
    exchange: Arc<Exchange>,
    mailboxes: Arc<[Mailbox]>,
}

const _: () = assert!(MAX_DEVICES <= u32::BITS as usize);

impl Transmitter {
    pub fn new(exchange: Arc<Exchange>, mailboxes: Arc<[Mailbox]>) -> Self {
        let (batches, sinks) = Default::default();
        Self { batches, pending: 0, sinks, exchange, mailboxes }
    }

    /// Queues a frame of `size` bytes.
    #[inline(always)]
    pub fn push(
        &mut self,
        device: DeviceId,
        frame: Frame,
        size: usize,
        account: Account,
        ledger: &mut Ledger<'_, impl Watcher>,
    ) {
        let index = usize::from(device) % MAX_DEVICES;
        ledger.watcher.copied(device, &frame);
        self.pending |= 1 << index;
        if self.batches[index].is_full() {
            return self.send_and_push(index, frame, size, account, ledger);
        }
        self.batches[index].push(frame, size, account);
    }

    #[cold]
    #[inline(never)]
    fn send_and_push(
        &mut self,
        index: usize,
        frame: Frame,
        size: usize,
        account: Account,
        ledger: &mut Ledger<'_, impl Watcher>,
    ) {
        self.send(index, ledger);
        self.batches[index].push(frame, size, account);
    }

    /// Sends all that waits.
    #[inline(always)]
    pub fn flush(&mut self, ledger: &mut Ledger<'_, impl Watcher>) {
        while self.pending != 0 {
            self.send(self.pending.trailing_zeros() as usize, ledger);
            self.pending &= self.pending - 1;
        }
    }

    /// Sends another worker's batch, between two bursts of our own, and leaves it empty.
    pub fn relay(
        &mut self,
        device: DeviceId,
        batch: &mut Batch,
        ledger: &mut Ledger<'_, impl Watcher>,
    ) {
        let index = usize::from(device) % MAX_DEVICES;
        std::mem::swap(batch, &mut self.batches[index]);
        self.send(index, ledger);
    }

    /// Sends all but what another worker will, whose mailbox would fill with single frames.
    pub fn flush_unless_relayed(&mut self, ledger: &mut Ledger<'_, impl Watcher>) {
        for index in 0..MAX_DEVICES {
            let is_relayed = matches!(self.sinks[index], Sink::Relay(_)) && self.is_up(index);
            if !is_relayed && !self.batches[index].frames().is_empty() {
                self.send(index, ledger);
            }
        }
    }

    #[inline(always)]
    fn is_up(&self, index: usize) -> bool {
        self.exchange.links.get(index).is_some_and(|link| link.load(Ordering::Relaxed))
    }

    /// Empties a batch. What the device does not take is dropped: waiting would stall the others.
    #[inline(never)]
    fn send(&mut self, index: usize, ledger: &mut Ledger<'_, impl Watcher>) {
        let (device, up) = (index as DeviceId, self.is_up(index));
        let batch = &mut self.batches[index];
        let reason = match &mut self.sinks[index] {
            _ if batch.frames().is_empty() => return,
            Sink::Queue(queue) if up => {
                ledger.watcher.sending(device, batch.frames());
                batch.send(queue, device, ledger.counters);
                Drop::CopyQueueFull
            }
            Sink::Relay(worker) if up => {
                self.mailboxes[*worker].frames.send(|item| {
                    item.0 = device;
                    std::mem::swap(&mut item.1, batch);
                });
                self.exchange.worker_bells[*worker].ring();
                Drop::CopyQueueFull
            }
            _ => Drop::CopyLinkDown,
        };
        if !batch.frames().is_empty() {
            ledger.lose_copies(device, reason, batch.discard());
        }
    }
}
