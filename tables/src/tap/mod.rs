//! Watching packets, for `trace`, `capture` and `top`.
//!
//! A watcher takes one of a few seats, and sends each worker an [`Order`]. The workers answer
//! through the seat's bounded lanes, and never wait: what finds no room is counted as missed.

mod filter;
mod layers;
mod record;
mod tally;

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering};

use crossbeam::queue::ArrayQueue;
pub use filter::{Filter, Verdicts};
pub use layers::{Ip, Layer, Layers};
pub use record::{Decision, Direction, Fate, Record, Seen};
pub use tally::{Amount, Flow, Tally};

use crate::lane::Lane;

pub const SEATS: usize = 4;
/// How many records may wait for one watcher.
pub const DEPTH: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// Received frames, each with its copies and its decision.
    Trace(Verdicts),
    /// The first `snap` bytes of frames, in one direction or both.
    Capture { direction: Option<Direction>, snap: usize },
    /// Packets and bytes by flow.
    Count,
}

#[derive(Clone, Copy, Debug)]
pub struct Order {
    /// Tells a watcher's records from those that were meant for the seat's last one.
    pub ticket: u64,
    pub purpose: Purpose,
    pub filter: Filter,
    /// How many more records the worker may send.
    pub remaining: u64,
}

/// The lanes are made by the first watcher that needs them, and are never freed under a worker.
pub struct Seat {
    taken: AtomicBool,
    /// By worker, as are the tallies.
    orders: Vec<ArrayQueue<Order>>,
    tallies: OnceLock<Vec<Lane<Box<Tally>>>>,
    records: OnceLock<Lane<Box<Record>>>,
    missed: AtomicU64,
}

impl Seat {
    /// The order that `worker` has not seen yet.
    pub fn new_order(&self, worker: usize) -> Option<Order> {
        self.orders.get(worker)?.pop()
    }

    pub fn has_room(&self) -> bool {
        self.records.get().is_some_and(|lane| lane.in_use() < lane.capacity())
    }

    pub fn miss(&self) {
        self.missed.fetch_add(1, Ordering::Relaxed);
    }

    /// Hands the watcher a record, or counts that there was no room.
    pub fn send(&self, order: &mut Order, fill: impl FnOnce(&mut Record)) {
        let fill = |record: &mut Box<Record>| {
            fill(record);
            record.ticket = order.ticket;
        };
        match self.records.get().is_some_and(|lane| lane.send(fill)) {
            true => order.remaining = order.remaining.saturating_sub(1),
            false => self.miss(),
        }
    }

    /// Lets `worker` add to the tally that the watcher will read next.
    pub fn count(&self, worker: usize, order: &Order, add: impl FnOnce(&mut Tally)) {
        if let Some(lane) = self.tallies.get().and_then(|lanes| lanes.get(worker)) {
            lane.amend(|tally| {
                if std::mem::replace(&mut tally.ticket, order.ticket) != order.ticket {
                    tally.drain(|_, _| {});
                }
                add(tally);
            });
        }
    }
}

pub struct Taps {
    /// A bit for each seat whose orders are out.
    watched: AtomicU32,
    tickets: AtomicU64,
    pub seats: Box<[Seat]>,
}

impl Taps {
    pub fn new(workers: usize) -> Self {
        let seat = |_| Seat {
            taken: AtomicBool::new(false),
            orders: (0..workers).map(|_| ArrayQueue::new(1)).collect(),
            tallies: OnceLock::new(),
            records: OnceLock::new(),
            missed: AtomicU64::new(0),
        };
        let seats = (0..SEATS).map(seat).collect();
        Self { watched: AtomicU32::new(0), tickets: AtomicU64::new(1), seats }
    }

    /// A bit for each seat that is in use. This is all that a burst costs while none is.
    #[inline(always)]
    pub fn watched(&self) -> u32 {
        self.watched.load(Ordering::Acquire)
    }

