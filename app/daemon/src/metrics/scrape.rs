//! One scrape: the series of the process itself, and then those of the two planes.

use std::sync::atomic::Ordering;
use std::time::UNIX_EPOCH;

use anyhow::Result;

use super::control::Control;
use super::page::Page;
use super::{flows, forwarding, isis, latency, protocols};
use crate::origins::Since;
use crate::rows;
use crate::running::Running;

/// Without an answer from the control core, the page has only what needs none.
pub fn scrape(running: &Running) -> Result<String> {
    let mut page = Page::default();
    process(running, &mut page);
    forwarding::workers(running, &mut page);
    if let Some(control) = running.health.ask(Control::read) {
        page.gauge("router_info", "The router's name.").add(&[("name", &control.name)], 1);
        forwarding::neighbors(running, &control, &mut page);
        forwarding::drops(running, &control, &mut page);
        forwarding::queues(running, &control, &mut page);
        protocols::tables(&control, &mut page);
        flows::listed(&control.flows, &control.listed_groups, &mut page);
        flows::redundant(&control.flows, &mut page);
        protocols::bmld(&control.bmld, &mut page);
        protocols::forwarders(&control, &mut page);
        protocols::bgp(&control, &mut page);
        protocols::bfd(&control.bfd, &mut page);
        page.counter("echo_replies_total", "Requests of ping and traceroute that were answered.")
            .add(&[], control.echo_replies);
        if let Some(status) = &control.isis {
            isis::series(status, &mut page);
        }
        protocols::segments(&control.segments, &mut page);
        latency::series("forwarding", &control.forwarding_latency, &mut page);
        latency::series("join", &control.join_latency, &mut page);
        forwarding::ports(&rows::ports::rows(running, control.ports, Since::Start), &mut page);
    }
    page.encode()
}

fn process(running: &Running, page: &mut Page) {
    page.gauge("build_info", "The versions of bierd and of the DPDK that it was built with.")
        .add(&[("version", &env!("CARGO_PKG_VERSION")), ("dpdk", &env!("DPDK_VERSION"))], 1);
    let start = running.started.duration_since(UNIX_EPOCH);
    page.gauge("start_time_seconds", "When the router started, in Unix time.")
        .add(&[], start.unwrap_or_default().as_secs());
    for (thread, answers) in running.health.threads() {
        page.gauge("thread_responsive", "Whether the control core or a worker answers.")
            .add(&[("thread", &thread)], answers);
    }
    let reloads = &running.reloads;
    for (result, count) in [("success", &reloads.succeeded), ("failure", &reloads.failed)] {
        page.counter("reloads_total", "Reloads of the configuration, without dry runs.")
            .add(&[("result", &result)], count.load(Ordering::Relaxed));
    }
    page.gauge("last_reload_successful", "Whether the last reload, if any, was applied.")
        .add(&[], !reloads.last_failed.load(Ordering::Relaxed));
}
