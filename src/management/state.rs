//! Gathering what `bierd show` asks for. The control core hands out only pages and snapshots.

use std::sync::atomic::Ordering;

use anyhow::{Result, bail};
use controlplane::show::{Cursor, Flow};
use ffi::Filter;
use hdrhistogram::Histogram;
use serde_json::{Map, Value, json};
use tables::{Counters, Drop, MAX_DEVICES, Port, Role, Stage};
use wire::ip::Family;

use super::evpn;
use super::server::Rows;
use crate::cli::{Query, Subject};
use crate::run::Running;

pub fn show(running: &Running, query: &Query, rows: &mut Rows<'_>) -> Result<()> {
    refuse_idle_filters(query)?;
    let names = running.ask(|core| core.router.port_names())?;
    if let Some(port) = query.port.as_ref().filter(|port| !names.contains(port)) {
        bail!("there is no port {port}; `bierd show ports` lists them");
    }
    let bridges = running.ask(|core| core.router.bridge_names())?;
    if let Some(bridge) = query.bridge.as_ref().filter(|bridge| !bridges.contains(bridge)) {
        bail!("there is no bridge {bridge}; see the configuration's [[bridge]] sections");
    }
    let on_port = |name: &str| query.on_port(name);
    let in_group = |group| query.in_group(Some(group));
    match query.what {
        Subject::Bgp => evpn::peers(running, rows),
        Subject::Evpn => evpn::routes(running, query, rows),
        Subject::Segments => evpn::segments(running, query, rows),
        Subject::Macs => evpn::macs(running, query, rows),
        Subject::Ports => ports(running, query)?.iter().try_for_each(|port| rows.send(port)),
        Subject::Counters => rows.send(counters(
            running,
            query.port.as_ref().and_then(|port| names.iter().position(|name| name == port)),
        )?),
        Subject::Bift => {
            let bift = running.ask(|core| core.router.show_bift())?;
            bift.iter().filter(|row| on_port(row.port.as_deref().unwrap_or_default())).try_for_each(
                |row| {
                    let copies = |at: u16| {
                        running.exchange.sum(|worker| worker.neighbors[usize::from(at)].get())
                    };
                    let mut value = serde_json::to_value(row)?;
                    value["neighbor_copies"] = row.counter.map(copies).into();
                    rows.send(value)
                },
            )
        }
        Subject::Members => {
            let (mut cursor, all) = (Some(Cursor::default()), query.all || query.group.is_some());
            while let Some(from) = cursor {
                let page;
                (page, cursor) =
                    running.ask(move |core| core.router.show_members(core.now(), from, all))?;
                page.iter()
                    .filter(|row| {
                        on_port(&row.port)
                            && in_group(row.group)
                            && query.in_bridge(row.bridge.as_deref())
                    })
                    .try_for_each(|row| rows.send(row))?;
            }
            Ok(())
        }
        Subject::Flows => {
            let tables = running.ask(|core| core.router.tables())?;
            let mut flows: Vec<_> = tables
                .flows
                .iter()
                .filter(|(key, _)| in_group(key.group()) && query.bridge.is_none())
                .collect();
            flows.sort_unstable_by_key(|(key, _)| *key);
            let flows = flows
                .into_iter()
                .map(|(key, receivers)| Flow::new(key, receivers, &tables.fabric, &names));
            let mut flows = flows
                .chain(evpn::flows(running, query, &tables, &names)?)
                .filter(|flow| query.port.is_none() || flow.ports.iter().any(|port| on_port(port)));
            flows.try_for_each(|flow| rows.send(flow))
        }
        Subject::Bmld => {
            running.ask(|core| core.router.show_bmld())?.iter().try_for_each(|row| rows.send(row))
        }
        Subject::Latency => {
            let reset = query.reset;
            let read = move |histogram: &mut Histogram<u64>| {
                let figures = quantiles(histogram);
                if reset {
                    histogram.reset();
                }
                figures
            };
            rows.send(running.ask(move |core| {
                json!({ "forwarding": read(&mut core.forwarding_latency), "join": read(&mut core.join_latency) })
            })?)
        }
    }
}

/// A filter that did nothing would make the whole look like a part.
fn refuse_idle_filters(query: &Query) -> Result<()> {
    use Subject::{Bift, Counters, Evpn, Flows, Latency, Macs, Members, Ports, Segments};
    let filters: [(&str, bool, &[Subject]); 4] = [
        ("reset", query.reset, &[Latency]),
        ("group", query.group.is_some(), &[Members, Flows, Evpn, Segments]),
        ("port", query.port.is_some(), &[Ports, Counters, Bift, Members, Flows, Segments, Macs]),
        ("bridge", query.bridge.is_some(), &[Ports, Members, Flows, Evpn, Segments, Macs]),
    ];
    match filters.iter().find(|(_, given, subjects)| *given && !subjects.contains(&query.what)) {
        Some((name, ..)) => bail!("--{name} does not apply here; leave it out"),
        None => Ok(()),
    }
}

