//! What a scrape needs of the control core, copied in one visit.

use std::net::IpAddr;

use api::show::{BfdSession, Bmld, Forwarder, Peer, Segment};
use controlplane::ControlCore;
use controlplane::sizes::Sizes;
use hdrhistogram::Histogram;
use tables::{DeviceId, Drop, PortId};
use wire::groups::Prefixes;

use crate::rows::flows::Flows;
use crate::rows::ports::PortState;
use crate::{counters, rows};

pub struct Control {
    pub name: String,
    port_names: Vec<String>,
    pub ports: Vec<PortState>,
    /// Each with the name of the first port on it.
    pub devices: Vec<(DeviceId, String)>,
    pub drops: Vec<(Drop, u64)>,
    pub backlog: usize,
    pub sizes: Sizes,
    pub flows: Flows,
    pub listed_groups: Prefixes,
    pub bmld: Vec<Bmld>,
    pub forwarders: Vec<Forwarder>,
    pub draining: bool,
    pub peers: Vec<Peer>,
    pub bfd: Vec<BfdSession>,
    pub max_routes: Vec<(IpAddr, u32)>,
    pub isis: Option<controlplane::isis::show::Status>,
    pub echo_replies: u64,
    pub segments: Vec<Segment>,
    pub forwarding_latency: Histogram<u64>,
    pub join_latency: Histogram<u64>,
}

impl Control {
    pub fn read(core: &mut ControlCore) -> Self {
        let flows = Flows::read(&mut core.router);
        let (router, config) = (&core.router, core.router.config());
        let peers = config.bgp.iter().flat_map(|bgp| &bgp.peers);
        Self {
            name: config.router.name.clone(),
            port_names: router.port_names(),
            ports: rows::ports::read(router),
            devices: router.device_names(),
            drops: counters::control_drops(router),
            backlog: router.backlog(),
            sizes: router.sizes(),
            flows,
            listed_groups: config.management.metrics_groups.clone(),
            bmld: rows::membership::bmld(router),
            forwarders: rows::forwarders::candidates(router, core.now()),
            draining: router.is_draining(),
            peers: rows::bgp::peers(router, core.now()),
            bfd: rows::bfd::sessions(router, core.now()),
            max_routes: peers.map(|peer| (peer.address, peer.max_routes)).collect(),
            isis: router.show_isis(core.now()),
            echo_replies: router.echo_replies(),
            segments: rows::evpn::segments(router, 0),
            forwarding_latency: core.forwarding_latency.clone(),
            join_latency: core.join_latency.clone(),
        }
    }

    pub fn port_name(&self, port: PortId) -> &str {
        self.port_names.get(usize::from(port)).map_or("", String::as_str)
    }
}
