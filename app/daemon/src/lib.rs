//! `bierd run` and `bierd doctor`. The daemon joins the data plane to the control plane, gives them
//! devices and cores, and answers for them at the management socket and in the metrics.
//!
//! Each module imports only those to its right:
//!
//! ```text
//! run, doctor ─ management, metrics ─ rows, watch ─ drain, reload ─ running ─ wiring, twins ─ devices, dpdk
//! ```

#![forbid(unsafe_code)]

mod cores;
mod counters;
mod devices;
pub mod doctor;
mod dpdk;
mod drain;
mod endpoint;
mod fib;
mod groups;
mod health;
mod journal;
mod lanes;
mod logging;
mod management;
mod memory;
mod metrics;
mod origins;
mod panic;
mod pci;
mod ports;
mod privileges;
mod reload;
mod rows;
mod run;
mod running;
mod systemd;
mod twins;
mod vdev;
mod watch;
mod wiring;

pub use metrics::read_request as read_http_request;
pub use panic::abort_on_panic;
pub use run::{Run, run};

/// The versions of bierd and of the DPDK that it is built with.
pub const VERSION: &str = concat!(env!("CARGO_PKG_VERSION"), " (DPDK ", env!("DPDK_VERSION"), ")");
