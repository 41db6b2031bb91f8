//! The last stage: a batch of frames for each device, sent when it is full or the burst is done.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use ffi::{Frame, TxQueue};
use tables::{Account, DeviceId, Drop, Exchange, MAX_DEVICES};

use crate::batch::Batch;
use crate::ledger::{Ledger, Watcher};
use crate::mailbox::Mailbox;
use crate::vectors::rarely;

/// With more copies than this in the making, their buffers would leave the cache and the pool's.
const MOST_COPIES: usize = 384;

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
    /// By device: 1 if something may be waiting.
    pending: [u8; MAX_DEVICES],
    /// About how many copies have been made since all batches were last sent.
    copies: usize,
    /// Whether frames of the control core wait for room in a device.
    pub is_holding: bool,
    pub sinks: [Sink; MAX_DEVICES],
    exchange: Arc<Exchange>,
    mailboxes: Arc<[Mailbox]>,
}

impl Transmitter {
    pub fn new(exchange: Arc<Exchange>, mailboxes: Arc<[Mailbox]>) -> Self {
        let (batches, sinks) = Default::default();
        Self { batches, pending: [0; _], copies: 0, is_holding: false, sinks, exchange, mailboxes }
    }

    /// Prepares for one packet's `copies`.
    #[inline(always)]
    pub fn expect(&mut self, copies: usize, ledger: &mut Ledger<'_, impl Watcher>) {
        if self.copies >= MOST_COPIES {
            rarely();
            self.flush_unless_relayed(ledger);
        }
        self.copies += copies;
    }

    /// Has the frames that are queued now wait for room in their devices, ahead of all later ones.
    pub fn insist(&mut self) {
        self.batches.iter_mut().for_each(Batch::insist);
    }

    /// Queues a frame of `size` bytes.
    #[inline(always)]
    pub fn push(
        &mut self,
        device: DeviceId,
        account: Account,
        frame: Frame,
        size: usize,
        ledger: &mut Ledger<'_, impl Watcher>,
    ) {
        let index = usize::from(device) % MAX_DEVICES;
        self.pending[index] = 1;
        if self.batches[index].is_full() {
            return self.send_and_push(device, account, frame, size, ledger);
        }
        self.batches[index].push(frame, size, account);
    }

    #[cold]
    #[inline(never)]
    fn send_and_push(
        &mut self,
        device: DeviceId,
        account: Account,
        frame: Frame,
        size: usize,
        ledger: &mut Ledger<'_, impl Watcher>,
    ) {
        let index = usize::from(device) % MAX_DEVICES;
        self.send(index, ledger);
        self.batches[index].push(frame, size, account);
    }

    /// Sends all that waits.
    #[inline(always)]
    pub fn flush(&mut self, ledger: &mut Ledger<'_, impl Watcher>) {
        self.is_holding = false;
        self.flush_those(ledger, |_, _| true);
    }

    /// Sends all but what another worker will, whose mailbox would fill with single frames.
    #[inline(never)]
    pub fn flush_unless_relayed(&mut self, ledger: &mut Ledger<'_, impl Watcher>) {
        self.flush_those(ledger, |this, index| {
            !matches!(this.sinks[index], Sink::Relay(_)) || !this.is_up(index)
        });
    }

    #[inline(always)]
    fn flush_those(
        &mut self,
        ledger: &mut Ledger<'_, impl Watcher>,
        is_due: impl Fn(&Self, usize) -> bool,
    ) {
        self.copies = 0;
        for start in (0..MAX_DEVICES).step_by(8) {
            let mut pending = u64::from_le_bytes(self.pending.as_chunks().0[start / 8]);
            while pending != 0 {
                let index = start + pending.trailing_zeros() as usize / 8;
                if is_due(self, index) {
                    self.send(index, ledger);
                    self.pending[index] = (!self.batches[index].frames().is_empty()).into();
                }
                pending &= pending - 1;
            }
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
        self.send(index, ledger);
        std::mem::swap(batch, &mut self.batches[index]);
        self.send(index, ledger);
        std::mem::swap(batch, &mut self.batches[index]);
    }

    #[inline(always)]
    fn is_up(&self, index: usize) -> bool {
        self.exchange.links.get(index).is_some_and(|link| link.load(Ordering::Relaxed))
    }

    /// Data that the device does not take is dropped: waiting would stall the others.
    #[inline(never)]
    fn send(&mut self, index: usize, ledger: &mut Ledger<'_, impl Watcher>) {
        let (device, up) = (index as DeviceId, self.is_up(index));
        let batch = &mut self.batches[index];
        let (reason, lost) = match &mut self.sinks[index] {
            _ if batch.frames().is_empty() => return,
            Sink::Queue(queue) if up => {
                ledger.watcher.sending(device, batch.new_frames());
                (Drop::CopyQueueFull, batch.send(queue, device, ledger.counters))
            }
            Sink::Relay(worker) if up => {
                self.mailboxes[*worker].frames.send(|item| {
                    item.0 = device;
                    std::mem::swap(&mut item.1, batch);
                });
                self.exchange.worker_bells[*worker].ring();
                (Drop::CopyQueueFull, batch.discard())
            }
            _ => (Drop::CopyLinkDown, batch.discard()),
        };
        self.is_holding |= !batch.frames().is_empty();
        if lost > 0 {
            ledger.lose_copies(device, reason, lost);
        }
    }
}
