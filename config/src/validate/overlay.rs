//! `[[bmld]]` and `[[flow]]`: who gets which stream.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Duration;

use wire::bier::BfrIds;
use wire::ip::{self, Family};

use super::keys::{optional_interval, port_of_role, timers, within};
use super::subdomains::ids_fit;
use crate::{Bmld, Config, Findings, Flow, MAX_MTU, Role, Subdomain, Underlay};

const MAX_INSTANCES: usize = 4096;

pub(super) fn check(config: &Config, found: &mut Findings) {
    if config.bmld.len() > MAX_INSTANCES {
        return found.error("bmld", format!("use at most {MAX_INSTANCES} BMLD instances"));
    }
    unsignalled_edge(config, found);
    let mut control_groups = BTreeSet::new();
    for (index, instance) in config.bmld.iter().enumerate() {
        let at = format!("bmld.{index}");
        bmld(&at, instance, config, found);
        for (key, group) in
            [("all-nodes", instance.all_nodes), ("all-queriers", instance.all_queriers)]
        {
            let at = format!("{at}.{key}");
            if !group.is_multicast() || Family::of(group) != instance.family() {
                found.error(
                    at,
                    "all-nodes and all-queriers must be groups of one family; change it",
                );
            } else if !control_groups.insert(group) {
                found.error(at, format!("{group} is already a control group; each needs its own"));
            }
        }
    }
    if config.flows.len() > config.limits.flows as usize {
        let message =
            format!("there are {} static flows; raise flows in [limits]", config.flows.len());
        found.error("limits.flows", message);
    }
    let known: Vec<BfrIds> = config.subdomains.iter().map(Subdomain::known_ids).collect();
    for (index, each) in config.flows.iter().enumerate() {
        flow(&format!("flow.{index}"), each, config, &known, &control_groups, found);
    }
}

/// A routed access port of a BIER router, whose streams nothing would carry across the core.
fn unsignalled_edge(config: &Config, found: &mut Findings) {
    if config.subdomains.is_empty() || !config.bmld.is_empty() || !config.flows.is_empty() {
        return;
    }
    let attachments = config.bridges.iter().flat_map(|bridge| config.attachments(bridge));
    let bridged: BTreeSet<usize> = attachments.map(|attachment| attachment.port).collect();
    for (index, port) in config.ports.iter().enumerate() {
        if port.role == Role::Access && !bridged.contains(&index) {
            let message = format!(
                "no stream passes between port \"{}\" and other routers; add [[bmld]] or [[flow]]",
                port.name
            );
            return found.warn(format_args!("port.{index}.role"), message);
        }
    }
}

/// The sub-domain that a section sends into, if we can be an ingress there.
pub(super) fn ingress(
    at: &str,
    id: Option<u8>,
    config: &Config,
    found: &mut Findings,
) -> Option<usize> {
    let index = config.subdomain_or_first(id);
    let message = match index.map(|index| &config.subdomains[index]) {
        Some(subdomain) if subdomain.bfr_id.is_some() => return index,
        Some(subdomain) => {
            format!("this needs a BFR-id; set bfr-id in sub-domain {}", subdomain.id)
        }
        None => {
            format!("there is no sub-domain {}; add a [[subdomain]] with that id", id.unwrap_or(0))
        }
    };
    found.error(format_args!("{at}.subdomain"), message);
    None
}

fn bmld(at: &str, instance: &Bmld, config: &Config, found: &mut Findings) {
    timers(at, &instance.membership(&config.membership), Some(&config.membership), found);
    within(
        at,
        "max-report-size",
        instance.max_report_size.unwrap_or(MAX_MTU),
        128..=MAX_MTU,
        found,
    );
    let heartbeats = Duration::from_millis(10)..=Duration::from_secs(60);
    optional_interval(at, "heartbeat-interval", instance.heartbeat_interval, heartbeats, found);
    ingress(at, instance.subdomain, config, found);
    let family = instance.family();
    if config.router.address(family).is_none() {
        let message = format!("BMLD sends from the BFR-prefix; set {family} in [router]");
        found.error(format_args!("{at}.all-nodes"), message);
    }
    for range in instance.groups.iter().flatten() {
        if !range.addr().is_multicast() || Family::of(range.addr()) != family {
            let message = format!("{range} is no range of {family} groups; change or remove it");
            found.error(format_args!("{at}.groups"), message);
        }
    }
    if let (Some(nodes), Some(queriers)) = (&instance.nodes, &instance.queriers)
        && let Some(id) = queriers.iter().find(|id| !nodes.contains(*id))
    {
        found.error(
            format_args!("{at}.nodes"),
            format!("every querier is a node; add {id} to nodes"),
        );
    }
}

pub(super) fn source_fits(at: &str, source: Option<IpAddr>, group: IpAddr, found: &mut Findings) {
    if let Some(source) = source
        && (!ip::is_routable_source(source) || Family::of(source) != Family::of(group))
    {
        let message =
            format!("{source} cannot send to {group}; use a unicast address of its family");
        found.error(format_args!("{at}.source"), message);
    }
}

fn flow(
    at: &str,
    flow: &Flow,
    config: &Config,
    known: &[BfrIds],
    control_groups: &BTreeSet<IpAddr>,
    found: &mut Findings,
) {
    let group = flow.group;
    if !ip::is_routable_group(group) {
        let message = format!("{group} is never routed; use a group outside the link-local range");
        found.error(format_args!("{at}.group"), message);
    } else if control_groups.contains(&group) {
        found.error(
            format_args!("{at}.group"),
            format!("{group} belongs to BMLD; use another group"),
        );
    }
    source_fits(at, flow.source, group, found);
    for port in &flow.ports {
        port_of_role(config, &format!("{at}.ports"), port, Role::Access, found);
        let section = config.port_index(port).map(|index| &config.ports[index]);
        if let Some(refusal) = section.and_then(|section| section.boundary().refusal(group)) {
            let message =
                format!("port \"{port}\" will not get {group}, since its {refusal}; change either");
            found.warn(format_args!("{at}.ports"), message);
        }
    }
    if flow.to.is_empty() {
        if flow.ports.is_empty() {
            found.error(at, "the flow has no receivers; set to or ports");
        }
    } else if let Some(index) = ingress(at, flow.subdomain, config, found) {
        let at = format!("{at}.to");
        ids_fit(&at, &flow.to, &config.subdomains[index], found);
        let is_listed = config.subdomains[index].underlay != Underlay::Isis;
        if let Some(id) = flow.to.iter().find(|id| is_listed && !known[index].contains(*id)) {
            found
                .warn(at, format!("no path leads to BFR-id {id}; add it to a neighbour's reaches"));
        }
    }
}
