//! One batch of frames for each device, sent when a burst is done.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use arrayvec::ArrayVec;
use ffi::{Frame, Stash, TxQueue};
use tables::{Counters, DeviceId, Drop, Exchange, MAX_DEVICES};

use crate::payload::Payload;
use crate::spread::Mailbox;

pub(crate) type Frames = ArrayVec<Frame, { 2 * crate::BURST }>;

/// With more copies than this under way, the pool's cache overflows into its ring, from which
/// buffers come back cold.
const MOST_IN_FLIGHT: usize = 256;

/// How a worker reaches a device.
pub(crate) enum Sink {
    Queue(TxQueue),
    /// The device has too few queues, so this other worker sends for us.
    Relay(usize),
}

#[derive(Default)]
struct Batch {
    frames: Frames,
    bytes: usize,
}

pub(crate) struct Egress {
    pub stash: Stash,
    /// A payload of at least this size is shared among its copies.
    pub share_from: usize,
    batches: [Batch; MAX_DEVICES],
    sinks: Vec<Sink>,
    worker: usize,
    exchange: Arc<Exchange>,
    mailboxes: Arc<[Mailbox]>,
}

impl Egress {
    pub fn new(
        stash: Stash,
        share_from: usize,
        sinks: Vec<Sink>,
        worker: usize,
        (exchange, mailboxes): (Arc<Exchange>, Arc<[Mailbox]>),
    ) -> Self {
        let batches = Default::default();
        Self { stash, share_from, batches, sinks, worker, exchange, mailboxes }
    }

    /// Queues a copy of `payload` behind `header` bytes, which `write` fills.
    #[inline(always)]
    pub fn copy(
        &mut self,
        device: DeviceId,
        payload: &mut impl Payload,
        header: usize,
        write: impl FnOnce(&mut [u8], &[u8]),
    ) {
        let size = header + payload.size();
        match payload.frame(&mut self.stash, header, write) {
            Some(frame) => self.push(device, frame, size),
            None => self.lose(device, Drop::CopyNoBuffer, 1),
        }
    }

    #[inline(always)]
    pub fn push(&mut self, device: DeviceId, frame: Frame, size: usize) {
        let index = usize::from(device) % MAX_DEVICES;
        let batch = &mut self.batches[index];
        // A full batch is sent at once, so there is always room.
        drop(batch.frames.try_push(frame));
        batch.bytes += size;
        if batch.frames.is_full() {
            self.send(index);
        }
    }

    /// Sends early when a burst has made many copies.
    #[inline(always)]
    pub fn relieve(&mut self) {
        if self.stash.drawn > MOST_IN_FLIGHT {
            self.flush();
        }
    }

    #[inline(never)]
    pub fn flush(&mut self) {
        self.stash.drawn = 0;
        for device in 0..self.sinks.len().min(MAX_DEVICES) {
            if !self.batches[device].frames.is_empty() {
                self.send(device);
            }
        }
    }

    /// Counts copies that cannot leave by `device`.
    #[cold]
    pub fn lose(&self, device: DeviceId, reason: Drop, copies: usize) {
        self.counters().devices[usize::from(device)].drops[reason].add(copies as u64);
    }

    fn counters(&self) -> &Counters {
        &self.exchange.counters[self.worker]
    }

    /// Empties a batch. What the device does not take is dropped: waiting would stall the others.
    #[inline(never)]
    fn send(&mut self, device: usize) {
        let Batch { frames, bytes } = &mut self.batches[device];
        let (count, bytes) = (frames.len(), std::mem::take(bytes));
        let up = self.exchange.links.get(device).is_some_and(|link| link.load(Ordering::Relaxed));
        match self.sinks.get_mut(device) {
            Some(Sink::Queue(queue)) if up => {
                queue.send(frames);
                let unsent: usize = frames.iter().map(Frame::size).sum();
                let sent = &self.exchange.counters[self.worker].devices[device].tx;
                sent.add(count - frames.len(), bytes - unsent);
            }
            Some(Sink::Relay(worker)) if up => {
                self.mailboxes[*worker].relay(device as DeviceId, frames);
                self.exchange.worker_bells[*worker].ring();
            }
            _ => {}
        }
        let unsent = frames.len();
        if unsent > 0 {
            frames.clear();
            let reason = if up { Drop::CopyQueueFull } else { Drop::CopyLinkDown };
            self.lose(device as DeviceId, reason, unsent);
        }
    }
}
