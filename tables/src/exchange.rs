//! The bounded queues between the workers and the control core.

use std::io;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};

use crossbeam::queue::ArrayQueue;
use wire::ip::Family;

use crate::circuit::BridgeId;
use crate::clock::Moment;
use crate::counters::Counters;
use crate::doorbell::Doorbell;
use crate::flow::SetId;
use crate::lane::Lane;
use crate::punt::{LaneKind, Punt};
use crate::tap::Taps;
use crate::way::{DeviceId, MAX_DEVICES, PortId};

/// Where a packet of the control core goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    /// The bytes are a frame.
    Port(PortId),
    /// The bytes are a BitString and a payload of this Next Protocol.
    Bier(SetId, u8),
    /// The bytes are a whole BIER packet, whose header gets only each neighbour's BIFT-id.
    Transit(SetId),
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

#[derive(Debug, Default)]
pub struct DeviceSet(AtomicU32);

impl DeviceSet {
    pub fn set(&self, devices: impl Iterator<Item = DeviceId>) {
        let bits = devices.map(|device| 1 << device).sum();
        // A plain load first: the workers read this line for every batch.
        if self.0.load(Ordering::Relaxed) != bits {
            self.0.store(bits, Ordering::Relaxed);
        }
    }

    pub fn contains(&self, device: DeviceId) -> bool {
        self.0.load(Ordering::Relaxed) >> device & 1 == 1
    }
}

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
    pub twin_bell: Doorbell,
    pub worker_bells: Vec<Doorbell>,
    /// By worker.
    pub counters: Vec<Counters>,
    /// By device.
    pub links: Vec<AtomicBool>,
    /// The devices whose links the control core wants set down, and set up.
    pub lowered: DeviceSet,
    pub raised: DeviceSet,
    pub stopping: AtomicBool,
    pub taps: Taps,
}

impl Exchange {
    /// No device has a lane until it is [provided](Self::provide).
    pub fn new(workers: usize) -> io::Result<Self> {
        // The clock starts here, so that no worker waits for it.
        Moment::now();
        Ok(Self {
            punts: (0..MAX_DEVICES).map(|_| Default::default()).collect(),
            closed: Lane::new(0, || Punt::with_room(0)),
            injections: Lane::new(256, || Injection { target: Target::Port(0), bytes: Vec::new() }),
            latencies: ArrayQueue::new(4096),
            control_bell: Doorbell::new()?,
            twin_bell: Doorbell::new()?,
            worker_bells: (0..workers).map(|_| Doorbell::new()).collect::<io::Result<_>>()?,
            counters: (0..workers).map(|_| Counters::default()).collect(),
            links: (0..MAX_DEVICES).map(|_| AtomicBool::new(true)).collect(),
            lowered: DeviceSet::default(),
            raised: DeviceSet::default(),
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
