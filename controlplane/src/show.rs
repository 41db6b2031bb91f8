//! The router's state, as `bierd show` gives it. The field names are the JSON's.

use std::collections::BTreeMap;
use std::net::IpAddr;

use serde::Serialize;
use tables::{Fabric, FlowKey, NextHop, PortId, Receivers, Role};
use wire::bier::{self, BfrId, BfrIds, Bsl, Encapsulation};
use wire::ethernet::MacAddr;
use wire::ip::{Family, is_routable_group};

pub use crate::evpn::show::{Join, Mac, Pe, Route, Segment, SegmentBridge};
use crate::membership::{GroupView, Members};
use crate::{Router, Time};

/// One row of a BIFT: the ids of one set that share a neighbour, or a reason for having none.
#[derive(Debug, Serialize)]
pub struct BiftRow {
    pub subdomain: u8,
    pub bsl: Bsl,
    pub encapsulation: Encapsulation,
    pub set: usize,
    /// Ours, for this set.
    pub bift_id: u32,
    pub bfr_ids: BfrIds,
    pub local: bool,
    pub port: Option<String>,
    pub mac: Option<MacAddr>,
    pub tunnel: Option<IpAddr>,
    pub out_bift_id: Option<u32>,
    pub unreachable: Option<String>,
    /// Where the workers count the neighbour's copies.
    #[serde(skip)]
    pub counter: Option<u16>,
}

#[derive(Debug, Serialize)]
pub struct Member {
    pub bridge: Option<String>,
    pub port: String,
    pub group: IpAddr,
    pub mode: String,
    pub sources: Vec<IpAddr>,
    pub version: &'static str,
    /// The hosts that are tracked.
    pub hosts: Vec<IpAddr>,
    pub expires_seconds: u64,
}

#[derive(Debug, Serialize)]
pub struct Flow {
    pub bridge: Option<String>,
    pub source: Option<IpAddr>,
    pub group: IpAddr,
    pub ports: Vec<String>,
    pub bfr_ids: BfrIds,
    pub bit_strings: Vec<BitString>,
    /// The PEs that get a VXLAN copy each.
    pub vteps: Vec<IpAddr>,
}

#[derive(Debug, Serialize)]
pub struct BitString {
    pub subdomain: u8,
    pub set: u8,
    pub bfr_ids: BfrIds,
    /// In hexadecimal, as on the wire.
    pub bits: String,
}

impl Flow {
    pub fn new(
        key: &FlowKey,
        receivers: &Receivers,
        fabric: &Fabric,
        port_names: &[String],
    ) -> Self {
        let bit_string = |(id, bits): (tables::SetId, &[u8])| BitString {
            subdomain: fabric.subdomains.get(usize::from(id.subdomain)).map_or(0, |each| each.id),
            set: id.set,
            bfr_ids: bier::ids_in(id.set.into(), bits).collect(),
            bits: bits.iter().map(|byte| format!("{byte:02x}")).collect(),
        };
        let bit_strings: Vec<BitString> = receivers.sets().map(bit_string).collect();
        let ports = receivers.ports().iter().filter_map(|port| port_names.get(usize::from(*port)));
        Self {
            bridge: None,
            vteps: Vec::new(),
            source: key.source(),
            group: key.group(),
            ports: ports.cloned().collect(),
            bfr_ids: bit_strings.iter().flat_map(|each| each.bfr_ids.iter()).collect(),
            bit_strings,
        }
    }
}

#[derive(Debug, Serialize)]
pub struct Bmld {
    pub subdomain: u8,
    pub family: Family,
    pub all_nodes: IpAddr,
    pub all_queriers: IpAddr,
    pub nodes: BfrIds,
    pub queriers: BfrIds,
    /// The elected querier, if we are one of the candidates.
    pub querier: Option<IpAddr>,
    /// How many groups we ask for, and how many the other routers do.
    pub joined_groups: usize,
    pub heard_groups: usize,
    pub listeners: Vec<Listener>,
}

#[derive(Debug, Serialize)]
pub struct Listener {
    pub address: IpAddr,
    pub bfr_id: Option<BfrId>,
    pub memberships: u32,
}

/// Where a listing of members goes on.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cursor {
    /// The routed ports come first, and then each bridge.
    bridge: Option<usize>,
    querier: usize,
    after: Option<IpAddr>,
}

impl Router {
    /// By port id.
    pub fn port_names(&self) -> Vec<String> {
        self.ports.iter().map(|(id, _)| self.port_name(id)).collect()
    }

    /// Empty for an id that is not in use.
    pub(crate) fn port_name(&self, port: PortId) -> String {
        let Some(config::Attachment { port, vlan }) = self.ports.get(port) else {
            return String::new();
        };
        let name = &self.config.ports[port].name;
        vlan.map_or(name.clone(), |vlan| format!("{name}.{vlan}"))
    }

    /// The `[[port]]` that a port is, or is a VLAN of.
    pub fn port_section(&self, port: PortId) -> Option<&config::Port> {
        self.config.ports.get(self.ports.get(port)?.port)
    }

    /// The elected querier of an access port.
    pub fn querier(&self, port: PortId, family: Family) -> Option<IpAddr> {
        if let Role::Bridged { bridge, .. } = self.fabric.ports.get(usize::from(port))?.role {
            return self.evpn.querier(bridge, port, family);
        }
        let at =
            self.access.binary_search_by_key(&(port, family), |each| (each.port.id, each.family));
        Some(self.access[at.ok()?].querier.as_ref()?.elected())
    }

