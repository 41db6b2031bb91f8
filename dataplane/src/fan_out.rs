//! The buffers of a packet's copies: whole frames, or headers chained to one payload.

use std::iter::empty;

use ffi::{Frame, Packet, Shared, Stash};
use tables::{Drop, Way};

use crate::envelope::{Envelope, Envelopes, ToNextHop};
use crate::ledger::{Ledger, Watcher};
use crate::transmit::Transmitter;
use crate::vectors::rarely;

/// Where copies get their buffers, and where they go.
pub(crate) struct Replicator {
    pub stash: Stash,
    /// A payload of at least this size is shared among its copies.
    pub share_from: usize,
    pub transmitter: Transmitter,
}

impl Replicator {
    /// Whether so many `copies` share a payload of `len` bytes. Drivers refuse an empty segment.
    #[inline(always)]
    pub fn shares(&self, copies: usize, len: usize) -> bool {
        len >= self.share_from && len > 0 && copies <= Shared::MOST.into()
    }
}

pub(crate) struct FanOut<'a, 'l, W> {
    pub replicator: &'a mut Replicator,
    pub ledger: &'a mut Ledger<'l, W>,
}

impl<W: Watcher> FanOut<'_, '_, W> {
    /// A copy in each envelope.
    #[inline(always)]
    pub fn send_all(self, packet: Packet, envelopes: impl Envelopes) {
        self.send_both(packet, empty::<ToNextHop<'_>>(), envelopes);
    }

    /// A copy in each envelope of `first` and `second`. Either all share the packet as their payload,
    /// or each is a whole frame, and then the last of `second` is the packet's own buffer.
    #[inline(always)]
    pub fn send_both(mut self, packet: Packet, first: impl Envelopes, mut second: impl Envelopes) {
        let (count, len) = (first.len() + second.len(), packet.bytes().len());
        if count > 1 {
            self.replicator.transmitter.expect(count, self.ledger);
            if self.replicator.shares(count, len) {
                let mut shared = packet.share(count as u16);
                self.chain(&mut shared, len, first);
                return self.chain(&mut shared, len, second);
            }
            self.copy(&packet, first);
        }
        let Some(last) = second.next_back() else { return };
        self.copy(&packet, second);
        let header = usize::from(last.size());
        if !packet.has_headroom(header) {
            rarely();
            return self.copy_for_want_of_headroom(packet, last);
        }
        self.send(
            last.way(),
            header + len,
            #[inline(always)]
            |_| {
                packet.into_frame(
                    header,
                    #[inline(always)]
                    |out, payload| last.write(out, payload),
                )
            },
        );
    }

    /// A long BitString does not fit before a host's packet.
    #[inline(never)]
    fn copy_for_want_of_headroom(mut self, packet: Packet, envelope: impl Envelope) {
        self.copy(&packet, std::iter::once(envelope));
    }

    #[inline(always)]
    fn copy(&mut self, packet: &Packet, envelopes: impl Envelopes) {
        for to in envelopes {
            self.send(
                to.way(),
                usize::from(to.size()) + packet.bytes().len(),
                #[inline(always)]
                |stash| {
                    packet.copy(
                        stash,
                        to.size(),
                        #[inline(always)]
                        |out, payload| to.write(out, payload),
                    )
                },
            );
        }
    }

    #[inline(always)]
    fn chain(&mut self, shared: &mut Shared, len: usize, envelopes: impl Envelopes) {
        for to in envelopes {
            self.send(
                to.way(),
                usize::from(to.size()) + len,
                #[inline(always)]
                |stash| {
                    shared.frame(
                        stash,
                        to.size(),
                        #[inline(always)]
                        |out, payload| to.write(out, payload),
                    )
                },
            );
        }
    }

    /// Has a frame of `size` bytes made, if it fits its way, and queues it.
    #[inline(always)]
    pub fn send(&mut self, way: &Way, size: usize, make: impl FnOnce(&mut Stash) -> Option<Frame>) {
        let Replicator { stash, transmitter, .. } = &mut *self.replicator;
        if size > way.longest as usize {
            self.ledger.lose_copies(way.device, Drop::CopyTooBig, 1);
        } else if let Some(frame) = make(stash) {
            self.ledger.watcher.copied(way, &frame);
            transmitter.push(way.device, way.account, frame, size, self.ledger);
        } else {
            self.ledger.lose_copies(way.device, Drop::CopyNoBuffer, 1);
        }
    }
}
