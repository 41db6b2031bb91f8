//! `/metrics` and `/health`, served by threads of their own. docs/metrics.md lists the series.

mod forwarding;
pub mod http;
mod latency;
mod page;
mod protocols;

use std::net::{SocketAddr, TcpListener};
use std::sync::atomic::Ordering;
use std::time::UNIX_EPOCH;

use anyhow::{Result, anyhow};
use controlplane::ControlCore;
use controlplane::bgp::PeerRow;
use controlplane::show::Segment;
use controlplane::sizes::Sizes;
pub use http::serve;
use page::Page;
use tables::{Drop, Port};

use crate::run::Running;

pub fn bind(address: SocketAddr) -> Result<TcpListener> {
    TcpListener::bind(address).map_err(|error| {
        anyhow!(
            "cannot serve metrics at {address}: {error}; \
             set metrics in [management] to a local address and a free port"
        )
    })
}

/// What only the control core knows, copied in one visit.
struct Control {
    name: String,
    /// By port id. One that is not in use has an empty name.
    ports: Vec<(String, Port)>,
    /// The first port on each device.
    devices: Vec<config::Port>,
    drops: Vec<(Drop, u64)>,
    backlog: usize,
    sizes: Sizes,
    peers: Vec<PeerRow>,
    max_routes: Vec<(std::net::IpAddr, u32)>,
    segments: Vec<Segment>,
    latencies: [hdrhistogram::Histogram<u64>; 2],
}

impl Control {
    fn read(core: &mut ControlCore) -> Self {
        let (router, config) = (&core.router, core.router.config());
        let peers = config.bgp.iter().flat_map(|bgp| &bgp.peers);
        Self {
            name: config.router.name.clone(),
            ports: router.port_names().into_iter().zip(router.fabric().ports.clone()).collect(),
            devices: config.devices().into_iter().cloned().collect(),
            drops: Drop::ALL.iter().map(|&reason| (reason, router.drops()[reason].get())).collect(),
            backlog: router.backlog(),
            sizes: router.sizes(),
            peers: router.speaker().map(|each| each.show_peers(core.now())).unwrap_or_default(),
            max_routes: peers.map(|peer| (peer.address, peer.max_routes)).collect(),
            segments: router.show_segments(0),
            latencies: [core.forwarding_latency.clone(), core.join_latency.clone()],
        }
    }

    fn port_name(&self, port: tables::PortId) -> &str {
        self.ports.get(usize::from(port)).map_or("", |(name, _)| name)
    }
}

/// Without an answer from the control core, the page has only what needs none.
fn scrape(running: &Running) -> Result<String> {
    let mut page = Page::default();
    process(running, &mut page);
    forwarding::workers(running, &mut page);
    if let Some(control) = running.health.ask(Control::read) {
        page.gauge("router_info", "The router's name.").add(&[("name", &control.name)], 1);
        forwarding::ports(running, &control, &mut page);
        forwarding::drops(running, &control, &mut page);
        forwarding::queues(running, &control, &mut page);
        protocols::tables(&control, &mut page);
        protocols::bmld(&control, &mut page);
        protocols::bgp(&control, &mut page);
        protocols::segments(&control, &mut page);
        latency::both(&control.latencies, &mut page);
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
