//! `[[bridge]]` and `[[segment]]`.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use wire::bgp::evpn::Esi;
use wire::ip::{self, Family};
use wire::vxlan::MAX_VNI;

use super::keys::{name, port_of_role, timers, within};
use super::overlay::{ingress, source_fits};
use crate::bridge::DF_PREFERENCE;
use crate::{Attachment, Bridge, Config, Findings, Join, Role};

const MAX_BRIDGES: usize = 4096;
const MAX_ATTACHMENTS: usize = 4096;

pub(super) fn check(config: &Config, found: &mut Findings) {
    if config.bridges.len() > MAX_BRIDGES
        || config.bridges.iter().map(|each| each.ports.len()).sum::<usize>() > MAX_ATTACHMENTS
    {
        return found.error(
            "bridge",
            format!("use at most {MAX_BRIDGES} bridges, with {MAX_ATTACHMENTS} ports in all"),
        );
    }
    // Everything that only one bridge may have, and which one has it.
    let mut owners = BTreeMap::<String, &Bridge>::new();
    for (index, bridge) in config.bridges.iter().enumerate() {
        let at = format!("bridge.{index}");
        name(&format!("{at}.name"), &bridge.name, found);
        within(&at, "vni", bridge.vni, 1..=MAX_VNI, found);
        timers(&at, &bridge.membership(&config.membership), Some(&config.membership), found);
        let mut own = vec![
            ("name", format!("the name {}", bridge.name)),
            ("vni", format!("VNI {}", bridge.vni)),
        ];
        for target in BTreeSet::from_iter(bridge.imports()) {
            let listed = bridge.import_targets.contains(&target);
            own.push((
                if listed { "import-targets" } else { "route-target" },
                format!("route target {target} with ethernet-tag {}", bridge.ethernet_tag),
            ));
        }
        own.extend(config.bridge_distinguisher(bridge).map(|rd| {
            (
                "route-distinguisher",
                format!("route-distinguisher {rd} with ethernet-tag {}", bridge.ethernet_tag),
            )
        }));
        for port in &bridge.ports {
            own.extend(
                attachment(&format!("{at}.ports"), port, config, found).map(|what| ("ports", what)),
            );
        }
        for (key, what) in own {
            if let Some(other) = owners.insert(what.clone(), bridge) {
                found.error(
                    format_args!("{at}.{key}"),
                    format!("bridge \"{}\" already has {what}; give this one its own", other.name),
                );
            }
        }
        transport(&at, bridge, config, found);
        proxy(&at, bridge, config, found);
    }
    segments(config, found);
}

/// Checks one of a bridge's ports, and says what it occupies.
fn attachment(at: &str, name: &str, config: &Config, found: &mut Findings) -> Option<String> {
    let Some(Attachment { port, vlan }) = config.attachment(name) else {
        let stem = name
            .rsplit_once('.')
            .filter(|(_, vlan)| vlan.parse::<u16>().is_ok())
            .map_or(name, |(stem, _)| stem);
        found.unknown(at, "port", stem, config.ports.iter().map(|port| &*port.name));
        return None;
    };
    let port = &config.ports[port];
    port_of_role(config, at, &port.name, Role::Access, found);
    let taken = |other: &&crate::Port| other.device() == port.device() && other.vlan == vlan;
    match (vlan, config.ports.iter().find(taken)) {
        (None, _) if port.is_routed() => found.error(
            at,
            format!(
                "port \"{name}\" has keys of a routed port; remove its addresses, sources, upstream and forward, and move its versions, timers, allow-groups and deny-groups to the bridge"
            ),
        ),
        (None, _) if config.flows.iter().any(|flow| flow.ports.contains(&port.name)) => {
            found.error(
                at,
                format!("a [[flow]] routes to port \"{name}\"; remove it from one of them, or make the flow a [[bridge.join]]"),
            );
        }
        (Some(0 | 4095..), _) => found.error(at, format!("\"{name}\" has no VLAN; use 1 to 4094")),
        (Some(_), _) if port.vlan.is_some() => {
            found.error(at, format!("port \"{}\" has a VLAN already; name it alone", port.name))
        }
        (Some(_), Some(other)) => {
            found.error(at, format!("\"{name}\" is port \"{}\"; use that name", other.name))
        }
        _ => {}
    }
    Some(
        vlan.map_or(format!("port {}", port.name), |vlan| {
            format!("VLAN {vlan} of port {}", port.name)
        }),
    )
}

