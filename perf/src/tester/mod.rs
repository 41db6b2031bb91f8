//! The tester of RFC 2544, on the benchmark's own core: it sends frames into a program over links
//! that can overflow, and counts what comes back.

mod generator;
mod search;
mod veth;
mod vhost;

pub use generator::{Generator, Links, Saturation};
pub use search::throughput;
pub use veth::Veths;
pub use vhost::Sockets;
