//! The benchmark. It measures the shipped router from outside; docs/performance.md has the method.

#![forbid(unsafe_code)]

mod bench;
mod cable;
mod case;
mod forwarding;
mod frame;
mod hugepages;
mod layout;
mod machine;
mod options;
mod pcap;
mod peer;
mod process;
mod profile;
mod results;
mod router;
mod run;
mod tester;
mod testpmd;
mod trials;
mod verify;
mod vpp;
mod watchdog;
mod workload;

pub use options::{Options, Product};
pub use results::{NOT_COMPARABLE, Report, chart, fill};
pub use run::run;
