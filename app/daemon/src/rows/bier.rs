//! The rows of the BIFTs, and of the flows that the workers forward by.

use anyhow::Result;
use api::show::{BiftEntry, BitString, Filter, Flow};
use controlplane::show::BiftRow;
use tables::{Fabric, FlowKey, Receivers};
use wire::bier;
use wire::ip::is_routable_group;

use crate::origins::Since;
use crate::running::Running;

pub fn bift(running: &Running, filter: &Filter) -> Result<Vec<BiftEntry>> {
    let views = running.ask(|core| core.router.show_bift())?;
    let entries = views.into_iter().map(|view| bift_entry(running, view));
    Ok(entries.filter(|entry| filter.on_port(entry.port.as_deref().unwrap_or_default())).collect())
}

fn bift_entry(running: &Running, view: BiftRow) -> BiftEntry {
    BiftEntry {
        subdomain: view.subdomain,
        bsl: view.bsl.bits(),
        encapsulation: view.encapsulation.into(),
        set: view.set,
        bift_id: view.bift_id,
        bfr_ids: view.bfr_ids,
        local: view.local,
        port: view.port,
        mac: view.mac,
        tunnel: view.tunnel,
        out_bift_id: view.out_bift_id,
        unreachable: view.unreachable,
        neighbor_copies: view
            .counter
            .map(|counter| running.neighbor_copies(counter.into(), Since::Clear)),
    }
}

/// The routed flows, and then the bridges'. A bridge's flood, which has no group of its own, is
/// listed only with `--all`.
pub fn flows(
    running: &Running,
    filter: &Filter,
    mut send: impl FnMut(Flow) -> Result<()>,
) -> Result<()> {
    let (tables, ports, bridges) = running
        .ask(|core| (core.router.tables(), core.router.port_names(), core.router.bridge_names()))?;
    let mut send = |flow: Flow| match &filter.port {
        Some(port) if !flow.ports.contains(port) => Ok(()),
        _ => send(flow),
    };
    if filter.bridge.is_none() {
        let routed = tables.flows.iter().filter(|(key, _)| filter.in_group(Some(key.group())));
        let mut routed = Vec::from_iter(routed);
        routed.sort_unstable_by_key(|(key, _)| *key);
        for (key, receivers) in routed {
            send(flow(key, receivers, &tables.fabric, &ports))?;
        }
    }
    let name = |bridge| bridges.get(usize::from(bridge)).filter(|name| !name.is_empty());
    let mut bridged = Vec::from_iter(tables.bridged.iter().filter(|(key, _)| {
        let group = key.flow.group();
        name(key.bridge).is_some_and(|name| filter.in_bridge(Some(name)))
            && filter.in_group(Some(group))
            && (filter.all || is_routable_group(group))
    }));
    bridged.sort_unstable_by_key(|(key, _)| *key);
    for (key, audience) in bridged {
        let vteps = audience.vteps.iter().filter_map(|id| tables.fabric.vtep(*id));
        send(Flow {
            bridge: name(key.bridge).cloned(),
            vteps: vteps.map(|vtep| vtep.ends.remote).collect(),
            ..flow(&key.flow, &audience.receivers, &tables.fabric, &ports)
        })?;
    }
    Ok(())
}

fn flow(key: &FlowKey, receivers: &Receivers, fabric: &Fabric, port_names: &[String]) -> Flow {
    let bit_strings = bit_strings(receivers, fabric);
    let ports = receivers.ports().iter().filter_map(|port| port_names.get(usize::from(*port)));
    Flow {
        bridge: None,
        source: key.source(),
        group: key.group(),
        ports: ports.cloned().collect(),
        bfr_ids: bit_strings.iter().flat_map(|each| each.bfr_ids.iter()).collect(),
        bit_strings,
        vteps: Vec::new(),
    }
}

pub fn bit_strings(receivers: &Receivers, fabric: &Fabric) -> Vec<BitString> {
    let strings = receivers.sets().map(|(id, bits)| BitString {
        subdomain: fabric.subdomains.get(usize::from(id.subdomain)).map_or(0, |each| each.id),
        set: id.set,
        bfr_ids: bier::ids_in(id.set.into(), bits).collect(),
        bits: bits.to_vec(),
    });
    strings.collect()
}
