//! `bierd bench`: runs the benchmark against this very program, and prints its results.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use api::Request;
use api::show::Query;
use clap::{Args, Parser};
use perf::{Product, Report};
use serde_json::Value;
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
    /// Measure nothing, and take the results from this JSON file
    #[arg(long, value_name = "FILE")]
    pub from: Option<PathBuf>,
}

pub fn run(arguments: &Bench) -> Result<()> {
    let report: Report = match &arguments.from {
        Some(file) => std::fs::read(file)
            .map_err(anyhow::Error::from)
            .and_then(|json| Ok(serde_json::from_slice(&json)?))
            .with_context(|| {
                format!("{} is not the output of `bierd bench --json`", file.display())
            })?,
        None => {
            lab::isolate()?;
            let (binary, interrupted) = (std::env::current_exe()?, tools::interruption::flag()?);
            perf::run(
                &arguments.options,
                &Product { binary, version: daemon::VERSION, show, interrupted },
            )?
        }
    };
    if let Some(file) = &arguments.chart {
        std::fs::write(file, perf::chart(&report))
            .with_context(|| format!("cannot write {}", file.display()))?;
    }
    let text =
        if arguments.json { serde_json::to_string_pretty(&report)? } else { tables(&report) };
    Ok(writeln!(io::stdout(), "{text}")?)
}

fn show(socket: &Path, words: &str) -> Result<Vec<Value>> {
    #[derive(Parser)]
    struct Words {
        #[command(flatten)]
        query: Query,
    }
    let Words { query } = Words::try_parse_from(["show"].into_iter().chain(words.split(' ')))?;
    api::client::rows(socket, &Request::Show(query))
}

fn tables(report: &Report) -> String {
    let mark = |met: bool| if met { "" } else { " MISS" };
    let mut rates = Table::new(&["CASE", "MPPS", "TESTPMD", "RATIO", "SPREAD", "TARGET", "X VPP"]);
    let mut latencies = Table::new(&["MICROSECONDS PER BURST", "P50", "P99", "P99.9", "MAX"]);
    for case in &report.forwarding {
        rates.row([
            case.name.clone(),
            format!("{:.1}", case.bierd_mpps.median),
            format!("{:.1}", case.testpmd_mpps.median),
            format!("{:.2}", case.ratio.median),
            format!("{:.2}-{:.2}", case.ratio.min, case.ratio.max),
            case.target
                .map(|target| format!("{target:.2}{}", mark(case.ratio.median >= target)))
                .unwrap_or_default(),
            case.vpp_ratio.map(|ratio| format!("{:.1}", ratio.median)).unwrap_or_default(),
        ]);
        if case.target.is_some() {
            let latency = serde_json::from_value(case.latency.clone()).unwrap_or_default();
            latencies
                .row([case.name.clone()].into_iter().chain(tools::show::microseconds(&latency)));
        }
    }
    let mut scale = Table::new(&["SCALE", "SIZE", "VALUE", "UNIT", "TARGET"]);
    for figure in &report.scale {
        let target = figure.target.as_ref().map(|(target, met)| format!("{target}{}", mark(*met)));
        scale.row([
            figure.name.clone(),
            figure.size.to_string(),
            format!("{:.2}", figure.value),
            figure.unit.clone(),
            target.unwrap_or_default(),
        ]);
    }
    let tables = [rates, latencies, scale].map(|table| table.to_string());
    let tables: Vec<&str> =
        tables.iter().map(|table| table.trim_end()).filter(|table| !table.is_empty()).collect();
    let Report { version, processor, rounds, .. } = report;
    format!(
        "bierd {version} on {processor}\nMedians of {rounds} rounds on one core: the software's cost, not a line rate.\n\n{}",
        tables.join("\n\n")
    )
}