    /// Whether a multicast router is behind a bridge's port.
    pub fn is_router_port(&self, port: &tables::Port) -> bool {
        matches!(port.role, Role::Bridged { bridge, .. } if self.evpn.is_router_port(bridge, port.id))
    }

    pub fn show_bift(&self) -> Vec<BiftRow> {
        let mut rows = Vec::new();
        for (subdomain, routes) in self.fabric.subdomains.iter().zip(&self.underlay.routes) {
            let own = subdomain.bfr_id.map(|id| (id, None, None));
            let reachable = routes.reachable.iter();
            let reachable =
                reachable.flat_map(|(id, hops)| hops.iter().map(|hop| (*id, Some(*hop), None)));
            let unreachable =
                routes.unreachable.iter().map(|(id, reason)| (*id, None, Some(reason)));
            let mut grouped = BTreeMap::<_, Vec<BfrId>>::new();
            for (id, next_hop, reason) in own.into_iter().chain(reachable).chain(unreachable) {
                grouped
                    .entry((id.position(subdomain.bsl).set, reason, next_hop))
                    .or_default()
                    .push(id);
            }
            rows.extend(grouped.into_iter().map(|((set, reason, hop), ids)| BiftRow {
                subdomain: subdomain.id,
                bsl: subdomain.bsl,
                encapsulation: subdomain.encapsulation,
                set,
                bift_id: subdomain.bift_id + set as u32,
                bfr_ids: ids.into_iter().collect(),
                local: hop.is_none() && reason.is_none(),
                port: hop.map(|hop: NextHop| self.port_name(hop.port)),
                mac: hop.map(|hop| hop.mac),
                tunnel: hop.and_then(|hop| hop.tunnel).map(|tunnel| tunnel.remote),
                out_bift_id: hop.map(|hop| hop.bift_id + set as u32),
                unreachable: reason.map(ToString::to_string),
                counter: hop.map(|hop| hop.counter),
            }));
        }
        rows
    }

    /// A page of members, and where the next begins. Link-local groups are listed only with `all`.
    pub fn show_members(
        &self,
        now: Time,
        from: Cursor,
        all: bool,
    ) -> (Vec<Member>, Option<Cursor>) {
        const PAGE: usize = 256;
        let next_bridge = Cursor {
            bridge: Some(from.bridge.map_or(0, |bridge| bridge + 1)),
            querier: 0,
            after: None,
        };
        let found = match from.bridge.map(|bridge| self.evpn.queriers(bridge)) {
            None => self
                .access
                .get(from.querier)
                .map(|access| (access.port.id, access.querier.as_ref())),
            Some(Some(queriers)) => {
                queriers.get(from.querier).map(|(port, querier)| (*port, Some(*querier)))
            }
            Some(None) => return (Vec::new(), None),
        };
        let Some((port, querier)) = found else { return (Vec::new(), Some(next_bridge)) };
        let page: Vec<GroupView<'_>> = querier
            .into_iter()
            .flat_map(|each| each.members().groups(from.after))
            .take(PAGE)
            .collect();
        let next = match page.get(PAGE - 1) {
            Some(last) => Cursor { after: Some(last.address), ..from },
            None => Cursor { querier: from.querier + 1, after: None, ..from },
        };
        let bridge = from.bridge.and_then(|bridge| self.evpn.bridge_name(bridge));
        let listed = page.into_iter().filter(|group| all || is_routable_group(group.address));
        (
            listed.map(|group| member(bridge.clone(), self.port_name(port), group, now)).collect(),
            Some(next),
        )
    }

    pub fn show_bmld(&self) -> Vec<Bmld> {
        let row = |instance: &crate::bmld::Instance| {
            let members = instance.querier.as_ref().map(|querier| querier.members());
            let listeners = members.into_iter().flat_map(Members::hosts);
            Bmld {
                subdomain: instance.subdomain.1,
                family: Family::of(instance.address),
                all_nodes: instance.nodes.group,
                all_queriers: instance.queriers.group,
                nodes: instance.nodes.ids.clone(),
                queriers: instance.queriers.ids.clone(),
                querier: instance.querier.as_ref().map(|querier| querier.elected()),
                joined_groups: instance.listener.as_ref().map_or(0, |listener| listener.len()),
                heard_groups: members.map_or(0, Members::len),
                listeners: listeners
                    .map(|(host, memberships)| Listener {
                        address: host.address,
                        bfr_id: host.bfr_id,
                        memberships,
                    })
                    .collect(),
            }
        };
        self.bmld.iter().map(row).collect()
    }
}

fn member(bridge: Option<String>, port: String, group: GroupView<'_>, now: Time) -> Member {
    let filter = group.filter();
    let wanted = || group.sources().map(Some).chain([None]);
    let mut hosts: Vec<IpAddr> =
        wanted().flat_map(|source| group.reporters(source)).map(|host| host.address).collect();
    hosts.sort_unstable();
    hosts.dedup();
    let expires = wanted().map(|source| group.expires(source)).max().unwrap_or(now);
    Member {
        bridge,
        port,
        group: group.address,
        mode: filter.mode.to_string(),
        sources: filter.sources.to_vec(),
        version: group.version(now).name(Family::of(group.address)),
        hosts,
        expires_seconds: (expires - now).as_secs(),
    }
}
