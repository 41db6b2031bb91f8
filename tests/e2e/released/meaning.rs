//! What a configuration means: its values, with the defaults worked out.
//!
//! Each fact is a whole section, so the lists of keys below never change: a new key gets a fact of
//! its own.

use std::path::Path;

use config::{Config, Interval, Timers};
use serde_json::{Value, json};

use super::release::Facts;

/// An object with these fields of `$section`, and then with the further entries.
macro_rules! keys {
    ($section:expr; $($field:ident)* $(; $($more:tt)*)?) => {
        json!({ $(stringify!($field): $section.$field,)* $($($more)*)? })
    };
}

fn timers(timers: Timers) -> Value {
    let Timers { query_interval, query_response_interval, .. } = timers;
    let last = timers.last_member_query_interval;
    json!([timers.robustness, query_interval, query_response_interval, last])
}

/// Each section of a configuration, with its defaults worked out.
fn sections(config: &Config) -> Vec<(&'static str, Value)> {
    let usual = &config.membership;
    let mut sections = vec![
        ("router", keys!(config.router; name ipv4 ipv6; "vtep": config.vtep())),
        (
            "dpdk",
            keys!(config.dpdk; control_core worker_cores hugepages replication vectors buffers eal; "idle": config.idle()),
        ),
        ("management", keys!(config.management; socket metrics)),
        (
            "limits",
            keys!(config.limits; flows groups_per_port sources_per_group hosts_per_port memberships_per_host memberships listeners macs_per_bridge control_rate),
        ),
    ];
    for port in &config.ports {
        sections.push((
            "port",
            keys!(port; name role pci interface vdev vlan mac descriptors tap addresses sources
                forward upstream igmp_version mld_version explicit_tracking older_hosts;
                "mtu": config.mtu(port), "timers": timers(port.membership(usual))),
        ));
    }
    for subdomain in &config.subdomains {
        let routers =
            subdomain.routers.iter().map(|(id, it)| json!([id.0, it.addresses, it.bift_id]));
        sections.push((
            "subdomain",
            keys!(subdomain; id bfr_id bsl encapsulation numbering mtu underlay;
                "bift_id": subdomain.bift_id(), "sets": subdomain.sets(),
                "routers": Vec::from_iter(routers)),
        ));
        for neighbor in &subdomain.neighbors {
            sections.push(("neighbor", keys!(neighbor; port mac tunnel bift_id reaches backup)));
        }
    }
    for bmld in &config.bmld {
        sections.push((
            "bmld",
            keys!(bmld; subdomain all_nodes all_queriers nodes queriers groups max_report_size;
                "timers": timers(bmld.membership(usual))),
        ));
    }
    for flow in &config.flows {
        sections.push(("flow", keys!(flow; source group subdomain to ports)));
    }
    if let Some(bgp) = &config.bgp {
        sections.push((
            "bgp",
            keys!(bgp; asn cluster_id hold_time connect_retry;
                "id": bgp.identifier(&config.router), "listen": bgp.listeners(&config.router)),
        ));
        for peer in &bgp.peers {
            let password = peer.password.as_ref().map(|it| String::from_utf8_lossy(it.expose()));
            sections.push((
                "peer",
                keys!(peer; address asn port passive profile reflector_client max_routes rewrite_as
                    rewrite_targets;
                    "from": bgp.local_address(peer, &config.router), "password": password),
            ));
        }
    }
    for bridge in &config.bridges {
        let (moves, window) = bridge.duplicate_detection();
        sections.push((
            "bridge",
            keys!(bridge; name vni ports subdomain route_target ethernet_tag group querier
                router_ports immediate_leave df_tag;
                "rd": config.bridge_distinguisher(bridge), "proxies": bridge.proxies(),
                "aging": Interval(bridge.mac_aging()), "duplicate": [moves, Interval(window)],
                "timers": timers(bridge.membership(usual))),
        ));
    }
    for segment in &config.segments {
        sections.push((
            "segment",
            keys!(segment; esi port mode df_algorithm;
                "df_wait": Interval(segment.df_wait()),
                "leave_delta": Interval(segment.leave_delta())),
        ));
    }
    sections
}

/// The facts about the configuration at `path`, under the name `file`.
pub fn meaning(file: &str, path: &Path) -> Facts {
    let config = Config::load(path).unwrap_or_else(|error| panic!("{error}")).config;
    let sections = sections(&config);
    let kinds = Vec::from_iter(sections.iter().map(|(kind, _)| *kind)).join(" ");
    let each =
        sections.iter().enumerate().map(|(n, (kind, keys))| format!("{file} {n:02} {kind} {keys}"));
    each.chain([format!("{file} has {kinds}")]).collect()
}
