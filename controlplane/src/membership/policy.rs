//! What the configuration makes of a join: boundaries, the SSM range (RFC 4604) and its map.

use std::net::IpAddr;

use config::SsmMap;
use tables::Drop;
use wire::groups::{Boundary, Prefixes};
use wire::ip::is_routable_group;
use wire::membership::{Message, Record, RecordType, Version};

use super::claims::OLDER;
use super::ignored::{Ignored, IgnoredJoin};
use super::members::Edit;
use super::records;
use crate::output::Output;
use crate::time::Time;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Policy {
    pub boundary: Boundary,
    pub ssm_groups: Prefixes,
    pub ssm_map: SsmMap,
    /// BMLD's own, for which `parse_routed` lets no report through.
    control_groups: Vec<IpAddr>,
}

impl Policy {
    pub fn new(membership: &config::Membership, boundary: Boundary) -> Self {
        let (ssm_groups, ssm_map) = (membership.ssm_groups.clone(), membership.ssm_map.clone());
        Self { boundary, ssm_groups, ssm_map, control_groups: Vec::new() }
    }

    /// The same outside the bridges.
    pub fn routed(config: &config::Config, boundary: Boundary) -> Self {
        let groups = config.bmld.iter().flat_map(|it| [it.all_nodes, it.all_queriers]);
        let control_groups = groups.filter(|group| is_routable_group(*group)).collect();
        Self { control_groups, ..Self::new(&config.membership, boundary) }
    }

    pub fn is_source_specific(&self, group: IpAddr) -> bool {
        self.ssm_groups.contains(group)
    }

    /// Whether `group` may have members.
    pub(super) fn allows(&self, group: IpAddr) -> bool {
        !self.boundary.refuses(group) && !self.control_groups.contains(&group)
    }

    /// What an older host's join stands for: the mapped sources, or `None` for any.
    pub fn of_older_hosts(&self, group: IpAddr) -> Vec<Option<IpAddr>> {
        if self.is_source_specific(group) {
            self.ssm_map.sources(group).iter().copied().map(Some).collect()
        } else {
            vec![None]
        }
    }

    /// Takes the groups that the boundary refuses out of `message`, and counts their joins. Says
    /// whether the rest is to be heard.
    pub fn screen(&self, message: &mut Message, out: &mut Output) -> bool {
        let mut passes = |group, is_join| {
            let refused = self.boundary.refuses(group);
            if refused && is_join {
                out.drop(Drop::JoinBoundary);
            }
            !refused
        };
        match message {
            Message::Query(_) => true,
            Message::OlderReport(_, group) => passes(*group, true),
            Message::Leave(group) => passes(*group, false),
            Message::Report(records) => {
                records.retain(|record| passes(record.group, is_join(record)));
                !records.is_empty()
            }
        }
    }

    /// Takes what asks for any source of an SSM group out of `message`, unless the map names
    /// sources for it (RFC 4604 section 3). Says whether the rest is to be heard.
    pub(super) fn require_sources(
        &self,
        now: Time,
        host: IpAddr,
        message: &mut Message,
        ignored: &mut Ignored,
        out: &mut Output,
    ) -> bool {
        let mut ignore = |group, is_older| {
            out.drop(Drop::SsmAnySource);
            ignored.note(IgnoredJoin { time: now, host, group, is_older });
        };
        let is_unmapped =
            |group| self.is_source_specific(group) && self.ssm_map.sources(group).is_empty();
        match message {
            Message::OlderReport(_, group) if is_unmapped(*group) => {
                ignore(*group, true);
                false
            }
            Message::Leave(group) if is_unmapped(*group) => {
                out.drop(Drop::SsmAnySource);
                false
            }
            Message::Report(records) => {
                let any_source =
                    |record: &mut Record| excludes(record) && self.is_source_specific(record.group);
                for record in records.extract_if(.., any_source) {
                    ignore(record.group, false);
                }
                true
            }
            _ => true,
        }
    }

    /// Makes the older hosts members of the group `until` then (Tables 13 and 14).
    pub(super) fn join_older_hosts(&self, edit: &mut Edit<'_>, group: IpAddr, until: Time) {
        if self.is_source_specific(group) {
            records::apply(edit, OLDER, RecordType::IsInclude, self.ssm_map.sources(group), until);
        } else {
            records::apply(edit, OLDER, RecordType::IsExclude, &[], until);
        }
    }

    /// Leaves a group's members as if they had joined under this policy.
    pub(super) fn revise(&self, edit: &mut Edit<'_>, group: IpAddr) {
        let sources = edit.group.sources_of(OLDER).into_iter();
        let mut held = Vec::from_iter(sources.map(|(source, until)| (Some(source), until)));
        held.extend(edit.get(OLDER, None).map(|until| (None, until)));
        if let Some(until) = held.iter().map(|(_, until)| *until).max()
            && held.iter().map(|(source, _)| *source).ne(self.of_older_hosts(group))
        {
            edit.forget(OLDER);
            self.join_older_hosts(edit, group, until);
            if self.of_older_hosts(group).is_empty() {
                edit.group.older_hosts = [Time::ZERO; Version::V3 as usize];
            }
        }
        if self.is_source_specific(group) {
            for (host, _) in Vec::from_iter(edit.group.wanting(None)) {
                edit.forget_and_release(host);
            }
        }
    }
}

fn excludes(record: &Record) -> bool {
    matches!(record.kind, RecordType::IsExclude | RecordType::ToExclude)
}

fn is_join(record: &Record) -> bool {
    excludes(record) || (record.kind != RecordType::Block && !record.sources.is_empty())
}
