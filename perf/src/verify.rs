//! Checks every byte that a case's router sends, before any rate of it is believed.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use crate::bench::Bench;
use crate::cable::Cable;
use crate::router::{Dpdk, Router};
use crate::workload::Workload;
use crate::{frame, pcap};

const PATIENCE: Duration = Duration::from_secs(10);
/// How long one pass gets while the router may still be learning its routes.
const LEARNING: Duration = Duration::from_millis(500);

pub const WRONG: &str = "the router's output is wrong, so no rate is reported";

/// The frames that left, by output.
pub type Recorded = Vec<Vec<Vec<u8>>>;

/// Runs the workload through a router whose outputs are files.
pub fn check(bench: &Bench<'_>, workload: &Workload, dpdk: &Dpdk) -> Result<()> {
    let file = |output| bench.path(&format!("out{output}.pcap"));
    let recorder = |output| format!("net_pcap_out{output},tx_pcap={}", file(output).display());
    let recorded = || -> Recorded {
        (0..workload.layout.outputs.len()).map(|output| pcap::read_so_far(&file(output))).collect()
    };
    let cable = Cable::new()?;
    let router = Router::for_workload(bench, workload, &[&cable.device()], recorder, dpdk)?;
    let start = Instant::now();
    loop {
        let earlier = recorded();
        // The frames queue up meanwhile, so that they arrive in whole bursts as when measuring.
        router.process.freeze()?;
        workload.inputs().try_for_each(|frame| cable.send(&frame))?;
        router.process.thaw()?;
        let deadline = Instant::now() + if workload.routes.is_some() { LEARNING } else { PATIENCE };
        let outcome = loop {
            bench.pause(Duration::from_millis(30))?;
            let mut sent = recorded();
            for (frames, earlier) in sent.iter_mut().zip(&earlier) {
                frames.drain(..earlier.len());
            }
            let outcome = compare(workload, &sent);
            if outcome.is_ok() || Instant::now() > deadline {
                break outcome;
            }
        };
        if outcome.is_ok() || start.elapsed() > PATIENCE {
            return outcome.context(WRONG);
        }
    }
}

/// Each copy must have left exactly once, and each equal-cost path must have been used.
pub fn compare(workload: &Workload, sent: &Recorded) -> Result<()> {
    let mut due: Vec<_> = workload.packets.iter().map(|packet| packet.copies.clone()).collect();
    let mut unused: BTreeSet<usize> =
        due.iter().flatten().flatten().map(|sent| sent.output).collect();
    for (output, frames) in sent.iter().enumerate() {
        for seen in frames {
            // The router's own queries belong to no flow.
            let Some(flow) = frame::flow_number(seen) else { continue };
            let copies = due.get_mut(flow as usize).context("a frame of an unknown flow left")?;
            let found = copies.iter().position(|copy| {
                copy.iter().any(|due| due.output == output && due.frame.matches(seen))
            });
            let Some(found) = found else {
                let due = copies.iter().flatten().find(|due| due.output == output);
                let due = due.map_or("nothing".to_owned(), |due| beginning(&due.frame.bytes));
                bail!("output {output} sent {} for flow {flow}, instead of {due}", beginning(seen));
            };
            copies.swap_remove(found);
            unused.remove(&output);
        }
    }
    let missing: usize = due.iter().map(Vec::len).sum();
    if let Some(flow) = due.iter().position(|copies| !copies.is_empty()) {
        bail!("{missing} copies never left; the first is of flow {flow}");
    }
    ensure!(unused.is_empty(), "no flow took the equal-cost outputs {unused:?}");
    Ok(())
}

fn beginning(frame: &[u8]) -> String {
    let hex: String = frame.iter().take(128).map(|byte| format!("{byte:02x}")).collect();
    format!("{} bytes ({hex})", frame.len())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::case::{Case, Kind};

    /// What a faultless router sends, if `path` picks among the equal-cost ones by flow.
    fn faultless(kind: Kind, path: impl Fn(usize) -> usize) -> (Workload, Recorded) {
        let workload = Workload::of(&Case::new(kind, 64)).unwrap();
        let mut recorded = vec![Vec::new(); workload.layout.outputs.len()];
        for (flow, packet) in workload.packets.iter().enumerate() {
            for copy in &packet.copies {
                let sent = &copy[path(flow) % copy.len()];
                recorded[sent.output].push(sent.frame.bytes.clone());
            }
        }
        (workload, recorded)
    }

    #[test]
    fn a_copy_that_is_changed_lost_doubled_or_misdirected_fails_the_check() {
        let (workload, right) = faultless(Kind::DeliverAndForward, |_| 0);
        compare(&workload, &right).unwrap();
        let fails = |fault: &dyn Fn(&mut Recorded)| {
            let mut sent = right.clone();
            fault(&mut sent);
            compare(&workload, &sent).is_err()
        };
        for at in 0..right[0][0].len() {
            assert!(fails(&|sent| sent[0][0][at] ^= 1), "byte {at}");
        }
        assert!(fails(&|sent| sent[5].truncate(1)));
        assert!(fails(&|sent| sent[5].extend_from_within(..1)));
        assert!(fails(&|sent| sent.swap(4, 5)));
    }

    #[test]
    fn any_equal_cost_path_will_do_but_each_must_be_used() {
        let (workload, spread) = faultless(Kind::EqualCost, |flow| flow);
        compare(&workload, &spread).unwrap();
        let (workload, one_sided) = faultless(Kind::EqualCost, |_| 0);
        assert!(compare(&workload, &one_sided).unwrap_err().to_string().contains("equal-cost"));
    }
}
