//! `bierd run`: starts the devices, the workers and the control core, and wires them together.

pub mod cores;
mod counters;
pub mod dpdk;
mod health;
mod panic;
pub mod ports;
pub mod privileges;
mod reload;
mod systemd;
mod watch;

use std::path::PathBuf;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, bail};
use config::{Config, Idle, Role};
use controlplane::bgp::Transport;
use controlplane::{ControlCore, Handle, Router, Time};
use cores::Cores;
pub use cores::allowed as allowed_cores;
use dataplane::{Plan, Vectors, Worker};
use ffi::{Device, Eal, Pool};
use nix::sys::signal::Signal;
pub use panic::abort_on_panic;
pub use reload::Reloaded;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use tables::{DeviceId, Exchange, LaneKind};

use crate::{cli, logging, management, metrics};

/// How long a router that is stopping waits for its goodbyes to leave.
const GOODBYE: Duration = Duration::from_secs(1);

/// A running router, as the threads beside the control core and the workers see it.
pub struct Running {
    pub control: Handle,
    pub exchange: Arc<Exchange>,
    pub devices: Vec<Device>,
    pub pools: Vec<Pool>,
    pub since: Instant,
    pub started: SystemTime,
    pub reloads: reload::Reloads,
    pub health: health::Health,
    file: PathBuf,
    cores: Cores,
}

impl Running {
    /// Runs `work` on the control core.
    pub fn ask<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut ControlCore) -> T + Send + 'static,
    ) -> Result<T> {
        self.control.ask(work).context("the router is stopping")
    }

    /// Starts a thread that stays off the workers' cores.
    pub fn spawn(
        self: &Arc<Self>,
        name: &str,
        work: impl FnOnce(&Arc<Self>) + Send + 'static,
    ) -> Result<()> {
        let running = Arc::clone(self);
        let thread = thread::Builder::new().name(name.to_owned()).spawn(move || {
            running.cores.avoid_workers();
            work(&running);
        });
        thread.map(drop).with_context(|| format!("cannot start the {name} thread"))
    }

    /// A bridge's port takes frames for any station.
    fn open_bridged_devices(&self) -> Result<()> {
        let fabric = self.ask(|core| core.router.tables().fabric)?;
        let bridged =
            fabric.ports.iter().filter(|port| matches!(port.role, tables::Role::Bridged { .. }));
        for device in bridged.map(|port| port.device).collect::<std::collections::BTreeSet<_>>() {
            self.devices[usize::from(device)].be_promiscuous()?;
        }
        Ok(())
    }

    /// Says goodbye to the neighbours, and ends the control core and the workers.
    fn stop(&self) {
        systemd::stopping();
        let deadline = Instant::now() + GOODBYE;
        let _ = self.ask(|core| core.router.shutdown(core.now()));
        while Instant::now() < deadline && !self.ask(|core| core.has_said_goodbye()).unwrap_or(true)
        {
            thread::sleep(Duration::from_millis(5));
        }
        self.exchange.stop();
    }
}

