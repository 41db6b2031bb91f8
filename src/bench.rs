//! `bierd bench`: runs the benchmark against this very program, and prints its results.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use anyhow::{Context, Result, ensure};
use clap::Args;
use perf::{Product, Report};
use tools::table::Table;

#[derive(Args)]
pub struct Bench {
    #[command(flatten)]
    pub options: perf::Options,
    /// Print JSON instead of tables
    #[arg(long)]
    pub json: bool,
    /// Also draw the main cases into this SVG file
    #[arg(long, value_name = "FILE")]
    pub chart: Option<PathBuf>,
    /// Also rewrite the marked tables of this Markdown file; may be repeated
    #[arg(long, value_name = "FILE")]
    pub fill: Vec<PathBuf>,
    /// Measure nothing, and take the results from this JSON file
    #[arg(long, value_name = "FILE", conflicts_with = "save")]
    pub from: Option<PathBuf>,
}

pub fn run(arguments: &Bench) -> Result<()> {
    if let Some(file) = &arguments.from {
        let report = read(file).with_context(|| {
            format!("{} is not the output of `bierd bench --json`", file.display())
        })?;
        return present(arguments, &report);
    }
    lab::isolate()?;
    let interrupted = tools::interruption::flag()?;
    let product = Product {
        binary: std::env::current_exe()?,
        version: daemon::VERSION,
        interrupted: Arc::clone(&interrupted),
    };
    let report = perf::run(&arguments.options, &product)?;
    present(arguments, &report)?;
    ensure!(!interrupted.load(Ordering::Relaxed), "interrupted");
    let failed = tools::text::list(report.failures.iter().map(|failure| &failure.name), ", ");
    ensure!(failed.is_empty(), "{failed} gave no result; the causes are above");
    Ok(())
}

fn read(file: &Path) -> Result<Report> {
    Ok(serde_json::from_slice(&fs::read(file)?)?)
}

/// The results are printed first, so that a file that cannot be written does not lose them.
fn present(arguments: &Bench, report: &Report) -> Result<()> {
    let text = if arguments.json { serde_json::to_string_pretty(report)? } else { tables(report) };
    let printed = writeln!(io::stdout(), "{text}");
    if let Some(file) = &arguments.chart {
        fs::write(file, perf::chart(report))
            .with_context(|| format!("cannot write {}", file.display()))?;
    }
    for file in &arguments.fill {
        let fill = || anyhow::Ok(fs::write(file, perf::fill(&fs::read_to_string(file)?, report)?)?);
        fill().with_context(|| format!("cannot fill {}", file.display()))?;
    }
    Ok(printed?)
}

fn tables(report: &Report) -> String {
    let mark = |met: bool| if met { "" } else { " MISS" };
    let mut rates = Table::new(&[
        "CASE", "MPPS", "TESTPMD", "RATIO", "SPREAD", "LIMIT", "OF LIMIT", "TARGET", "X VPP",
    ]);
    let mut latencies = Table::new(&["MICROSECONDS PER BURST", "P50", "P99", "P99.9", "MAX"]);
    for case in &report.forwarding {
        rates.row([
            case.name.clone(),
            format!("{:.1}", case.bierd_mpps.median),
            format!("{:.1}", case.testpmd_mpps.median),
            format!("{:.2}", case.ratio.median),
            format!("{:.2}-{:.2}", case.ratio.min, case.ratio.max),
            case.limit.map(|limit| format!("{limit:.2}")).unwrap_or_default(),
            case.share_of_limit.map(|share| format!("{:.0}%", 100.0 * share)).unwrap_or_default(),
            case.aim().map(|(aim, met)| aim + mark(met != Some(false))).unwrap_or_default(),
            case.vpp_ratio.map(|ratio| format!("{:.1}", ratio.median)).unwrap_or_default(),
        ]);
        if case.target.is_some() {
            let times = tools::show::microseconds(&case.latency);
            latencies.row([case.name.clone()].into_iter().chain(times));
        }
    }
    let mut scale = Table::new(&["TRIAL", "FIGURE", "SIZE", "VALUE", "UNIT", "TARGET"]);
    for figure in &report.scale {
        let target = figure.target.as_ref().map(|(target, met)| format!("{target}{}", mark(*met)));
        scale.row([
            figure.trial.clone(),
            figure.name.clone(),
            figure.size.to_string(),
            format!("{:.2}", figure.value),
            figure.unit.clone(),
            target.unwrap_or_default(),
        ]);
    }
    let Report { version, processor, rounds, .. } = report;
    let mut parts = vec![format!(
        "bierd {version} on {processor}\nMedians of {rounds} rounds on one core: the software's cost, not a line rate."
    )];
    if !report.hugepages && !report.forwarding.is_empty() {
        parts.push(perf::NOT_COMPARABLE.to_owned());
    }
    parts.extend([rates, latencies, scale].map(|table| table.to_string().trim_end().to_owned()));
    parts.extend(report.failures.iter().map(|it| format!("{} failed: {}", it.name, it.error)));
    parts.retain(|part| !part.is_empty());
    parts.join("\n\n")
}
