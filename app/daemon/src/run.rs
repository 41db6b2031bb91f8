//! `bierd run`: starts the devices, the workers and the control core, and wires them together.

use std::path::PathBuf;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Instant, SystemTime};

use anyhow::{Context, Result, bail};
use clap::Args;
use config::{Config, Idle};
use controlplane::bgp::Transport;
use controlplane::{ControlCore, Router, Time, TwinRelay, bfd};
use dataplane::{Plan, Worker};
use ffi::Eal;
use nix::sys::signal::Signal;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use tables::Exchange;

use crate::cores::{self, Cores};
use crate::logging::{self, LogFormat};
use crate::running::{Reloads, Running};
use crate::{dpdk, health, lanes, management, metrics, ports, systemd, watch};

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
    logging::init(arguments.log_level, arguments.log_format);
    let mut signals = Signals::new([SIGTERM, SIGINT, SIGHUP])?;
    let config::Checked { config, warnings } = Config::load(&arguments.file)?;
    for warning in warnings {
        tracing::warn!("{warning}");
    }
    let (cores, vectors) = (Cores::choose(&config)?, cores::vectors(&config)?);
    let claims = ports::Claims::take(&config)?;
    let socket = management::Listener::bind(&config.management.socket)?;
    let scrapers = config.management.metrics.map(metrics::bind).transpose()?;
    let transport =
        config.bgp.as_ref().map(|bgp| Transport::new(bgp, &config.router)).transpose()?;
    let started = dpdk::start(&config, &cores, &claims.mtus)?;
    let dpdk::Started { eal, devices, queues, pools, worker_pools, hardware, share_from } = started;

    let exchange = Exchange::new(cores.workers.len());
    let exchange = Arc::new(exchange.context("cannot make the queues between the cores")?);
    let (name, sleep) = (config.router.name.clone(), config.idle() == Idle::Sleep);
    let always_spread = config.dpdk.spread == config::Spread::Always;
    let mut router = Router::new(config, &hardware, Time::ZERO, fastrand::u64(..));
    lanes::provide(&exchange, &router.running(), &hardware.mtus);
    ffi::trim_heap();
    let (publisher, readers) = tables::cell(router.tables(), cores.workers.len());
    let (taps, files) = ports::twins(&router)?;
    let twins = Arc::new(TwinRelay::new(Arc::clone(&exchange))?);
    twins.replace(files);
    let (mut core, control) =
        ControlCore::new(router, publisher, Arc::clone(&exchange), Arc::clone(&twins), transport);

    let plan = Plan {
        devices: queues,
        pools: worker_pools,
        readers,
        exchange: Arc::clone(&exchange),
        vectors,
        share_from,
        always_spread,
    };
    let mut workers = Vec::new();
    if let Some(eal) = eal {
        for (index, worker) in plan.into_workers().0.into_iter().enumerate() {
            workers.push(start_worker(eal, index, worker, cores.workers[index], sleep)?);
        }
    }
    let (health, questions) = health::Health::new(workers.len());
    let running = Arc::new(Running {
        control,
        exchange,
        devices,
        pools,
        since: Instant::now(),
        started: SystemTime::now(),
        reloads: Reloads::default(),
        health,
        file: std::path::absolute(&arguments.file)?,
        cores,
    });
    let listener = socket.try_clone()?;
    running.spawn("management", move |running| management::serve(&listener, running))?;
    running.spawn("links", move |running| watch::links(running, &taps))?;
    running.spawn("routes", watch::routes)?;
    let mut bfd = bfd::Driver::new(core.router.bfd_mailbox(), core.start())?;
    running.spawn("bfd", move |running| {
        // Without the right to, it only waits a little longer for a busy core.
        let _ = ffi::favor_this_thread();
        bfd.run(&running.exchange.control_bell)
    })?;
    running.spawn("twins", move |_| twins.run())?;
    running.spawn("faults", watch::faults)?;
    if scrapers.is_some() || systemd::has_watchdog() {
        running
            .spawn("relay", move |running| running.health.relay(&running.control, &questions))?;
        running.spawn("health", |running| running.health.watch(&running.exchange))?;
    }
    if let Some(listener) = scrapers {
        running.spawn("metrics", move |running| metrics::serve(&listener, running))?;
    }
    running.spawn("signals", move |running| {
        if let Err(error) = running.open_bridged_devices() {
            tracing::error!("{error:#}");
        }
        for _ in signals.forever().take_while(|signal| *signal == SIGHUP) {
            // A reload logs its own outcome.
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
    if let Some(eal) = eal {
        eal.started();
    }
    systemd::ready(&status);
    core.run();
    for worker in workers {
        // A panic on a worker has already ended the process.
        let _ = worker.join();
    }
    for device in &running.devices {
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
