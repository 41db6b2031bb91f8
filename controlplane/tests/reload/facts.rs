//! A router's state as lines of text, with names in place of the ids that its history has dealt out.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use bierd_controlplane::Time;
use bierd_controlplane::show::{BitString, Cursor};
use tables::{Boundaries, Fabric, FlowKey, Receivers, Role, Way};
use wire::ip::Family;
use wire::membership::RecordType::{IsExclude, IsInclude};
use wire::membership::{Message, Query};

use crate::network::{Network, Node, PULSE};

pub type Facts = BTreeSet<String>;

/// All of router 1, and where its neighbours send their streams.
pub fn of(network: &Network) -> Facts {
    let (ours, mut facts) = (&network.nodes[&1], Facts::new());
    facts
        .extend(fabric(ours).into_iter().chain(protocols(ours, network.now)).chain(wires(network)));
    for (n, node) in &network.nodes {
        facts.extend(entries(node).into_iter().map(|fact| format!("router {n}: {fact}")));
    }
    facts
}

fn fabric(Node { router, tables }: &Node) -> Vec<String> {
    let (fabric, names, mut facts) = (&*tables.fabric, router.port_names(), Vec::new());
    let name = |port: u16| &names[usize::from(port)];
    facts.push(format!("ports {:?}", Vec::from_iter(router.port_ids().into_iter().map(name))));
    for port in fabric.ports.iter().filter(|port| !name(port.id).is_empty()) {
        let (role, bridge) = match port.role {
            Role::Bridged { bridge, gate } => {
                (Role::Bridged { bridge: 0, gate }, Some(fabric.bridges[usize::from(bridge)]))
            }
            role => (role, None),
        };
        let found = fabric.devices[usize::from(port.device)].port(port.vlan).map(name);
        let way = Way::new(0, 0, port.vlan, port.mtu);
        let entry = tables::Port { id: 0, device: 0, role, way, ..port.clone() };
        facts
            .push(format!("port {} is {entry:?} in {bridge:?}, found as {found:?}", name(port.id)));
    }
    let bridges = router.bridge_names();
    for (names, boundaries) in
        [(&names, &fabric.boundaries.ports), (&bridges, &fabric.boundaries.bridges)]
    {
        let bounded = names.iter().zip(boundaries).filter(|(_, boundary)| boundary.has_rules());
        facts.extend(bounded.map(|(name, boundary)| format!("{name} has {boundary:?}")));
    }
    for subdomain in &fabric.subdomains {
        facts.push(format!("{:?}", tables::Subdomain { sets: Vec::new(), ..subdomain.clone() }));
        for (set, bift) in subdomain.sets.iter().enumerate() {
            facts.extend(bift.adjacencies().map(|to| {
                let (port, link, longest) =
                    (name(to.next_hop.port), to.output.link, to.output.way.longest);
                format!(
                    "set {}/{set} has {port} with {:?} {link:?} {longest}",
                    subdomain.id, to.imposed
                )
            }));
        }
    }
    let rest = Fabric {
        devices: Vec::new(),
        ports: Vec::new(),
        subdomains: Vec::new(),
        bridges: Vec::new(),
        vnis: fabric.vnis.iter().map(|(vni, _)| (*vni, 0)).collect(),
        vteps: Vec::new(),
        boundaries: Boundaries::default(),
        ..fabric.clone()
    };
    facts.push(format!("{rest:?}"));
    facts
}