fn transport(at: &str, bridge: &Bridge, config: &Config, found: &mut Findings) {
    if bridge.subdomain.is_some() {
        ingress(at, bridge.subdomain, config, found);
    }
    let at_bmld = format!("{at}.bmld");
    if bridge.bmld.is_some() && bridge.group.is_none() {
        found.error(&at_bmld, "only a bridge with a group uses BMLD; remove this key");
    }
    match (bridge.route_target, bridge.group) {
        (Some(_), None) if config.bgp.is_none() => {
            found.error(format_args!("{at}.route-target"), "EVPN needs BGP; add a [bgp] section")
        }
        (Some(_), None) => within(at, "ethernet-tag", bridge.ethernet_tag, 0..=MAX_VNI, found),
        (None, Some(group)) => {
            let (at, instances) = (format!("{at}.group"), || config.bmld.iter());
            if !ip::is_routable_group(group) || config.membership.ssm_groups.contains(group) {
                found.error(at, format!("{group} cannot carry a bridge; use a routed any-source group, such as 239.1.1.100"));
            } else if instances().any(|each| [each.all_nodes, each.all_queriers].contains(&group)) {
                found.error(at, format!("{group} belongs to BMLD; use another group"));
            } else if !instances().any(|each| {
                each.carries(group)
                    && bridge.bmld.is_none_or(|chosen| chosen == each.all_nodes)
                    && bridge.subdomain.is_none_or(|id| {
                        config.subdomain_or_first(each.subdomain) == config.subdomain_index(id)
                    })
            }) {
                match bridge.bmld {
                    Some(chosen) => found.error(at_bmld, format!("no BMLD instance with all-nodes {chosen} signals {group}; name the all-nodes of one with the bridge's family and sub-domain")),
                    None => found.error(at, format!("no BMLD instance signals {group}; add a [[bmld]] of its family and sub-domain")),
                }
            }
        }
        _ => found.error(at, "give the bridge either route-target, for EVPN, or group, for BMLD"),
    }
    if !(Duration::from_millis(100)..=Duration::from_secs(1_000_000)).contains(&bridge.mac_aging())
    {
        found.error(format_args!("{at}.mac-aging"), "use 100ms to 1000000s for mac-aging");
    }
    if bridge.route_target.is_none() && !bridge.import_targets.is_empty() {
        let message = "import-targets is for EVPN; remove it, or set route-target";
        found.error(format_args!("{at}.import-targets"), message);
    }
    if bridge.route_target.is_none() && bridge.arp_suppression {
        let message = "arp-suppression is for EVPN; remove it, or set route-target";
        found.error(format_args!("{at}.arp-suppression"), message);
    }
    let is_untagged = |it: &Attachment| it.vlan.or(config.ports[it.port].vlan).is_none();
    if let Some(it) = config.attachments(bridge).find(is_untagged).filter(|_| bridge.inner_tags) {
        let name = &config.ports[it.port].name;
        let message = format!(
            "on port {name} an inner tag would name another VLAN; use a VLAN of it, as in \"{name}.10\""
        );
        found.error(format_args!("{at}.inner-tags"), message);
    }
    if bridge.duplicate_detection().0 == 0 {
        found.error(format_args!("{at}.duplicate-moves"), "use 1 to 255 for duplicate-moves");
    }
    // RFC 8584 section 1.1.
    if bridge.df_tag == Some(0) {
        found.error(format_args!("{at}.df-tag"), "an election's tag is never 0; use 1 or more");
    }
}

/// Reports those of `names` that are not among the bridge's ports.
fn own_ports(at: &str, names: &[String], bridge: &Bridge, config: &Config, found: &mut Findings) {
    for name in names {
        let port = config.attachment(name);
        if !config.attachments(bridge).any(|own| port == Some(own)) {
            found.error(at, format!("\"{name}\" is not in this bridge; add it to ports"));
        }
    }
}

