//! `bierd show members`.

use std::net::IpAddr;

use serde::Serialize;
use tables::{BridgeId, PortId};
use wire::ip::{Family, is_routable_group};

use crate::membership::{GroupView, Querier};
use crate::router::Router;
use crate::time::Time;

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

/// Where a listing of members goes on.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cursor {
    /// The routed ports come first, and then each bridge.
    bridge: Option<BridgeId>,
    querier: usize,
    after: Option<IpAddr>,
}

impl Router {
    /// The queriers of the routed ports, or of one bridge's.
    pub(crate) fn link_queriers(&self, bridge: Option<BridgeId>) -> Vec<(PortId, &Querier)> {
        let Some(id) = bridge else {
            return self
                .protocols()
                .access
                .lans()
                .iter()
                .filter_map(|lan| Some((lan.port(), lan.querier()?)))
                .collect();
        };
        let mut queriers = Vec::new();
        for circuit in
            self.protocols().evpn.bridges().get(id).into_iter().flat_map(|bridge| bridge.circuits())
        {
            let both = Family::BOTH.into_iter().filter_map(|family| circuit.querier(family));
            queriers.extend(both.map(|querier| (circuit.id(), querier)));
        }
        queriers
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
        if from.bridge.is_some_and(|id| !self.protocols().evpn.bridges().ids().contains(&id)) {
            return (Vec::new(), None);
        }
        let Some(&(port, querier)) = self.link_queriers(from.bridge).get(from.querier) else {
            return (Vec::new(), Some(next_bridge));
        };
        let page: Vec<GroupView<'_>> = querier.members().groups(from.after).take(PAGE).collect();
        let next = match page.get(PAGE - 1) {
            Some(last) => Cursor { after: Some(last.address), ..from },
            None => Cursor { querier: from.querier + 1, after: None, ..from },
        };
        let bridge = from.bridge.and_then(|bridge| self.bridge_name(bridge));
        let listed = page.into_iter().filter(|group| all || is_routable_group(group.address));
        (
            listed.map(|group| member(bridge.clone(), self.port_name(port), group, now)).collect(),
            Some(next),
        )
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
