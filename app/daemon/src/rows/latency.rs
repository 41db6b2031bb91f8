//! The row of the two latencies that the control core keeps.

use anyhow::Result;
use api::show::{Latency, Quantiles};
use hdrhistogram::Histogram;

use crate::running::Running;

/// With `reset`, the next row has only what comes after this one.
pub fn row(running: &Running, reset: bool) -> Result<Latency> {
    running.ask(move |core| {
        let forwarding = quantiles(&core.forwarding_latency);
        let join = quantiles(&core.join_latency);
        if reset {
            core.forwarding_latency.reset();
            core.join_latency.reset();
        }
        Latency { forwarding, join }
    })
}

pub fn quantiles(nanoseconds: &Histogram<u64>) -> Quantiles {
    let at = |quantile| (!nanoseconds.is_empty()).then(|| nanoseconds.value_at_quantile(quantile));
    Quantiles {
        samples: nanoseconds.len(),
        p50_ns: at(0.5),
        p99_ns: at(0.99),
        p999_ns: at(0.999),
        max_ns: at(1.0),
    }
}
