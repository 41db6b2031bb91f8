//! The benchmark. It measures the shipped router from outside; docs/performance.md has the method.

#![forbid(unsafe_code)]

mod bench;
mod cable;
mod case;
mod chart;
mod evpn;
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
mod report;
mod router;
mod run;
mod scale;
mod testpmd;
mod verify;
mod vpp;
mod workers;
mod workload;

pub use chart::chart;
pub use options::{Options, Product};
pub use report::{Figure, Forwarding, Report, Spread};
pub use run::run;
