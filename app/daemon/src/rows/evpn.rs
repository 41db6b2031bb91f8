//! The rows of the bridges: their PEs, routes, segments and stations.

use anyhow::Result;
use api::show::{EvpnRow, Filter, Join, Mac, Pe, Route, Segment, SegmentBridge};
use controlplane::service::Outage;
use controlplane::{Router, show};
use tables::BridgeId;

use super::lacp;
use crate::running::Running;

/// `show segments` lists no more joins than this for each bridge; `show evpn` has them all.
const JOINS_LISTED: usize = 1000;

/// The bridges that `filter` asks about.
fn bridges(running: &Running, filter: &Filter) -> Result<Vec<BridgeId>> {
    let names = (0..).zip(running.ask(|core| core.router.bridge_names())?);
    let asked = names.filter(|(_, name)| !name.is_empty() && filter.in_bridge(Some(name)));
    Ok(asked.map(|(id, _)| id).collect())
}

pub fn pes_and_routes(
    running: &Running,
    filter: &Filter,
    mut send: impl FnMut(EvpnRow) -> Result<()>,
) -> Result<()> {
    if filter.group.is_none() {
        for id in bridges(running, filter)? {
            for view in running.ask(move |core| core.router.show_pes(id))? {
                send(EvpnRow::Pe(pe(view)))?;
            }
        }
    }
    let mut after = None;
    loop {
        let page;
        (page, after) = running.ask(move |core| core.router.show_routes(after))?;
        for row in page.into_iter().map(route) {
            if filter.in_bridge(row.bridge.as_deref()) && filter.in_group(row.group) {
                send(EvpnRow::Route(row))?;
            }
        }
        if after.is_none() {
            return Ok(());
        }
    }
}

fn pe(view: show::Pe) -> Pe {
    Pe {
        bridge: view.bridge,
        address: view.address,
        tunnel: view.tunnel.map(Into::into),
        bfr_id: view.bfr_id,
        vtep: view.vtep,
        vtep_unreachable: view.vtep_unreachable,
        igmp_proxy: view.igmp_proxy,
        mld_proxy: view.mld_proxy,
        smet_routes: view.smet_routes,
    }
}

fn route(view: show::Route) -> Route {
    Route {
        route_type: view.route_type,
        type_name: view.type_name.to_owned(),
        route: view.route,
        bridge: view.bridge,
        peer: view.peer,
        next_hop: view.next_hop,
        source: view.source,
        group: view.group,
        flags: view.flags,
        mac: view.mac,
        esi: view.esi,
        tunnel: view.tunnel.map(Into::into),
        unused: view.unused,
    }
}

pub fn segments_matching(running: &Running, filter: &Filter) -> Result<Vec<Segment>> {
    let mut segments = running.ask(|core| segments(&core.router, JOINS_LISTED))?;
    for segment in &mut segments {
        segment.bridges.retain(|each| filter.in_bridge(Some(&each.bridge)));
        for bridge in &mut segment.bridges {
            bridge.joins.retain(|join| filter.in_group(join.group));
        }
    }
    segments.retain(|segment| {
        filter.on_port(&segment.port) && (filter.bridge.is_none() || !segment.bridges.is_empty())
    });
    Ok(segments)
}

/// At most `joins` joins are listed for each bridge.
pub fn segments(router: &Router, joins: usize) -> Vec<Segment> {
    let join = |view: show::Join| Join {
        source: view.source,
        group: view.group,
        flags: view.flags,
        learnt_from: view.learnt_from,
        kept: view.kept,
    };
    let bridge = |view: show::SegmentBridge| SegmentBridge {
        bridge: view.bridge,
        port: view.port,
        df: view.df,
        role: view.role.into(),
        joins: view.joins.into_iter().map(join).collect(),
    };
    let segment = |view: show::Segment| {
        let standing = router.show_standing(&view.port);
        Segment {
            esi: view.esi,
            port: view.port,
            link: view.link.into(),
            mode: view.mode.into(),
            df_algorithm: view.df_algorithm,
            members: view.members,
            bridges: view.bridges.into_iter().map(bridge).collect(),
            out_of_service: standing.outage.map(|cause| cause.to_string()),
            isolated: matches!(standing.outage, Some(Outage::Isolated(_))),
            lacp: lacp::row(&standing),
        }
    };
    router.show_segments(joins).into_iter().map(segment).collect()
}

pub fn macs(
    running: &Running,
    filter: &Filter,
    mut send: impl FnMut(Mac) -> Result<()>,
) -> Result<()> {
    for id in bridges(running, filter)? {
        let mut after = None;
        loop {
            let page = running.ask(move |core| core.router.show_macs(id, after))?;
            let Some(last) = page.last() else { break };
            after = Some(last.mac);
            for show::Mac { bridge, mac, port, vteps, learnt, sequence, addresses } in page {
                if filter.on_port(port.as_deref().unwrap_or_default()) {
                    send(Mac { bridge, mac, port, vteps, learnt, sequence, addresses })?;
                }
            }
        }
    }
    Ok(())
}