/// A port, with what only the control core knows about it.
struct Described {
    name: String,
    section: config::Port,
    port: Port,
    bridge: Option<String>,
    router_port: bool,
    queriers: [Option<std::net::IpAddr>; 2],
}

fn ports(running: &Running, query: &Query) -> Result<Vec<Value>> {
    let described = running.ask(|core| {
        let (router, bridges) = (&core.router, core.router.bridge_names());
        let describe = |(name, port): (String, &Port)| {
            Some(Described {
                name,
                section: router.port_section(port.id)?.clone(),
                port: port.clone(),
                bridge: match port.role {
                    Role::Bridged { bridge, .. } => bridges.get(usize::from(bridge)).cloned(),
                    _ => None,
                },
                router_port: router.is_router_port(port),
                queriers: Family::BOTH.map(|family| router.querier(port.id, family)),
            })
        };
        router
            .port_names()
            .into_iter()
            .zip(&router.fabric().ports)
            .filter_map(describe)
            .collect::<Vec<_>>()
    })?;
    let row = |Described { name, section, port, bridge, router_port, queriers: [igmp, mld] }| {
        let (index, [rx, tx]) = (usize::from(port.device), running.traffic(&port));
        let drops = running.drops_on(index).filter(|(_, count)| *count > 0);
        json!({
            "name": name,
            "bridge": bridge,
            "router_port": router_port,
            "role": section.role,
            "device": section.device().to_string(),
            "driver": running.devices[index].capabilities.driver,
            "vlan": port.vlan,
            "mac": port.mac,
            "mtu": port.mtu,
            "link": if running.exchange.links[index].load(Ordering::Relaxed) { "up" } else { "down" },
            "filter": match running.devices[index].filter() {
                Filter::AllMulticast => "all-multicast",
                Filter::Promiscuous => "promiscuous",
                Filter::None => "none",
            },
            "tap": section.tap,
            "igmp_querier": igmp,
            "mld_querier": mld,
            "rx_packets": rx.0,
            "rx_bytes": rx.1,
            "tx_packets": tx.0,
            "tx_bytes": tx.1,
            "drops": by_name(drops),
        })
    };
    Ok(described
        .into_iter()
        .filter(|each| query.on_port(&each.name) && query.in_bridge(each.bridge.as_deref()))
        .map(row)
        .collect())
}

/// For the whole router or, for a `port`, what is counted by device.
fn counters(running: &Running, port: Option<usize>) -> Result<Value> {
    let device_of =
        |port: usize| running.ask(move |core| usize::from(core.router.fabric().ports[port].device));
    let only = port.map(device_of).transpose()?;
    let devices = || (0..=MAX_DEVICES).filter(|device| only.is_none_or(|only| only == *device));
    let drops = match only {
        Some(device) => running.drops_on(device).map(|(_, count)| count).collect(),
        None => running.drops()?,
    };
    let drops = || Drop::ALL.iter().copied().zip(drops.iter().copied());
    let sum = |count: fn(&Counters) -> u64| only.is_none().then(|| running.exchange.sum(count));
    Ok(json!({
        "received": running.exchange.sum(|worker| devices().map(|device| worker.devices[device].rx.packets.get()).sum()),
        "sent": running.exchange.sum(|worker| devices().map(|device| worker.devices[device].tx.packets.get()).sum()),
        "uptime_ns": running.since.elapsed().as_nanos() as u64,
        "originated": sum(|worker| worker.originated.get()),
        "forwarded": sum(|worker| worker.forwarded.get()),
        "delivered": sum(|worker| worker.delivered.get()),
        "to_control": sum(|worker| worker.to_control.get()),
        "dropped": drops().filter(|(reason, _)| reason.stage() == Stage::Packet).map(|(_, count)| count).sum::<u64>(),
        "drops": by_name(drops()),
        "buffers": running.pools.iter().map(ffi::Pool::capacity).sum::<usize>(),
        "buffers_in_use": running.pools.iter().map(ffi::Pool::in_use).sum::<usize>(),
    }))
}

fn by_name(drops: impl Iterator<Item = (Drop, u64)>) -> Map<String, Value> {
    drops.map(|(reason, count)| (reason.name().to_owned(), count.into())).collect()
}

fn quantiles(nanoseconds: &Histogram<u64>) -> Value {
    let at = |quantile| (!nanoseconds.is_empty()).then(|| nanoseconds.value_at_quantile(quantile));
    json!({ "samples": nanoseconds.len(), "p50_ns": at(0.5), "p99_ns": at(0.99), "p999_ns": at(0.999), "max_ns": at(1.0) })
}
