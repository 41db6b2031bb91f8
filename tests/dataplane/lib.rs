//! The workers, on DPDK ring devices in this process, with tables from real configurations.
//!
//! The fuzzer uses the public modules too.

pub mod frames;
pub mod pe;
mod rig;

pub use rig::{Mode, Rig, router, start};

#[cfg(test)]
mod boundaries;
#[cfg(test)]
mod bridged;
#[cfg(test)]
mod buffers;
#[cfg(test)]
mod cache;
#[cfg(test)]
mod counters;
#[cfg(test)]
mod marks;
#[cfg(test)]
mod model;
#[cfg(test)]
mod redundancy;
#[cfg(test)]
mod routed;
#[cfg(test)]
mod transit;
#[cfg(test)]
mod vectors;
#[cfg(test)]
mod workers;
