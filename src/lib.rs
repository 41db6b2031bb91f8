//! The `bierd` command. It is a library only so that the fuzzer can reach its parsers.

#![forbid(unsafe_code)]

mod bench;
mod cli;
mod diagnosis;
mod doctor;
mod generate;
mod lab;
mod logging;
mod management;
mod metrics;
mod probe;
mod run;
mod show;
mod table;

use std::io::{self, ErrorKind, Write};
use std::path::Path;
use std::process::ExitCode;

use clap::Parser;
use cli::{Cli, Command};
#[doc(hidden)]
pub use lab::configurations as lab_configurations;
#[doc(hidden)]
pub use metrics::http::read_request as read_http_request;

pub fn main() -> ExitCode {
    run::abort_on_panic();
    let result = match Cli::parse().command {
        Command::Run(arguments) => run::run(&arguments),
        Command::Check { file } => check(&file),
        Command::Doctor(arguments) => doctor::run(&arguments),
        Command::Show(arguments) => show::show(&arguments),
        Command::Reload(arguments) => reload(&arguments),
        Command::Explain(arguments) => diagnosis::explain::run(&arguments),
        Command::Trace(arguments) => diagnosis::trace::run(&arguments),
        Command::Capture(arguments) => diagnosis::capture::run(&arguments),
        Command::Top(arguments) => diagnosis::top::run(&arguments),
        Command::Probe(command) => probe::run(&command),
        Command::Lab(command) => lab::run(&command),
        Command::Bench(arguments) => bench::run(&arguments),
        Command::Generate(what) => generate::run(&what),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        // The reader of our output, such as `head`, has seen enough.
        Err(error) if error.downcast_ref().is_some_and(is_broken_pipe) => ExitCode::SUCCESS,
        Err(error) => {
            for line in format!("{error:#}").lines() {
                let _ = writeln!(io::stderr(), "bierd: {line}");
            }
            ExitCode::FAILURE
        }
    }
}

fn is_broken_pipe(error: &io::Error) -> bool {
    error.kind() == ErrorKind::BrokenPipe
}

fn check(file: &Path) -> anyhow::Result<()> {
    let config::Checked { config, warnings } = config::Config::load(file)?;
    for warning in warnings {
        writeln!(io::stderr(), "warning: {warning}")?;
    }
    let counts = [
        (config.ports.len(), "port"),
        (config.subdomains.len(), "sub-domain"),
        (config.bmld.len(), "BMLD instance"),
        (config.flows.len(), "static flow"),
        (config.bridges.len(), "bridge"),
        (config.segments.len(), "segment"),
        (config.bgp.as_ref().map_or(0, |bgp| bgp.peers.len()), "BGP peer"),
    ];
    let counts: Vec<String> = counts
        .iter()
        .filter(|count| count.0 > 0)
        .map(|(n, noun)| table::plural(*n, noun))
        .collect();
    Ok(writeln!(
        io::stdout(),
        "{}",
        table::wrap(
            0,
            &format!(
                "{} is valid: {} has {}",
                file.display(),
                config.router.name,
                counts.join(", ")
            )
        )
    )?)
}

fn reload(arguments: &cli::Reload) -> anyhow::Result<()> {
    let request = management::Request::Reload { dry_run: arguments.dry_run };
    management::ask(&arguments.router.socket, &request, |row| {
        if arguments.json {
            return Ok(writeln!(io::stdout(), "{row:#}")?);
        }
        let run::Reloaded { changes, warnings } = serde_json::from_value(row)?;
        warnings.iter().try_for_each(|warning| writeln!(io::stderr(), "warning: {warning}"))?;
        let title = match (changes.is_empty(), arguments.dry_run) {
            (true, _) => "Nothing has changed.",
            (false, true) => "A reload would:",
            (false, false) => "Reloaded:",
        };
        writeln!(io::stdout(), "{title}")?;
        Ok(changes.iter().try_for_each(|change| writeln!(io::stdout(), "  {change}"))?)
    })
}
