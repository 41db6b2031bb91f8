//! Workers between two rings for each device. When a rig is dropped, the pool must be full.

use std::sync::{Arc, LazyLock, Mutex, MutexGuard};
use std::time::Instant;

use arrayvec::ArrayVec;
use config::Config;
use controlplane::{Hardware, Router, Time};
use dataplane::{Crew, Plan, Queues, Vectors, Worker};
use ffi::{Eal, Mbuf, Pool, Probed, RxQueue, Settings, Stash, TxQueue};
use tables::{Drop, Exchange, LaneKind, Publisher, Stage, Tables};

use crate::frames::port_mac;

static DPDK: LazyLock<Mutex<(Eal, Pool)>> = LazyLock::new(|| {
    let prefix = format!("--file-prefix=bierd-test-{}", std::process::id());
    let cores: Vec<_> =
        core_affinity::get_core_ids().unwrap().iter().map(|core| core.id.to_string()).collect();
    let cores = format!("--lcores=0@({})", cores.join(","));
    let arguments =
        ["--no-huge", "--no-shconf", "--no-pci", "--no-telemetry", "-m", "128", &cores, &prefix];
    let eal = Eal::init(&arguments.map(String::from)).unwrap();
    Mutex::new((eal, Pool::new(eal, 8192, 9400, ffi::Backing::Private).unwrap()))
});

#[derive(Clone, Copy, Debug)]
pub struct Mode {
    pub share_from: usize,
    pub vectors: Vectors,
    pub workers: usize,
    pub always_spread: bool,
}

impl Mode {
    pub fn plain() -> Self {
        Self { share_from: 0, vectors: Vectors::widest(), workers: 1, always_spread: true }
    }

    /// Each way of replicating, with each kind of vectors.
    pub fn all() -> impl Iterator<Item = Self> {
        let vectors = [Some(Vectors::PORTABLE), Vectors::avx2(), Vectors::avx512()];
        vectors.into_iter().flatten().flat_map(|vectors| {
            [0, usize::MAX].map(|share_from| Self { share_from, vectors, ..Self::plain() })
        })
    }
}

pub struct Rig {
    pub workers: Vec<Worker>,
    pub crew: Crew,
    pub exchange: Arc<Exchange>,
    pub router: Router,
    pub pool: Pool,
    publisher: Publisher<Tables>,
    inputs: Vec<TxQueue>,
    outputs: Vec<RxQueue>,
    /// One rig at a time has the rings.
    dpdk: MutexGuard<'static, (Eal, Pool)>,
}

/// Router 192.0.2.1. `config` is everything after `[router]`.
pub fn router(config: &str) -> Router {
    start(parse(config))
}

fn parse(config: &str) -> Config {
    format!("[router]\nname = \"r\"\nipv4 = \"192.0.2.1\"\nipv6 = \"2001:db8::1\"\n{config}")
        .parse()
        .unwrap()
}

/// The control plane of any configuration, with made-up devices.
pub fn start(config: Config) -> Router {
    let mac = |(n, port): (usize, &config::Port)| port.mac.unwrap_or(port_mac(n));
    let macs = config.devices().into_iter().enumerate().map(mac).collect();
    let mtus = config.ports.iter().map(|port| config.mtu(port).unwrap_or(1600).into()).collect();
    Router::new(config, &Hardware { macs, mtus, workers: 4, ..Hardware::default() }, Time::ZERO, 1)
}

/// DPDK does not free a ring that is closed, so each rig uses the same ones.
fn ring(eal: Eal, pool: Pool, n: usize) -> (RxQueue, TxQueue) {
    static RINGS: Mutex<Vec<ffi::Device>> = Mutex::new(Vec::new());
    let mut rings = RINGS.lock().unwrap();
    let settings = Settings {
        pool,
        mac: None,
        mtu: 9216,
        rx_queues: 1,
        tx_queues: 1,
        descriptors: 1024,
        chains: true,
        one_pool: true,
    };
    if rings.len() == n {
        rings.push(Probed::vdev(eal, &format!("net_ring{n}")).unwrap().start(&settings).unwrap());
    }
    let (mut rx, mut tx) = rings[n].queues();
    (rx.remove(0), tx.remove(0))
}

/// Device `n`'s queues, and the far ends: the one that feeds it, and the one that it feeds.
fn cable(eal: Eal, pool: Pool, n: usize, workers: usize) -> (Queues, TxQueue, RxQueue) {
    let ((rx, input), (output, tx)) = (ring(eal, pool, 2 * n), ring(eal, pool, 2 * n + 1));
    let nearby = (0..workers).collect();
    (Queues { rx: vec![rx], tx: vec![tx], nearby, spread: workers > 1 }, input, output)
}

impl Rig {
    pub fn new(config: &str) -> Self {
        Self::with(Mode::plain(), config)
    }

    /// `config` is everything after `[router]`.
    pub fn with(mode: Mode, config: &str) -> Self {
        let alone = DPDK.lock().unwrap_or_else(|poison| poison.into_inner());
        let ((eal, pool), mut router) = (*alone, router(config));
        let (mut devices, mut inputs, mut outputs) = (Vec::new(), Vec::new(), Vec::new());
        for n in 0..router.fabric().devices.len() {
            let (queues, input, output) = cable(eal, pool, n, mode.workers);
            devices.push(queues);
            inputs.push(input);
            outputs.push(output);
        }
        let exchange = Arc::new(Exchange::new(mode.workers).unwrap());
        for device in 0..devices.len() as u8 {
            for kind in LaneKind::ALL {
                exchange.provide(device, kind, 64, 9400);
            }
        }
        let (publisher, readers) = tables::cell(router.tables(), mode.workers);
        let Mode { vectors, share_from, always_spread, .. } = mode;
        let plan = Plan {
            devices,
            pools: vec![pool; mode.workers],
            readers,
            exchange: exchange.clone(),
            vectors,
            share_from,
            always_spread,
        };
        let (workers, crew) = plan.into_workers();
        Self { workers, crew, exchange, router, pool, publisher, inputs, outputs, dpdk: alone }
    }

