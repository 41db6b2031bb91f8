//! One forwarding case: check the bytes, then let the programs take turns on the worker's core.

use anyhow::Result;
use api::show::Latency;

use crate::bench::Bench;
use crate::case::{Case, Target};
use crate::layout::{replay, sink};
use crate::results::{Forwarding, Spread, rounded};
use crate::router::{Dpdk, Router};
use crate::testpmd::Testpmd;
use crate::vpp::Vpp;
use crate::workload::Workload;
use crate::{pcap, profile, verify};

/// What the project aims for wherever a packet is copied.
const OVER_VPP: f64 = 5.0;

/// `profiled` says whether `perf` works here.
pub fn measure(bench: &Bench<'_>, case: &Case, profiled: bool) -> Result<Forwarding> {
    let (workload, dpdk) = (Workload::of(case)?, Dpdk::one_worker(bench, &case.dpdk()));
    verify::check(bench, &workload, &dpdk)?;

    let file = bench.path("in.pcap");
    pcap::write(&file, workload.inputs())?;
    let input = replay("in", &file);
    let mut testpmd = Testpmd::start(bench, &[&input, &sink(0)])?;
    let binary = bench.options.vpp.as_ref().filter(|_| case.suits_vpp());
    let vpp = binary.map(|binary| Vpp::start(bench, binary, &workload)).transpose()?;
    let router = Router::for_workload(bench, &workload, &[&input], sink, &dpdk)?;
    router.settle(workload.copies())?;

    let (mut ours, mut testpmds, mut vpps) = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..bench.options.rounds {
        router.process.freeze()?;
        if let Some(vpp) = &vpp {
            vpps.push(vpp.rate(bench)?);
        }
        testpmds.push(testpmd.rate(bench)?);
        router.process.thaw()?;
        ours.push(router.rate(workload.copies(), || {
            // The burst during which the router was frozen is no sample of its latency.
            router.reset_latency()?;
            bench.pause(bench.options.window)
        })?);
    }
    let latency = router.show_one::<Latency>()?.forwarding;
    let share = if profiled { Some(share_of_limit(bench, case, &router)?) } else { None };
    if let Some(time) = bench.options.hold {
        let (name, worker) = (case.name(), router.process.thread("worker0")?);
        bench.say(&format!("{name} is running; try `perf record --tid {worker}`"));
        bench.pause(time)?;
    }

    let over =
        |theirs: &[f64]| Spread::of(ours.iter().zip(theirs).map(|(ours, theirs)| ours / theirs));
    let ratio = over(&testpmds);
    let (target, share_target) = match case.target {
        Some(Target::OverTestpmd(ratio)) => (Some(ratio), None),
        Some(Target::ShareOfLimit(share)) => (None, Some(share)),
        None => (None, None),
    };
    Ok(Forwarding {
        name: case.name(),
        ratio,
        target,
        vpp_ratio: vpp.is_some().then(|| over(&vpps)),
        bierd_mpps: Spread::of(ours.iter().copied()),
        testpmd_mpps: Spread::of(testpmds),
        vpp_mpps: vpp.is_some().then(|| Spread::of(vpps)),
        vpp_target: (vpp.is_some() && workload.copies() > 1.0).then_some(OVER_VPP),
        latency,
        copies: Some(rounded(workload.copies())),
        limit: share.map(|share| rounded(ratio.median / share)),
        share_of_limit: share.map(rounded),
        share_target,
    })
}

fn share_of_limit(bench: &Bench<'_>, case: &Case, router: &Router<'_>) -> Result<f64> {
    let file = match &bench.options.profiles {
        Some(directory) => directory.join(case.name().replace('/', "-") + ".data"),
        None => bench.path("perf.data"),
    };
    profile::share_of_drivers(bench, router.process.thread("worker0")?, &file)
}
