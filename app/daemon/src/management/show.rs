//! Answering `bierd show`: checks the filters, and sends the subject's rows.

use anyhow::Result;
use api::show::{Filter, Flow, Query, Subject};
use wire::ip::is_routable_group;

use super::answer::Answer;
use super::filters::refuse_idle;
use super::legend::Legend;
use crate::origins::Since;
use crate::rows::flows::Flows;
use crate::rows::{
    bfd, bgp, bier, config, counters, events, evpn, forwarders, isis, latency, membership, ports,
};
use crate::running::Running;

pub fn answer(running: &Running, query: &Query, answer: &mut Answer<'_>) -> Result<()> {
    refuse_idle_filters(query)?;
    let (filter, legend) = (&query.filter, Legend::of(running)?);
    let port = filter.port.as_ref().map(|name| legend.port(name)).transpose()?;
    if let Some(name) = &filter.bridge {
        legend.bridge(name)?;
    }
    match query.what {
        Subject::Ports => {
            let mut rows =
                ports::rows(running, running.ask(|core| ports::read(&core.router))?, Since::Clear);
            rows.retain(|row| filter.on_port(&row.name) && filter.in_bridge(row.bridge.as_deref()));
            answer.send_all(rows)
        }
        Subject::Counters => {
            answer.send(counters::row(running, port.map(|port| port.device), Since::Clear)?)
        }
        Subject::Bift => answer.send_all(bier::bift(running, filter)?),
        Subject::Isis => {
            let filter = filter.clone();
            answer.send_all(running.ask(move |core| isis::rows(&core.router, core.now(), &filter))?)
        }
        Subject::Members => membership::members(running, filter, |row| answer.send(row)),
        Subject::Forwarders => {
            let mut rows = running.ask(|core| forwarders::candidates(&core.router, core.now()))?;
            rows.retain(|row| filter.on_port(&row.port));
            answer.send_all(rows)
        }
        Subject::Flows => flows(running, filter, answer),
        Subject::Bmld => answer.send_all(running.ask(|core| membership::bmld(&core.router))?),
        Subject::Bgp => answer.send_all(running.ask(|core| bgp::peers(&core.router, core.now()))?),
        Subject::Bfd => {
            let mut rows = running.ask(|core| bfd::sessions(&core.router, core.now()))?;
            rows.retain(|row| filter.on_port(row.port.as_deref().unwrap_or_default()));
            answer.send_all(rows)
        }
        Subject::Evpn => evpn::pes_and_routes(running, filter, |row| answer.send(row)),
        Subject::Segments => answer.send_all(evpn::segments_matching(running, filter)?),
        Subject::Macs => evpn::macs(running, filter, |row| answer.send(row)),
        Subject::Latency => answer.send(latency::row(running, filter.reset)?),
        Subject::Events => answer.send_all(events::rows(running, filter)?),
        Subject::Config => answer.send(config::row(running)?),
    }
}

/// A bridge's flood, which has no group of its own, is listed only with `--all`.
fn flows(running: &Running, filter: &Filter, answer: &mut Answer<'_>) -> Result<()> {
    let flows = running.ask(|core| Flows::read(&mut core.router))?;
    let rows = flows.rows(|bridge, group| {
        filter.in_bridge(bridge)
            && filter.in_group(Some(group))
            && (filter.all || bridge.is_none() || is_routable_group(group))
    });
    let is_on_port = |row: &Flow| filter.port.as_ref().is_none_or(|port| row.ports.contains(port));
    rows.filter(is_on_port).try_for_each(|row| answer.send(row))
}

fn refuse_idle_filters(Query { what, filter }: &Query) -> Result<()> {
    use Subject::{
        Bfd, Bift, Counters, Events, Evpn, Flows, Forwarders, Isis, Latency, Macs, Members, Ports,
        Segments,
    };
    let filters: [(&str, bool, &[Subject]); 4] = [
        ("reset", filter.reset, &[Latency]),
        ("group", filter.group.is_some(), &[Members, Flows, Evpn, Segments, Events]),
        (
            "port",
            filter.port.is_some(),
            &[Ports, Counters, Bift, Bfd, Isis, Members, Forwarders, Flows, Segments, Macs, Events],
        ),
        ("bridge", filter.bridge.is_some(), &[Ports, Members, Flows, Evpn, Segments, Macs, Events]),
    ];
    refuse_idle(what, &filters)
}
