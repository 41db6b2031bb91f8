//! `bierd show bmld`.

use std::net::IpAddr;

use serde::Serialize;
use wire::bier::{BfrId, BfrIds};
use wire::ip::Family;

use crate::bmld::{Duplicate, Instance, Stranger};
use crate::membership::Members;
use crate::router::Router;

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
    #[serde(skip)]
    pub duplicates: Vec<Duplicate>,
    #[serde(skip)]
    pub strangers: Vec<Stranger>,
}

#[derive(Debug, Serialize)]
pub struct Listener {
    pub address: IpAddr,
    pub bfr_id: Option<BfrId>,
    pub memberships: u32,
}

impl Router {
    pub fn show_bmld(&self) -> Vec<Bmld> {
        let row = |instance: &Instance| {
            let members = instance.querier().map(|querier| querier.members());
            let listeners = members.into_iter().flat_map(Members::hosts);
            Bmld {
                subdomain: instance.subdomain().id,
                family: instance.family(),
                all_nodes: instance.nodes().group,
                all_queriers: instance.queriers().group,
                nodes: instance.nodes().ids.clone(),
                queriers: instance.queriers().ids.clone(),
                querier: instance.querier().map(|querier| querier.elected()),
                joined_groups: instance.listener().map_or(0, |listener| listener.len()),
                heard_groups: members.map_or(0, Members::len),
                listeners: listeners
                    .map(|(host, memberships)| Listener {
                        address: host.address,
                        bfr_id: host.bfr_id,
                        memberships,
                    })
                    .collect(),
                duplicates: instance.conflicts().duplicates().collect(),
                strangers: instance.conflicts().strangers().collect(),
            }
        };
        self.protocols().bmld.instances().iter().map(row).collect()
    }
}
