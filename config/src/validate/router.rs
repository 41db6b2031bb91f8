//! `[router]`, `[management]`, `[dpdk]` and `[limits]`.

use wire::ip::{self, Family};

use super::keys::{name, within};
use crate::{Config, Findings, Idle};

const MAX_WORKERS: usize = 64;
/// `sun_path` without its terminator.
const MAX_SOCKET_PATH: usize = 107;

pub(super) fn check(config: &Config, found: &mut Findings) {
    router(config, found);
    dpdk(config, found);
    limits(config, found);
}

fn router(config: &Config, found: &mut Findings) {
    name("router.name", &config.router.name, found);
    for family in Family::BOTH {
        if let Some(address) = config.router.address(family)
            && !ip::is_routable_source(address)
            && !address.is_loopback()
        {
            let message =
                format!("{address} cannot be a BFR-prefix; use a routable unicast address");
            found.error(format_args!("router.{family}"), message);
        }
    }
    if !(1..=MAX_SOCKET_PATH).contains(&config.management.socket.as_os_str().len()) {
        let message =
            format!("a socket's path must have 1 to {MAX_SOCKET_PATH} bytes; choose another");
        found.error("management.socket", message);
    }
}

fn dpdk(config: &Config, found: &mut Findings) {
    if let Some(buffers) = config.dpdk.buffers {
        within("dpdk", "buffers", buffers, 2048..=1 << 24, found);
    }
    let Some(cores) = &config.dpdk.worker_cores else { return };
    if !(1..=MAX_WORKERS).contains(&cores.len()) {
        found.error("dpdk.worker-cores", format!("list 1 to {MAX_WORKERS} cores for the workers"));
    }
    let shared = |(n, core): (usize, &usize)| {
        cores[..n].contains(core) || config.dpdk.control_core == Some(*core)
    };
    if config.idle() == Idle::Poll && cores.iter().enumerate().any(shared) {
        let message = "a polling worker shares its core; give it its own, or set idle = \"sleep\"";
        found.warn("dpdk.worker-cores", message);
    }
}

fn limits(config: &Config, found: &mut Findings) {
    let limits = &config.limits;
    for (key, value, most) in [
        ("flows", limits.flows, 1 << 24),
        ("groups-per-port", limits.groups_per_port, 1 << 24),
        ("sources-per-group", limits.sources_per_group, 1 << 20),
        ("hosts-per-port", limits.hosts_per_port, 1 << 20),
        ("memberships-per-host", limits.memberships_per_host, u32::MAX),
        ("memberships", limits.memberships, u32::MAX),
        ("listeners", limits.listeners, 1 << 20),
        ("macs-per-bridge", limits.macs_per_bridge, 1 << 20),
        ("addresses-per-bridge", limits.addresses_per_bridge, 1 << 20),
        ("lsps", limits.lsps, 1 << 16),
        ("redundant-flows", limits.redundant_flows, 1 << 22),
        ("control-rate", limits.control_rate, 10_000_000),
    ] {
        within("limits", key, value, 1..=most, found);
    }
    within("limits", "echo-rate", limits.echo_rate, 0..=100_000, found);
}
