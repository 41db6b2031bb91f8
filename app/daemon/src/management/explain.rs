//! Answering `bierd explain`: checks the question, watches the group's packets, has the ingress
//! routers asked if none come, and puts all that to the control core.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use api::explain::{Explanation, Query};
use controlplane::explain::{Evidence, Question};
use tables::Role;
use tables::tap::{Filter, Purpose, Verdicts};

use super::legend::Legend;
use super::sightings::Sightings;
use super::watch::{self, POLL, check_flow};
use crate::rows;
use crate::running::Running;

/// How long the packets are watched, unless the client says.
const USUAL_WATCH: Duration = Duration::from_secs(1);
const LONGEST_WATCH: Duration = Duration::from_secs(60);
/// Watching slows the workers, so it ends as soon as it has had this much.
const ENOUGH: (Duration, u64) = (Duration::from_millis(250), 100);
/// How long the ingress routers are waited for. It lets thousands of them be asked.
const LONGEST_INQUIRY: Duration = Duration::from_secs(5);
const INQUIRY_POLL: Duration = Duration::from_millis(20);

pub fn explain(running: &Running, query: &Query) -> Result<Explanation> {
    let legend = Legend::of(running)?;
    let asked = question(query, &legend)?;
    let time = query.duration.unwrap_or(USUAL_WATCH);
    if time > LONGEST_WATCH {
        bail!("the duration is too long; use 60s or less");
    }
    let evidence = observe(running, &legend, asked, time);
    let (flow, evidence) = running.ask(move |core| {
        let (now, flow) = (core.now(), core.router.focus(asked, &evidence));
        let misses = evidence.watched.is_some() && core.router.misses(flow, &evidence);
        let ticket = misses.then(|| core.router.inquire(now, flow.source, flow.group));
        (flow, Evidence { ticket, ..evidence })
    })?;
    let deadline = Instant::now() + LONGEST_INQUIRY;
    while let Some(ticket) = evidence.ticket
        && Instant::now() < deadline
        && running.ask(move |core| core.router.is_inquiring(ticket))?
    {
        std::thread::sleep(INQUIRY_POLL);
    }
    running.ask(move |core| rows::explain::explanation(&core.router, core.now(), flow, &evidence))
}

fn question(query: &Query, legend: &Legend) -> Result<Question> {
    let (source, group) = (query.source, query.group);
    check_flow(source, group)?;
    let port = query.port.as_ref().map(|name| legend.port(name)).transpose()?;
    let bridge = query.bridge.as_ref().map(|name| legend.bridge(name)).transpose()?;
    match port.map(|port| port.role) {
        Some(Role::Unused) => bail!("that port takes no untagged frames; name one of its VLANs"),
        Some(Role::Bridged { bridge: own, .. }) if bridge == Some(own) => {}
        Some(Role::Bridged { .. } | Role::Access { .. }) if bridge.is_some() => {
            bail!("that port is not in that bridge; leave out --bridge")
        }
        _ => {}
    }
    Ok(Question { source, group, port: port.map(|port| port.id), bridge })
}

/// Traces the whole group: that it comes from another source may be the answer. While every seat
/// is taken, the tables are explained without the packets.
fn observe(running: &Running, legend: &Legend, flow: Question, time: Duration) -> Evidence {
    let filter = Filter { group: Some(flow.group), ..Filter::default() };
    let seat = || watch::take_seat(running, Purpose::Trace(Verdicts::All), filter, None).ok();
    let Some(watch) = (!time.is_zero()).then(seat).flatten() else { return Evidence::default() };
    let (start, mut sightings) = (Instant::now(), Sightings::new(legend, flow.group));
    let mut has_enough = false;
    while !has_enough && start.elapsed() < time {
        std::thread::sleep(POLL);
        let records = std::iter::from_fn(|| watch.receive(|record| sightings.add(record)));
        records.take(tables::tap::DEPTH).for_each(drop);
        has_enough =
            time <= USUAL_WATCH && start.elapsed() >= ENOUGH.0 && sightings.packets() >= ENOUGH.1;
    }
    let watched = start.elapsed();
    Evidence {
        watched: Some(watched),
        sightings: sightings.rates(watched, watch.missed()),
        ticket: None,
    }
}
