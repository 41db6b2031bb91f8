//! What a worker tells a watcher of one packet. A record never grows beyond its first capacity.

use std::ops::Range;
use std::time::SystemTime;

use crate::drop::Drop;
use crate::punt::LaneKind;
use crate::way::DeviceId;

/// The largest frame, and the headers of its copies.
const ROOM: usize = 16 << 10;
const MOST_FRAMES: usize = 1 + 128;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    In,
    Out,
}

wire::keywords!(Direction { In = "in", Out = "out" });

/// The counter in which a packet ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    Forwarded,
    Delivered,
    ToControl,
    Dropped,
}

wire::keywords!(Fate { Forwarded = "forwarded", Delivered = "delivered", ToControl = "to_control", Dropped = "dropped" });

#[derive(Clone, Copy, Debug)]
pub struct Decision {
    pub fate: Fate,
    /// By [`LaneKind`]: whether the control core was offered something.
    pub punts: [bool; LaneKind::ALL.len()],
    /// By reason, for the packet and its copies.
    pub drops: [u64; Drop::ALL.len()],
}

impl Decision {
    pub fn drops(&self) -> impl Iterator<Item = (Drop, u64)> {
        Drop::ALL.iter().copied().zip(self.drops).filter(|(_, count)| *count > 0)
    }
}

/// A frame at a device.
#[derive(Clone, Debug)]
pub struct Seen {
    pub device: DeviceId,
    pub direction: Direction,
    /// Its whole length, however much was kept.
    pub size: usize,
    kept: Range<usize>,
}

/// A captured frame, or a traced one and then its copies.
pub struct Record {
    pub(super) ticket: u64,
    pub time: SystemTime,
    pub worker: usize,
    /// Of a traced frame.
    pub decision: Option<Decision>,
    /// The copies for which the record had no room.
    pub unlisted: usize,
    frames: Vec<Seen>,
    bytes: Vec<u8>,
}

impl Default for Record {
    fn default() -> Self {
        Self {
            ticket: 0,
            time: SystemTime::UNIX_EPOCH,
            worker: 0,
            decision: None,
            unlisted: 0,
            frames: Vec::with_capacity(MOST_FRAMES),
            bytes: Vec::with_capacity(ROOM),
        }
    }
}

impl Record {
    pub const LONGEST_FRAME: usize = ROOM;

    pub fn begin(&mut self, worker: usize) {
        (self.time, self.worker) = (SystemTime::now(), worker);
        (self.decision, self.unlisted) = (None, 0);
        self.frames.clear();
        self.bytes.clear();
    }

    /// Adds the `start` of a frame of `size` bytes.
    pub fn push(&mut self, device: DeviceId, direction: Direction, start: &[u8], size: usize) {
        let start = &start[..start.len().min(ROOM)];
        let kept = self.bytes.len()..self.bytes.len() + start.len();
        if kept.end > ROOM || self.frames.len() == MOST_FRAMES {
            self.unlisted += 1;
        } else {
            self.bytes.extend_from_slice(start);
            self.frames.push(Seen { device, direction, size, kept });
        }
    }

    pub fn copy_from(&mut self, other: &Self) {
        (self.time, self.worker) = (other.time, other.worker);
        (self.decision, self.unlisted) = (other.decision, other.unlisted);
        self.frames.clone_from(&other.frames);
        self.bytes.clone_from(&other.bytes);
    }

    pub fn frames(&self) -> impl Iterator<Item = (&Seen, &[u8])> {
        self.frames.iter().map(|seen| (seen, &self.bytes[seen.kept.clone()]))
    }
}
