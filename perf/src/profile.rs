//! How near a case is to its limit: the rate that it would have if bierd's own code took no time.
//!
//! The rate over the limit is the share of the worker's time that the drivers take.

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::bench::Bench;
use crate::process::output_of;

/// A prime, so that the samples do not keep step with a timer.
const SAMPLES_A_SECOND: &str = "9973";

/// Samples `thread` for one window into `file`, and gives the drivers' share of the samples.
pub fn share_of_drivers(bench: &Bench<'_>, thread: u32, file: &Path) -> Result<f64> {
    let mut record = Command::new("perf");
    record.args(["record", "--quiet", "--no-buildid", "--no-buildid-cache", "--no-bpf-event"]);
    record.args(["--event", "cpu-clock:u", "--freq", SAMPLES_A_SECOND]);
    record.args(["--tid", &thread.to_string(), "--output"]).arg(file);
    output_of(record.args(["--", "sleep", &bench.options.window.as_secs_f64().to_string()]))?;
    let mut script = Command::new("perf");
    script.args(["script", "--fields", "ip,dso", "--input"]).arg(file);
    share_in(&output_of(&mut script)?)
}

/// `samples` has a line for each, which names the library that it fell in.
fn share_in(samples: &str) -> Result<f64> {
    let in_drivers = samples.lines().filter(|line| line.contains("/librte_net_")).count();
    ensure!(in_drivers > 0, "no sample fell in a driver's shared library");
    Ok(in_drivers as f64 / samples.lines().count() as f64)
}

/// Fails if `perf` is missing, or may not sample.
pub fn check(bench: &Bench<'_>) -> Result<()> {
    let mut record = Command::new("perf");
    record.args(["record", "--quiet", "--no-buildid", "--no-bpf-event", "--event", "cpu-clock:u"]);
    output_of(record.arg("--output").arg(bench.path("perf.data")).arg("true"))
        .context("install linux-perf, and run as root")?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_drivers_libraries_count_towards_the_share() {
        let samples = "7f01 (/usr/lib/dpdk/pmds-23.0/librte_net_pcap.so.23.0)\n\
                       7f02 (/usr/lib/librte_net.so.23.0)\n\
                       7f03 (/usr/lib/dpdk/pmds-23.0/librte_mempool_ring.so.23.0)\n\
                       5501 (/usr/bin/bierd)\n";
        assert_eq!(share_in(samples).unwrap(), 0.25);
        assert!(share_in("5501 (/usr/bin/bierd)\n").is_err());
    }
}
