//! Receiving from af_packet, and doing what the kernel has left to a NIC: finishing checksums, and
//! cutting TCP and UDP into frames.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use arrayvec::ArrayVec;
use wire::ethernet::TAG_LEN;
use wire::offload::{self, Segmentation};

use super::packet_socket::PacketSocket;
use super::ring::{Arrival, OFFLOAD_HEADER};
use crate::{Mbuf, Pool, Stash, burst};

/// The longest frame that Linux makes without BIG TCP.
const LONGEST: usize = (1 << 16) + 128;
/// The two MAC addresses, behind which a tag lies.
const ADDRESSES: usize = 12;

/// Frames that were lost between the kernel and the worker.
#[derive(Default)]
pub(super) struct Losses {
    pub rx_missed: AtomicU64,
    pub rx_errors: AtomicU64,
    pub rx_no_buffer: AtomicU64,
    pub tx_errors: AtomicU64,
}

pub(super) fn count(loss: &AtomicU64) {
    loss.fetch_add(1, Ordering::Relaxed);
}

/// A frame whose pieces may take several bursts.
struct Cutting {
    frame: Range<usize>,
    how: Segmentation,
    done: usize,
}

/// What the receiver of a kernel interface keeps between two bursts.
pub(crate) struct Reception {
    pub(super) stash: Stash,
    /// The XDP queue or, after the last of those, the packet socket that is asked first.
    pub(super) turn: u16,
    /// The longest frame that an mbuf holds.
    room: usize,
    buffer: Box<[u8]>,
    cutting: Option<Cutting>,
}

impl Reception {
    pub fn new(pool: Pool) -> Self {
        let room = pool.room().into();
        Self {
            stash: Stash::new(pool),
            turn: 0,
            room,
            buffer: vec![0; LONGEST].into(),
            cutting: None,
        }
    }

    /// # Safety
    /// `port` runs on `socket`, and its receive queue is the caller's alone.
    pub(super) unsafe fn receive<const N: usize>(
        &mut self,
        port: u16,
        socket: &PacketSocket,
        losses: &Losses,
        burst: &mut ArrayVec<Mbuf, N>,
    ) {
        // The bound lets the worker go on though every frame is lost.
        for _ in 0..N {
            self.cut(losses, burst);
            // The driver hands a slot back as it reads it, so the headers are read first.
            let mut arrivals = ArrayVec::<Arrival, N>::new();
            while arrivals.len() < burst.remaining_capacity()
                && arrivals.last().is_none_or(|last| last.segment_size.is_none())
                && let Some(arrival) = socket.rx.arrival(arrivals.len())
            {
                arrivals.push(arrival);
            }
            if arrivals.is_empty() {
                return;
            }
            let first = burst.len();
            // SAFETY: the caller has the queue.
            let received = unsafe { burst::receive(port, 0, burst, arrivals.len()) };
            socket.rx.advance(received);
            arrivals.truncate(received);
            let whole = arrivals.last().and_then(|last| Some((*last, last.segment_size?)));
            arrivals.truncate(received - usize::from(whole.is_some()));
            for (arrival, mbuf) in arrivals.iter().zip(&mut burst[first..]) {
                self.finish(socket, arrival, mbuf.data_mut());
            }
            let Some((arrival, size)) = whole else { return };
            if let Some(start) = burst.pop() {
                self.cutting = self.load(socket, &arrival, start.data()).map(|frame| {
                    let transport = arrival.checksum.map(|(start, _)| start);
                    Cutting { frame, how: Segmentation { size, transport }, done: 0 }
                });
            }
            if self.cutting.is_none() {
                count(&losses.rx_missed);
            }
        }
        self.cut(losses, burst);
    }

    /// A frame that is too long goes on as the ring has cut it, for the worker to count.
    fn finish(&mut self, socket: &PacketSocket, arrival: &Arrival, frame: &mut [u8]) {
        if arrival.queued {
            socket.long_frame(&mut self.buffer[..OFFLOAD_HEADER]);
        }
        match arrival.checksum {
            Some((start, offset)) => offload::finish_checksum(frame, start, offset),
            None => offload::finish_checksums(frame),
        }
    }

    /// Puts the frame that begins with `start` into the buffer, unless the kernel had no room for it.
    fn load(&mut self, socket: &PacketSocket, how: &Arrival, start: &[u8]) -> Option<Range<usize>> {
        if !how.truncated {
            self.buffer.get_mut(..start.len())?.copy_from_slice(start);
            return Some(0..start.len());
        } else if !how.queued {
            return None;
        }
        let end = socket.long_frame(&mut self.buffer)?;
        // The socket's copy lacks the tag, for which its offload header makes room.
        let tag = if how.tagged { TAG_LEN } else { 0 };
        let begin = OFFLOAD_HEADER - tag;
        self.buffer[begin..][..ADDRESSES + tag].copy_from_slice(start.get(..ADDRESSES + tag)?);
        Some(begin..end.max(begin))
    }

    /// Appends pieces until the burst is full or the frame is done.
    fn cut<const N: usize>(&mut self, losses: &Losses, burst: &mut ArrayVec<Mbuf, N>) {
        let Some(Cutting { frame, how, done }) = &mut self.cutting else { return };
        let Some(segments) = offload::segments(&self.buffer[frame.clone()], *how) else {
            self.cutting = None;
            return count(&losses.rx_errors);
        };
        for segment in segments.skip(*done) {
            if burst.is_full() {
                return;
            }
            *done += 1;
            match self.stash.take(segment.size()) {
                Some(mut mbuf) => {
                    segment.write(mbuf.data_mut());
                    burst.push(mbuf);
                }
                None if segment.size() > self.room => count(&losses.rx_errors),
                None => count(&losses.rx_no_buffer),
            }
        }
        self.cutting = None;
    }
}
