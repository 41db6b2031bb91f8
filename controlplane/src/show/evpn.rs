//! The bridges' state, as `bierd show` gives it. The field names are the JSON's.

use std::net::IpAddr;

use serde::Serialize;
use tables::{BridgeId, Gate, Place, StationKey};
use wire::bgp::Tunnel;
use wire::bgp::evpn::{Esi, RouteKey, route_type};
use wire::bier::BfrId;
use wire::ethernet::MacAddr;
use wire::ip::Family;

use crate::bgp::Path;
use crate::evpn::{self, Bridge, Circuit, Evpn};
use crate::router::Router;

const PAGE: usize = 256;

/// Another PE of a bridge.
#[derive(Debug, Serialize)]
pub struct Pe {
    pub bridge: String,
    pub address: IpAddr,
    /// `bier` or `vxlan`; `None` without a usable IMET route.
    pub tunnel: Option<&'static str>,
    pub bfr_id: Option<BfrId>,
    pub vtep: Option<IpAddr>,
    /// Why VXLAN cannot be sent to it.
    pub vtep_unreachable: Option<String>,
    pub igmp_proxy: bool,
    pub mld_proxy: bool,
    pub smet_routes: u32,
}

#[derive(Debug, Default, Serialize)]
pub struct Route {
    pub route_type: u8,
    pub type_name: &'static str,
    pub route: String,
    pub bridge: Option<String>,
    /// `None` for our own.
    pub peer: Option<IpAddr>,
    pub next_hop: Option<IpAddr>,
    pub source: Option<IpAddr>,
    pub group: Option<IpAddr>,
    pub flags: Option<u8>,
    pub mac: Option<MacAddr>,
    pub esi: Option<Esi>,
    pub tunnel: Option<&'static str>,
    pub unused: Option<String>,
}

impl Route {
    fn of(key: &RouteKey) -> Self {
        let (source, group) = key.flow().unwrap_or_default();
        let (mac, esi) = match *key {
            RouteKey::Mac { mac, .. } => (Some(mac), None),
            RouteKey::AutoDiscovery { esi, .. }
            | RouteKey::Segment { esi, .. }
            | RouteKey::JoinSync { esi, .. }
            | RouteKey::LeaveSync { esi, .. } => (None, Some(esi)),
            _ => (None, None),
        };
        let route_type = key.route_type();
        Self {
            route_type,
            type_name: route_type::name(route_type),
            route: key.to_string(),
            source,
            group,
            mac,
            esi,
            ..Self::default()
        }
    }
}

#[derive(Debug, Serialize)]
pub struct Mac {
    pub bridge: String,
    pub mac: MacAddr,
    pub port: Option<String>,
    pub vteps: Vec<IpAddr>,
    pub learnt: bool,
    pub sequence: u32,
    pub addresses: Vec<IpAddr>,
}

#[derive(Debug, Serialize)]
pub struct Segment {
    pub esi: Esi,
    pub port: String,
    pub link: &'static str,
    /// As agreed with the other PEs, as is the algorithm.
    pub mode: &'static str,
    pub df_algorithm: String,
    pub members: Vec<IpAddr>,
    pub bridges: Vec<SegmentBridge>,
}

#[derive(Debug, Serialize)]
pub struct SegmentBridge {
    pub bridge: String,
    pub port: String,
    pub df: Option<IpAddr>,
    /// `df`, `non-df`, `waiting` or `blocked`.
    pub role: &'static str,
    pub joins: Vec<Join>,
}

#[derive(Debug, Serialize)]
pub struct Join {
    pub source: Option<IpAddr>,
    pub group: Option<IpAddr>,
    pub flags: u8,
    /// The PE that heard it; `None` for this one.
    pub learnt_from: Option<IpAddr>,
    /// Whether its PE has withdrawn it, and it is only kept until the hosts have answered.
    pub kept: bool,
}

