//! A burst's way while somebody watches. Nothing here is reached while nobody does.
//!
//! The forwarding path knows nothing of traces. A traced packet goes through it alone, so the
//! frames that are then sent are its copies, and the counters that move are its decision.

use std::sync::Arc;
use std::time::Instant;

use ffi::{Frame, Mbuf};
use tables::tap::{Decision, Direction, Fate, Flow, Layers, Order, Purpose, Record, SEATS, Seat};
use tables::{DeviceId, Drop, Exchange, LaneKind};

use crate::Burst;
use crate::bits::Vectors;
use crate::worker::Pipeline;

/// One worker's side of the watchers' seats.
pub(crate) struct Tap {
    exchange: Arc<Exchange>,
    worker: usize,
    /// By seat.
    orders: [Option<Order>; SEATS],
    /// A bit for each seat that is in use.
    watched: u32,
    /// The packet that is being traced, if one is.
    traced: Record,
    tracing: bool,
    /// A frame whose header and payload are apart, in one piece.
    joined: Vec<u8>,
}

impl Tap {
    pub fn new(exchange: Arc<Exchange>, worker: usize) -> Self {
        Self {
            exchange,
            worker,
            orders: [None; _],
            watched: 0,
            traced: Record::default(),
            tracing: false,
            joined: Vec::with_capacity(Record::LONGEST_FRAME),
        }
    }

    /// Learns who watches now.
    pub fn take_orders(&mut self) {
        self.watched = self.exchange.taps.watched();
        for (seat, order) in self.exchange.taps.seats.iter().zip(&mut self.orders) {
            *order = seat.new_order(self.worker).or(*order);
        }
    }

    /// Calls `each` for the orders that are in force and concern `device`.
    fn for_orders(&mut self, device: DeviceId, mut each: impl FnMut(usize, &Seat, &mut Order)) {
        let seats = self.exchange.taps.seats.iter().zip(&mut self.orders).enumerate();
        for (index, (seat, order)) in seats.filter(|(index, _)| self.watched >> index & 1 == 1) {
            if let Some(order) = order
                && order.remaining > 0
                && order.filter.has_device(device)
            {
                each(index, seat, order);
            }
        }
    }

    fn capture(&mut self, device: DeviceId, way: Direction, frame: &[u8], size: usize) {
        let worker = self.worker;
        self.for_orders(device, |_, seat, order| {
            if let Purpose::Capture { direction, snap } = order.purpose
                && direction.is_none_or(|only| only == way)
                && order.filter.matches(device, frame)
            {
                seat.send(order, |record| {
                    record.begin(worker);
                    record.push(device, way, &frame[..frame.len().min(snap)], size);
                });
            }
        });
    }

    fn count(&mut self, device: DeviceId, burst: &[Mbuf]) {
        let worker = self.worker;
        self.for_orders(device, |_, seat, order| {
            if order.purpose == Purpose::Count {
                seat.count(worker, order, |tally| {
                    for mbuf in
                        burst.iter().filter(|mbuf| order.filter.matches(device, mbuf.data()))
                    {
                        if let Some(flow) = Flow::of(device, mbuf.data()) {
                            tally.add(flow, mbuf.packet_len());
                        }
                    }
                });
            }
        });
    }

    /// A bit for each seat that wants `frame` traced, and has room for it.
    fn tracers(&mut self, device: DeviceId, frame: &[u8]) -> u32 {
        let mut seats = 0;
        self.for_orders(device, |index, seat, order| {
            if matches!(order.purpose, Purpose::Trace(_)) && order.filter.matches(device, frame) {
                if seat.has_room() { seats |= 1 << index } else { seat.miss() }
            }
        });
        seats
    }

