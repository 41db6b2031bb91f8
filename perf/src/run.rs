//! One run of the benchmark: prepares the machine, and goes through the cases and trials.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::bench::Bench;
use crate::hugepages::{self, Reservation};
use crate::options::{Options, Product};
use crate::process::output_of;
use crate::report::{Figure, NOT_COMPARABLE, Report};
use crate::{case, evpn, forwarding, machine, profile, scale, workers};

type Trial = fn(&Bench<'_>) -> Result<Vec<Figure>>;

const TRIALS: &[(&str, Trial)] = &[
    ("workers/two-devices", workers::two_devices),
    ("workers/one-device", workers::one_device),
    ("scale/machine", |_| Ok(machine::floors())),
    ("scale/flows", |bench| at_both_sizes(bench, 1_000_000, scale::flows)),
    ("scale/lookup", |bench| at_both_sizes(bench, 1_000_000, scale::lookup)),
    ("scale/listeners", |bench| at_both_sizes(bench, 10_000, scale::listeners)),
    ("scale/routers", |bench| at_both_sizes(bench, 4096, scale::routers)),
    ("scale/idle", scale::idle),
    ("evpn/routes", |bench| at_both_sizes(bench, 1_024_000, evpn::routes)),
    ("evpn/join", evpn::join),
    ("evpn/failover", evpn::failover),
];

/// The caller must be alone in a network namespace of its own.
pub fn run(options: &Options, product: &Product) -> Result<Report> {
    let cases: Vec<_> =
        case::all().into_iter().filter(|case| options.wants(&case.name())).collect();
    let trials: Vec<_> = TRIALS.iter().filter(|(name, _)| options.wants(name)).collect();
    ensure!(
        cases.len() + trials.len() > 0,
        "no case has such a name; try transit, impose, dispose, mixed, workers, scale or evpn"
    );
    let version = version(options, product)?;
    let reservation = reserve(options)?;
    let bench = prepare(options, product, reservation.is_some())?;
    let profiled = !cases.is_empty() && can_profile(&bench)?;
    bench.progress.set_length((cases.len() + trials.len()) as u64);

    let mut report = Report {
        version,
        processor: machine::processor(),
        hugepages: bench.hugepages,
        rounds: options.rounds,
        window_ms: options.window.as_millis() as u64,
        forwarding: Vec::new(),
        scale: Vec::new(),
    };
    for case in cases {
        bench.progress.set_message(case.name());
        let result = forwarding::measure(&bench, &case, profiled);
        report.forwarding.push(result.with_context(|| case.name())?);
        bench.progress.inc(1);
    }
    for (name, trial) in trials {
        bench.progress.set_message(*name);
        report.scale.extend(trial(&bench).context(*name)?);
        bench.progress.inc(1);
    }
    Ok(report)
}

fn version(options: &Options, product: &Product) -> Result<String> {
    let Some(binary) = &options.binary else { return Ok(product.version.to_owned()) };
    let text = output_of(Command::new(binary).arg("--version")).context("check --binary")?;
    let version = text.trim().strip_prefix("bierd ");
    Ok(version.with_context(|| format!("{} is not bierd", binary.display()))?.to_owned())
}

fn reserve(options: &Options) -> Result<Option<Reservation>> {
    if options.no_hugepages {
        return Ok(None);
    }
    match Reservation::new(Path::new(hugepages::POOL), hugepages::PAGES) {
        Err(error) if !options.hugepages => {
            eprintln!("{error:#}\n{NOT_COMPARABLE}");
            Ok(None)
        }
        reservation => reservation.map(Some),
    }
}

fn prepare<'a>(options: &'a Options, product: &'a Product, hugepages: bool) -> Result<Bench<'a>> {
    let cores = core_affinity::get_core_ids().unwrap_or_default();
    let [first, .., last] = cores[..] else {
        bail!("the benchmark needs two cores; run it on a larger machine")
    };
    // This thread feeds and reads the router, and must stay off its worker's core.
    core_affinity::set_for_current(first);
    // BGP runs over it.
    ffi::Interface::open("lo")?.set_up()?;
    // The kernel would send router solicitations into the cables and twins, if it has IPv6.
    let _ = fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1");
    let style = ProgressStyle::with_template("{bar:30} {pos}/{len} {elapsed} {msg}")?;
    Ok(Bench {
        options,
        product,
        binary: options.binary.as_ref().unwrap_or(&product.binary).clone(),
        hugepages,
        directory: tempfile::Builder::new().prefix("bierd-bench-").tempdir()?,
        control_core: first.id,
        worker_core: last.id,
        progress: ProgressBar::new(0).with_style(style).with_finish(ProgressFinish::AndClear),
    })
}

/// Without `perf` the run goes on, unless the user has asked for its profiles.
fn can_profile(bench: &Bench<'_>) -> Result<bool> {
    let checked = profile::check(bench);
    if let Some(directory) = &bench.options.profiles {
        checked.context("--profiles needs perf")?;
        fs::create_dir_all(directory)
            .with_context(|| format!("cannot make {}", directory.display()))?;
    } else if let Err(error) = checked {
        bench.say(&format!("The cases' limits are left out, since they need perf: {error:#}"));
        return Ok(false);
    }
    Ok(true)
}

/// A tenth of the size shows how a figure grows. Only the whole size has targets.
fn at_both_sizes(
    bench: &Bench<'_>,
    size: u32,
    trial: fn(&Bench<'_>, u32) -> Result<Vec<Figure>>,
) -> Result<Vec<Figure>> {
    let tenth =
        trial(bench, size / 10)?.into_iter().map(|figure| Figure { target: None, ..figure });
    Ok(tenth.chain(trial(bench, size)?).collect())
}
