//! `bierd show bift`.

use std::collections::BTreeMap;
use std::net::IpAddr;

use serde::Serialize;
use tables::NextHop;
use wire::bier::{BfrId, BfrIds, Bsl, Encapsulation};
use wire::ethernet::MacAddr;

use crate::router::Router;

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

impl Router {
    pub fn show_bift(&self) -> Vec<BiftRow> {
        let mut rows = Vec::new();
        for (subdomain, routes) in
            self.fabric().subdomains.iter().zip(self.protocols().underlay.routes())
        {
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
}