    fn report(&mut self, seats: u32, decision: Decision) {
        self.traced.decision = Some(decision);
        for (index, seat) in self.exchange.taps.seats.iter().enumerate() {
            if let Some(order) = &mut self.orders[index]
                && seats >> index & 1 == 1
                && matches!(order.purpose, Purpose::Trace(verdicts) if verdicts.include(&decision))
            {
                seat.send(order, |record| record.copy_from(&self.traced));
            }
        }
    }

    /// Looks at frames that are about to be handed to `device`.
    pub fn sending(&mut self, device: DeviceId, frames: &[Frame]) {
        let mut wanted = self.tracing;
        self.for_orders(device, |_, _, order| {
            wanted |= matches!(order.purpose, Purpose::Capture { .. })
        });
        let mut joined = std::mem::take(&mut self.joined);
        for frame in frames.iter().filter(|_| wanted) {
            joined.clear();
            for segment in frame.segments() {
                let room = joined.capacity() - joined.len();
                joined.extend_from_slice(&segment[..segment.len().min(room)]);
            }
            self.capture(device, Direction::Out, &joined, frame.size());
            if self.tracing {
                let headers = &joined[..Layers::headers_len(&joined)];
                self.traced.push(device, Direction::Out, headers, frame.size());
            }
        }
        self.joined = joined;
    }
}

/// What a packet can change in its worker.
struct Reading {
    fates: [(Fate, u64); 3],
    punts: [Instant; LaneKind::ALL.len()],
    drops: [u64; Drop::ALL.len()],
}

impl Reading {
    fn since(&self, before: &Self) -> Decision {
        let moved = self.fates.into_iter().zip(before.fates).find(|(now, then)| now != then);
        Decision {
            fate: moved.map_or(Fate::Dropped, |((fate, _), _)| fate),
            punts: std::array::from_fn(|kind| self.punts[kind] != before.punts[kind]),
            drops: std::array::from_fn(|at| self.drops[at].wrapping_sub(before.drops[at])),
        }
    }
}

impl Pipeline {
    #[cold]
    #[inline(never)]
    pub(crate) fn run_watched(&mut self, vectors: Vectors, device: DeviceId, burst: &mut Burst) {
        self.egress.divert();
        self.egress.tap.count(device, burst);
        let mut untraced = Burst::new();
        for mbuf in burst.drain(..) {
            self.egress.tap.capture(device, Direction::In, mbuf.data(), mbuf.packet_len());
            match self.egress.tap.tracers(device, mbuf.data()) {
                0 => untraced.push(mbuf),
                seats => {
                    // Those that came before it leave before it.
                    self.pass(vectors, device, &mut untraced);
                    self.trace(vectors, device, mbuf, seats);
                }
            }
        }
        self.pass(vectors, device, &mut untraced);
        self.egress.end_diversion();
    }

    fn trace(&mut self, vectors: Vectors, device: DeviceId, mbuf: Mbuf, seats: u32) {
        let (before, tap) = (self.reading(device), &mut self.egress.tap);
        tap.traced.begin(tap.worker);
        tap.traced.push(device, Direction::In, mbuf.data(), mbuf.packet_len());
        tap.tracing = true;
        self.pass(vectors, device, &mut Burst::from_iter([mbuf]));
        self.egress.tap.tracing = false;
        let decision = self.reading(device).since(&before);
        self.egress.tap.report(seats, decision);
    }

    fn reading(&self, device: DeviceId) -> Reading {
        let Tap { exchange, worker, .. } = &*self.egress.tap;
        let counters = &exchange.counters[*worker];
        // A lost copy is counted at the device that it was for.
        let devices = || counters.devices.iter().take(exchange.links.len());
        Reading {
            fates: [
                (Fate::Forwarded, counters.forwarded.get()),
                (Fate::Delivered, counters.delivered.get()),
                (Fate::ToControl, counters.to_control.get()),
            ],
            punts: self.punts.due(device),
            drops: std::array::from_fn(|at| {
                devices().map(|each| each.drops[Drop::ALL[at]].get()).sum()
            }),
        }
    }
}
