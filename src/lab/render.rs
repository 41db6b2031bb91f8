//! A router's configuration, from its place in a topology.

use super::topology::{Node, Topology};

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
    sections.push(format!("[[subdomain]]\nid = 0\n{bfr_id}bsl = {bsl}\nencapsulation = \"{encapsulation}\"\nbift-id = 1000\n"));
    for peer in topology.peers(router).filter(|peer| peer.is_router) {
        let (port, mac, reaches) = (&peer.name, peer.mac(router), topology.reached(router, peer));
        if !reaches.is_empty() {
            sections.push(format!("[[subdomain.neighbor]]\nport = \"{port}\"\nmac = \"{mac}\"\nreaches = \"{reaches}\"\n"));
        }
    }
    if router.bfr_id.is_some() {
        for prefix in ["239.255.77.", "ff15::77:"] {
            sections.push(format!(
                "[[bmld]]\nsubdomain = 0\nall-nodes = \"{prefix}1\"\nall-queriers = \"{prefix}2\"\n"
            ));
        }
    }
    sections.extend(topology.membership.map(|timers| {
        format!(
            "[membership]\nrobustness = {}\nquery-interval = \"{}\"\nquery-response-interval = \"{}\"\n\
             last-member-query-interval = \"{}\"\n",
            timers.robustness, timers.query_interval, timers.query_response_interval, timers.last_member_query_interval
        )
    }));
    sections.join("\n")
}

fn port(topology: &Topology, router: &Node, peer: &Node) -> String {
    let (name, interface) = (&peer.name, router.interface(peer));
    let rest = if peer.is_router {
        format!("role = \"core\"\nmac = \"{}\"\nmtu = {}", router.mac(peer), core_mtu(topology))
    } else {
        let [ipv4, ipv6] = peer.on_lan(1);
        format!("role = \"access\"\naddresses = [\"{ipv4}/24\", \"{ipv6}/64\"]")
    };
    format!("[[port]]\nname = \"{name}\"\ninterface = \"{interface}\"\n{rest}\n")
}
