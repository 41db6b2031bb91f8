//! The benchmark. It measures the shipped router from outside; docs/performance.md has the method.

#![forbid(unsafe_code)]

mod case;
mod chart;
mod evpn;
mod forwarding;
mod machine;
mod pcap;
mod peer;
mod process;
mod report;
mod router;
mod scale;
mod testpmd;
mod vpp;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
pub use chart::chart;
use indicatif::{ProgressBar, ProgressStyle};
pub use report::{Figure, Forwarding, Report, Spread};
use serde_json::Value;

#[derive(clap::Args)]
pub struct Options {
    /// Only the cases whose name has this text; may be repeated
    #[arg(long, value_name = "TEXT")]
    pub only: Vec<String>,
    /// How often the programs alternate in each case
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    pub rounds: u16,
    /// How long each measurement lasts
    #[arg(long, default_value = "400ms", value_parser = humantime::parse_duration, value_name = "TIME")]
    pub window: Duration,
    /// Also measure this VPP binary, in the transit cases. VPP reserves hugepages when it starts
    #[arg(long, value_name = "PATH")]
    pub vpp: Option<PathBuf>,
    /// Run bierd and testpmd on hugepages, which must be reserved
    #[arg(long)]
    pub hugepages: bool,
}

/// What the benchmark needs of the program that it measures.
pub struct Product {
    pub binary: PathBuf,
    pub version: &'static str,
    /// Asks the router at a socket for the rows of `bierd show SUBJECT`.
    pub show: fn(&Path, &str) -> Result<Vec<Value>>,
    pub interrupted: Arc<AtomicBool>,
}

/// What every measurement works with.
struct Bench<'a> {
    options: &'a Options,
    product: &'a Product,
    directory: tempfile::TempDir,
    control_core: usize,
    worker_core: usize,
    progress: ProgressBar,
}

impl Bench<'_> {
    fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    fn wants(&self, name: &str) -> bool {
        self.options.only.is_empty() || self.options.only.iter().any(|text| name.contains(text))
    }

    /// Waits, and ends the benchmark if the user has had enough.
    fn pause(&self, time: Duration) -> Result<()> {
        std::thread::sleep(time);
        ensure!(!self.product.interrupted.load(Ordering::Relaxed), "interrupted");
        Ok(())
    }
}

/// The caller must be alone in a network namespace of its own.
pub fn run(options: &Options, product: &Product) -> Result<Report> {
    let cores = core_affinity::get_core_ids().unwrap_or_default();
    let [first, .., last] = cores[..] else {
        anyhow::bail!("the benchmark needs two cores; run it on a larger machine")
    };
    // This thread feeds and reads the router, and must stay off its worker's core.
    core_affinity::set_for_current(first);
    // BGP runs over it.
    ffi::Interface::open("lo")?.set_up()?;
    let style = ProgressStyle::with_template("{bar:30} {pos}/{len} {elapsed} {msg}")?;
    let bench = Bench {
        options,
        product,
        directory: tempfile::Builder::new().prefix("bierd-bench-").tempdir()?,
        control_core: first.id,
        worker_core: last.id,
        progress: ProgressBar::new(0)
            .with_style(style)
            .with_finish(indicatif::ProgressFinish::AndClear),
    };
    let cases: Vec<_> = case::all().into_iter().filter(|case| bench.wants(&case.name())).collect();
    let trials: Vec<_> = scale::TRIALS.iter().filter(|(name, _)| bench.wants(name)).collect();
    ensure!(
        cases.len() + trials.len() > 0,
        "no case has such a name; try transit, impose, dispose, bridge, scale or evpn"
    );
    bench.progress.set_length((cases.len() + trials.len()) as u64);

    let mut report = Report::new(options, product);
    for case in cases {
        bench.progress.set_message(case.name());
        report.forwarding.push(forwarding::measure(&bench, &case).with_context(|| case.name())?);
        bench.progress.inc(1);
    }
    for (name, trial) in trials {
        bench.progress.set_message(*name);
        report.scale.extend(trial(&bench).context(*name)?);
        bench.progress.inc(1);
    }
    Ok(report)
}
