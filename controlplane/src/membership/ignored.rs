//! The joins of SSM groups that named no source, for the log and for `bierd explain`.

use std::collections::{BTreeSet, VecDeque};
use std::fmt;
use std::net::IpAddr;

use crate::time::Time;

/// For how many groups one querier logs such a join, and remembers the last. All are counted.
const MOST_GROUPS: usize = 16;

#[derive(Clone, Copy, Debug)]
pub(crate) struct IgnoredJoin {
    pub time: Time,
    pub host: IpAddr,
    pub group: IpAddr,
    /// Whether the host's version cannot name a source.
    pub is_older: bool,
}

impl fmt::Display for IgnoredJoin {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, group, is_older, .. } = self;
        let remedy = match is_older {
            true => "give the group its sources in [membership.ssm-map]",
            false => "have the application name the source",
        };
        write!(
            out,
            "{host} joins the SSM group {group} without a source, and is ignored; {remedy}, or \
             leave the group out of ssm-groups in [membership] on every router"
        )
    }
}

#[derive(Debug, Default)]
pub(super) struct Ignored {
    logged: BTreeSet<IpAddr>,
    /// The oldest first.
    latest: VecDeque<IgnoredJoin>,
}

impl Ignored {
    pub fn note(&mut self, join: IgnoredJoin) {
        if self.logged.len() < MOST_GROUPS && self.logged.insert(join.group) {
            tracing::warn!("{join}");
        }
        self.latest.retain(|earlier| earlier.group != join.group);
        if self.latest.len() == MOST_GROUPS {
            self.latest.pop_front();
        }
        self.latest.push_back(join);
    }

    pub fn latest(&self, group: IpAddr) -> Option<IgnoredJoin> {
        self.latest.iter().copied().find(|join| join.group == group)
    }
}