pub fn run(arguments: &cli::Run) -> Result<()> {
    if let Some(parent) = arguments.parent {
        nix::sys::prctl::set_pdeathsig(Signal::SIGKILL)?;
        if nix::unistd::getppid().as_raw() != parent {
            bail!("process {parent}, which started this router, has ended");
        }
    }
    logging::init(arguments.log_level, arguments.log_format);
    let mut signals = Signals::new([SIGTERM, SIGINT, SIGHUP])?;
    let config::Checked { config, warnings } = Config::load(&arguments.file)?;
    warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    let (cores, vectors) = (Cores::choose(&config)?, vectors(&config)?);
    let claims = ports::Claims::take(&config)?;
    let socket = management::Listener::bind(&config.management.socket)?;
    let scrapers = config.management.metrics.map(metrics::bind).transpose()?;
    let transport =
        config.bgp.as_ref().map(|bgp| Transport::new(bgp, &config.router)).transpose()?;
    let started = dpdk::start(&config, &cores, &claims.mtus)?;
    let dpdk::Started { eal, devices, queues, pools, worker_pools, hardware, share_from } = started;

    let exchange = Arc::new(exchange(&config, cores.workers.len(), &hardware.mtus)?);
    let (name, sleep) = (config.router.name.clone(), config.idle() == Idle::Sleep);
    let mut router = Router::new(config, &hardware, Time::ZERO, fastrand::u64(..));
    ffi::trim_heap();
    let (publisher, readers) = tables::cell(router.tables(), cores.workers.len());
    let (taps, twins) = ports::twins(&router)?;
    let (mut core, control) =
        ControlCore::new(router, publisher, Arc::clone(&exchange), twins, transport);

    let plan = Plan {
        devices: queues,
        pools: worker_pools,
        readers,
        exchange: Arc::clone(&exchange),
        vectors,
        share_from,
    };
    let workers = plan.into_workers().into_iter().zip(&cores.workers).enumerate();
    let workers =
        workers.filter_map(|(n, (worker, core))| Some(start_worker(eal?, n, worker, *core, sleep)));
    let workers: Vec<JoinHandle<()>> = workers.collect::<Result<_>>()?;
    let (health, questions) = health::Health::new(workers.len());
    let running = Arc::new(Running {
        control,
        exchange,
        devices,
        pools,
        since: Instant::now(),
        started: SystemTime::now(),
        reloads: reload::Reloads::default(),
        health,
        file: std::path::absolute(&arguments.file)?,
        cores,
    });
    let listener = socket.try_clone()?;
    running.spawn("management", move |running| management::serve(&listener, running))?;
    running.spawn("links", move |running| watch::links(running, &taps))?;
    running.spawn("routes", watch::routes)?;
    running.spawn("faults", watch::faults)?;
    if scrapers.is_some() || systemd::has_watchdog() {
        running.spawn("relay", move |running| health::relay(running, &questions))?;
        running.spawn("health", health::watch)?;
    }
    if let Some(listener) = scrapers {
        running.spawn("metrics", move |running| metrics::serve(&listener, running))?;
    }
    running.spawn("signals", move |running| {
        running.open_bridged_devices().unwrap_or_else(|error| tracing::error!("{error:#}"));
        for _ in signals.forever().take_while(|signal| *signal == SIGHUP) {
            // It logs its outcome.
            let _ = running.reload(false);
        }
        running.stop();
    })?;

    let (workers_at, vectors) = (&running.cores.workers, vectors.name());
    let status = match eal {
        Some(_) => format!("{name} is forwarding, with {vectors} workers on cores {workers_at:?}"),
        None => format!("{name} is reflecting routes"),
    };
    tracing::info!("{status}");
    eal.into_iter().for_each(Eal::started);
    systemd::ready(&status);
    core.run();
    workers.into_iter().for_each(|worker| drop(worker.join()));
    running.devices.iter().for_each(Device::halt);
    tracing::info!("{name} has stopped");
    Ok(())
}

pub fn vectors(config: &Config) -> Result<Vectors> {
    match config.dpdk.vectors {
        config::Vectors::Auto => Ok(Vectors::widest()),
        config::Vectors::Portable => Ok(Vectors::PORTABLE),
        config::Vectors::Avx2 => {
            Vectors::avx2().context("this processor has no AVX2; set vectors = \"auto\"")
        }
    }
}

/// Gives each device the lanes that its ports need.
fn exchange(config: &Config, workers: usize, mtus: &[usize]) -> Result<Exchange> {
    let devices = config.devices();
    let core_devices = devices.iter().filter(|port| port.role == Role::Core).count().max(1);
    let depth = |device: DeviceId, kind| {
        let ports = config
            .ports
            .iter()
            .filter(|port| port.device() == devices[usize::from(device)].device());
        let depth = |port: &config::Port| match (port.role, kind) {
            (Role::Access, LaneKind::Membership) => 2048,
            (Role::Access, LaneKind::TooBig) => 32,
            (Role::Core, LaneKind::Bmld) => (8192 / core_devices).max(512),
            (Role::Core, LaneKind::Membership) => 256,
            (_, LaneKind::Learn) => 1024,
            (Role::Core, LaneKind::Kernel) if port.tap.is_some() => 1024,
            _ => 0,
        };
        ports.map(depth).max().unwrap_or(0)
    };
    let frames: Vec<usize> =
        devices.iter().map(|device| ports::largest_frame(config, device, mtus)).collect();
    Exchange::new(workers, &frames, depth).context("cannot make the queues between the cores")
}

fn start_worker(
    eal: Eal,
    index: usize,
    mut worker: Worker,
    core: usize,
    sleep: bool,
) -> Result<JoinHandle<()>> {
    let (report, reported) = std::sync::mpsc::sync_channel(1);
    let thread = thread::Builder::new().name(format!("worker{index}")).spawn(move || {
        match cores::pin(core).and_then(|()| Ok(eal.register_thread()?)) {
            Ok(_lcore) => {
                let _ = report.send(Ok(()));
                worker.run(sleep);
            }
            Err(error) => drop(report.send(Err(error))),
        }
    })?;
    reported.recv()?.map(|()| thread)
}
