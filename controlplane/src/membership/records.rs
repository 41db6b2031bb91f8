//! What a Group Record does to its host's timers: Tables 8 and 9.
//!
//! Where the tables ask the link and wait for its silence, a tracked host is believed at once.

use std::net::IpAddr;

use wire::membership::RecordType;

use super::claims::{ANONYMOUS, EXCLUDED, HostId, OLDER, is_tracked};
use super::members::Edit;
use crate::time::Time;

/// What a record gave up, and the link may therefore no longer want. `None` is the group.
pub(super) type Doubts = Vec<Option<IpAddr>>;

/// `sources` is sorted, and `until` is a Group Membership Interval from now.
pub(super) fn apply(
    edit: &mut Edit<'_>,
    host: HostId,
    kind: RecordType,
    sources: &[IpAddr],
    until: Time,
) -> Doubts {
    let mut record =
        Applying { excluding: edit.get(host, None), edit, host, doubts: Doubts::new() };
    match kind {
        RecordType::IsInclude | RecordType::Allow => record.allow(sources, until),
        RecordType::ToInclude => record.change_to_include(sources, until),
        RecordType::Block => sources.iter().for_each(|source| record.block(*source)),
        RecordType::IsExclude => record.exclude(sources, until, false),
        RecordType::ToExclude => record.exclude(sources, until, true),
    }
    let Applying { edit, mut doubts, .. } = record;
    // What another tracked host is known to want needs no query.
    if is_tracked(host) {
        let known =
            |doubt| edit.group.wanting(doubt).any(|(other, _)| is_tracked(other) && other != host);
        doubts.retain(|doubt| !known(*doubt));
    }
    doubts
}

struct Applying<'a, 'b> {
    edit: &'a mut Edit<'b>,
    host: HostId,
    /// The host's Group Timer before the record, if it was in EXCLUDE mode.
    excluding: Option<Time>,
    doubts: Doubts,
}

impl Applying<'_, '_> {
    fn tracked(&self) -> bool {
        is_tracked(self.host)
    }

    fn set(&mut self, source: IpAddr, until: Option<Time>) {
        self.edit.set(self.host, Some(source), until);
    }

    /// The host's timers on sources that are not in `sources`.
    fn others(&self, sources: &[IpAddr]) -> Vec<(IpAddr, Time)> {
        let mut others = self.edit.group.sources_of(self.host);
        others.retain(|(source, _)| sources.binary_search(source).is_err());
        others
    }

    /// IS_IN only ever adds: it may answer a query for some sources, or be one part of a long list.
    fn allow(&mut self, sources: &[IpAddr], until: Time) {
        sources.iter().for_each(|source| self.set(*source, Some(until)));
    }

    fn change_to_include(&mut self, sources: &[IpAddr], until: Time) {
        let others = self.others(sources);
        // From INCLUDE to INCLUDE, this may be the second part of a long list (section 4.2.17).
        if self.tracked() && (self.excluding.is_some() || sources.is_empty()) {
            self.edit.set(self.host, None, None);
            others.iter().for_each(|(source, _)| self.set(*source, None));
        }
        self.allow(sources, until);
        let running = others.into_iter().filter(|(_, until)| *until != EXCLUDED);
        self.doubts.extend(running.map(|(source, _)| Some(source)));
        if self.excluding.is_some()
            || [ANONYMOUS, OLDER].iter().any(|host| self.edit.get(*host, None).is_some())
        {
            self.doubts.push(None);
        }
    }

    fn block(&mut self, source: IpAddr) {
        let timer = self.edit.get(self.host, Some(source)).or(self.excluding);
        if timer.is_some_and(|until| until != EXCLUDED) {
            let after = if self.tracked() { self.excluding.map(|_| EXCLUDED) } else { timer };
            self.set(source, after);
            self.doubts.push(Some(source));
        }
    }

    fn exclude(&mut self, sources: &[IpAddr], until: Time, change: bool) {
        self.edit.set(self.host, None, Some(until));
        if self.edit.get(self.host, None).is_none() {
            return;
        }
        self.others(sources).into_iter().for_each(|(source, _)| self.set(source, None));
        let unnamed = self.excluding.map_or(EXCLUDED, |group| if change { group } else { until });
        for &source in sources {
            let timer = self.edit.get(self.host, Some(source)).unwrap_or(unnamed);
            self.set(source, Some(if self.tracked() { EXCLUDED } else { timer }));
            if change && timer != EXCLUDED {
                self.doubts.push(Some(source));
            }
        }
    }
}
