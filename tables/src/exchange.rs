//! The bounded queues between the workers and the control core.
//!
//! Buffers circulate: each queue has a twin that brings the empty ones back, so a worker never
//! allocates or frees one.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering, fence};
use std::time::Instant;

use crossbeam::queue::ArrayQueue;
use nix::sys::eventfd::{EfdFlags, EventFd};

use wire::ip::Family;

use crate::bridge::{BridgeId, Sender};
use crate::counters::Counters;
use crate::flow::SetId;
use crate::port::{DeviceId, MAX_DEVICES, PortId};
use crate::tap::Taps;

/// Wakes a thread that may be asleep, at no cost while it is not.
pub struct Doorbell {
    asleep: AtomicBool,
    event: EventFd,
}

impl Doorbell {
    pub fn new() -> io::Result<Self> {
        let event = EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC)?;
        Ok(Self { asleep: AtomicBool::new(false), event })
    }

    /// Call this after making work available.
    pub fn ring(&self) {
        fence(Ordering::SeqCst);
        if self.asleep.load(Ordering::Relaxed) && self.asleep.swap(false, Ordering::Relaxed) {
            // It can fail only when the count is full, which also wakes the sleeper.
            let _ = self.event.write(1);
        }
    }

    /// Calls `wait` with the descriptor to wait on, unless `has_work` finds some first.
    pub fn sleep(
        &self,
        has_work: impl FnOnce() -> bool,
        wait: impl FnOnce(BorrowedFd<'_>) -> bool,
    ) {
        self.asleep.store(true, Ordering::Relaxed);
        fence(Ordering::SeqCst);
        // `wait` says whether the descriptor is ready.
        if !has_work() && wait(self.event.as_fd()) {
            let _ = self.event.read();
        }
        self.asleep.store(false, Ordering::Relaxed);
    }
}

/// A bounded queue whose items are reused.
pub struct Lane<T> {
    empty: ArrayQueue<T>,
    full: ArrayQueue<T>,
}

impl<T> Lane<T> {
    pub fn new(depth: usize, item: impl Fn() -> T) -> Self {
        let lane =
            Self { empty: ArrayQueue::new(depth.max(1)), full: ArrayQueue::new(depth.max(1)) };
        (0..depth).for_each(|_| drop(lane.empty.push(item())));
        lane
    }

    /// Fills an item and queues it, unless all are in use.
    #[inline]
    pub fn send(&self, fill: impl FnOnce(&mut T)) -> bool {
        let Some(mut item) = self.empty.pop() else { return false };
        fill(&mut item);
        // Either queue has room for every item.
        self.full.push(item).is_ok()
    }

    /// Adds to the item that is waiting, or else to an unused one, and queues it.
    pub fn amend(&self, add: impl FnOnce(&mut T)) {
        if let Some(mut item) = self.full.pop().or_else(|| self.empty.pop()) {
            add(&mut item);
            drop(self.full.push(item));
        }
    }

    /// How many items are waiting, or in the hands of either side.
    pub fn in_use(&self) -> usize {
        self.empty.capacity() - self.empty.len()
    }

    /// Reads the oldest item, and makes it available again.
    #[inline]
    pub fn receive<R>(&self, read: impl FnOnce(&mut T) -> R) -> Option<R> {
        let mut item = self.full.pop()?;
        let result = read(&mut item);
        drop(self.empty.push(item));
        Some(result)
    }

    pub fn len(&self) -> usize {
        self.full.len()
    }

    pub fn is_empty(&self) -> bool {
        self.full.is_empty()
    }

    pub fn capacity(&self) -> usize {
        self.full.capacity()
    }
}

/// Each device has a lane of each kind, so that a storm fills only its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LaneKind {
    /// IGMP, MLD or a PIM Hello of a link or a bridge, as an IP packet.
    Membership,
    /// An IP packet to one of BMLD's groups.
    Bmld,
    /// A frame for a TAP twin.
    Kernel,
    /// The start of an IPv6 packet whose sender must be told the MTU, as a frame.
    TooBig,
    /// The addresses of a frame whose source a bridge does not have there.
    Learn,
}

impl LaneKind {
    pub const ALL: [Self; 5] =
        [Self::Membership, Self::Bmld, Self::Kernel, Self::TooBig, Self::Learn];

    /// As in the metrics and in a trace.
    pub fn name(self) -> &'static str {
        match self {
            Self::Membership => "membership",
            Self::Bmld => "bmld",
            Self::Kernel => "kernel",
            Self::TooBig => "too_big",
            Self::Learn => "learn",
        }
    }
}

/// What the control core must know of a packet, beside its port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Note {
    None,
    /// The sub-domain and BFIR-id of the header that carried it.
    Bier(u8, u16),
    /// What would have fitted.
    Mtu(usize),
    /// It came through the core, for this bridge.
    Core(BridgeId, Sender),
}

