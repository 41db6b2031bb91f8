//! The `bierd` command: it parses the command line, and calls the daemon, the tools, the lab or the
//! benchmark. It is a library only so that the fuzzer can reach two parsers.

#![forbid(unsafe_code)]

mod bench;
mod check;
mod cli;
mod generate;
mod output;

use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use cli::{Cli, Command};
#[doc(hidden)]
pub use daemon::read_http_request;
#[doc(hidden)]
pub use lab::configurations as lab_configurations;

pub fn main() -> ExitCode {
    daemon::abort_on_panic();
    let result = match Cli::parse().command {
        Command::Run(arguments) => daemon::run(&arguments),
        Command::Check { file } => check::run(&file),
        Command::Doctor(arguments) => daemon::doctor::examine(&arguments.file)
            .and_then(|found| tools::doctor::print(&arguments, &found)),
        Command::Show(arguments) => tools::show::run(&arguments),
        Command::Clear(arguments) => tools::clear::run(&arguments),
        Command::Reload(arguments) => tools::reload::run(&arguments),
        Command::Drain(arguments) => tools::drain::run(&arguments),
        Command::Explain(arguments) => tools::explain::run(&arguments),
        Command::Ping(arguments) => tools::echo::ping(&arguments),
        Command::Traceroute(arguments) => tools::echo::traceroute(&arguments),
        Command::Trace(arguments) => tools::trace::run(&arguments),
        Command::Capture(arguments) => tools::capture::run(&arguments),
        Command::Top(arguments) => tools::top::run(&arguments),
        Command::Probe(command) => tools::probe::run(&command),
        Command::Lab(command) => lab::run(&command),
        Command::Bench(arguments) => bench::run(&arguments),
        Command::Generate(what) => generate::run(&what, Cli::command()),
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
