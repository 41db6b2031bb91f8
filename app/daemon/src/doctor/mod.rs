//! `bierd doctor`: whether this machine can run a configuration well. It changes nothing.

mod access;
mod devices;
mod drivers;
mod placement;
mod report;

use std::os::unix::net::UnixStream;
use std::path::Path;

use anyhow::Result;
use api::doctor::{Examination, Verdict};
use config::Config;
use report::Report;

use crate::cores::{self, Cores};
use crate::memory::Memory;

pub fn examine(file: &Path) -> Result<Examination> {
    let config::Checked { config, warnings } = Config::load(file)?;
    let findings = check(&config, warnings).findings;
    Ok(Examination { router: config.router.name, findings })
}

fn check(config: &Config, warnings: Vec<String>) -> Report {
    let mut report = Report::default();
    for warning in warnings {
        report.add(Verdict::Warn, "config", warning);
    }
    // A running router holds the hugepages and the address that it needs.
    let running = UnixStream::connect(&config.management.socket).is_ok();
    let cores = cores::vectors(config).and_then(|_| Cores::choose(config));
    let workers = cores.as_ref().map_or(1, |cores| cores.workers.len());
    let mtus: Vec<usize> = config.ports.iter().map(|port| devices::mtu(config, port)).collect();
    let memory = Memory::needed(config, workers, &mtus);

    devices::binding(config, &mut report);
    drivers::check(config, &mut report);
    devices::iommu(config, &mut report);
    devices::mtus(config, &mtus, &mut report);
    placement::hugepages(config, &memory, running, &mut report);
    match cores {
        Ok(cores) => {
            placement::numa(config, &cores, &mut report);
            placement::isolation(config, &cores, &mut report);
        }
        Err(error) => {
            report.add(Verdict::Fail, "cores", format!("{error:#}"));
        }
    }
    access::privileges(config, &memory, &mut report);
    access::management(config, running, &mut report);
    report
}
