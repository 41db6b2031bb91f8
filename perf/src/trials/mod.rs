//! Everything that is measured beside the forwarding cases. A trial is a function in a file of this
//! folder, and a line of [`TRIALS`].

mod evpn;
mod isis;
mod lossless;
mod ring;
mod scale;
mod workers;

use anyhow::Result;

use crate::bench::Bench;
use crate::machine;
use crate::results::Figure;

type Trial = fn(&Bench<'_>) -> Result<Vec<Figure>>;

pub const TRIALS: &[(&str, Trial)] = &[
    ("workers/two-devices", workers::two_devices),
    ("workers/one-device", workers::one_device),
    ("scale/machine", |_| Ok(machine::floors())),
    ("scale/flows", |bench| at_both_sizes(bench, 1_000_000, scale::flows)),
    ("scale/lookup", |bench| at_both_sizes(bench, 1_000_000, scale::lookup)),
    ("scale/listeners", |bench| at_both_sizes(bench, 10_000, scale::listeners)),
    ("scale/routers", |bench| at_both_sizes(bench, 4096, scale::routers)),
    ("scale/idle", scale::idle),
    ("evpn/routes", |bench| at_both_sizes(bench, 1_024_000, evpn::routes)),
    ("evpn/join", evpn::join),
    ("evpn/failover", evpn::failover),
    ("isis/routers", |bench| at_both_sizes(bench, 1000, isis::convergence)),
    ("ring/failover", ring::failover),
    ("veth/to-1/64B", |bench| lossless::xdp_and_packet(bench, 1, 64)),
    ("veth/to-4/64B", |bench| lossless::xdp_and_packet(bench, 4, 64)),
    ("veth/to-4/1400B", |bench| lossless::xdp_and_packet(bench, 4, 1400)),
    // These come last: they start DPDK in this process, which then keeps its memory.
    ("vhost-user/to-1/64B", |bench| lossless::beside_testpmd(bench, 64)),
    ("vhost-user/to-1/1400B", |bench| lossless::beside_testpmd(bench, 1400)),
    ("vhost-user/to-4/64B", |bench| lossless::sharing_and_copying(bench, 64)),
    ("vhost-user/to-4/256B", |bench| lossless::sharing_and_copying(bench, 256)),
    ("vhost-user/to-4/512B", |bench| lossless::sharing_and_copying(bench, 512)),
    ("vhost-user/to-4/1400B", |bench| lossless::sharing_and_copying(bench, 1400)),
];

/// A tenth of the size shows how a figure grows. Only the whole size has targets.
fn at_both_sizes(
    bench: &Bench<'_>,
    size: u32,
    trial: fn(&Bench<'_>, u32) -> Result<Vec<Figure>>,
) -> Result<Vec<Figure>> {
    let tenth =
        trial(bench, size / 10)?.into_iter().map(|figure| Figure { target: None, ..figure });
    Ok(tenth.chain(trial(bench, size)?).collect())
}
