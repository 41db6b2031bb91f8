//! Two workers against one. The second worker shares the control core.

use anyhow::{Result, ensure};
use api::drops::Drop;

use crate::bench::Bench;
use crate::case::{Case, Kind};
use crate::layout::{replay, sink};
use crate::results::{Figure, Spread};
use crate::router::{Dpdk, Router};
use crate::workload::{MIXED_FLOWS, Workload};
use crate::{pcap, verify};

/// A replayed file comes as fast as it is read, so a worker may be handed more than it can take.
const OVERLOAD: Drop = Drop::WorkerQueueFull;

pub fn two_devices(bench: &Bench<'_>) -> Result<Vec<Figure>> {
    compare(bench, "two devices, to 1", 2, Kind::Transit(1), 1.7)
}

/// One worker reads the device, and spreads its packets in software.
pub fn one_device(bench: &Bench<'_>) -> Result<Vec<Figure>> {
    let mut figures = compare(bench, "one device, to 1", 1, Kind::Transit(1), 1.0)?;
    figures.extend(compare(bench, "one device, to 16", 1, Kind::Transit(16), 1.4)?);
    Ok(figures)
}

fn compare(
    bench: &Bench<'_>,
    name: &str,
    devices: usize,
    kind: Kind,
    target: f64,
) -> Result<Vec<Figure>> {
    let case = Case::new(kind, 64);
    let workload = Workload::with_flows(&case, MIXED_FLOWS)?;
    let one = Dpdk::one_worker(bench, &case.dpdk());
    let two = Dpdk { worker_cores: vec![bench.worker_core, bench.control_core], ..one.clone() };
    // A file takes the frames of one queue only, so one worker's output is what can be checked.
    verify::check(bench, &workload, &one)?;

    let file = bench.path("in.pcap");
    pcap::write(&file, workload.inputs())?;
    let inputs: Vec<String> = (0..devices).map(|n| replay(&format!("in{n}"), &file)).collect();
    let inputs: Vec<&str> = inputs.iter().map(String::as_str).collect();
    let start = |dpdk: &Dpdk| {
        let router = Router::for_workload(bench, &workload, &inputs, sink, dpdk)?;
        router.process.freeze()?;
        anyhow::Ok(router)
    };
    let (one, two) = (start(&one)?, start(&two)?);
    let rate = |router: &Router<'_>| {
        let window = || bench.pause(bench.options.window);
        let throughput = router.process.thawed(|| router.throughput(window))?;
        let drops = &throughput.drops;
        ensure!(
            drops.iter().all(|it| it == OVERLOAD.name()),
            "the router dropped packets: {drops:?}"
        );
        Ok(throughput.mpps())
    };
    let (mut rates, mut gains) = (Vec::new(), Vec::new());
    for _ in 0..bench.options.rounds {
        let (alone, together) = (rate(&one)?, rate(&two)?);
        rates.push(together);
        gains.push(together / alone);
    }
    let figure = |what: &str, values: Vec<f64>, unit: &str| {
        let name = format!("{name}: {what}");
        Figure::new(&name, MIXED_FLOWS, Spread::of(values).median, unit)
    };
    Ok(vec![
        figure("two workers send", rates, "Mpps"),
        figure("over one worker", gains, "x").at_least(target),
    ])
}
