//! What a failure costs a stream in a ring that runs IS-IS and BFD.

use anyhow::Result;
use lab::RingFigures;

use crate::bench::Bench;
use crate::results::{Figure, Spread};

pub fn failover(bench: &Bench<'_>) -> Result<Vec<Figure>> {
    let runs: Vec<RingFigures> = crate::process::demos(bench, "ring")?;
    let of = |gap: fn(&RingFigures) -> f64| Spread::of(runs.iter().map(gap));
    let figure = |name, value| Figure::new(name, runs.len() as u32, value, "ms");
    let (cut, crash) = (of(|run| run.cut.gap_ms), of(|run| run.crash.gap_ms));
    Ok(vec![
        figure("core link loses its carrier: gap, median", cut.median),
        figure("core link loses its carrier: gap, longest", cut.max).at_most(50.0),
        figure("neighbour falls silent: gap, median", crash.median),
        figure("neighbour falls silent: gap, longest", crash.max).at_most(200.0),
        figure("neighbour returns: gap, longest", of(|run| run.restart.gap_ms).max),
    ])
}