/// A packet on its way to the control core.
#[derive(Debug)]
pub struct Punt {
    pub port: PortId,
    pub note: Note,
    pub received: Instant,
    pub bytes: Vec<u8>,
}

impl Punt {
    fn with_room(room: usize) -> Self {
        Self {
            port: 0,
            note: Note::None,
            received: Instant::now(),
            bytes: Vec::with_capacity(room),
        }
    }
}

/// Where a packet of the control core goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    /// The bytes are a frame.
    Port(PortId),
    /// The bytes are a BitString and a payload of this Next Protocol.
    Bier(SetId, u8),
    /// The bytes are a frame for the bridge's PEs that have no proxy for this family.
    Bridge(BridgeId, Family),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Injection {
    pub target: Target,
    pub bytes: Vec<u8>,
}

/// The room in a lane's buffers: for the frames of most devices, and for those of any.
const ROOMS: [usize; 2] = [1664, 9344];

/// A device's lane of one kind, for each of [`ROOMS`]. A worker may be using a lane at any time, so
/// it is never replaced: a device that outgrows the first gets the second beside it.
type Sizes = [OnceLock<Box<Lane<Punt>>>; ROOMS.len()];

/// Everything that the threads share, beside the snapshots.
pub struct Exchange {
    /// By device.
    punts: Vec<[Sizes; LaneKind::ALL.len()]>,
    /// Stands for each lane that a device was not given, and takes nothing.
    closed: Lane<Punt>,
    /// Only the first worker reads this, which keeps the packets in order.
    pub injections: Lane<Injection>,
    /// Samples of the nanoseconds from receiving a burst to having sent it.
    pub latencies: ArrayQueue<u32>,
    pub control_bell: Doorbell,
    pub worker_bells: Vec<Doorbell>,
    /// By worker.
    pub counters: Vec<Counters>,
    /// By device.
    pub links: Vec<AtomicBool>,
    pub stopping: AtomicBool,
    pub taps: Taps,
}

impl Exchange {
    /// No device has a lane until it is [provided](Self::provide).
    pub fn new(workers: usize) -> io::Result<Self> {
        Ok(Self {
            punts: (0..MAX_DEVICES).map(|_| Default::default()).collect(),
            closed: Lane::new(0, || Punt::with_room(0)),
            injections: Lane::new(256, || Injection { target: Target::Port(0), bytes: Vec::new() }),
            latencies: ArrayQueue::new(4096),
            control_bell: Doorbell::new()?,
            worker_bells: (0..workers).map(|_| Doorbell::new()).collect::<io::Result<_>>()?,
            counters: (0..workers).map(|_| Counters::default()).collect(),
            links: (0..MAX_DEVICES).map(|_| AtomicBool::new(true)).collect(),
            stopping: AtomicBool::new(false),
            taps: Taps::new(workers),
        })
    }

    /// Sees that `device` has a lane for packets of up to `largest` bytes. A new one holds `depth`.
    pub fn provide(&self, device: DeviceId, kind: LaneKind, depth: usize, largest: usize) {
        let (size, room) = match kind {
            LaneKind::Learn => (0, 12),
            _ if largest <= ROOMS[0] => (0, ROOMS[0]),
            _ => (1, ROOMS[1]),
        };
        let sizes = &self.punts[usize::from(device)][kind as usize];
        if sizes[size..].iter().all(|lane| lane.get().is_none()) {
            sizes[size].get_or_init(|| Box::new(Lane::new(depth, || Punt::with_room(room))));
        }
    }

    #[inline]
    pub fn lane(&self, device: DeviceId, kind: LaneKind) -> &Lane<Punt> {
        let sizes = &self.punts[usize::from(device)][kind as usize];
        sizes.iter().rev().find_map(OnceLock::get).map_or(&self.closed, |lane| lane)
    }

    pub fn lanes(&self) -> impl Iterator<Item = (LaneKind, &Lane<Punt>)> {
        let kinds = self.punts.iter().flat_map(|lanes| LaneKind::ALL.into_iter().zip(lanes));
        kinds
            .flat_map(|(kind, sizes)| sizes.iter().filter_map(move |it| Some((kind, &**it.get()?))))
    }

    /// Adds up one counter over the workers.
    pub fn sum(&self, count: impl Fn(&Counters) -> u64) -> u64 {
        self.counters.iter().map(count).sum()
    }

    /// Asks the control core and the workers to end.
    pub fn stop(&self) {
        self.stopping.store(true, Ordering::Relaxed);
        self.worker_bells.iter().chain([&self.control_bell]).for_each(Doorbell::ring);
    }
}
