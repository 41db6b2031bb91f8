//! The kernel's side of a node: its links, addresses and routes.

use anyhow::{Context, Result};
use config::RedundancyMode;

use crate::namespace::Namespace;
use crate::render;
use crate::topology::{Node, Topology, Underlay};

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
        // The routers' kernels keep silent but for IS-IS, and hosts have their addresses without delay.
        let is_routed = node.is_router && peer.is_router && topology.underlay == Underlay::Isis;
        let link_local = if is_routed { "eui64" } else { "none" };
        commands.push(format!("link set {ours} address {mac} mtu {mtu} addrgenmode {link_local}"));
        commands.push(format!("link set {ours} up"));
    }
    if node.is_multihomed() {
        commands.extend(lag(topology, node));
    }
    if !node.is_router {
        let [ipv4, ipv6] = node.addresses();
        let mac =
            node.mac(if node.is_multihomed() { node } else { &topology.nodes[node.peers[0]] });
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

/// The commands of `ip` that put an `eth0` before the host's uplinks.
///
/// `eth0` leads to a Linux bridge, which is a plain switch on a routed LAN. On a segment it stands
/// for a LAG: it learns nothing, and its uplinks are isolated from each other. So the host hears
/// every uplink, and sends on those that flood. It cannot use the bridge's own interface, whose
/// multicast leaves by every port whatever the port's flags.
fn lag(topology: &Topology, host: &Node) -> Vec<String> {
    let mut commands = vec![
        "link add lag type bridge mcast_snooping 0".to_owned(),
        "link set lag arp off addrgenmode none".to_owned(),
        format!("link add eth0 address {} type veth peer name lag-eth0", host.mac(host)),
        "link set eth0 addrgenmode none".to_owned(),
        "link set lag-eth0 addrgenmode none master lag".to_owned(),
    ];
    for (n, pe) in topology.peers(host).enumerate() {
        let uplink = host.interface(pe);
        commands.push(format!("link set {uplink} master lag"));
        if let Some(segment) = host.segment {
            commands.extend([
                format!("link set {uplink} type bridge_slave isolated on learning off"),
                // A single-active host cannot know which PE listens, and the others block.
                flooding(&uplink, n == 0 || segment.mode == RedundancyMode::SingleActive),
            ]);
        }
    }
    commands.extend(["lag", "lag-eth0", "eth0"].map(|name| format!("link set {name} up")));
    commands
}

/// The command of `ip` that makes the host send on an uplink, or stop.
pub fn flooding(uplink: &str, on: bool) -> String {
    let on = if on { "on" } else { "off" };
    format!("link set {uplink} type bridge_slave flood {on} mcast_flood {on} bcast_flood {on}")
}

/// Lets a router's kernel reach every other router, if the lab needs that.
pub fn route(topology: &Topology, namespace: &Namespace, router: &Node) -> Result<()> {
    let is_isis = topology.underlay == Underlay::Isis;
    if !is_isis && topology.bridges.is_empty() {
        return Ok(());
    }
    let [ipv4, ipv6] = router.addresses();
    let mut commands = format!("address add {ipv4}/32 dev lo\n");
    for peer in topology.peers(router).filter(|peer| peer.is_router) {
        let interface = router.interface(peer);
        sysctl(namespace, &format!("ipv4/conf/{interface}/forwarding"), "1")?;
        // A neighbour speaks before there is a route back to it.
        for scope in ["all", &interface] {
            sysctl(namespace, &format!("ipv4/conf/{scope}/rp_filter"), "0")?;
        }
        // A namespace inherits the machine's arp_ignore, which may ask for the address here.
        commands += &format!("address add {ipv4}/32 dev {interface}\n");
    }
    if is_isis {
        sysctl(namespace, "ipv6/conf/all/forwarding", "1")?;
        commands += &format!("address add {ipv6}/128 dev lo\n");
    } else {
        commands += &static_routes(topology, router);
    }
    Ok(namespace.ip(&commands)?)
}

/// The commands of `ip` for the shortest paths, which carry BGP and VXLAN.
fn static_routes(topology: &Topology, router: &Node) -> String {
    let (address, ours) = (router.addresses()[0], topology.distances(router));
    let neighbors: Vec<_> = topology
        .peers(router)
        .filter(|peer| peer.is_router)
        .map(|peer| (peer.addresses()[0], router.interface(peer), topology.distances(peer)))
        .collect();
    let mut commands = String::new();
    for other in topology.routers().filter(|other| other.index != router.index) {
        commands += &format!("route add {}/32 src {address}", other.addresses()[0]);
        for (via, interface, theirs) in &neighbors {
            if theirs[other.index] < ours[other.index] {
                commands += &format!(" nexthop via {via} dev {interface} onlink");
            }
        }
        commands.push('\n');
    }
    commands
}

fn sysctl(namespace: &Namespace, key: &str, value: &str) -> Result<()> {
    let path = format!("/proc/sys/net/{key}");
    namespace
        .enter(|| std::fs::write(&path, value))?
        .with_context(|| format!("cannot set {path}; run the lab where /proc/sys is writable"))
}