fn route(evpn: &Evpn, path: &Path) -> Route {
    let (key, attributes) = (path.route.key, &path.attributes);
    let targets = attributes.route_targets().chain(attributes.evi_route_target());
    let own = |bridge: &&Bridge| {
        path.peer.is_none()
            && bridge
                .domain()
                .evi
                .is_some_and(|evi| evi.rd == key.rd() && Some(evi.tag) == key.tag())
    };
    let importers = evpn.importers(path);
    let bridge = match &importers {
        Ok(bridges) => bridges.first().and_then(|id| evpn.bridges().get(*id)),
        Err(_) => {
            let tag = key.tag().unwrap_or_default();
            targets.flat_map(|target| evpn.bridges().importers(target, tag)).find(own)
        }
    };
    let waiting = |bridge: &Bridge| match key {
        RouteKey::Smet { originator, .. }
            if bridge.pes().get(originator).and_then(|pe| pe.reach()).is_none() =>
        {
            Err("its PE has no usable IMET route")
        }
        RouteKey::Mac { .. }
            if path.route.detail.esi != Esi::ZERO
                && !evpn
                    .segments()
                    .has(path.route.detail.esi, bridge.pes().aliases(attributes.next_hop)) =>
        {
            Err("its PE has no A-D route for its segment")
        }
        RouteKey::Mac { .. } | RouteKey::AutoDiscovery { .. }
            if !bridge.pes().is_reachable(
                attributes.next_hop,
                bridge.domain(),
                evpn.reachability(),
            ) =>
        {
            Err("its next hop cannot be reached")
        }
        _ => Ok(()),
    };
    let used = importers.and_then(|_| {
        bridge.map_or(Ok(()), |bridge| bridge.domain().check(path).and_then(|()| waiting(bridge)))
    });
    let mut row = Route::of(&key);
    row.esi = row.esi.or(Some(path.route.detail.esi).filter(|esi| *esi != Esi::ZERO));
    Route {
        bridge: bridge.map(|bridge| bridge.domain().section.name.clone()),
        peer: path.peer,
        next_hop: Some(attributes.next_hop),
        flags: key.flow().map(|_| path.route.detail.flags.0),
        tunnel: attributes.pmsi.as_ref().map(|pmsi| match pmsi.tunnel {
            Tunnel::Bier { .. } => "bier",
            Tunnel::IngressReplication { .. } => "vxlan",
            Tunnel::Other { .. } => "other",
        }),
        // A reflector imports nothing, and that is no fault of the route.
        unused: used
            .err()
            .filter(|_| path.peer.is_some() && evpn.bridges().iter().next().is_some())
            .map(str::to_owned),
        ..row
    }
}

impl Router {
    pub fn bridge_names(&self) -> Vec<String> {
        let ids = self.protocols().evpn.bridges().ids();
        ids.map(|id| self.bridge_name(id).unwrap_or_default()).collect()
    }

    pub(crate) fn bridge_name(&self, id: BridgeId) -> Option<String> {
        Some(self.protocols().evpn.bridges().get(id)?.domain().section.name.clone())
    }

    pub fn show_pes(&self, bridge: BridgeId) -> Vec<Pe> {
        let Some(bridge) = self.protocols().evpn.bridges().get(bridge) else { return Vec::new() };
        let row = |pe: &evpn::Pe| {
            let reach = pe.reach();
            let [igmp_proxy, mld_proxy] = reach.map_or([false; 2], |reach| reach.proxies);
            Pe {
                bridge: bridge.domain().section.name.clone(),
                address: pe.originator,
                tunnel: reach.map(|reach| if reach.bfr_id.is_some() { "bier" } else { "vxlan" }),
                bfr_id: reach.and_then(|reach| reach.bfr_id),
                vtep: reach.map(|reach| reach.vtep),
                vtep_unreachable: reach
                    .and_then(|reach| {
                        self.protocols().underlay.links_to(self.ports(), reach.vtep).err()
                    })
                    .map(|reason| reason.to_string()),
                igmp_proxy,
                mld_proxy,
                smet_routes: pe.smets,
            }
        };
        bridge.pes().iter().map(row).collect()
    }

    /// A page of routes, and the key after which the next begins.
    pub fn show_routes(&self, after: Option<RouteKey>) -> (Vec<Route>, Option<RouteKey>) {
        let Some(speaker) = self.protocols().evpn.speaker() else { return (Vec::new(), None) };
        let paths: Vec<Path> = speaker.routes(after).take(PAGE).collect();
        let mut rows: Vec<Route> =
            paths.iter().map(|path| route(&self.protocols().evpn, path)).collect();
        if paths.is_empty() {
            let rejected = speaker.rejected().filter(|each| speaker.route(&each.key).is_none());
            let rejected: std::collections::BTreeMap<_, _> =
                rejected.map(|each| (each.key, each)).collect();
            rows.extend(rejected.values().map(|each| Route {
                peer: Some(each.peer),
                unused: Some(format!("treated as withdrawn: {}", each.reason)),
                ..Route::of(&each.key)
            }));
        }
        (rows, paths.last().map(|last| last.route.key))
    }

