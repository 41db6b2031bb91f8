//! The workers. They poll, run each burst to completion, and never lock, allocate or log.
//!
//! A packet moves forward through the modules:
//!
//! ```text
//! worker ─ spread ─ classify ─┬─ transit ─┬────────────────────────── replicate ─┬─ egress
//!                             ├───────────┼─ routed ─┬──────── impose ─┘         │
//!                             │           │          └──────── dispose ──────────┤
//!                             ├───────────┴─ bridge ─┴─ vxlan ───────────────────┘
//!                             └─ punt
//! ```
//!
//! From `transit`, a packet with only one way to go takes a `shortcut` to `egress`.

mod bits;
mod bridge;
mod classify;
mod dispose;
mod egress;
mod impose;
mod offload;
mod prepare;
mod punt;
mod replicate;
mod routed;
mod run;
mod shortcut;
mod spread;
mod tap;
mod transit;
mod tunnel;
mod vxlan;
mod worker;

use std::ops::Range;

pub use bits::Vectors;
use ffi::{Mbuf, Payload};
use tables::{
    Bift, BridgeTable, Counters, Drop, Fabric, FlowTable, LaneKind, Note, Port, StationTable,
    Traffic,
};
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

    /// Begins the packet `len` bytes earlier, if there is room, and gives all of it.
    #[inline(always)]
    fn grow(&mut self, len: usize) -> Option<&mut [u8]> {
        let lacking = len.saturating_sub(self.part.start);
        self.mbuf.prepend(lacking.try_into().ok()?)?;
        self.part = self.part.start + lacking - len..self.part.end + lacking;
        Some(self.bytes_mut())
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
    bridged: &'a BridgeTable,
    stations: &'a StationTable,
    counters: &'a Counters,
    /// The counters of the device that the burst came from.
    ingress: &'a Traffic,
    egress: &'a mut egress::Egress,
    punts: &'a mut punt::Punts,
    gathered: &'a mut replicate::Gathered,
    exits: &'a mut shortcut::Exits,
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

    /// The fate of a packet that went towards other routers, and of which others want a copy.
    fn beside(
        &mut self,
        remote: Verdict,
        local: Option<Option<Mbuf>>,
        deliver: impl FnOnce(&mut Self, Packet) -> Verdict,
    ) -> Verdict {
        match (remote, local.map(|copy| copy.map(|copy| deliver(self, Packet::whole(copy))))) {
            (Err(reason), Some(Some(Ok(fate)))) => {
                if reason == Drop::Unreachable {
                    self.lose(Drop::CopyUnreachable);
                }
                return Ok(fate);
            }
            (_, Some(None)) => self.lose(Drop::CopyNoBuffer),
            _ => {}
        }
        remote
    }

    /// Tells the control core of a packet that goes on by itself.
    #[inline(never)]
    fn tell(&mut self, port: &Port, kind: LaneKind, bytes: &[u8], note: Note) {
        if self.punts.send(port, kind, bytes, note).is_err() {
            self.lose(Drop::CopyUnheard);
        }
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
