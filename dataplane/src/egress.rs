//! One batch of frames for each device, sent when a burst is done.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use arrayvec::ArrayVec;
use ffi::{Frame, Payload, Stash, TxQueue};
use tables::{DeviceId, Drop, Exchange, MAX_DEVICES, Traffic};

use crate::BURST;
use crate::spread::Mailbox;
use crate::tap::Tap;

pub(crate) type Frames = ArrayVec<Frame, { 2 * BURST }>;

/// With more copies than this under way, buffers leave the processor's cache before they are sent.
const MOST_IN_FLIGHT: usize = BURST;

/// How a worker reaches a device.
pub(crate) enum Sink {
    Queue(TxQueue),
    /// The device has too few queues, so this other worker sends for us.
    Relay(usize),
}

#[derive(Default)]
struct Waiting {
    frames: Frames,
    bytes: usize,
    too_big: u64,
    no_buffer: u64,
}

pub(crate) struct Egress {
    pub stash: Stash,
    /// A payload of at least this size is shared among its copies.
    pub share_from: usize,
    waiting: [Waiting; MAX_DEVICES],
    /// A bit for each device for which something may be waiting.
    pending: u32,
    sinks: Vec<Sink>,
    worker: usize,
    exchange: Arc<Exchange>,
    mailboxes: Arc<[Mailbox]>,
    /// Where `sinks` are while frames go by way of the tap.
    diverted: Vec<Sink>,
    /// By device, what waits meanwhile for another worker. Traced packets are sent one by one, which
    /// would fill its mailbox.
    held: Vec<Frames>,
    pub tap: Box<Tap>,
}

/// A device's batch, with room for a burst of further frames.
pub(crate) struct Batch<'a> {
    waiting: &'a mut Waiting,
    stash: &'a mut Stash,
    /// Here the sum stays in a register.
    bytes: usize,
}

impl std::ops::Drop for Batch<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.waiting.bytes += self.bytes;
    }
}

impl Batch<'_> {
    /// Adds a copy of `payload`, unless that is above `longest`, behind `header` bytes from `write`.
    #[inline(always)]
    pub fn copy(
        &mut self,
        payload: &mut Payload,
        longest: usize,
        header: usize,
        write: impl FnOnce(&mut [u8], &[u8]),
    ) {
        let size = payload.size();
        if size > longest {
            self.waiting.too_big += 1;
        } else if let Some(frame) = payload.frame(self.stash, header, write) {
            self.push(frame, header + size);
        } else {
            self.waiting.no_buffer += 1;
        }
    }

    #[inline(always)]
    pub fn push(&mut self, frame: Frame, size: usize) {
        self.bytes += size;
        drop(self.waiting.frames.try_push(frame));
    }
}

impl Egress {
    pub fn new(
        stash: Stash,
        share_from: usize,
        sinks: Vec<Sink>,
        worker: usize,
        (exchange, mailboxes): (Arc<Exchange>, Arc<[Mailbox]>),
    ) -> Self {
        let (waiting, held) = (Default::default(), sinks.iter().map(|_| Frames::new()).collect());
        let (diverted, tap) = (Vec::new(), Box::new(Tap::new(Arc::clone(&exchange), worker)));
        Self {
            stash,
            share_from,
            waiting,
            pending: 0,
            sinks,
            worker,
            exchange,
            mailboxes,
            diverted,
            held,
            tap,
        }
    }

    /// Shows the tap every frame that is sent, until [`end_diversion`](Self::end_diversion).
    ///
    /// It hides the sinks. So `send` needs no test for watchers, beyond the one that finds a sink.
    #[cold]
    pub fn divert(&mut self) {
        self.tap.take_orders();
        self.diverted = std::mem::take(&mut self.sinks);
    }

    #[cold]
    pub fn end_diversion(&mut self) {
        self.sinks = std::mem::take(&mut self.diverted);
        for device in 0..self.held.len() {
            if !self.held[device].is_empty() {
                std::mem::swap(&mut self.waiting[device].frames, &mut self.held[device]);
                self.send(device);
            }
        }
    }

    #[cold]
    #[inline(never)]
    fn send_diverted(&mut self, device: usize, bytes: usize, up: bool) {
        if up {
            self.tap.sending(device as DeviceId, &self.waiting[device].frames);
        }
        self.waiting[device].bytes = bytes;
        self.sinks = std::mem::take(&mut self.diverted);
        if let Some(Sink::Relay(_)) = self.sinks.get(device).filter(|_| up) {
            let (frames, held) = (&mut self.waiting[device].frames, &mut self.held[device]);
            match held.remaining_capacity() >= frames.len() {
                true => held.extend(frames.drain(..)),
                false => std::mem::swap(frames, held),
            }
        }
        self.send(device);
        self.diverted = std::mem::take(&mut self.sinks);
    }

    #[inline(always)]
    pub fn batch(&mut self, device: DeviceId) -> Batch<'_> {
        let index = usize::from(device) % MAX_DEVICES;
        if self.waiting[index].frames.len() > BURST {
            self.send(index);
        }
        self.pending |= 1 << index;
        Batch { waiting: &mut self.waiting[index], stash: &mut self.stash, bytes: 0 }
    }

    /// Sends early when a burst has made many copies.
    #[inline(always)]
    pub fn relieve(&mut self) {
        if self.stash.drawn >= MOST_IN_FLIGHT {
            self.flush();
        }
    }

    #[inline(never)]
    pub fn flush(&mut self) {
        self.stash.drawn = 0;
        while self.pending != 0 {
            self.send(self.pending.trailing_zeros() as usize);
            self.pending &= self.pending - 1;
        }
    }

    /// Empties a batch. What the device does not take is dropped: waiting would stall the others.
    #[inline(never)]
    fn send(&mut self, device: usize) {
        let Waiting { frames, bytes, too_big, no_buffer } = &mut self.waiting[device];
        let Traffic { tx, drops, .. } = &self.exchange.counters[self.worker].devices[device];
        let (count, bytes) = (frames.len(), std::mem::take(bytes));
        let up = self.exchange.links.get(device).is_some_and(|link| link.load(Ordering::Relaxed));
        match self.sinks.get_mut(device) {
            Some(Sink::Queue(queue)) if up => {
                queue.send(frames);
                tx.add(count - frames.len(), bytes - frames.iter().map(Frame::size).sum::<usize>());
            }
            Some(Sink::Relay(worker)) if up && count > 0 => {
                self.mailboxes[*worker].relay(device as DeviceId, frames);
                self.exchange.worker_bells[*worker].ring();
            }
            None if !self.diverted.is_empty() => return self.send_diverted(device, bytes, up),
            _ => {}
        }
        if frames.len() as u64 | *too_big | *no_buffer != 0 {
            drops[if up { Drop::CopyQueueFull } else { Drop::CopyLinkDown }]
                .add(frames.len() as u64);
            drops[Drop::CopyTooBig].add(std::mem::take(too_big));
            drops[Drop::CopyNoBuffer].add(std::mem::take(no_buffer));
            frames.clear();
        }
    }
}
