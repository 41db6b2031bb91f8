//! One forwarding case: check the bytes, then let the programs take turns.

use std::io::Write;
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, ensure};
use wire::{bier, ethernet};

use crate::case::{Case, FLOWS, Kind};
use crate::router::{Router, Wire, number};
use crate::testpmd::Testpmd;
use crate::{Bench, Forwarding, Spread, pcap, vpp};

/// A device that receives the frames of `file` over and over.
pub fn replay(file: &Path) -> String {
    format!("net_pcap_in,rx_pcap={},infinite_rx=1", file.display())
}

/// A device that frees what it is given.
pub fn sink(n: usize) -> String {
    format!("net_null{n},no-rx=1")
}

pub fn measure(bench: &Bench<'_>, case: &Case) -> Result<Forwarding> {
    let file = bench.path("in.pcap");
    pcap::write(&file, (0..FLOWS).map(|n| case.input(n)))?;
    let dpdk = format!(
        "idle = \"poll\"\nreplication = \"{}\"\nvectors = \"{}\"",
        case.replication, case.vectors
    );
    check_output(bench, case, &dpdk)?;

    let configuration = case.configuration(&replay(&file), sink) + &case.static_flows();
    let peer = bench.options.vpp.as_ref().filter(|_| case.kind == Kind::Transit && case.is_plain());
    let mut baseline = Testpmd::start(bench, &replay(&file))?;
    let (mut ours, mut testpmd, mut vpp, mut latency) =
        (Vec::new(), Vec::new(), Vec::new(), Default::default());
    for _ in 0..bench.options.rounds {
        testpmd.push(baseline.rate(bench)?);
        let mut router = Router::start(bench, &configuration, &dpdk)?;
        let _reflector = case.announce(&mut router)?;
        ours.push(router.rate(case.outputs, || bench.pause(bench.options.window))?);
        latency = router.show_one("latency")?["forwarding"].take();
        drop(router);
        vpp.extend(peer.map(|binary| vpp::rate(bench, binary, case)).transpose()?);
    }
    let over =
        |theirs: &[f64]| Spread::of(ours.iter().zip(theirs).map(|(ours, theirs)| ours / theirs));
    Ok(Forwarding {
        name: case.name(),
        target: case.target,
        ratio: over(&testpmd),
        vpp_ratio: peer.map(|_| over(&vpp)),
        bierd_mpps: Spread::of(ours.iter().copied()),
        testpmd_mpps: Spread::of(testpmd),
        vpp_mpps: peer.map(|_| Spread::of(vpp)),
        latency,
    })
}

/// Runs the frames through once, into files, and compares every byte.
fn check_output(bench: &Bench<'_>, case: &Case, dpdk: &str) -> Result<()> {
    let file = |n| bench.path(&format!("out{n}.pcap"));
    let recorder = |n| format!("net_pcap_out{n},tx_pcap={}", file(n).display());
    let wire = Wire::new()?;
    let configuration = case.configuration(&wire.device(), recorder) + &case.static_flows();
    let mut router = Router::start(bench, &configuration, dpdk)?;
    let _reflector = case.announce(&mut router)?;
    (0..FLOWS).try_for_each(|n| (&wire.file).write_all(&case.input(n)))?;
    router.wait_for("counters", |counters| {
        let done: f64 = ["forwarded", "delivered", "dropped"]
            .iter()
            .map(|field| number(&counters[field]))
            .sum();
        done >= f64::from(FLOWS) + number(&counters["originated"])
    })?;
    // The last packets are counted before they are written.
    bench.pause(Duration::from_millis(50))?;
    drop(router);
    for output in 0..case.outputs {
        let mut frames = pcap::read(&file(output))?;
        // An access port also sends its first queries, which are of another size.
        frames.retain(|frame| frame.len() == case.expected(0, output, 0).len());
        let right = |(frame, n): (&Vec<u8>, u32)| {
            let header = bier::Header::parse(&frame[ethernet::HEADER_LEN..]);
            *frame == case.expected(n, output, header.map_or(0, |(header, _)| header.entropy()))
        };
        let whole = frames.len() == FLOWS as usize && frames.iter().zip(0..).all(right);
        ensure!(whole, "output {output} did not get the right frames, so no rate is reported");
    }
    Ok(())
}
