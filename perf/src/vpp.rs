//! The peer: FD.io VPP in transit, fed by its own packet generator.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::case::{self, Case};
use crate::process::Process;
use crate::{Bench, pcap};

/// Millions of packets sent a second, by a VPP that is started for this measurement.
pub fn rate(bench: &Bench<'_>, binary: &Path, case: &Case) -> Result<f64> {
    let (socket, script, frames) =
        (bench.path("vpp.sock"), bench.path("vpp.cli"), bench.path("vpp.pcap"));
    pcap::write(&frames, (0..case::FLOWS).map(|n| with_its_length_code(case.input(n))))?;
    std::fs::write(&script, commands(case, &frames))?;
    let _ = std::fs::remove_file(&socket);
    let settings = format!(
        "unix {{ nodaemon nosyslog runtime-dir {} cli-listen {} cli-no-pager cli-no-banner exec {} }} \
         api-segment {{ prefix bierd-bench }} socksvr {{ socket-name {} }} statseg {{ socket-name {} }} \
         cpu {{ main-core {} corelist-workers {} }} plugins {{ plugin default {{ disable }} }}",
        bench.directory.path().display(),
        socket.display(),
        script.display(),
        bench.path("api.sock").display(),
        bench.path("stats.sock").display(),
        bench.control_core,
        bench.worker_core,
    );
    let mut vpp = Process::start(
        bench,
        "VPP",
        Command::new(binary).args(settings.split(' ')),
        "check --vpp",
    )?;
    vpp.wait_for(bench, |_| sent(&socket).ok().filter(|(counts, _)| counts.len() == case.outputs))?;
    bench.pause(Duration::from_millis(300))?;
    let (before, start) = sent(&socket)?;
    bench.pause(bench.options.window)?;
    let (after, end) = sent(&socket)?;
    drop(vpp);
    for segment in ["global_vm", "vpe-api"] {
        let _ = std::fs::remove_file(format!("/dev/shm/bierd-bench-{segment}"));
    }
    let grown: Vec<f64> = after.iter().zip(before).map(|(after, before)| after - before).collect();
    let total: f64 = grown.iter().sum();
    ensure!(
        grown.iter().all(|each| (each * case.outputs as f64 / total - 1.0).abs() < 0.02),
        "VPP's ports sent {grown:?}"
    );
    Ok(total / (end - start).as_secs_f64() / 1e6)
}

/// VPP counts BSL codes from 0.
fn with_its_length_code(mut frame: Vec<u8>) -> Vec<u8> {
    frame[19] -= 0x10;
    frame
}

fn commands(case: &Case, frames: &Path) -> String {
    let table = format!("sd 0 set 0 bsl {}", case.bsl.bits());
    let mut lines =
        vec!["mpls table add 0".to_owned(), format!("bier table add {table} mpls {}", case::LABEL)];
    for n in 0..=case.outputs {
        lines.extend([
            format!("create packet-generator interface pg{n}"),
            format!("set interface state pg{n} up"),
            format!("set interface ip address pg{n} 198.18.{n}.1/24"),
            format!("set interface mpls pg{n} enable"),
        ]);
    }
    lines.push(format!("set interface mac address pg0 {}", case::INPUT_MAC));
    for (n, port) in (0..case.outputs).zip(1..) {
        let (via, label) = (format!("198.18.{port}.2"), case::neighbor_label(n));
        lines.push(format!("set ip neighbor pg{port} {via} {} static", case::neighbor_mac(n)));
        lines.push(format!(
            "bier route add {table} bp {} via {via} pg{port} out-labels {label}",
            case.receiver(n)
        ));
    }
    // With a capture, VPP takes a limit of 0 to mean one pass.
    lines.push(format!("packet-generator new {{ name bench source pg0 node ethernet-input pcap {} limit 1e15 worker 0 }}", frames.display()));
    lines.push("packet-generator enable-stream\n".to_owned());
    lines.join("\n")
}

/// What each interface has sent, and when that was.
fn sent(socket: &Path) -> Result<(Vec<f64>, Instant)> {
    let mut console = UnixStream::connect(socket)?;
    console.set_read_timeout(Some(Duration::from_secs(5)))?;
    let until_prompt = |console: &mut UnixStream| {
        let (mut text, mut buffer) = (Vec::new(), [0; 4096]);
        while !text.ends_with(b"# ") {
            let len = console.read(&mut buffer)?;
            text.extend(buffer[..len].first().map(|_| &buffer[..len]).context("VPP hung up")?);
        }
        anyhow::Ok(String::from_utf8_lossy(&text).into_owned())
    };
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
