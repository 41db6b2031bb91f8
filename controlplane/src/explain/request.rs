//! Who has asked for a flow, and how.

use std::net::IpAddr;

use wire::bier::{BfrId, BfrIds};

use super::question::Question;
use crate::membership::GroupView;
use crate::time::Time;

/// How many addresses a request lists.
const MOST_NAMED: usize = 16;

/// Members of the group that have the same wish, and have made it in the same way.
#[derive(Debug, Default)]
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
pub(super) const OTHER_SOURCES: &str = "other sources only";
pub(super) const SERVED_BY_ANOTHER: &str = "the group, which another router brings there";

impl Request {
    pub(super) fn new(protocol: &'static str, wish: &'static str) -> Self {
        Self { protocol, wanted: wish != OTHER_SOURCES, wish, ..Self::default() }
    }

    /// The wish of those who want the source or not, and `name` it or not.
    pub(super) fn wish(wanted: bool, name: bool) -> &'static str {
        match (wanted, name) {
            (false, _) => OTHER_SOURCES,
            (true, true) => THIS_SOURCE,
            (true, false) => ANY_SOURCE,
        }
    }

    pub(super) fn by(self, members: impl Iterator<Item = (IpAddr, Option<BfrId>)>) -> Self {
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

    /// What the hosts of a link, or the listeners of a BMLD instance, want of the flow.
    pub(super) fn of_members(members: GroupView<'_>, flow: Question, now: Time) -> Self {
        let (protocol, source) = (members.version(now).name(flow.family()), flow.source);
        let is_named = source.is_some_and(|source| members.includes(source));
        let request = Self::new(protocol, Self::wish(members.wants(source), is_named));
        let sources: Vec<_> = match request.wanted {
            true => vec![source],
            false => members.sources().map(Some).chain([None]).collect(),
        };
        let hosts = sources.iter().flat_map(|source| members.reporters(*source));
        let expires_seconds = request.wanted.then(|| (members.expires(source) - now).as_secs());
        Self { expires_seconds, ..request.by(hosts.map(|host| (host.address, host.bfr_id))) }
    }
}