    /// A page of a bridge's stations.
    pub fn show_macs(&self, bridge: BridgeId, after: Option<MacAddr>) -> Vec<Mac> {
        let Some(bridge) = self.protocols().evpn.bridges().get(bridge) else { return Vec::new() };
        let table = self.protocols().evpn.entries().stations();
        let row = |(mac, record): (&MacAddr, &evpn::Record)| {
            let station = table.get(&StationKey::new(bridge.domain().id, *mac));
            let (port, vteps) = match station.map(|station| &station.place) {
                Some(Place::Port(port)) => (Some(self.port_name(*port)), Vec::new()),
                Some(Place::Remote(pes)) => (
                    None,
                    pes.iter()
                        .filter_map(|pe| Some(self.fabric().vtep(pe.0)?.ends.remote))
                        .collect(),
                ),
                None => (None, Vec::new()),
            };
            Mac {
                bridge: bridge.domain().section.name.clone(),
                mac: *mac,
                port,
                vteps,
                learnt: record.is_learnt(),
                sequence: record.sequence(),
                addresses: bridge.bindings().of_station(*mac).take(PAGE).collect(),
            }
        };
        bridge.stations().after(after).take(PAGE).map(row).collect()
    }

    /// At most `joins` joins are listed for each bridge.
    pub fn show_segments(&self, joins: usize) -> Vec<Segment> {
        let (segments, us) = (self.protocols().evpn.segments(), self.protocols().evpn.address());
        let row = |segment: &evpn::Segment| {
            let esi = segment.section().esi;
            let mut members: Vec<IpAddr> =
                segment.partners().into_iter().chain(segment.ready().map(|_| us)).collect();
            members.sort_unstable();
            let circuits =
                self.protocols().evpn.bridges().iter().flat_map(|bridge| {
                    bridge.circuits().iter().map(move |circuit| (bridge, circuit))
                });
            let bridges = circuits.filter(|(_, circuit)| circuit.esi() == Some(esi)).map(
                |(bridge, circuit)| SegmentBridge {
                    bridge: bridge.domain().section.name.clone(),
                    port: self.port_name(circuit.id()),
                    df: circuit.designated_forwarder(),
                    role: match circuit.gate() {
                        Gate::Open => "df",
                        _ if circuit.designated_forwarder() == Some(us) => "waiting",
                        Gate::LocalOnly => "non-df",
                        Gate::UnicastOnly => "waiting",
                        Gate::Closed => "blocked",
                    },
                    joins: joins_of(circuit).take(joins).collect(),
                },
            );
            Segment {
                esi,
                port: segment.section().port.clone(),
                link: if self.has_carrier(&segment.section().port) { "up" } else { "down" },
                mode: if segments.is_single_active(esi) { "single-active" } else { "all-active" },
                df_algorithm: segment.algorithm().to_string(),
                members,
                bridges: bridges.collect(),
            }
        };
        segments.iter().map(row).collect()
    }

    /// How many groups and stations the bridges have, for tests that nothing is left behind.
    pub fn bridge_sizes(&self) -> (usize, usize) {
        (
            self.protocols().evpn.bridges().iter().map(|bridge| bridge.groups().len()).sum(),
            self.protocols().evpn.entries().stations().len(),
        )
    }
}

fn joins_of(circuit: &Circuit) -> impl Iterator<Item = Join> + '_ {
    let sync = circuit.sync().into_iter();
    let heard = sync.clone().flat_map(|sync| sync.advertised()).flat_map(|group| {
        let routes = group.map_or(vec![(None, Default::default())], |group| {
            circuit.heard(group).routes(Family::of(group))
        });
        routes.into_iter().map(move |(source, flags)| Join {
            source,
            group,
            flags: flags.0,
            learnt_from: None,
            kept: false,
        })
    });
    let mut last = None;
    let groups = sync
        .flat_map(|sync| sync.groups().map(move |group| (sync, group)))
        .filter(move |(_, group)| last.replace(*group) != Some(*group));
    heard.chain(groups.flat_map(|(sync, group)| {
        sync.joins(group).map(move |(source, flags, pe, kept)| Join {
            source,
            group,
            flags: flags.0,
            learnt_from: Some(pe),
            kept,
        })
    }))
}
