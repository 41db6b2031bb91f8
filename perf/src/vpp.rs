//! The peer: FD.io VPP in transit, fed by its own packet generator.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::bench::Bench;
use crate::layout::{self, Layout};
use crate::process::{Process, dependent};
use crate::router::WARM_UP;
use crate::workload::Workload;
use crate::{frame, pcap};

pub struct Vpp {
    process: Process,
    console: PathBuf,
    /// The part of all copies that each output must send.
    shares: Vec<f64>,
    _segments: Segments,
}

/// The prefix of VPP's files in /dev/shm, which it leaves behind when it is killed.
struct Segments(String);

impl Drop for Segments {
    fn drop(&mut self) {
        for segment in ["global_vm", "vpe-api"] {
            let _ = std::fs::remove_file(format!("/dev/shm/{}-{segment}", self.0));
        }
    }
}

impl Vpp {
    /// It uses no processor until [`rate`](Self::rate).
    pub fn start(bench: &Bench<'_>, binary: &Path, workload: &Workload) -> Result<Self> {
        let (console, script, frames) =
            (bench.path("vpp.sock"), bench.path("vpp.cli"), bench.path("vpp.pcap"));
        pcap::write(&frames, workload.inputs().map(with_its_length_code))?;
        std::fs::write(&script, commands(&workload.layout, &frames))?;
        let _ = std::fs::remove_file(&console);
        let segments = Segments(format!("bierd-bench-{}", std::process::id()));
        // Left to itself, VPP would reserve hugepages and never give them back.
        let page = if bench.hugepages { "2M" } else { "4K" };
        let settings = format!(
            "unix {{ nodaemon nosyslog runtime-dir {} cli-listen {} cli-no-pager cli-no-banner exec {} }} \
             api-segment {{ prefix {} }} socksvr {{ socket-name {} }} statseg {{ socket-name {} }} \
             memory {{ main-heap-size 256M main-heap-page-size {page} }} buffers {{ page-size {page} }} \
             cpu {{ main-core {} corelist-workers {} }} plugins {{ plugin default {{ disable }} }}",
            bench.directory.path().display(),
            console.display(),
            script.display(),
            segments.0,
            bench.path("api.sock").display(),
            bench.path("stats.sock").display(),
            bench.control_core,
            bench.worker_core,
        );
        let mut command = dependent(binary);
        let mut process =
            Process::start(bench, "VPP", command.args(settings.split(' ')), "check --vpp")?;
        let shares = shares(workload);
        process.wait_for(bench, |_| sent(&console).ok().filter(|it| it.0.len() == shares.len()))?;
        process.freeze()?;
        Ok(Self { process, console, shares, _segments: segments })
    }

    /// Millions of packets sent a second.
    pub fn rate(&self, bench: &Bench<'_>) -> Result<f64> {
        self.process.thawed(|| {
            bench.pause(WARM_UP)?;
            let (before, start) = sent(&self.console)?;
            bench.pause(bench.options.window)?;
            let (after, end) = sent(&self.console)?;
            let grown: Vec<f64> =
                after.iter().zip(before).map(|(after, before)| after - before).collect();
            let total: f64 = grown.iter().sum();
            let is_right = |(each, share): (&f64, &f64)| (each / total / share - 1.0).abs() < 0.02;
            ensure!(grown.iter().zip(&self.shares).all(is_right), "VPP's ports sent {grown:?}");
            Ok(total / (end - start).as_secs_f64() / 1e6)
        })
    }
}

/// Its release. An older VPP does not tell.
pub fn version(binary: &Path) -> Result<Option<String>> {
    let output = Command::new(binary).arg("--version").output();
    let output = output.with_context(|| format!("cannot run {}; check --vpp", binary.display()))?;
    // The rest of the line says who built it, and where.
    let text = String::from_utf8_lossy(&output.stdout);
    Ok(text.strip_prefix("vpp v").and_then(|rest| rest.split(' ').next()).map(str::to_owned))
}

fn shares(workload: &Workload) -> Vec<f64> {
    let copies = || workload.packets.iter().flat_map(|packet| &packet.copies).flatten();
    let share = |output| {
        copies().filter(|sent| sent.output == output).count() as f64 / copies().count() as f64
    };
    (0..workload.layout.outputs.len()).map(share).collect()
}

/// VPP counts BSL codes from 0, where RFC 8296 counts from 1.
fn with_its_length_code(mut frame: Vec<u8>) -> Vec<u8> {
    frame[19] -= 0x10;
    frame
}

fn commands(layout: &Layout, frames: &Path) -> String {
    let bits = layout.bsl.bits() as u16;
    // VPP takes all the sets of a sub-domain for one table, so each gets a sub-domain to itself.
    let table = |set: u16| format!("sd {set} set 0 bsl {bits}");
    let mut lines = vec!["mpls table add 0".to_owned()];
    let ranges = layout.outputs.iter().flat_map(|output| output.reach());
    let last_set = ranges.map(|range| frame::set_of(*range.end(), layout.bsl)).max().unwrap_or(0);
    for set in 0..=last_set {
        let label = layout::LABEL + u32::from(set);
        lines.push(format!("bier table add {} mpls {label}", table(set)));
    }
    for port in 0..=layout.outputs.len() {
        lines.extend([
            format!("create packet-generator interface pg{port}"),
            format!("set interface state pg{port} up"),
            format!("set interface ip address pg{port} 198.18.{port}.1/24"),
            format!("set interface mpls pg{port} enable"),
        ]);
    }
    lines.push(format!("set interface mac address pg0 {}", layout::INPUT_MAC));
    for (n, output) in layout.outputs.iter().enumerate() {
        let (port, via) = (format!("pg{}", n + 1), format!("198.18.{}.2", n + 1));
        lines.push(format!("set ip neighbor {port} {via} {} static", layout::neighbor_mac(n)));
        for id in output.reach().iter().cloned().flatten() {
            let set = frame::set_of(id, layout.bsl);
            let (position, label) = (id - set * bits, layout::neighbor_label(n) + u32::from(set));
            lines.push(format!(
                "bier route add {} bp {position} via {via} {port} out-labels {label}",
                table(set)
            ));
        }
    }
    // With a capture, VPP takes a limit of 0 to mean one pass.
    lines.push(format!(
        "packet-generator new {{ name bench source pg0 node ethernet-input pcap {} limit 1e15 worker 0 }}",
        frames.display()
    ));
    lines.push("packet-generator enable-stream\n".to_owned());
    lines.join("\n")
}

/// What each interface has sent, and when that was.
fn sent(socket: &Path) -> Result<(Vec<f64>, Instant)> {
    let mut console = UnixStream::connect(socket)?;
    console.set_read_timeout(Some(Duration::from_secs(5)))?;
    until_prompt(&mut console)?;
    let asked = Instant::now();
    console.write_all(b"show interface\n")?;
    let text = until_prompt(&mut console)?;
    let counts = text
        .split("tx packets")
        .skip(1)
        .filter_map(|rest| rest.split_whitespace().next()?.parse().ok());
    Ok((counts.collect(), asked))
}

fn until_prompt(console: &mut UnixStream) -> Result<String> {
    let (mut text, mut buffer) = (Vec::new(), [0; 4096]);
    while !text.ends_with(b"# ") {
        let len = console.read(&mut buffer)?;
        ensure!(len > 0, "VPP hung up");
        text.extend(&buffer[..len]);
    }
    Ok(String::from_utf8_lossy(&text).into_owned())
}
