//! The workers, on DPDK ring devices in this process, with tables from real configurations.

mod buffers;
mod frames;
mod model;
mod rig;
mod routed;
mod transit;
mod vectors;
mod workers;
