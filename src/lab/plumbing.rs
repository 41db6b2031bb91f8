//! The kernel's side of a node: its links, addresses and routes.

use anyhow::{Context, Result};

use super::namespace::Namespace;
use super::topology::{Node, Topology};
use super::{lag, render};

/// Makes a node's links to later nodes, and sets up all of its own. `namespaces` are by node.
pub fn set_up(topology: &Topology, namespaces: &[Namespace], node: &Node) -> Result<()> {
    let mut commands = vec!["link set lo up".to_owned()];
    for peer in topology.peers(node) {
        let (ours, theirs, mac) = (node.interface(peer), peer.interface(node), node.mac(peer));
        if peer.index > node.index {
            // The kernel is up to a second late with the carrier of a pair whose indices are equal.
            let [our_index, their_index] = [peer, node].map(|end| 100 + end.index);
            let namespace = namespaces[peer.index].path();
            commands.push(format!(
                "link add {ours} index {our_index} type veth \
                 peer name {theirs} index {their_index} netns {namespace}"
            ));
        }
        let mtu = if node.is_router && peer.is_router { render::core_mtu(topology) } else { 1500 };
        // The routers' kernels keep silent, and hosts have their addresses without delay.
        commands.push(format!("link set {ours} address {mac} mtu {mtu} addrgenmode none"));
        commands.push(format!("link set {ours} up"));
    }
    if let Some(segment) = node.segment {
        commands.extend(lag::commands(topology, node, segment.mode));
    }
    if !node.is_router {
        let [ipv4, ipv6] = node.addresses();
        let mac =
            node.mac(if node.segment.is_some() { node } else { &topology.nodes[node.peers[0]] });
        commands.extend([
            format!("address add {ipv4}/24 dev eth0"),
            format!("address add {}/64 dev eth0 nodad", mac.link_local()),
            format!("address add {ipv6}/64 dev eth0 nodad"),
            "route add 0.0.0.0/0 dev eth0".to_owned(),
            "route add ::/0 dev eth0".to_owned(),
        ]);
    }
    let namespace = &namespaces[node.index];
    if node.is_older {
        sysctl(namespace, "ipv4/conf/all/force_igmp_version", "2")?;
        sysctl(namespace, "ipv6/conf/all/force_mld_version", "1")?;
    }
    Ok(namespace.ip(&(commands.join("\n") + "\n"))?)
}

/// Lets a router's kernel reach every other router by the shortest paths, for BGP and VXLAN.
pub fn route(topology: &Topology, namespace: &Namespace, router: &Node) -> Result<()> {
    let (address, ours) = (router.addresses()[0], topology.distances(router));
    let neighbors: Vec<_> = topology
        .peers(router)
        .filter(|peer| peer.is_router)
        .map(|peer| (peer.addresses()[0], router.interface(peer), topology.distances(peer)))
        .collect();
    let mut commands = format!("address add {address}/32 dev lo\n");
    for (_, interface, _) in &neighbors {
        sysctl(namespace, &format!("ipv4/conf/{interface}/forwarding"), "1")?;
        // A namespace inherits the machine's arp_ignore, which may ask for the address here.
        commands += &format!("address add {address}/32 dev {interface}\n");
    }
    for other in topology.routers().filter(|other| other.index != router.index) {
        commands += &format!("route add {}/32 src {address}", other.addresses()[0]);
        for (via, interface, theirs) in &neighbors {
            if theirs[other.index] < ours[other.index] {
                commands += &format!(" nexthop via {via} dev {interface} onlink");
            }
        }
        commands.push('\n');
    }
    Ok(namespace.ip(&commands)?)
}

fn sysctl(namespace: &Namespace, key: &str, value: &str) -> Result<()> {
    let path = format!("/proc/sys/net/{key}");
    namespace
        .enter(|| std::fs::write(&path, value))?
        .with_context(|| format!("cannot set {path}; run the lab where /proc/sys is writable"))
}
