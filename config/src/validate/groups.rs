//! The lists of groups: the boundaries, the SSM range and map, and those of redundancy and metrics.

use std::collections::BTreeSet;
use std::time::Duration;

use ipnet::IpNet;
use wire::groups::{Boundary, Prefixes};
use wire::ip::{self, Family};

use crate::{Config, Findings, Redundancy, Role};

pub(super) fn check(config: &Config, found: &mut Findings) {
    for (index, port) in config.ports.iter().enumerate() {
        if port.role == Role::Access {
            boundary(&format!("port.{index}"), &port.boundary(), found);
        }
    }
    for (index, bridge) in config.bridges.iter().enumerate() {
        boundary(&format!("bridge.{index}"), &bridge.boundary(), found);
    }
    list("membership.ssm-groups", &config.membership.ssm_groups, is_multicast, found);
    ssm_map(config, found);
    list("management.metrics-groups", &config.management.metrics_groups, can_match, found);
    if let Some(section) = &config.redundancy {
        redundancy(section, found);
    }
}

fn redundancy(Redundancy { groups, silence }: &Redundancy, found: &mut Findings) {
    if groups.listed().is_empty() {
        found.warn("redundancy.groups", "no group is listed; add some, or remove [redundancy]");
    }
    list("redundancy.groups", groups, can_match, found);
    if !(Duration::from_millis(5)..=Duration::from_secs(60)).contains(&silence.0) {
        found.error("redundancy.silence", format!("silence cannot be {silence}; use 5ms to 60s"));
    }
}

fn boundary(section: &str, Boundary { allow, deny }: &Boundary, found: &mut Findings) {
    if let Some(deny) = deny {
        list(&format!("{section}.deny-groups"), deny, can_match, found);
    }
    let (Some(allow), at) = (allow, format!("{section}.allow-groups")) else { return };
    if allow.listed().is_empty() {
        found.warn(&at, "an empty allow-groups lets no group pass; remove it to allow all");
    }
    for (index, prefix) in list(&at, allow, can_match, found) {
        if deny.as_ref().is_some_and(|deny| deny.covers(prefix)) {
            let message = format!(
                "{prefix} can never match, since deny-groups has all of it and wins; \
                 remove it, or deny less"
            );
            found.warn(format_args!("{at}.{index}"), message);
        }
    }
}

/// Gives the prefixes about which it has found nothing, each with its index.
fn list(
    at: &str,
    prefixes: &Prefixes,
    check: fn(&str, IpNet, &mut Findings) -> bool,
    found: &mut Findings,
) -> Vec<(usize, IpNet)> {
    let mut sound = Vec::from_iter(prefixes.listed().iter().copied().enumerate());
    sound.retain(|(index, prefix)| check(&format!("{at}.{index}"), *prefix, found));
    // In this order, a prefix follows those that it lies in.
    sound.sort_by_key(|(_, prefix)| (prefix.network(), prefix.prefix_len()));
    let mut outer = None::<IpNet>;
    sound.retain(|(index, prefix)| {
        let Some(wider) = outer.filter(|outer| outer.contains(prefix)) else {
            outer = Some(*prefix);
            return true;
        };
        let message = format!("{prefix} can never match, since the list has {wider}; remove one");
        found.warn(format_args!("{at}.{index}"), message);
        false
    });
    sound
}

/// Reports what is no range of groups.
fn is_multicast(at: &str, prefix: IpNet, found: &mut Findings) -> bool {
    let (range, group) = (prefix.trunc(), prefix.addr());
    let message = if !prefix.network().is_multicast() || !prefix.broadcast().is_multicast() {
        let all = if group.is_ipv4() { "224.0.0.0/4" } else { "ff00::/8" };
        format!("{prefix} is not multicast; use a prefix within {all}")
    } else if prefix != range {
        format!("{prefix} has bits beyond its length; write {range}, or {group} for one group")
    } else {
        return true;
    };
    found.error(at, message);
    false
}

/// Reports a prefix that no routed group can match.
fn can_match(at: &str, prefix: IpNet, found: &mut Findings) -> bool {
    if !is_multicast(at, prefix, found) {
        return false;
    }
    let is_routed = [prefix.network(), prefix.broadcast()].into_iter().any(ip::is_routable_group);
    if !is_routed {
        let message =
            format!("{prefix} can never match, since link-local groups are exempt; remove it");
        found.warn(at, message);
    }
    is_routed
}

fn ssm_map(config: &Config, found: &mut Findings) {
    let (map, mut seen) = (&config.membership.ssm_map, BTreeSet::new());
    let everything = ["224.0.0.0/4", "ff00::/8"].into_iter().flat_map(str::parse);
    let in_use = everything.flat_map(|all| map.prefixes().matches_within(all)).flatten();
    let in_use = BTreeSet::from_iter(in_use.map(|index| map.prefixes().listed()[index]));
    for (index, (prefix, sources)) in map.rules().enumerate() {
        let at = format!("membership.ssm-map.#{index}");
        if !can_match(&at, prefix, found) {
            continue;
        }
        if !config.membership.ssm_groups.covers(prefix) {
            let message =
                format!("{prefix} is outside the SSM range; narrow it, or add it to ssm-groups");
            found.error(&at, message);
        } else if !seen.insert(prefix) {
            found.error(&at, format!("{prefix} is mapped twice; list all its sources on one line"));
        } else if !in_use.contains(&prefix) {
            let message = format!(
                "{prefix} can never match, since longer prefixes have all its groups; remove it"
            );
            found.warn(&at, message);
        }
        for &source in sources {
            if !ip::is_routable_source(source) || Family::of(source) != Family::of(prefix.addr()) {
                let message = format!(
                    "{source} cannot send to {prefix}; use a unicast address of its family"
                );
                found.error(&at, message);
            }
        }
        if sources.len() > config.limits.sources_per_group as usize {
            let message = format!(
                "{prefix} has {} sources; raise sources-per-group in [limits]",
                sources.len()
            );
            found.error(&at, message);
        }
    }
}