/// The flow, group and station tables.
fn entries(Node { router, tables }: &Node) -> Vec<String> {
    let (fabric, names, bridges) = (&*tables.fabric, router.port_names(), router.bridge_names());
    let flow = |key: &FlowKey, receivers: &Receivers| {
        let ports =
            BTreeSet::from_iter(receivers.ports().iter().map(|id| &names[usize::from(*id)]));
        let (source, group) = (key.source(), key.group());
        let bit_strings = BitString::all_of(receivers, fabric);
        let bits = bit_strings
            .iter()
            .map(|it| format!("{}:{} {}", it.subdomain, it.bfr_ids, it.bits.len()));
        format!(
            "({source:?}, {group}) to {ports:?} {:?} {:?}",
            Vec::from_iter(bits),
            [receivers.bridges, receivers.bounded, receivers.withheld, receivers.redundant]
        )
    };
    let mut facts =
        Vec::from_iter(tables.flows.iter().map(|(key, receivers)| flow(key, receivers)));
    for (key, audience) in tables.bridged.iter() {
        let vtep = |id: &u16| {
            let vtep = fabric.vtep(*id).unwrap();
            let hops = vtep.next_hops.iter().map(|(port, mac)| (&names[usize::from(*port)], *mac));
            (vtep.ends, Vec::from_iter(hops))
        };
        let vteps = BTreeSet::from_iter(audience.vteps.iter().map(vtep));
        let bridge = &bridges[usize::from(key.bridge)];
        facts.push(format!("{bridge} sends {} {vteps:?}", flow(&key.flow, &audience.receivers)));
    }
    let macs = (0..bridges.len()).flat_map(|bridge| router.show_macs(bridge as _, None));
    facts.extend(
        macs.map(|it| format!("{} has {} at {:?} {:?}", it.bridge, it.mac, it.port, it.vteps)),
    );
    facts.push(format!("{} stations", tables.stations.len()));
    facts
}

/// What `show` says.
fn protocols(Node { router, .. }: &Node, now: Time) -> Vec<String> {
    let mut facts = Vec::new();
    for mut row in router.show_bift() {
        row.counter = None;
        facts.push(format!("{row:?}"));
    }
    let mut cursor = Some(Cursor::default());
    while let Some(from) = cursor {
        let (rows, next) = router.show_members(now, from, true);
        for mut row in rows {
            row.expires_seconds = 0;
            facts.push(format!("{row:?}"));
        }
        cursor = next;
    }
    for mut row in router.show_bmld() {
        // These are known only from when a stranger has last spoken.
        row.strangers.clear();
        facts.push(format!("{row:?}"));
    }
    let pes = (0..router.bridge_names().len()).flat_map(|bridge| router.show_pes(bridge as _));
    facts.extend(pes.map(|row| format!("{row:?}")));
    facts.extend(router.show_routes(None).0.iter().map(|row| format!("{row:?}")));
    for mut row in router.show_segments(usize::MAX) {
        row.bridges.sort_by_key(|each| (each.bridge.clone(), each.port.clone()));
        facts.push(format!("{row:?}"));
    }
    facts.extend(router.isis_routes().iter().map(|route| format!("{route:?}")));
    facts.push(format!("{:?} {:?}", router.kernel_targets(), router.tunnel_ends()));
    facts
}

/// Who queries each wire, how router 1 does if it is that, and what it has just reported.
fn wires(network: &Network) -> Vec<String> {
    let (node, mut facts, mut queries) = (&network.nodes[&1], Vec::new(), BTreeMap::new());
    for (time, wire, packet) in &network.sent {
        match &packet.message {
            Message::Query(query) if query.group.is_none() => {
                // A port that stands by has gone over to another address.
                queries.retain(|(other, source): &(_, IpAddr), _| {
                    (other, source.is_ipv4()) != (wire, packet.source.is_ipv4())
                });
                queries.insert((*wire, packet.source), query);
            }
            Message::Report(records)
                if network.now - *time < PULSE && wire.0 == 3 && packet.source.is_ipv4() =>
            {
                let current = records.iter().filter(|it| matches!(it.kind, IsInclude | IsExclude));
                facts.extend(
                    current.map(|it| format!("{wire:?} hears {it:?} from {}", packet.source)),
                );
            }
            _ => {}
        }
    }
    // A link that is out of service has sent its last query before the reload.
    let segments = node
        .router
        .show_segments(0)
        .into_iter()
        .filter(|it| node.router.show_standing(&it.port).outage.is_some());
    let names = node.router.port_names();
    let port =
        |name: String| &node.tables.fabric.ports[names.iter().position(|it| *it == name).unwrap()];
    let dark = Vec::from_iter(segments.map(|segment| port(segment.port).device));
    for (wire, port) in node.wires() {
        for family in Family::BOTH {
            let querier = node.router.querier(port.id, family);
            let query = querier.and_then(|address| queries.get(&(wire, address)));
            let query = query.filter(|_| !dark.contains(&port.device));
            let query = query
                .map(|Query { version, robustness, interval, .. }| (version, robustness, interval));
            let router = node.router.is_router_port(port);
            facts.push(format!(
                "{wire:?} has the querier {querier:?} with {query:?}, router {router}"
            ));
        }
    }
    facts
}
