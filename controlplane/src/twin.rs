//! Frames between the core ports and their TAP twins.
//!
//! They have a thread of their own, so that BFD and the host's routing daemons do not lose their
//! neighbours while the control core is busy.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use tables::{Exchange, Lane, PortId, Punt, Target};
use wire::ethernet;

/// How many frames one lane or twin may hand in before the next has its turn.
const TURN: usize = 64;
/// While frames come closer together than this, the thread looks for them as often. Waking it for
/// each would cost the workers a system call each.
const NAP: Duration = Duration::from_micros(250);

/// A core port's TAP device, through which the kernel has the frames that are not BIER.
pub struct Twin {
    pub port: PortId,
    pub vlan: Option<u16>,
    pub file: File,
}

/// The twin of a port on a VLAN has that VLAN's frames, without the tag.
impl Twin {
    fn write(&self, frame: &[u8]) -> Option<usize> {
        let (header, payload) = ethernet::Header::parse(frame).ok()?;
        (&self.file).write(&ethernet::Header { vlan: None, ..header }.frame(payload)).ok()
    }

    /// An error means that the interface has been deleted.
    fn read(&self, buffer: &mut [u8]) -> io::Result<Option<Vec<u8>>> {
        let len = match (&self.file).read(buffer) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(None),
            len => len?,
        };
        Ok(ethernet::Header::parse(&buffer[..len]).ok().map(|(header, payload)| {
            ethernet::Header { vlan: self.vlan.or(header.vlan), ..header }.frame(payload)
        }))
    }
}

/// All twins, as their thread and the control core share them.
pub struct TwinRelay {
    exchange: Arc<Exchange>,
    twins: Mutex<Vec<Twin>>,
    /// Unlike a list of descriptors, this keeps no twin open while the thread waits.
    readable: Epoll,
    /// The frames that the kernel did not take, until the control core has counted them.
    refused: AtomicU64,
}

impl TwinRelay {
    pub fn new(exchange: Arc<Exchange>) -> io::Result<Self> {
        let readable = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        let (twins, refused) = Default::default();
        Ok(Self { exchange, twins, readable, refused })
    }

    /// When it returns, the earlier twins are closed.
    pub fn replace(&self, new: Vec<Twin>) {
        let mut twins = self.lock();
        for twin in twins.drain(..) {
            let _ = self.readable.delete(&twin.file);
        }
        for twin in new {
            match self.readable.add(&twin.file, EpollEvent::new(EpollFlags::EPOLLIN, 0)) {
                Ok(()) => twins.push(twin),
                Err(error) => {
                    tracing::error!("cannot watch a TAP twin: {error}; reload to try again")
                }
            }
        }
    }

    pub(crate) fn take_refused(&self) -> u64 {
        self.refused.swap(0, Ordering::Relaxed)
    }

    /// Works until the process ends.
    pub fn run(&self) -> ! {
        let mut last_frame = Instant::now();
        loop {
            let dense = self.carry_in() && {
                let earlier = std::mem::replace(&mut last_frame, Instant::now());
                last_frame - earlier < 2 * NAP
            };
            self.carry_out();
            self.wait(dense);
        }
    }

    fn lock(&self) -> MutexGuard<'_, Vec<Twin>> {
        self.twins.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn lanes(&self) -> impl Iterator<Item = &Lane<Punt>> {
        self.exchange.lanes().filter(|(kind, _)| kind.is_for_twin()).map(|(_, lane)| lane)
    }

    /// Hands the workers' frames to the kernel, and says whether there were any.
    fn carry_in(&self) -> bool {
        let (twins, mut any) = (self.lock(), false);
        let mut write = |punt: &mut Punt| {
            let twin = twins.iter().find(|twin| twin.port == punt.port);
            if twin.and_then(|twin| twin.write(&punt.bytes)).is_none() {
                self.refused.fetch_add(1, Ordering::Relaxed);
            }
            any = true;
        };
        for lane in self.lanes() {
            for _ in 0..TURN {
                if lane.receive(&mut write).is_none() {
                    break;
                }
            }
        }
        any
    }

    /// The control core leaves the last places of the lane to the twins.
    fn has_room(&self) -> bool {
        let lane = &self.exchange.injections;
        lane.in_use() + 1 < lane.capacity()
    }

    /// Hands the kernel's frames to the first worker, for as long as it has room.
    fn carry_out(&self) {
        let (lane, mut sent) = (&self.exchange.injections, false);
        let (mut twins, mut buffer) = (self.lock(), [0; 2 * config::MAX_MTU as usize]);
        twins.retain(|twin| {
            for _ in (0..TURN).take_while(|_| self.has_room()) {
                match twin.read(&mut buffer) {
                    Ok(Some(frame)) => {
                        let target = Target::Port(twin.port);
                        sent |= lane.send(|item| (item.target, item.bytes) = (target, frame));
                    }
                    Ok(None) => break,
                    // Its descriptor would wake this thread for ever. The daemon makes another.
                    Err(_) => {
                        let _ = self.readable.delete(&twin.file);
                        return false;
                    }
                }
            }
            true
        });
        // A busy twin must not keep the room from those behind it.
        if !twins.is_empty() {
            twins.rotate_left(1);
        }
        if let (true, Some(bell)) = (sent, self.exchange.worker_bells.first()) {
            bell.ring();
        }
    }

    fn wait(&self, dense: bool) {
        let has_work = || self.lanes().any(|lane| !lane.is_empty());
        if (dense || !self.has_room()) && !has_work() {
            return std::thread::sleep(NAP);
        }
        self.exchange.twin_bell.sleep(has_work, |bell| {
            let mut descriptors =
                [bell, self.readable.0.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
            let _ = ppoll(&mut descriptors, None, None);
            descriptors[0].any().unwrap_or(false)
        });
    }
}
