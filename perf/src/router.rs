//! `bierd run`, and what its counters say.

use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use api::show::{Counters, Filter, Latency, Peer, Row};

use crate::bench::Bench;
use crate::layout;
use crate::peer::Reflector;
use crate::process::{Process, ip};
use crate::workload::Workload;

/// How long a program runs before it is measured, so that its caches are warm again.
pub const WARM_UP: Duration = Duration::from_millis(50);

/// The most packets that a worker has counted as received and not yet as sent, at either reading.
const IN_FLIGHT: f64 = 128.0;

pub const POLL: &str = "idle = \"poll\"";
pub const SLEEP: &str = "idle = \"sleep\"";

/// The router's `[dpdk]` section.
#[derive(Clone)]
pub struct Dpdk {
    pub worker_cores: Vec<usize>,
    pub hugepages: bool,
    pub further_keys: String,
}

impl Dpdk {
    pub fn one_worker(bench: &Bench<'_>, further_keys: &str) -> Self {
        Self {
            worker_cores: vec![bench.worker_core],
            hugepages: bench.hugepages,
            further_keys: further_keys.to_owned(),
        }
    }
}

pub struct Router<'a> {
    bench: &'a Bench<'a>,
    pub process: Process,
    socket: PathBuf,
    /// The router has its EVPN routes for as long as this lives.
    reflector: Option<Reflector>,
}

/// What a router did in a span of time.
pub struct Throughput {
    /// Packets that came in and were not for the control core.
    received: u64,
    sent: u64,
    nanoseconds: u64,
    /// The reasons for which something was dropped.
    pub drops: Vec<String>,
}

impl Throughput {
    /// Millions of packets sent a second.
    pub fn mpps(&self) -> f64 {
        self.sent as f64 / self.nanoseconds as f64 * 1e3
    }

    /// The same, if nothing was dropped and each packet made `copies` on average.
    fn whole(&self, copies: f64) -> Result<f64> {
        ensure!(self.drops.is_empty(), "the router dropped packets: {:?}", self.drops);
        let (sent, expected) = (self.sent as f64, self.received as f64 * copies);
        // The counters are read one after another, while the worker goes on.
        ensure!(
            sent > 0.0 && (sent - expected).abs() < 0.02 * expected + IN_FLIGHT * copies,
            "the router sent {sent} packets instead of {expected:.0}"
        );
        Ok(self.mpps())
    }
}

impl<'a> Router<'a> {
    pub fn start(bench: &'a Bench<'a>, configuration: &str, dpdk: &Dpdk) -> Result<Self> {
        let name = format!("{:08x}", fastrand::u32(..));
        let (file, socket) =
            (bench.path(&format!("{name}.toml")), bench.path(&format!("{name}.sock")));
        let Dpdk { worker_cores, hugepages, further_keys } = dpdk;
        let text = format!(
            "{configuration}[management]\nsocket = {socket:?}\n[dpdk]\ncontrol-core = {}\n\
             worker-cores = {worker_cores:?}\nhugepages = {hugepages}\n{further_keys}\n",
            bench.control_core
        );
        std::fs::write(&file, text)?;
        let mut command = Command::new(&bench.binary);
        command.arg("run").arg(&file).args(["--parent", &std::process::id().to_string()]);
        let mut process = Process::start(bench, "bierd", &mut command, "build it again")?;
        process
            .wait_for(bench, |_| api::client::show::<Counters>(&socket, Filter::default()).ok())?;
        Ok(Self { bench, process, socket, reflector: None })
    }

    /// Starts the router of a workload on the given devices, and gives it the workload's routes.
    pub fn for_workload(
        bench: &'a Bench<'a>,
        workload: &Workload,
        inputs: &[&str],
        output: impl Fn(usize) -> String,
        dpdk: &Dpdk,
    ) -> Result<Self> {
        let mut router = Self::start(bench, &workload.layout.configuration(inputs, output), dpdk)?;
        for output in workload.layout.vteps() {
            route_to_pe(output)?;
        }
        if let Some(routes) = &workload.routes {
            router.reflector = Some(Reflector::connect(routes)?);
            router.wait_for(|peer: &Peer| peer.received as usize >= routes.count)?;
        }
        Ok(router)
    }

    pub fn show<T: Row>(&self, filter: Filter) -> Result<Vec<T>> {
        api::client::show(&self.socket, filter)
    }

    /// For a subject that has one row.
    pub fn show_one<T: Row>(&self) -> Result<T> {
        let row = self.show(Filter::default())?.pop();
        row.with_context(|| format!("the router shows no {:?}", T::SUBJECT))
    }

    /// Waits until `done` holds for a row of its subject.
    pub fn wait_for<T: Row>(&mut self, done: impl Fn(&T) -> bool) -> Result<()> {
        let rows = || api::client::show(&self.socket, Filter::default()).ok();
        self.process.wait_for(self.bench, |_| rows()?.into_iter().find(&done)).map(drop)
    }

    /// Forgets the samples of latency so far.
    pub fn reset_latency(&self) -> Result<()> {
        self.show::<Latency>(Filter { reset: true, ..Filter::default() }).map(drop)
    }

    pub fn throughput(&self, meanwhile: impl FnOnce() -> Result<()>) -> Result<Throughput> {
        self.bench.pause(WARM_UP)?;
        let before: Counters = self.show_one()?;
        meanwhile()?;
        let after: Counters = self.show_one()?;
        let data = |counters: &Counters| {
            counters.received.saturating_sub(counters.to_control.unwrap_or(0))
        };
        let grown = after.drops.iter().filter(|now| !before.drops.iter().any(|then| then == *now));
        Ok(Throughput {
            received: data(&after).saturating_sub(data(&before)),
            sent: after.sent - before.sent,
            nanoseconds: after.uptime_ns - before.uptime_ns,
            drops: grown.map(|(reason, _)| reason.to_owned()).collect(),
        })
    }

    /// Millions of packets sent a second while `meanwhile` runs. Each packet must make `copies`.
    pub fn rate(&self, copies: f64, meanwhile: impl FnOnce() -> Result<()>) -> Result<f64> {
        self.throughput(meanwhile)?.whole(copies)
    }

    /// Waits until the router has learnt what it needs to make `copies` of each packet.
    pub fn settle(&self, copies: f64) -> Result<()> {
        let deadline = Instant::now() + Duration::from_secs(10);
        loop {
            match self.throughput(|| self.bench.pause(WARM_UP))?.whole(copies) {
                Err(_) if Instant::now() < deadline => {}
                outcome => return outcome.map(drop),
            }
        }
    }
}

/// VXLAN follows the kernel's routes, so the kernel gets one to the PE behind an output.
fn route_to_pe(output: usize) -> Result<()> {
    let (twin, mac) = (layout::twin(output), layout::neighbor_mac(output));
    let pe = layout::address_of(layout::remote(output));
    ip(&format!("neighbour replace {pe} lladdr {mac} dev {twin} nud permanent"))?;
    ip(&format!("route replace {pe} dev {twin}"))
}
