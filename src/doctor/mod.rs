//! `bierd doctor`: whether this machine can run a configuration well. It changes nothing.

mod access;
mod devices;
mod placement;

use std::io::{self, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use anyhow::{Result, bail};
use clap::Args;
use config::{Config, Port};
use serde::Serialize;

use crate::run::cores::Cores;
use crate::run::dpdk::Memory;
use crate::table::{plural, wrap};

#[derive(Args)]
pub struct Doctor {
    /// The configuration
    file: PathBuf,
    /// Print JSON instead of lines
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Verdict {
    Ok,
    /// The router runs, but more slowly or less safely than it could.
    Warn,
    /// The router does not start, or a port does not work.
    Fail,
}

/// The field names are the JSON's.
#[derive(Serialize)]
struct Finding {
    check: &'static str,
    verdict: Verdict,
    message: String,
    /// For root's shell, in this order.
    commands: Vec<String>,
}

impl Finding {
    fn run(&mut self, command: impl Into<String>) -> &mut Self {
        self.commands.push(command.into());
        self
    }

    /// GRUB reads each file in this directory after its own settings.
    fn boot_with(&mut self, name: &str, arguments: &str) {
        self.run(format!(
            "echo 'GRUB_CMDLINE_LINUX=\"$GRUB_CMDLINE_LINUX\\\n {arguments}\"' \\\n  \
             >/etc/default/grub.d/bierd-{name}.cfg"
        ));
        self.run("update-grub  # and then reboot");
    }
}

#[derive(Default)]
struct Report(Vec<Finding>);

impl Report {
    fn add(&mut self, verdict: Verdict, check: &'static str, message: String) -> &mut Finding {
        let index = self.0.len();
        self.0.push(Finding { check, verdict, message, commands: Vec::new() });
        &mut self.0[index]
    }

    fn count(&self, verdict: Verdict) -> usize {
        self.0.iter().filter(|finding| finding.verdict == verdict).count()
    }

    fn print(&self, out: &mut impl Write) -> io::Result<()> {
        const INDENT: usize = 18;
        for Finding { check, verdict, message, commands } in &self.0 {
            let verdict = match verdict {
                Verdict::Ok => "ok",
                Verdict::Warn => "WARN",
                Verdict::Fail => "FAIL",
            };
            writeln!(out, "{verdict:6}{check:12}{}", wrap(INDENT, message).trim_start())?;
            commands.iter().try_for_each(|command| writeln!(out, "      $ {command}"))?;
        }
        Ok(())
    }
}

/// A name from the configuration, as one word of a command.
fn quoted(name: &str) -> String {
    shlex::try_quote(name).unwrap_or_default().into_owned()
}

fn pci_ports(config: &Config) -> impl Iterator<Item = (&Port, &config::PciAddress)> {
    config.devices().into_iter().filter_map(|port| Some((port, port.pci.as_ref()?)))
}

pub fn run(arguments: &Doctor) -> Result<()> {
    let config::Checked { config, warnings } = Config::load(&arguments.file)?;
    let report = examine(&config, warnings);
    let (failures, warnings) = (report.count(Verdict::Fail), report.count(Verdict::Warn));
    let mut out = io::stdout().lock();
    if arguments.json {
        writeln!(out, "{:#}", serde_json::to_value(&report.0)?)?;
    } else {
        report.print(&mut out)?;
        if failures == 0 {
            let (name, warnings) = (&config.router.name, plural(warnings, "warning"));
            writeln!(out, "\nThis machine can run {name}, with {warnings}.")?;
        }
    }
    if failures > 0 {
        bail!("{} failed; mend each, and run `bierd doctor` again", plural(failures, "check"));
    }
    Ok(())
}

fn examine(config: &Config, warnings: Vec<String>) -> Report {
    let mut report = Report::default();
    for warning in warnings {
        report.add(Verdict::Warn, "config", warning);
    }
    // A running router holds the hugepages and the address that it needs.
    let running = UnixStream::connect(&config.management.socket).is_ok();
    let cores = crate::run::vectors(config).and_then(|_| Cores::choose(config));
    let workers = cores.as_ref().map_or(1, |cores| cores.workers.len());
    let mtus: Vec<usize> = config.ports.iter().map(|port| devices::mtu(config, port)).collect();
    let memory = Memory::needed(config, workers, &mtus);

    devices::binding(config, &mut report);
    devices::iommu(config, &mut report);
    devices::mtus(config, &mtus, &mut report);
    placement::hugepages(config, &memory, running, &mut report);
    match cores {
        Ok(cores) => {
            placement::numa(config, &cores, &mut report);
            placement::isolation(config, &cores, &mut report);
        }
        Err(error) => drop(report.add(Verdict::Fail, "cores", format!("{error:#}"))),
    }
    access::privileges(config, &memory, &mut report);
    access::management(config, running, &mut report);
    report
}
