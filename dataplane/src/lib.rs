//! The workers. They poll, run each burst to completion, and never lock, allocate or log.
//!
//! A packet moves forward through the modules:
//!
//! ```text
//! worker ─ spread ─ classify ─┬─ transit ─┬──────────────────── replicate ─┬─ egress
//!                             │           └─ routed ─┬─ impose ─┘          │
//!                             ├───────────── routed ─┴─ dispose ───────────┘
//!                             └─ punt
//! ```

mod bits;
mod classify;
mod dispose;
mod egress;
mod impose;
mod prepare;
mod punt;
mod replicate;
mod routed;
mod run;
mod spread;
mod transit;
mod tunnel;
mod worker;

use std::ops::Range;

pub use bits::Vectors;
use ffi::{Mbuf, Payload};
use tables::{Bift, Counters, Drop, Fabric, FlowTable, Traffic};
pub use worker::{Plan, Queues, Worker};

/// How many packets a worker takes from a queue at once.
const BURST: usize = 64;

type Burst = arrayvec::ArrayVec<Mbuf, BURST>;

/// Where a packet ended, if it was not dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Fate {
    Forwarded,
    Delivered,
    ToControl,
}

type Verdict = Result<Fate, Drop>;

/// A frame, and the part of it that is still of interest.
struct Packet {
    mbuf: Mbuf,
    part: Range<usize>,
}

impl Packet {
    #[inline(always)]
    fn whole(mbuf: Mbuf) -> Self {
        Self { part: 0..mbuf.data().len(), mbuf }
    }

    #[inline(always)]
    fn bytes(&self) -> &[u8] {
        self.mbuf.data().get(self.part.clone()).unwrap_or_default()
    }

    #[inline(always)]
    fn bytes_mut(&mut self) -> &mut [u8] {
        self.mbuf.data_mut().get_mut(self.part.clone()).unwrap_or_default()
    }

    #[inline(always)]
    fn len(&self) -> usize {
        self.part.end.wrapping_sub(self.part.start)
    }

    /// The packet without its first `len` bytes, which it has.
    #[inline(always)]
    fn after(mut self, len: usize) -> Self {
        self.part.start += len;
        self
    }

    /// The packet's first `len` bytes, which it has.
    #[inline(always)]
    fn first(mut self, len: usize) -> Self {
        self.part.end = self.part.start + len;
        self
    }
}

/// What the packets of one burst have in common.
struct Context<'a> {
    fabric: &'a Fabric,
    flows: &'a FlowTable,
    counters: &'a Counters,
    /// The counters of the device that the burst came from.
    ingress: &'a Traffic,
    egress: &'a mut egress::Egress,
    punts: &'a mut punt::Punts,
    gathered: &'a mut replicate::Gathered,
    /// The table that the gathered packets go through.
    bift: Option<&'a Bift>,
}

impl Context<'_> {
    /// Makes `packet` the payload of `copies` frames.
    #[inline(always)]
    fn payload(&self, packet: Packet, copies: usize) -> Payload {
        let shared = copies > 1 && packet.len() >= self.egress.share_from;
        Payload::new(packet.mbuf, packet.part, copies, shared)
    }

    /// The fate of a packet that went towards other routers, and of which local ports want a copy.
    fn beside(
        &mut self,
        remote: Verdict,
        local: Option<Option<Mbuf>>,
        deliver: impl FnOnce(&mut Self, Packet) -> Verdict,
    ) -> Verdict {
        match (remote, local.map(|copy| copy.map(|copy| deliver(self, Packet::whole(copy))))) {
            (Err(_), Some(Some(Ok(fate)))) => {
                self.lose(Drop::CopyUnreachable);
                return Ok(fate);
            }
            (_, Some(None)) => self.lose(Drop::CopyNoBuffer),
            _ => {}
        }
        remote
    }

    /// Puts a packet into its one counter.
    #[inline(always)]
    fn count(&self, verdict: Verdict) {
        match verdict {
            Ok(Fate::Forwarded) => self.counters.forwarded.add(1),
            Ok(Fate::Delivered) => self.counters.delivered.add(1),
            Ok(Fate::ToControl) => self.counters.to_control.add(1),
            Err(reason) => self.lose(reason),
        }
    }

    #[inline(always)]
    fn lose(&self, reason: Drop) {
        self.ingress.drops[reason].add(1);
    }
}
