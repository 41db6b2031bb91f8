//! Taking a peer's UPDATEs into the table, and the record of what was wrong with them.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::sync::Arc;

use tracing::warn;
use wire::bgp::evpn::RouteKey;
use wire::bgp::{Fault, Update};

use super::policy::Policy;
use super::rib::{Rib, SourceId};
use crate::time::Time;

const MAX_REJECTED: usize = 256;

/// A route that was treated as withdrawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rejected {
    pub at: Time,
    pub peer: IpAddr,
    pub key: RouteKey,
    pub reason: Fault,
}

/// What one peer has sent, over all of its sessions.
#[derive(Default)]
pub struct Inbound {
    pub updates: u64,
    pub last_update: Time,
    pub treated_as_withdrawn: u64,
    pub unknown_types: u64,
    pub discarded_attributes: u64,
    pub looped: u64,
    pub last_fault: Option<(Option<RouteKey>, Fault)>,
}

impl Inbound {
    /// Treats the routes as withdrawn if their path is not from the peer (RFC 7606 section 7.2).
    pub fn check(update: &mut Update, policy: &Policy) {
        let foreign = update.announced.take_if(|(attributes, _)| {
            policy.is_external() && attributes.as_path.neighbor() != Some(policy.peer_asn)
        });
        let routes = foreign.into_iter().flat_map(|(_, routes)| routes);
        update.rejected.extend(routes.map(|route| (route.key, Fault::FirstAs)));
    }

    /// Counts an UPDATE's faults. The log gets ever fewer of them.
    pub fn note(&mut self, at: Time, peer: IpAddr, update: &Update, list: &mut VecDeque<Rejected>) {
        self.updates += 1;
        self.last_update = at;
        self.unknown_types += u64::from(update.skipped);
        let routes = update.announced.iter().flat_map(|(_, routes)| routes);
        self.unknown_types +=
            routes.filter(|it| matches!(it.key, RouteKey::Other(_))).count() as u64;
        for &fault in &update.discarded {
            self.discarded_attributes += 1;
            self.last_fault = Some((None, fault));
            if self.discarded_attributes.is_power_of_two() {
                warn!(
                    "BGP peer {peer}: an attribute is ignored, as {fault}; correct it at its source"
                );
            }
        }
        for &(key, reason) in &update.rejected {
            self.treated_as_withdrawn += 1;
            self.last_fault = Some((Some(key), reason));
            if self.treated_as_withdrawn.is_power_of_two() {
                warn!(
                    "BGP peer {peer}: route {key} is treated as withdrawn, as {reason}; correct it \
                     at its source"
                );
            }
            if list.len() == MAX_REJECTED {
                list.pop_front();
            }
            list.push_back(Rejected { at, peer, key, reason });
        }
    }

    pub fn apply(&mut self, update: Update, policy: &Policy, source: SourceId, rib: &mut Rib) {
        let rejected = update.rejected.iter().map(|(key, _)| key);
        update.withdrawn.iter().chain(rejected).for_each(|key| rib.remove(source, key));
        let Some((mut attributes, routes)) = update.announced else { return };
        if policy.is_loop(&attributes) {
            self.looped += routes.len() as u64;
            routes.iter().for_each(|route| rib.remove(source, &route.key));
            return;
        }
        policy.import(&mut attributes);
        let attributes = rib.pool.intern(Arc::new(attributes));
        routes.into_iter().for_each(|route| rib.insert(source, route, attributes));
        rib.pool.release(attributes);
    }
}
