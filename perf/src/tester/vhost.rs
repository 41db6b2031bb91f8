//! Links of vhost-user, whose rings have descriptors as a NIC's do.
//!
//! The tester is the guest's end of each link, which only passes descriptors. The program is the
//! host's end and copies each frame, so it is the slower of the two.

use std::path::PathBuf;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use arrayvec::ArrayVec;
use ffi::{Backing, Eal, Frame, Mbuf, Pool, Probed, RxQueue, Settings, Stash, TxQueue};

use super::generator::{BURST, Links};
use crate::bench::Bench;
use crate::verify::Recorded;

/// Each ring is as deep as a NIC's can be.
const DESCRIPTORS: u16 = 4096;
/// Enough to fill the rings of two programs with four outputs each.
const BUFFERS: u32 = 14 * DESCRIPTORS as u32;

/// The sockets on which a program listens.
pub struct Sockets {
    input: Socket,
    outputs: Vec<Socket>,
}

struct Socket {
    name: String,
    path: PathBuf,
}

impl Sockets {
    pub fn new(bench: &Bench<'_>, outputs: usize) -> Self {
        let socket = || {
            let name = format!("{:08x}", fastrand::u32(..));
            Socket { path: bench.path(&format!("{name}.vhost")), name }
        };
        Self { input: socket(), outputs: (0..outputs).map(|_| socket()).collect() }
    }

    /// The program's end of the link into it, as a virtual device.
    pub fn input(&self) -> String {
        self.input.device()
    }

    pub fn output(&self, output: usize) -> String {
        self.outputs[output].device()
    }

    /// The program must be listening.
    pub fn connect(&self, bench: &Bench<'_>) -> Result<Box<dyn Links>> {
        let (eal, pool) = dpdk(bench)?;
        let from_program = self.outputs.iter().map(|socket| Ok(socket.connect(eal, pool)?.0));
        Ok(Box::new(Rings {
            from_program: from_program.collect::<Result<_>>()?,
            into_program: self.input.connect(eal, pool)?.1,
            stash: Stash::new(pool),
            arrived: 0,
        }))
    }
}

impl Socket {
    fn device(&self) -> String {
        format!("net_vhost{},iface={}", self.name, self.path.display())
    }

    fn connect(&self, eal: Eal, pool: Pool) -> Result<(RxQueue, TxQueue)> {
        let (name, path) = (&self.name, self.path.display());
        let arguments = format!("net_virtio_user{name},path={path},queue_size={DESCRIPTORS}");
        let device = Probed::vdev(eal, &arguments)?.start(&Settings {
            pool,
            mac: None,
            mtu: 1600,
            rx_queues: 1,
            tx_queues: 1,
            descriptors: DESCRIPTORS,
            chains: false,
            one_pool: true,
        })?;
        let (mut rx, mut tx) = device.queues();
        rx.pop().zip(tx.pop()).context("the tester's device has no queues")
    }
}

/// DPDK in the benchmark's own process, where it can be started only once.
fn dpdk(bench: &Bench<'_>) -> Result<(Eal, Pool)> {
    static STARTED: OnceLock<Result<(Eal, Pool), ffi::Error>> = OnceLock::new();
    let started = STARTED.get_or_init(|| {
        // The other end maps all memory, and takes at most eight files. It must all be there from
        // the start: DPDK would tell every program of more, and wait for the frozen ones.
        let pages = if bench.hugepages {
            "--in-memory --single-file-segments"
        } else {
            "--no-huge --no-shconf"
        };
        let core = bench.control_core;
        let arguments = format!("--lcores=0@{core} --no-pci --no-telemetry -m 256 {pages}");
        let eal = Eal::init(&arguments.split(' ').map(str::to_owned).collect::<Vec<_>>())?;
        Ok((eal, Pool::new(eal, BUFFERS, 2048, Backing::Dpdk(None))?))
    });
    started.as_ref().copied().map_err(|error| anyhow!("the tester {error}"))
}

struct Rings {
    into_program: TxQueue,
    from_program: Vec<RxQueue>,
    stash: Stash,
    arrived: u64,
}

impl Rings {
    /// Takes in a burst from each output.
    fn receive(&mut self, mut inspect: impl FnMut(usize, &Mbuf)) {
        for (output, queue) in self.from_program.iter_mut().enumerate() {
            let mut burst = ArrayVec::<Mbuf, { 2 * BURST }>::new();
            queue.receive(&mut burst);
            for mbuf in &burst {
                inspect(output, mbuf);
            }
            self.arrived += burst.len() as u64;
        }
    }
}

impl Links for Rings {
    fn send(&mut self, frames: &[Vec<u8>]) -> Result<()> {
        let mut burst = ArrayVec::<Frame, BURST>::new();
        for frame in frames {
            burst.push(self.stash.copy_of(frame).context("the tester ran out of buffers")?.into());
        }
        self.into_program.send(&mut burst);
        Ok(())
    }

    fn poll(&mut self) {
        self.receive(|_, _| {});
    }

    fn arrived(&mut self) -> Result<u64> {
        self.poll();
        Ok(self.arrived)
    }

    fn record(&mut self, frames: &[Vec<u8>], wait: Duration) -> Result<Recorded> {
        let (mut recorded, start) = (vec![Vec::new(); self.from_program.len()], Instant::now());
        self.send(frames)?;
        while start.elapsed() < wait {
            self.receive(|output, mbuf| recorded[output].push(mbuf.data().to_vec()));
        }
        Ok(recorded)
    }
}