    /// Gives the workers the tables of another configuration with as many devices.
    pub fn configure(&mut self, config: &str) {
        self.router = router(config);
        self.publish();
    }

    /// The same by a reload, which keeps what it can.
    pub fn reload(&mut self, config: &str) {
        let new = self.router.running().succeed(parse(config));
        self.router.reconfigure(Time::ZERO, new, self.router.hardware().clone());
        self.publish();
    }

    pub fn publish(&mut self) {
        self.publisher.publish(self.router.tables());
    }

    /// Gives the running workers the queues of a `device` that they have handed back.
    pub fn attach(&mut self, device: u8, workers: usize) {
        let (queues, input, output) = {
            let at = usize::from(device);
            drop((self.inputs.remove(at), self.outputs.remove(at)));
            cable(self.dpdk.0, self.pool, at, workers)
        };
        self.inputs.insert(device.into(), input);
        self.outputs.insert(device.into(), output);
        self.crew.attach(device, queues);
    }

    /// Makes a frame arrive, without polling for it.
    pub fn offer(&mut self, device: usize, frame: &[u8]) {
        let mut batch = ArrayVec::from([Stash::new(self.pool).copy_of(frame).unwrap().into()]);
        self.inputs[device].send(&mut batch);
        assert!(batch.is_empty(), "the input ring is full");
    }

    pub fn poll(&mut self) {
        self.poll_by(Instant::now);
    }

    /// Has the workers give their spare mbufs back.
    pub fn rest(&mut self) {
        self.workers.iter_mut().for_each(Worker::rest);
    }

    /// Polls in virtual time.
    pub fn poll_at(&mut self, now: Instant) {
        self.poll_by(|| now);
    }

    fn poll_by(&mut self, clock: impl Fn() -> Instant) {
        while self.workers.iter_mut().fold(false, |worked, worker| worker.poll(clock()) | worked) {}
    }

    /// What has left by `device`.
    pub fn take(&mut self, device: usize) -> Vec<Vec<u8>> {
        let mut burst = ArrayVec::<Mbuf, 1024>::new();
        self.outputs[device].receive(&mut burst);
        let read = |mbuf: Mbuf| {
            assert!(!mbuf.data().is_empty());
            let frame = ffi::Frame::from(mbuf);
            let bytes = frame.to_vec();
            assert_eq!(frame.size(), bytes.len());
            bytes
        };
        burst.into_iter().map(read).collect()
    }

    /// Sends one frame in, and gives each frame that leaves with its device.
    pub fn pass(&mut self, device: usize, frame: &[u8]) -> Vec<(usize, Vec<u8>)> {
        self.offer(device, frame);
        self.run()
    }

    /// Forwards what has been offered, and gives each frame that leaves with its device.
    pub fn run(&mut self) -> Vec<(usize, Vec<u8>)> {
        self.poll();
        self.take_all()
    }

    /// Each frame that has left, with its device.
    pub fn take_all(&mut self) -> Vec<(usize, Vec<u8>)> {
        (0..self.outputs.len())
            .flat_map(|device| self.take(device).into_iter().map(move |frame| (device, frame)))
            .collect()
    }

    pub fn dropped(&self, reason: Drop) -> u64 {
        self.exchange
            .sum(|worker| worker.devices.iter().map(|device| device.drops[reason].get()).sum())
    }

    /// Asserts that `frame` goes nowhere, for `reason`.
    #[track_caller]
    pub fn drops(&mut self, device: usize, frame: &[u8], reason: Drop) {
        let before = self.dropped(reason);
        assert_eq!(self.pass(device, frame), [], "{reason:?}");
        let counted: Vec<_> =
            Drop::ALL.iter().filter(|reason| self.dropped(**reason) > 0).collect();
        assert_eq!(
            self.dropped(reason),
            before + 1,
            "{reason:?} is not among the new of {counted:?}"
        );
    }

    /// Hands the oldest packet of a lane to the router, and gives its bytes.
    pub fn punted(&mut self, device: u8, kind: LaneKind) -> Option<Vec<u8>> {
        self.exchange.lane(device, kind).receive(|punt| {
            self.router.handle_punt(Time::ZERO, kind, punt);
            punt.bytes.clone()
        })
    }

    /// Asserts that every mbuf is back in the pool, and every packet in a counter.
    pub fn assert_settled(&mut self) {
        self.rest();
        assert_eq!(self.pool.in_use(), 0, "mbufs have leaked");
        let dropped: u64 = Drop::ALL
            .iter()
            .filter(|reason| reason.stage() == Stage::Packet)
            .map(|reason| self.dropped(*reason))
            .sum();
        let came = self.exchange.sum(|worker| {
            worker.originated.get()
                + worker.devices.iter().map(|each| each.rx.packets.get()).sum::<u64>()
        });
        let went = self.exchange.sum(|worker| {
            worker.forwarded.get() + worker.delivered.get() + worker.to_control.get()
        });
        assert_eq!(came, went + dropped, "every packet ends in one counter");
    }
}

impl std::ops::Drop for Rig {
    fn drop(&mut self) {
        self.poll();
        self.workers.clear();
        (0..self.outputs.len()).for_each(|device| drop(self.take(device)));
        if !std::thread::panicking() {
            self.assert_settled();
        }
    }
}
