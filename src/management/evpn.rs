//! Gathering what `bierd show` asks about BGP and the bridges.

use anyhow::Result;
use controlplane::show::Flow;
use serde::Serialize;
use tables::{BridgeId, Tables};
use wire::ip;

use super::server::Rows;
use crate::cli::Query;
use crate::run::Running;

/// `show segments` lists no more joins than this for each bridge; `show evpn` has them all.
const JOINS_LISTED: usize = 1000;

/// A row of `show evpn`, which has two kinds.
#[derive(Serialize)]
struct Kind<T> {
    kind: &'static str,
    #[serde(flatten)]
    row: T,
}

/// The bridges that `query` asks about.
fn bridges(running: &Running, query: &Query) -> Result<Vec<(BridgeId, String)>> {
    let names = (0..).zip(running.ask(|core| core.router.bridge_names())?);
    Ok(names.filter(|(_, name)| !name.is_empty() && query.in_bridge(Some(name))).collect())
}

pub fn peers(running: &Running, rows: &mut Rows<'_>) -> Result<()> {
    let peers =
        running.ask(|core| core.router.speaker().map(|speaker| speaker.show_peers(core.now())))?;
    peers.iter().flatten().try_for_each(|peer| rows.send(peer))
}

pub fn routes(running: &Running, query: &Query, rows: &mut Rows<'_>) -> Result<()> {
    for (id, _) in bridges(running, query)?.into_iter().filter(|_| query.group.is_none()) {
        let pes = running.ask(move |core| core.router.show_pes(id))?;
        pes.into_iter().try_for_each(|row| rows.send(Kind { kind: "pe", row }))?;
    }
    let mut after = None;
    loop {
        let page;
        (page, after) = running.ask(move |core| core.router.show_routes(after))?;
        page.into_iter()
            .filter(|row| query.in_bridge(row.bridge.as_deref()) && query.in_group(row.group))
            .try_for_each(|row| rows.send(Kind { kind: "route", row }))?;
        if after.is_none() {
            return Ok(());
        }
    }
}

pub fn segments(running: &Running, query: &Query, rows: &mut Rows<'_>) -> Result<()> {
    for mut segment in running.ask(|core| core.router.show_segments(JOINS_LISTED))? {
        segment.bridges.retain(|each| query.in_bridge(Some(&each.bridge)));
        segment
            .bridges
            .iter_mut()
            .for_each(|each| each.joins.retain(|join| query.in_group(join.group)));
        if query.on_port(&segment.port) && (query.bridge.is_none() || !segment.bridges.is_empty()) {
            rows.send(segment)?;
        }
    }
    Ok(())
}

pub fn macs(running: &Running, query: &Query, rows: &mut Rows<'_>) -> Result<()> {
    for (id, _) in bridges(running, query)? {
        let mut after = None;
        loop {
            let page = running.ask(move |core| core.router.show_macs(id, after))?;
            let Some(last) = page.last() else { break };
            after = Some(last.mac);
            page.iter()
                .filter(|row| query.on_port(row.port.as_deref().unwrap_or_default()))
                .try_for_each(|row| rows.send(row))?;
        }
    }
    Ok(())
}

/// The bridges' flows. Their floods, which have no group of their own, only with `--all`.
pub fn flows<'a>(
    running: &Running,
    query: &Query,
    tables: &'a Tables,
    ports: &'a [String],
) -> Result<impl Iterator<Item = Flow> + use<'a>> {
    let names: std::collections::BTreeMap<_, _> = bridges(running, query)?.into_iter().collect();
    let mut flows: Vec<_> = tables
        .bridged
        .iter()
        .filter(|(key, _)| {
            let group = key.flow.group();
            names.contains_key(&key.bridge)
                && query.in_group(Some(group))
                && (query.all || ip::is_routable_group(group))
        })
        .collect();
    flows.sort_unstable_by_key(|(key, _)| *key);
    Ok(flows.into_iter().map(move |(key, audience)| Flow {
        bridge: names.get(&key.bridge).cloned(),
        vteps: audience
            .vteps
            .iter()
            .filter_map(|id| Some(tables.fabric.vtep(*id)?.ends.remote))
            .collect(),
        ..Flow::new(&key.flow, &audience.receivers, &tables.fabric, ports)
    }))
}