    /// Asks each worker for at most `count` records, unless every seat is taken.
    pub fn watch(&self, purpose: Purpose, filter: Filter, count: u64) -> Option<Watch<'_>> {
        let index = self.seats.iter().position(|seat| !seat.taken.swap(true, Ordering::Acquire))?;
        let (seat, ticket) = (&self.seats[index], self.tickets.fetch_add(1, Ordering::Relaxed));
        if purpose == Purpose::Count {
            // The worker has one while the watcher reads the other.
            let lanes = || seat.orders.iter().map(|_| Lane::new(2, Box::default)).collect();
            seat.tallies.get_or_init(lanes);
        } else {
            let lane = seat.records.get_or_init(|| Lane::new(DEPTH, Box::default));
            while lane.receive(|_| ()).is_some() {}
        }
        seat.missed.store(0, Ordering::Relaxed);
        for orders in &seat.orders {
            orders.force_push(Order { ticket, purpose, filter, remaining: count });
        }
        self.watched.fetch_or(1 << index, Ordering::Release);
        Some(Watch { taps: self, index, ticket })
    }
}

/// A seat, which is given up when this is dropped.
pub struct Watch<'a> {
    taps: &'a Taps,
    index: usize,
    ticket: u64,
}

impl Watch<'_> {
    fn seat(&self) -> &Seat {
        &self.taps.seats[self.index]
    }

    /// Reads the oldest record.
    pub fn receive<R>(&self, mut read: impl FnMut(&Record) -> R) -> Option<R> {
        let lane = self.seat().records.get()?;
        let mut ours =
            |record: &mut Box<Record>| (record.ticket == self.ticket).then(|| read(record));
        std::iter::from_fn(|| lane.receive(&mut ours)).flatten().next()
    }

    /// Takes what was counted since the last call. `None` stands for the flows that found no room.
    pub fn drain(&self, mut each: impl FnMut(Option<Flow>, Amount)) {
        for lane in self.seat().tallies.get().into_iter().flatten() {
            let mut read = |tally: &mut Box<Tally>| {
                if tally.ticket == self.ticket {
                    tally.drain(&mut each);
                }
            };
            // A worker has its tally for one burst. If it is stalled, the next call gets the counts.
            for _ in 0..1000 {
                if lane.in_use() == 0 || lane.receive(&mut read).is_some() {
                    break;
                }
                std::thread::yield_now();
            }
        }
    }

    /// How many frames matched while there was no room for them.
    pub fn missed(&self) -> u64 {
        self.seat().missed.load(Ordering::Relaxed)
    }
}

impl Drop for Watch<'_> {
    fn drop(&mut self) {
        self.taps.watched.fetch_and(!(1 << self.index), Ordering::Release);
        self.seat().taken.store(false, Ordering::Release);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn trace(taps: &Taps) -> Option<Watch<'_>> {
        taps.watch(Purpose::Trace(Verdicts::All), Filter::default(), u64::MAX)
    }

    #[test]
    fn a_watcher_that_does_not_read_misses_what_its_lane_cannot_hold() {
        let taps = Taps::new(1);
        let watch = trace(&taps).unwrap();
        let mut order = taps.seats[0].new_order(0).unwrap();
        (0..DEPTH + 5).for_each(|_| taps.seats[0].send(&mut order, |_| ()));
        assert_eq!(watch.missed(), 5);
        assert_eq!(std::iter::from_fn(|| watch.receive(|_| ())).count(), DEPTH);
    }

    #[test]
    fn a_seat_is_free_again_and_its_next_watcher_gets_nothing_of_the_last() {
        let taps = Taps::new(1);
        let watches: Vec<_> = std::iter::from_fn(|| trace(&taps)).collect();
        let mut stale = taps.seats[0].new_order(0).unwrap();
        assert_eq!(watches.len(), SEATS);
        drop(watches);
        assert_eq!(taps.watched(), 0);
        let watch = trace(&taps).unwrap();
        taps.seats[0].send(&mut stale, |_| ());
        assert_eq!(watch.receive(|_| ()), None);
    }
}
