//! What a worker does for `trace`, `capture` and `top`. Nothing here runs while nobody watches.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use ffi::{Frame, Mbuf};
use tables::tap::{self, Decision, Direction, Flow, Layers, Order, Purpose, Record, SEATS, Seat};
use tables::{DeviceId, Drop, Exchange, LaneKind, Way};

use crate::ledger::Watcher;
use crate::verdict::Fate;

/// One worker's side of the watchers' seats.
pub(crate) struct Tap {
    exchange: Arc<Exchange>,
    worker: usize,
    /// By seat.
    orders: [Option<Order>; SEATS],
    /// A bit for each seat that is in use.
    watched: u32,
    /// The packet that is being traced. It has a decision only meanwhile.
    traced: Record,
    /// A bit for each seat that wants that packet.
    tracers: u32,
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
            tracers: 0,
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

    /// Adds a received burst to the tallies of `top`.
    pub fn count(&mut self, device: DeviceId, burst: &[Mbuf]) {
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

    /// Looks at a received frame, and says whether it is to be traced.
    pub fn receive(&mut self, device: DeviceId, mbuf: &Mbuf) -> bool {
        self.capture(device, Direction::In, mbuf.data(), mbuf.packet_len());
        self.tracers = self.tracers(device, mbuf.data());
        self.tracers != 0
    }

    /// Until [`end_trace`](Self::end_trace), all that the tap is shown belongs to this frame.
    pub fn begin_trace(&mut self, device: DeviceId, mbuf: &Mbuf) {
        self.traced.begin(self.worker);
        self.traced.push(device, Direction::In, mbuf.data(), mbuf.packet_len());
        let (punts, drops) = ([false; _], [0; _]);
        self.traced.decision = Some(Decision { fate: tap::Fate::Dropped, punts, drops });
    }

    pub fn end_trace(&mut self) {
        let Some(decision) = self.traced.decision else { return };
        for (index, seat) in self.exchange.taps.seats.iter().enumerate() {
            if let Some(order) = &mut self.orders[index]
                && self.tracers >> index & 1 == 1
                && matches!(order.purpose, Purpose::Trace(verdicts) if verdicts.include(&decision))
            {
                seat.send(order, |record| record.copy_from(&self.traced));
            }
        }
        self.traced.decision = None;
    }

    /// Calls `read` with the bytes of `frame` in one piece.
    fn join(&mut self, frame: &Frame, read: impl FnOnce(&mut Self, &[u8])) {
        let mut joined = std::mem::take(&mut self.joined);
        joined.clear();
        for segment in frame.segments() {
            let room = joined.capacity() - joined.len();
            joined.extend_from_slice(&segment[..segment.len().min(room)]);
        }
        read(self, &joined);
        self.joined = joined;
    }
}

impl Watcher for Tap {
    fn ended(&mut self, outcome: Result<Fate, Drop>) {
        if let Some(decision) = &mut self.traced.decision {
            decision.fate = match outcome {
                Ok(Fate::Forwarded) => tap::Fate::Forwarded,
                Ok(Fate::Delivered) => tap::Fate::Delivered,
                Ok(Fate::ToControl) => tap::Fate::ToControl,
                Err(_) => tap::Fate::Dropped,
            };
        }
    }

    fn lost(&mut self, reason: Drop, count: usize) {
        if let Some(decision) = &mut self.traced.decision {
            decision.drops[reason as usize] += count as u64;
        }
    }

    fn punted(&mut self, kind: LaneKind) {
        if let Some(decision) = &mut self.traced.decision {
            decision.punts[kind as usize] = true;
        }
    }

    #[inline(never)]
    fn copied(&mut self, way: &Way, frame: &Frame) {
        let device = way.device;
        let link = self.exchange.links.get(usize::from(device));
        if self.traced.decision.is_some() && link.is_some_and(|up| up.load(Ordering::Relaxed)) {
            self.join(frame, |tap, bytes| {
                let headers = &bytes[..Layers::headers_len(bytes)];
                tap.traced.push(device, Direction::Out, headers, frame.size());
            });
        }
    }

    fn sending(&mut self, device: DeviceId, frames: &[Frame]) {
        let mut is_captured = false;
        self.for_orders(device, |_, _, order| {
            is_captured |= matches!(order.purpose, Purpose::Capture { .. });
        });
        for frame in frames.iter().filter(|_| is_captured) {
            self.join(frame, |tap, bytes| tap.capture(device, Direction::Out, bytes, frame.size()));
        }
    }
}
