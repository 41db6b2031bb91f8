//! The table of latencies.

use api::show::{Latency, Quantiles};

use crate::table::Table;

pub fn latency(latency: &Latency) -> String {
    let mut table = Table::new(&["MICROSECONDS", "SAMPLES", "P50", "P99", "P99.9", "MAX"]);
    for (name, quantiles) in
        [("receive to transmit", &latency.forwarding), ("report to table", &latency.join)]
    {
        let cells = [name.to_owned(), quantiles.samples.to_string()];
        table.row(cells.into_iter().chain(microseconds(quantiles)));
    }
    table.to_string()
}

/// The cells for the quantiles and the maximum of one latency.
pub fn microseconds(latency: &Quantiles) -> [String; 4] {
    [latency.p50_ns, latency.p99_ns, latency.p999_ns, latency.max_ns]
        .map(|time| time.map(|ns| format!("{:.1}", ns as f64 / 1e3)).unwrap_or_default())
}
