//! What this router does with one flow, and why. The field names are the JSON's.
//!
//! The requests come from the protocols' state. The outcomes come from the tables that the workers
//! have, with their checks in their order.

mod bridged;
mod outcome;
mod routed;

use std::net::IpAddr;

use serde::Serialize;
use tables::{FlowKey, Port, PortId, Role};
use wire::bier::{BfrId, BfrIds};
use wire::ip::Family;

use crate::membership::GroupView;
use crate::{Router, Time};
pub use outcome::{Loss, Outcome, Replica};

/// How many addresses a request lists.
const MOST_NAMED: usize = 16;
/// How many bridges are explained, unless one is named.
const MOST_BRIDGES: usize = 8;

#[derive(Debug, Serialize)]
pub struct Explanation {
    pub router: String,
    pub source: IpAddr,
    pub group: IpAddr,
    /// The routed ports, and then bridges.
    pub domains: Vec<Domain>,
    /// The bridges that are left out.
    pub other_bridges: usize,
}

/// The flow among the routed ports, or in one bridge.
#[derive(Debug, Default, Serialize)]
pub struct Domain {
    pub bridge: Option<String>,
    pub requests: Vec<Request>,
    /// One for each way by which it can arrive.
    pub outcomes: Vec<Outcome>,
    /// Sentences about what else bears on the flow.
    pub notes: Vec<String>,
}

/// Members of the group that have the same wish, and have made it in the same way.
#[derive(Debug, Default, Serialize)]
pub struct Request {
    pub protocol: &'static str,
    /// False if they want only other sources, or are not served by us.
    pub wanted: bool,
    pub wish: &'static str,
    pub port: Option<String>,
    pub bfr_ids: BfrIds,
    /// The first few hosts or routers, and how many more there are.
    pub addresses: Vec<IpAddr>,
    pub more_addresses: usize,
    pub expires_seconds: Option<u64>,
}

const THIS_SOURCE: &str = "this source";
const ANY_SOURCE: &str = "any source";
const OTHER_SOURCES: &str = "other sources only";

impl Request {
    pub(crate) fn new(protocol: &'static str, wish: &'static str) -> Self {
        Self { protocol, wanted: wish != OTHER_SOURCES, wish, ..Self::default() }
    }

    /// The wish of those who want the source or not, and `name` it or not.
    pub(crate) fn wish(wanted: bool, name: bool) -> &'static str {
        match (wanted, name) {
            (false, _) => OTHER_SOURCES,
            (true, true) => THIS_SOURCE,
            (true, false) => ANY_SOURCE,
        }
    }

    pub(crate) fn by(self, members: impl Iterator<Item = (IpAddr, Option<BfrId>)>) -> Self {
        let mut members: Vec<_> = members.collect();
        members.sort_unstable();
        members.dedup();
        Self {
            bfr_ids: members.iter().filter_map(|member| member.1).collect(),
            addresses: members.iter().take(MOST_NAMED).map(|member| member.0).collect(),
            more_addresses: members.len().saturating_sub(MOST_NAMED),
            ..self
        }
    }

    /// What the hosts of a link, or the listeners of a BMLD instance, want of `source`.
    pub(crate) fn of_members(members: GroupView<'_>, source: IpAddr, now: Time) -> Self {
        let protocol = members.version(now).name(Family::of(source));
        let request =
            Self::new(protocol, Self::wish(members.wants(Some(source)), members.includes(source)));
        let sources: Vec<_> = match request.wanted {
            true => vec![Some(source)],
            false => members.sources().map(Some).chain([None]).collect(),
        };
        let hosts = sources.iter().flat_map(|source| members.reporters(*source));
        let expires_seconds =
            request.wanted.then(|| (members.expires(Some(source)) - now).as_secs());
        Self { expires_seconds, ..request.by(hosts.map(|host| (host.address, host.bfr_id))) }
    }
}

/// The flow in question.
#[derive(Clone, Copy, Debug)]
pub struct Question {
    pub source: IpAddr,
    pub group: IpAddr,
    /// Where it arrives, if that is known.
    pub port: Option<PortId>,
    pub bridge: Option<tables::BridgeId>,
}

impl Question {
    fn key(&self) -> FlowKey {
        FlowKey::new(Some(self.source), self.group)
    }

    fn family(&self) -> Family {
        Family::of(self.group)
    }
}

impl Router {
    pub fn explain(&self, now: Time, question: Question) -> Explanation {
        let port = question.port.and_then(|id| self.fabric.ports.get(usize::from(id)));
        let role = port.map(|port| port.role);
        let named = question.bridge.or(match role {
            Some(Role::Bridged { bridge, .. }) => Some(bridge),
            _ => None,
        });
        let mut bridges = match (named, role) {
            (Some(bridge), _) => vec![bridge],
            (None, Some(Role::Access { .. })) => Vec::new(),
            (None, _) => self.fabric.vnis.iter().map(|entry| entry.1).collect(),
        };
        let (all, mut domains) = (bridges.len(), Vec::new());
        let routes = self.fabric.ports.iter().any(|port| matches!(port.role, Role::Access { .. }));
        if named.is_none() && (routes || all == 0) {
            domains.push(self.explain_routed(now, question, port));
        }
        if all > MOST_BRIDGES {
            bridges.retain(|bridge| self.evpn.knows_group(*bridge, question.group));
            bridges.truncate(MOST_BRIDGES);
        }
        domains
            .extend(bridges.iter().filter_map(|id| self.explain_bridged(now, question, *id, port)));
        Explanation {
            router: self.config.router.name.clone(),
            source: question.source,
            group: question.group,
            domains,
            other_bridges: all - bridges.len(),
        }
    }

    fn ports_of<'a>(&'a self, ids: &'a [PortId]) -> impl Iterator<Item = &'a Port> {
        ids.iter().filter_map(|id| self.fabric.ports.get(usize::from(*id)))
    }
}
