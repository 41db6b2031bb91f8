//! The baseline: DPDK's cheapest forwarding that touches the frame.

use std::time::Duration;

use anyhow::Result;

use crate::bench::Bench;
use crate::process::{Process, dependent};
use crate::router::WARM_UP;

pub struct Testpmd(Process);

impl Testpmd {
    /// It uses no processor until [`rate`](Self::rate).
    pub fn start(bench: &Bench<'_>, devices: &[&str]) -> Result<Self> {
        // Its figures would otherwise wait in a buffer.
        let mut command = dependent("stdbuf");
        command.args(["-oL", "dpdk-testpmd", "--no-pci", "--no-telemetry"]);
        command.arg(format!("--lcores=0@{},1@{}", bench.control_core, bench.worker_core));
        command.args(if bench.hugepages {
            &["--in-memory"][..]
        } else {
            &["--no-huge", "--no-shconf", "-m", "256"]
        });
        command.args(devices.iter().flat_map(|device| ["--vdev", device])).arg("--");
        command.args([
            "--interactive",
            "--forward-mode=macswap",
            "--no-flush-rx",
            "--no-mlockall",
            "--total-num-mbufs=8192",
        ]);
        let remedy = "install it with `apt-get install dpdk-dev`";
        let mut process = Process::start(bench, "dpdk-testpmd", &mut command, remedy)?;
        let ready =
            process.wait_for(bench, |process| process.output().contains("testpmd>").then_some(()));
        ready.map_err(|error| anyhow::anyhow!("{error}; if it is missing, {remedy}"))?;
        Ok(Self(process))
    }

    /// Lets it forward from now on, for whoever measures it from outside.
    pub fn forward(mut self, bench: &Bench<'_>) -> Result<Process> {
        self.0.type_line("start")?;
        self.0
            .wait_for(bench, |process| process.output().contains("macswap packet").then_some(()))?;
        Ok(self.0)
    }

    /// Millions of packets sent a second.
    pub fn rate(&mut self, bench: &Bench<'_>) -> Result<f64> {
        let seen = self.0.output().len();
        for (line, wait) in [
            ("start", WARM_UP),
            ("show port stats 1", bench.options.window),
            ("show port stats 1", Duration::ZERO),
            ("stop", Duration::ZERO),
        ] {
            self.0.type_line(line)?;
            bench.pause(wait)?;
        }
        self.0.wait_for(bench, |process| {
            let output = process.output();
            let (running, _) = output.get(seen..)?.split_once("Done.")?;
            // Each display gives the rate since the one before.
            let rate: f64 =
                running.rsplit_once("Tx-pps:")?.1.split_whitespace().next()?.parse().ok()?;
            (rate > 0.0).then_some(rate / 1e6)
        })
    }
}
