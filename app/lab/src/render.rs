//! A router's configuration, from its place in a topology.

use crate::topology::{Node, QUERIER, Topology, Transport, Underlay, station};

const ASN: u16 = 65000;

/// Room for any BIER header, and a bridged frame's, around a packet of 1500 bytes.
pub fn core_mtu(topology: &Topology) -> usize {
    1600 + topology.bsl.bytes().saturating_sub(32)
}

pub fn configuration(topology: &Topology, router: &Node) -> String {
    let (name, [ipv4, ipv6]) = (&router.name, router.addresses());
    let mut sections =
        vec![format!("[router]\nname = \"{name}\"\nipv4 = \"{ipv4}\"\nipv6 = \"{ipv6}\"\n")];
    sections.extend(topology.peers(router).map(|peer| port(topology, router, peer)));

    let bfr_id = router.bfr_id.map(|id| format!("bfr-id = {id}\n")).unwrap_or_default();
    let (bsl, encapsulation) = (topology.bsl.bits(), topology.encapsulation);
    let subdomain = format!(
        "[[subdomain]]\nid = 0\n{bfr_id}bsl = {bsl}\nencapsulation = \"{encapsulation}\"\nbift-id = 1000\n"
    );
    match topology.underlay {
        Underlay::Static => {
            sections.push(subdomain);
            sections.extend(neighbors(topology, router));
        }
        Underlay::Isis => {
            sections.push(subdomain + "underlay = \"isis\"\n");
            sections.extend(isis(topology, router));
        }
    }
    let only_bridged =
        !topology.bridges.is_empty() && topology.hosts().all(|host| host.bridge.is_some());
    if router.bfr_id.is_some() && !only_bridged {
        for prefix in ["239.255.77.", "ff15::77:"] {
            sections.push(format!(
                "[[bmld]]\nsubdomain = 0\nall-nodes = \"{prefix}1\"\nall-queriers = \"{prefix}2\"\n"
            ));
        }
    }
    sections.extend(evpn(topology, router));
    sections.extend(topology.membership.map(|timers| {
        format!(
            "[membership]\nrobustness = {}\nquery-interval = \"{}\"\nquery-response-interval = \"{}\"\n\
             last-member-query-interval = \"{}\"\n",
            timers.robustness, timers.query_interval, timers.query_response_interval, timers.last_member_query_interval
        )
    }));
    sections.join("\n")
}

fn neighbors(topology: &Topology, router: &Node) -> Vec<String> {
    let sections = topology.peers(router).filter(|peer| peer.is_router).filter_map(|peer| {
        let (port, mac, reaches) = (&peer.name, peer.mac(router), topology.reached(router, peer));
        (!reaches.is_empty()).then(|| format!("[[subdomain.neighbor]]\nport = \"{port}\"\nmac = \"{mac}\"\nreaches = \"{reaches}\"\n"))
    });
    sections.collect()
}

/// The system ID spells the router's IPv4 address, as is the custom.
fn isis(topology: &Topology, router: &Node) -> Vec<String> {
    let net = format!("49.0001.1980.1900.{:04}.00", router.number);
    let mut sections = vec![format!("[isis]\nnet = \"{net}\"\nhello-interval = \"1s\"\n")];
    sections.extend(topology.bfd.map(|config::Bfd { interval, multiplier }| {
        format!("[bfd]\ninterval = \"{interval}\"\nmultiplier = {multiplier}\n")
    }));
    sections
}

/// The sections of a PE: a full mesh of BGP sessions, and its bridges and segments.
fn evpn(topology: &Topology, router: &Node) -> Vec<String> {
    let is_pe = |node: &Node| topology.peers(node).any(|host| host.bridge.is_some());
    if !is_pe(router) {
        return Vec::new();
    }
    let mut sections = vec![format!("[bgp]\nasn = {ASN}\nconnect-retry = \"1s\"\n")];
    let others = topology.routers().filter(|other| other.index != router.index && is_pe(other));
    sections
        .extend(others.map(|pe| format!("[[bgp.peer]]\naddress = \"{}\"\n", pe.addresses()[0])));

    let names = |hosts: &[&Node]| {
        toml::Value::Array(hosts.iter().map(|host| host.name.as_str().into()).collect())
    };
    for bridge in &topology.bridges {
        let mut hosts: Vec<&Node> =
            topology.peers(router).filter(|host| host.bridge == Some(bridge.number)).collect();
        if hosts.is_empty() {
            continue;
        }
        let (name, vni, number, ports) = (&bridge.name, bridge.vni, bridge.number, names(&hosts));
        let [querier, _] = station(number, QUERIER);
        let mut section = format!(
            "[[bridge]]\nname = \"{name}\"\nvni = {vni}\nports = {ports}\n\
             route-target = \"{ASN}:{number}\"\nquerier = [\"{querier}\", \"fe80::254\"]\n"
        );
        if bridge.transport == Transport::Bier {
            section += "subdomain = 0\n";
        }
        hosts.retain(|host| bridge.router_ports.contains(&host.index));
        if !hosts.is_empty() {
            section += &format!("router-ports = {}\n", names(&hosts));
        }
        sections.push(section);
    }
    for host in topology.peers(router) {
        let Some(segment) = host.segment else { continue };
        // The ES-Import route target is the six bytes after the type, so these hold the number.
        sections.push(format!(
            "[[segment]]\nesi = \"00:02:00:00:00:00:{:02x}:00:00:00\"\nport = \"{}\"\n\
             mode = \"{}\"\ndf-algorithm = \"{}\"\ndf-wait = \"{}\"\n",
            host.number, host.name, segment.mode, segment.df_algorithm, segment.df_wait
        ));
    }
    sections
}

fn port(topology: &Topology, router: &Node, peer: &Node) -> String {
    let (name, interface) = (&peer.name, router.interface(peer));
    let rest = if peer.is_router && topology.underlay == Underlay::Isis {
        format!("role = \"core\"\nmtu = {}\nbfd = true", core_mtu(topology))
    } else if peer.is_router {
        format!("role = \"core\"\nmac = \"{}\"\nmtu = {}", router.mac(peer), core_mtu(topology))
    } else if peer.bridge.is_some() {
        "role = \"access\"".to_owned()
    } else {
        // The host is station 2.
        let place = peer.peers.iter().position(|it| *it == router.index).unwrap_or(0) as u8;
        let [ipv4, ipv6] = peer.on_lan(if place == 0 { 1 } else { place + 2 });
        let forward = match peer.is_multihomed() {
            true => format!("\nforward = \"elected\"\nforward-priority = {}", 100 - place),
            false => String::new(),
        };
        format!("role = \"access\"\naddresses = [\"{ipv4}/24\", \"{ipv6}/64\"]{forward}")
    };
    format!("[[port]]\nname = \"{name}\"\ninterface = \"{interface}\"\n{rest}\n")
}
