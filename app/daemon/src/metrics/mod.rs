//! `/metrics` and `/health`, served by threads of their own. docs/metrics.md lists the series,
//! which are made from the rows and counters that `bierd show` gives.

mod control;
mod flows;
mod forwarding;
mod http;
mod isis;
mod latency;
mod page;
mod protocols;
mod scrape;

pub use http::{read_request, serve};