fn join(at: &str, join: &Join, bridge: &Bridge, config: &Config, found: &mut Findings) {
    let (group, at_group) = (join.group, format!("{at}.group"));
    if !ip::is_routable_group(group) {
        let message = format!("{group} cannot be joined; use a group outside the link-local range");
        found.error(at_group, message);
    } else if !bridge.proxies()[Family::of(group) as usize] {
        let message = format!("without a proxy, every port gets {group} anyway; remove the join");
        found.warn(at_group, message);
    } else if join.source.is_none() && config.membership.ssm_groups.contains(group) {
        found.error(at_group, format!("{group} is an SSM group; name its source"));
    } else if let Some(refusal) = bridge.boundary().refusal(group) {
        let message =
            format!("no port will get {group}, since the bridge's {refusal}; change either");
        found.warn(at_group, message);
    }
    source_fits(at, join.source, group, found);
    if join.ports.is_empty() {
        found.error(format_args!("{at}.ports"), "the join has no ports; name some, or remove it");
    }
    own_ports(&format!("{at}.ports"), &join.ports, bridge, config, found);
}

fn proxy(at: &str, bridge: &Bridge, config: &Config, found: &mut Findings) {
    own_ports(&format!("{at}.router-ports"), &bridge.router_ports, bridge, config, found);
    // IGMPv1 is never signalled (RFC 9251 section 10).
    within(at, "igmp-version", bridge.igmp_version.unwrap_or(3), 2..=3, found);
    within(at, "mld-version", bridge.mld_version.unwrap_or(2), 1..=2, found);
    for (index, each) in bridge.joins.iter().enumerate() {
        join(&format!("{at}.join.{index}"), each, bridge, config, found);
    }
    for (n, &address) in bridge.querier.iter().enumerate() {
        let usable = match address {
            IpAddr::V4(address) => !address.is_multicast() && !address.is_broadcast(),
            IpAddr::V6(address) => address.is_unicast_link_local(),
        };
        if !usable
            || bridge.querier[..n].iter().any(|earlier| Family::of(*earlier) == Family::of(address))
        {
            let message = format!(
                "{address} cannot be the querier; list one unicast IPv4 and one link-local IPv6 address"
            );
            found.error(format_args!("{at}.querier"), message);
        }
    }
}

fn segments(config: &Config, found: &mut Findings) {
    let device = |name: &str| config.port_index(name).map(|port| config.ports[port].device());
    for (index, segment) in config.segments.iter().enumerate() {
        let (at, esi) = (format!("segment.{index}"), segment.esi);
        port_of_role(config, &format!("{at}.port"), &segment.port, Role::Access, found);
        if esi == Esi::ZERO || esi == Esi::MAX {
            found.error(format_args!("{at}.esi"), format!("{esi} is reserved; choose another"));
        }
        if config.segments[..index]
            .iter()
            .any(|earlier| earlier.esi == esi || device(&earlier.port) == device(&segment.port))
        {
            found.error(
                &at,
                "an earlier segment has this esi or this port's device; give each its own",
            );
        }
        if config.bgp.is_none() {
            found.error(&at, "multi-homing needs BGP; add a [bgp] section");
        }
        let keys = [
            ("df-preference", segment.df_preference() != DF_PREFERENCE),
            ("df-preempt", !segment.df_preempt()),
        ];
        for (key, is_set) in keys {
            if is_set && !segment.df_algorithm.is_by_preference() {
                let message = format!("{key} has no effect; set df-algorithm = \"preference\"");
                found.error(format_args!("{at}.{key}"), message);
            }
        }
        if segment.df_wait() > Duration::from_secs(3600) {
            found.error(format_args!("{at}.df-wait"), "use at most 3600s for df-wait");
        }
        let on_it = |bridge: &&Bridge| {
            config
                .attachments(bridge)
                .any(|each| Some(config.ports[each.port].device()) == device(&segment.port))
        };
        for bridge in config.bridges.iter().filter(on_it) {
            if !bridge.membership(&config.membership).suits_segment(Some(segment)) {
                found.error(&at, format!("a leave in bridge \"{}\" would take over 25.5s; lower leave-delta or its timers", bridge.name));
            }
            if bridge.group.is_some() {
                found.error(
                    &at,
                    format!(
                        "bridge \"{}\" has no EVPN to elect a forwarder; give it route-target",
                        bridge.name
                    ),
                );
            }
        }
    }
}
