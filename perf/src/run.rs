//! One run of the benchmark: prepares the machine, and goes through the cases and trials.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::bench::Bench;
use crate::hugepages::{self, Reservation};
use crate::options::{Options, Product};
use crate::process::output_of;
use crate::results::{Failure, Figure, NOT_COMPARABLE, Report};
use crate::trials::TRIALS;
use crate::{case, forwarding, machine, profile, vpp, watchdog};

/// How long a case may take beside its windows.
const PATIENCE: Duration = Duration::from_secs(120);

/// The caller must be alone in a network namespace of its own.
///
/// A case that fails is named in the report, and the others go on. After an interruption the report
/// has what was measured until then.
pub fn run(options: &Options, product: &Product) -> Result<Report> {
    let start = Instant::now();
    let cases: Vec<_> =
        case::all().into_iter().filter(|case| options.wants(&case.name())).collect();
    let trials: Vec<_> = TRIALS.iter().filter(|(name, _)| options.wants(name)).collect();
    if cases.is_empty() && trials.is_empty() {
        let mut kinds: Vec<_> = TRIALS.iter().filter_map(|it| it.0.split('/').next()).collect();
        kinds.dedup();
        bail!("no case has such a name; try transit, impose, dispose, mixed, {}", kinds.join(", "));
    }
    let version = version(options, product)?;
    let vpp = options.vpp.as_deref().map(vpp::version).transpose()?.flatten();
    let reservation = reserve(options)?;
    let bench = prepare(options, product, reservation.is_some())?;
    let profiled = !cases.is_empty() && can_profile(&bench)?;
    bench.progress.set_length((cases.len() + trials.len()) as u64);

    let report = Report {
        version,
        processor: machine::processor(),
        hugepages: bench.hugepages,
        rounds: options.rounds,
        window_ms: options.window.as_millis() as u64,
        forwarding: Vec::new(),
        scale: Vec::new(),
        vpp,
        seconds: None,
        failures: Vec::new(),
    };
    let mut run = Run { bench: &bench, start, report };
    // A file that cannot be written must show before anything is measured.
    run.save()?;
    for case in cases {
        run.step(&case.name(), |report| {
            report.forwarding.push(forwarding::measure(&bench, &case, profiled)?);
            Ok(())
        });
    }
    for (name, trial) in trials {
        run.step(name, |report| {
            let named = |figure| Figure { trial: (*name).to_owned(), ..figure };
            report.scale.extend(trial(&bench)?.into_iter().map(named));
            Ok(())
        });
    }
    Ok(run.report)
}

struct Run<'a> {
    bench: &'a Bench<'a>,
    start: Instant,
    report: Report,
}

impl Run<'_> {
    /// Lets `measure` add its results to the report, or notes why it could not.
    fn step(&mut self, name: &str, measure: impl FnOnce(&mut Report) -> Result<()>) {
        let (bench, start) = (self.bench, Instant::now());
        if bench.is_interrupted() {
            return;
        }
        bench.progress.set_message(name.to_owned());
        let Options { rounds, window, hold, .. } = *bench.options;
        // No case takes more than a few dozen windows beside those of its rounds.
        let limit = PATIENCE + window * (8 * u32::from(rounds) + 40) + hold.unwrap_or_default();
        match watchdog::within(limit, &bench.product.interrupted, || measure(&mut self.report)) {
            Ok(()) if bench.progress.is_hidden() => {
                bench.say(&format!("{name} took {:.1} s", start.elapsed().as_secs_f64()));
            }
            Ok(()) => {}
            Err(error) => {
                // Ctrl-C also reaches the short commands, whose complaints would mislead.
                let error = if bench.is_interrupted() {
                    "interrupted".into()
                } else {
                    format!("{error:#}")
                };
                bench.say(&format!("{name}: {error}"));
                self.report.failures.push(Failure { name: name.to_owned(), error });
            }
        }
        bench.progress.inc(1);
        self.report.seconds = Some(self.start.elapsed().as_secs());
        if let Err(error) = self.save() {
            bench.say(&format!("{error:#}"));
        }
    }

    fn save(&self) -> Result<()> {
        let Some(file) = &self.bench.options.save else { return Ok(()) };
        fs::write(file, serde_json::to_string_pretty(&self.report)? + "\n")
            .with_context(|| format!("cannot write {}", file.display()))
    }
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
    ffi::Interface::open("lo")?.set_up(true)?;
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
