//! `bierd run`, and what its counters say.

use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::Bench;
use crate::process::Process;

pub struct Router<'a> {
    bench: &'a Bench<'a>,
    pub process: Process,
    socket: PathBuf,
}

impl<'a> Router<'a> {
    /// Starts a router from `configuration`, with further keys for `[dpdk]`.
    pub fn start(bench: &'a Bench<'a>, configuration: &str, dpdk: &str) -> Result<Self> {
        let name = format!("{:08x}", fastrand::u32(..));
        let (file, socket) =
            (bench.path(&format!("{name}.toml")), bench.path(&format!("{name}.sock")));
        let (control, worker, hugepages) =
            (bench.control_core, bench.worker_core, bench.options.hugepages);
        let text = format!(
            "{configuration}[management]\nsocket = {socket:?}\n\
             [dpdk]\ncontrol-core = {control}\nworker-cores = [{worker}]\nhugepages = {hugepages}\n{dpdk}\n"
        );
        std::fs::write(&file, text)?;
        let mut command = Command::new(&bench.product.binary);
        command.arg("run").arg(&file).args(["--parent", &std::process::id().to_string()]);
        let mut process = Process::start(bench, "bierd", &mut command, "build it again")?;
        process.wait_for(bench, |_| (bench.product.show)(&socket, "counters").ok())?;
        Ok(Self { bench, process, socket })
    }

    pub fn show(&self, subject: &str) -> Result<Vec<Value>> {
        (self.bench.product.show)(&self.socket, subject)
    }

    pub fn show_one(&self, subject: &str) -> Result<Value> {
        self.show(subject)?.pop().with_context(|| format!("the router shows no {subject}"))
    }

    /// Waits until `done` holds for the one row of `subject`.
    pub fn wait_for(&mut self, subject: &str, done: impl Fn(&Value) -> bool) -> Result<()> {
        let show = || (self.bench.product.show)(&self.socket, subject).ok()?.pop();
        self.process.wait_for(self.bench, |_| show().filter(&done)).map(drop)
    }

    /// Millions of packets sent a second while `meanwhile` runs. Every packet must make `copies`.
    pub fn rate(&self, copies: usize, meanwhile: impl FnOnce() -> Result<()>) -> Result<f64> {
        self.bench.pause(Duration::from_millis(100))?;
        let before = self.show_one("counters")?;
        meanwhile()?;
        let after = self.show_one("counters")?;
        let grown = |field: &str| number(&after[field]) - number(&before[field]);
        let drops = after["drops"].as_object().into_iter().flatten();
        let drops: Vec<&String> = drops
            .filter(|(reason, count)| before["drops"][reason] != **count)
            .map(|drop| drop.0)
            .collect();
        ensure!(drops.is_empty(), "the router dropped packets: {drops:?}");
        let (sent, expected) =
            (grown("sent"), (grown("received") - grown("to_control")) * copies as f64);
        // The counters are read one after another, while the worker goes on.
        ensure!(
            sent > 0.0 && (sent / expected - 1.0).abs() < 0.02,
            "the router sent {sent} packets instead of {expected}"
        );
        Ok(sent / grown("uptime_ns") * 1e3)
    }
}

pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or(0.0)
}

/// A cable to a router's port, into which frames can be written.
pub struct Wire {
    pub name: String,
    pub file: std::fs::File,
    _tap: ffi::Tap,
}

impl Wire {
    pub fn new() -> Result<Self> {
        let name = format!("bench{:04x}", fastrand::u16(..));
        let tap = ffi::Tap::create(&name, crate::case::INPUT_MAC.0, 1500)
            .context("cannot make a TAP device; check /dev/net/tun")?;
        // The kernel would send router solicitations there.
        let _ = std::fs::write(format!("/proc/sys/net/ipv6/conf/{name}/disable_ipv6"), "1");
        Ok(Self { name, file: tap.file()?, _tap: tap })
    }

    /// The router's end, as a virtual device.
    pub fn device(&self) -> String {
        format!("net_af_packet_in,iface={}", self.name)
    }
}
