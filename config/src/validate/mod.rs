//! The mistakes that no single value shows.

mod bridges;
mod overlay;
mod ports;
mod subdomains;

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::time::Duration;

use wire::ip::{self, Family};

use crate::{Config, Findings, Idle, Membership};

const MAX_WORKERS: usize = 64;
/// `sun_path` without its terminator.
const MAX_SOCKET_PATH: usize = 107;

pub(crate) fn config(config: &Config) -> Findings {
    let mut found = Findings::default();
    router(config, &mut found);
    dpdk(config, &mut found);
    limits(config, &mut found);
    config.membership.check(&mut found);
    ports::check(config, &mut found);
    subdomains::check(config, &mut found);
    overlay::check(config, &mut found);
    config.bgp.iter().for_each(|bgp| crate::bgp::check(bgp, &config.router, &mut found));
    bridges::check(config, &mut found);
    found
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
        ("control-rate", limits.control_rate, 10_000_000),
    ] {
        within("limits", key, value, 1..=most, found);
    }
}

impl Membership {
    /// Checks these timers as a file's `[membership]` section.
    pub fn check(&self, found: &mut Findings) {
        timers("membership", self, None, found);
    }

    /// Whether a Leave Synch route can carry the time of a leave, in its one byte of tenths
    /// (RFC 9251 section 9.3). `None` is a segment with the default keys.
    pub fn suits_segment(&self, segment: Option<&crate::Segment>) -> bool {
        let delta = segment.map_or(crate::bridge::LEAVE_DELTA, crate::Segment::leave_delta);
        let queries = self.last_member_query_interval.0.saturating_mul(self.robustness.into());
        delta.saturating_add(queries) <= Duration::from_millis(25_500)
    }
}

/// The ranges are those that a query can carry (RFC 9776 sections 4.1.1, 4.1.6 and 4.1.7).
fn timers(
    section: &str,
    timers: &Membership,
    inherited: Option<&Membership>,
    found: &mut Findings,
) {
    if inherited == Some(timers) {
        return;
    }
    within(section, "robustness", timers.robustness, 1..=7, found);
    for (key, interval, most) in [
        ("query-interval", timers.query_interval, 31_744),
        ("query-response-interval", timers.query_response_interval, 3174),
        ("last-member-query-interval", timers.last_member_query_interval, 3174),
    ] {
        if !(Duration::from_millis(100)..=Duration::from_secs(most)).contains(&interval.0) {
            let message = format!("{key} cannot be {interval}; use 100ms to {most}s");
            found.error(format_args!("{section}.{key}"), message);
        }
    }
    let (query, response) = (timers.query_interval, timers.query_response_interval);
    if response.0 >= query.0 {
        let message = format!(
            "query-response-interval ({response}) must be shorter than query-interval ({query}); \
             lower it"
        );
        found.error(format_args!("{section}.query-response-interval"), message);
    }
}

fn within<T: PartialOrd + Display>(
    section: &str,
    key: &str,
    value: T,
    range: RangeInclusive<T>,
    found: &mut Findings,
) {
    if !range.contains(&value) {
        let message = format!("{key} cannot be {value}; use {} to {}", range.start(), range.end());
        found.error(format_args!("{section}.{key}"), message);
    }
}

fn name(place: &str, name: &str, found: &mut Findings) {
    if !(1..=64).contains(&name.len()) || name.chars().any(char::is_control) {
        found.error(place, "a name must have 1 to 64 printable characters; choose another");
    }
}

/// Reports a port that is unknown or has the other role.
fn port_of_role(config: &Config, place: &str, name: &str, role: crate::Role, found: &mut Findings) {
    match config.port_index(name).map(|index| config.ports[index].role) {
        None => found.unknown(place, "port", name, config.ports.iter().map(|port| &*port.name)),
        Some(other) if other != role => {
            let message =
                format!("port \"{name}\" has the role {other}; name one with the role {role}");
            found.error(place, message);
        }
        Some(_) => {}
    }
}
