//! Transit over links that can overflow: the rate at full load, and the highest rate without loss.
//! Each trial sets two contenders side by side.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use crate::bench::Bench;
use crate::case::{Case, Kind};
use crate::layout::Driver;
use crate::process::Process;
use crate::results::{Figure, Spread};
use crate::router::{Dpdk, Router, WARM_UP};
use crate::tester::{self, Generator, Links, Sockets, Veths};
use crate::testpmd::Testpmd;
use crate::verify;
use crate::workload::Workload;

/// How long a thawed program gets before the first frame.
const WAKING: Duration = Duration::from_millis(10);

pub fn beside_testpmd(bench: &Bench<'_>, bytes: usize) -> Result<Vec<Figure>> {
    let case = Case::new(Kind::Transit(1), bytes);
    compare(
        bench,
        &case,
        [("bierd", over_vhost(bench, &case)?), ("testpmd", testpmd(bench, &case)?)],
    )
}

pub fn sharing_and_copying(bench: &Bench<'_>, bytes: usize) -> Result<Vec<Figure>> {
    let case = Case::new(Kind::Transit(4), bytes);
    let with = |replication| over_vhost(bench, &Case { replication, ..case });
    compare(bench, &case, [("sharing", with("share")?), ("copying", with("copy")?)])
}

pub fn xdp_and_packet(bench: &Bench<'_>, outputs: usize, bytes: usize) -> Result<Vec<Figure>> {
    let case = Case::new(Kind::Transit(outputs), bytes);
    let with = |driver| over_veth(bench, &case, driver);
    compare(
        bench,
        &case,
        [("af_xdp", with(Driver::AfXdp)?), ("af_packet", with(Driver::AfPacket)?)],
    )
}

fn over_vhost(bench: &Bench<'_>, case: &Case) -> Result<Contender> {
    let (workload, dpdk) = (Workload::of(case)?, Dpdk::one_worker(bench, &case.dpdk()));
    let sockets = Sockets::new(bench, workload.layout.outputs.len());
    let output = |n| sockets.output(n);
    let router = Router::for_workload(bench, &workload, &[&sockets.input()], output, &dpdk)?;
    Contender::new(router.process, sockets.connect(bench)?, &workload).checked(bench, &workload)
}

fn over_veth(bench: &Bench<'_>, case: &Case, driver: Driver) -> Result<Contender> {
    let (mut workload, dpdk) = (Workload::of(case)?, Dpdk::one_worker(bench, &case.dpdk()));
    workload.layout.driver = Some(driver);
    let veths = Veths::new(workload.layout.outputs.len())?;
    let router =
        Router::for_workload(bench, &workload, &[veths.input()], |n| veths.output(n), &dpdk)?;
    Contender::new(router.process, Box::new(veths), &workload).checked(bench, &workload)
}

fn testpmd(bench: &Bench<'_>, case: &Case) -> Result<Contender> {
    let sockets = Sockets::new(bench, 1);
    let testpmd = Testpmd::start(bench, &[&sockets.input(), &sockets.output(0)])?;
    let links = sockets.connect(bench)?;
    let contender = Contender::new(testpmd.forward(bench)?, links, &Workload::of(case)?);
    contender.program.freeze()?;
    Ok(contender)
}

/// Rates are of frames sent, as in the other cases. The ratio is the first's over the second's.
fn compare(
    bench: &Bench<'_>,
    case: &Case,
    mut pair: [(&str, Contender); 2],
) -> Result<Vec<Figure>> {
    let mut rounds = Vec::new();
    for _ in 0..bench.options.rounds {
        rounds.push([pair[0].1.saturate(bench)?, pair[1].1.saturate(bench)?]);
    }
    let mut figures = Vec::new();
    for (n, (name, contender)) in pair.iter_mut().enumerate() {
        let mut add = |what: &str, value: f64, unit: &str| {
            let name = format!("{}, {name}: {what}", case.name());
            figures.push(Figure::new(&name, rounds.len() as u32, value, unit));
        };
        let full = Spread::of(rounds.iter().map(|round| round[n].mpps));
        let lossless = tester::throughput(full.max, |mpps| contender.trial(bench, mpps))?;
        add("without loss", lossless, "Mpps");
        add("at full load", full.median, "Mpps");
        if n == 0 {
            let ratios = rounds.iter().map(|[first, second]| first.mpps / second.mpps);
            add("that over the next row", Spread::of(ratios).median, "x");
        }
        let idle = rounds.iter().filter(|round| !round[n].overloaded).count();
        if idle > 0 {
            add("rounds limited by the tester", idle as f64, "rounds");
        }
    }
    Ok(figures)
}

/// A program with a generator of its own. It is frozen but for its turns.
struct Contender {
    /// Dropped first: it takes leave of the program, which must be running then.
    generator: Generator,
    program: Process,
}

impl Drop for Contender {
    fn drop(&mut self) {
        let _ = self.program.thaw();
    }
}

impl Contender {
    fn new(program: Process, links: Box<dyn Links>, workload: &Workload) -> Self {
        let frames: Vec<_> = workload.inputs().collect();
        Self { generator: Generator::new(links, &frames, workload.layout.outputs.len()), program }
    }

    /// Checks every byte that comes back, and freezes the program.
    fn checked(mut self, bench: &Bench<'_>, workload: &Workload) -> Result<Self> {
        let frames: Vec<_> = workload.inputs().collect();
        // The router takes a moment to see that its links are up.
        let deadline = Instant::now() + Duration::from_secs(10);
        loop {
            bench.pause(WARM_UP)?;
            match verify::compare(workload, &self.generator.record(&frames)?) {
                Err(_) if Instant::now() < deadline => {}
                outcome => break outcome.context(verify::WRONG)?,
            }
        }
        self.program.freeze()?;
        Ok(self)
    }

    fn saturate(&mut self, bench: &Bench<'_>) -> Result<tester::Saturation> {
        self.program.thawed(|| {
            bench.pause(WAKING)?;
            self.generator.saturate(WARM_UP / 2, bench.options.window / 2)
        })
    }

    fn trial(&mut self, bench: &Bench<'_>, mpps: f64) -> Result<Option<f64>> {
        self.program.thawed(|| {
            bench.pause(WAKING)?;
            self.generator.trial(mpps, bench.options.window)
        })
    }
}
