//! `bierd run`: starts the devices, the workers and the control core, and wires them together.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Instant, SystemTime};

use anyhow::{Context, Result, bail};
use clap::Args;
use config::{Config, Document, Idle};
use controlplane::bgp::Transport;
use controlplane::{ControlCore, Prepared, Router, Time, TwinRelay, bfd};
use dataplane::{Plan, Worker};
use ffi::Eal;
use nix::sys::signal::Signal;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use tables::Exchange;

use crate::cores::{self, Cores};
use crate::dpdk::Dpdk;
use crate::endpoint::Endpoint;
use crate::logging::{self, LogFormat};
use crate::running::{Reloads, Running};
use crate::twins::Twins;
use crate::wiring::Wiring;
use crate::{fib, health, management, metrics, ports, systemd, watch};

#[derive(Args)]
pub struct Run {
    /// The configuration
    file: PathBuf,
    /// The least severe messages to log: error, warn, info or debug
    #[arg(long, env = "BIERD_LOG_LEVEL", default_value = "info", value_name = "LEVEL")]
    log_level: tracing::Level,
    /// How to write the log, which goes to standard error
    #[arg(long, env = "BIERD_LOG_FORMAT", default_value = "text", value_name = "FORMAT")]
    log_format: LogFormat,
    /// End when this process, our parent, does
    #[arg(long, hide = true)]
    parent: Option<i32>,
}

pub fn run(arguments: &Run) -> Result<()> {
    if let Some(parent) = arguments.parent {
        nix::sys::prctl::set_pdeathsig(Signal::SIGKILL)?;
        if nix::unistd::getppid().as_raw() != parent {
            bail!("process {parent}, which started this router, has ended");
        }
    }
    let journal = logging::init(arguments.log_level, arguments.log_format);
    let mut signals = Signals::new([SIGTERM, SIGINT, SIGHUP])?;
    let document = Document::read(&arguments.file)?;
    let config::Checked { config, warnings } = Config::from_document(&document)?;
    for warning in warnings {
        tracing::warn!("{warning}");
    }
    let (cores, vectors) = (Cores::choose(&config)?, cores::vectors(&config)?);
    let mtus = ports::check(&config)?;
    let socket = management::Listener::bind(&config.management.socket)?;
    let endpoint = Endpoint::default();
    endpoint.move_to(config.management.metrics)?;
    let transport =
        config.bgp.as_ref().map(|bgp| Transport::new(bgp, &config.router)).transpose()?;
    // A route reflector has no ports, and needs no DPDK.
    let dpdk = (!mtus.is_empty()).then(|| Dpdk::start(&config, &cores, &mtus)).transpose()?;
    let eal = dpdk.as_ref().map(|dpdk| dpdk.eal);

    let exchange = Exchange::new(cores.workers.len());
    let exchange = Arc::new(exchange.context("cannot make the queues between the cores")?);
    let (name, idle) = (config.router.name.clone(), config.idle());
    let always_spread = config.dpdk.spread == config::Spread::Always;
    let (prepared, devices, taps) = (Prepared::first(config), Arc::default(), Twins::default());
    let mut wiring = Wiring::new(dpdk, &devices, &exchange);
    for warning in wiring.provide(&prepared)? {
        tracing::warn!("{warning}");
    }
    let hardware = wiring.hardware(&prepared);
    let files = taps.provide(&prepared, &hardware)?;
    taps.settle(&prepared, &hardware, &exchange);
    let mut router = Router::start(prepared, &hardware, Time::ZERO, fastrand::u64(..));
    ffi::trim_heap();
    let (publisher, readers) = tables::cell(router.tables(), cores.workers.len());
    let twins = Arc::new(TwinRelay::new(Arc::clone(&exchange))?);
    twins.replace(files);
    let (mut core, control) =
        ControlCore::new(router, publisher, Arc::clone(&exchange), Arc::clone(&twins), transport);
    core.follow_links();

    let (queues, share_from) = wiring.first_devices();
    let plan = Plan {
        devices: queues,
        pools: wiring.worker_pools(),
        readers,
        exchange: Arc::clone(&exchange),
        vectors,
        share_from,
        always_spread,
    };
    let ((idle_workers, crew), mut workers) = (plan.into_workers(), Vec::new());
    if let Some(eal) = eal {
        for (index, worker) in idle_workers.into_iter().enumerate() {
            workers.push(start_worker(eal, index, worker, cores.workers[index], idle)?);
        }
    }
    wiring.hand_to(crew);
    let (health, questions) = health::Health::new(workers.len());
    let running = Arc::new(Running {
        control,
        exchange,
        devices,
        wiring: wiring.into(),
        twins: taps,
        origins: Mutex::default(),
        endpoint,
        since: Instant::now(),
        started: SystemTime::now(),
        reloads: Reloads::default(),
        health,
        journal,
        file: std::path::absolute(&arguments.file)?,
        document: Mutex::new(document.into()),
        cores,
        idle,
    });
    let listener = socket.try_clone()?;
    running.spawn("management", move |running| management::serve(&listener, running))?;
    running.spawn("links", watch::links)?;
    running.spawn("devices", watch::devices)?;
    running.spawn("groups", crate::groups::follow)?;
    running.spawn("routes", watch::routes)?;
    let mut bfd = bfd::Driver::new(core.router.bfd_mailbox(), core.start())?;
    running.spawn("bfd", move |running| {
        // Without the right to, it only waits a little longer for a busy core.
        let _ = ffi::favor_this_thread();
        bfd.run(&running.exchange.control_bell)
    })?;
    running.spawn("twins", move |_| twins.run())?;
    let _routes = fib::Installation::start(&running, core.router.fib_feed())?;
    running.spawn("faults", watch::faults)?;
    running.spawn("metrics", metrics::serve)?;
    running.spawn("relay", move |running| {
        running.await_monitoring();
        running.health.relay(&running.control, &questions);
    })?;
    running.spawn("health", |running| {
        running.await_monitoring();
        running.health.watch(&running.exchange);
    })?;
    running.spawn("signals", move |running| {
        for _ in signals.forever().take_while(|signal| *signal == SIGHUP) {
            // A reload logs its own outcome.
            let _ = running.reload(false);
        }
        running.drain_and_stop();
    })?;

    let (workers_at, vectors) = (&running.cores.workers, vectors.name());
    let status = match eal {
        Some(_) => format!("{name} is forwarding, with {vectors} workers on cores {workers_at:?}"),
        None => format!("{name} is reflecting routes"),
    };
    tracing::info!("{status}");
    if let Some(eal) = eal {
        eal.started();
    }
    systemd::ready(&status);
    core.run();
    for worker in workers {
        // A panic on a worker has already ended the process.
        let _ = worker.join();
    }
    let _no_change = running.wiring();
    for device in running.devices.slots().iter().flat_map(|slot| &slot.device) {
        device.halt();
    }
    tracing::info!("{name} has stopped");
    Ok(())
}

fn start_worker(
    eal: Eal,
    index: usize,
    mut worker: Worker,
    core: usize,
    idle: Idle,
) -> Result<JoinHandle<()>> {
    let (report, reported) = std::sync::mpsc::sync_channel(1);
    let thread = thread::Builder::new().name(format!("worker{index}")).spawn(move || {
        match cores::pin(core).and_then(|()| Ok(eal.register_thread()?)) {
            Ok(_lcore) => {
                let _ = report.send(Ok(()));
                worker.run(idle == Idle::Sleep);
            }
            Err(error) => drop(report.send(Err(error))),
        }
    })?;
    reported.recv()?.map(|()| thread)
}
