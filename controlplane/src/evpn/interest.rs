//! What some members want of one group, in the terms that a SMET route has.

use std::collections::BTreeSet;
use std::net::IpAddr;

use wire::bgp::evpn::{MulticastFlags, Versions};
use wire::ip::Family;

use crate::membership::{Filter, FilterMode, GroupView};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Interest {
    /// An IGMPv2 or MLDv1 member wants the group.
    pub older: bool,
    /// An IGMPv3 or MLDv2 member wants every source but these.
    pub excluding: Option<BTreeSet<IpAddr>>,
    /// IGMPv3 or MLDv2 members have asked for these sources by name.
    pub included: BTreeSet<IpAddr>,
}

impl Interest {
    pub fn of_members(group: GroupView<'_>) -> Self {
        let (older, newer) = group.any_source();
        let excluded = || group.sources().filter(|source| !group.wants(Some(*source))).collect();
        Self {
            older,
            excluding: newer.then(excluded),
            included: group.sources().filter(|source| group.includes(*source)).collect(),
        }
    }

    /// Adds what one route says. Vendors differ on the exclude flag of (*,G), so it is not needed.
    pub fn add_route(&mut self, source: Option<IpAddr>, versions: Versions) {
        match source {
            None => {
                self.older |= versions.older;
                if versions.newer {
                    self.excluding = Some(BTreeSet::new());
                }
            }
            // Whoever sent it filters at its own egress.
            Some(_) if versions.exclude => self.excluding = Some(BTreeSet::new()),
            Some(source) => drop(self.included.insert(source)),
        }
    }

    pub fn add(&mut self, other: &Self) {
        self.older |= other.older;
        self.included.extend(&other.included);
        match (&mut self.excluding, &other.excluding) {
            (Some(ours), Some(theirs)) => ours.retain(|source| theirs.contains(source)),
            (ours @ None, theirs) => ours.clone_from(theirs),
            (Some(_), None) => {}
        }
    }

    /// Whether `source` is wanted; for `None`, whether sources that nobody names are.
    pub fn admits(&self, source: Option<IpAddr>) -> bool {
        let listed =
            |sources: &BTreeSet<IpAddr>| source.is_some_and(|source| sources.contains(&source));
        self.older
            || listed(&self.included)
            || self.excluding.as_ref().is_some_and(|excluded| !listed(excluded))
    }

    pub fn named(&self) -> impl Iterator<Item = IpAddr> + '_ {
        self.included.iter().chain(self.excluding.iter().flatten()).copied()
    }

    /// The routes that say this, in the order of their sources (RFC 9251 section 4.1.1). An EXCLUDE
    /// state is (*,G): the RFC does not say what an excluded source means for replication.
    pub fn routes(&self, family: Family) -> Vec<(Option<IpAddr>, MulticastFlags)> {
        let newer = self.excluding.is_some();
        let any = (self.older || newer)
            .then_some((None, Versions { older: self.older, newer, exclude: newer }));
        let named = self
            .included
            .iter()
            .map(|source| (Some(*source), Versions { older: false, newer: true, exclude: false }));
        any.into_iter()
            .chain(named)
            .map(|(source, versions)| (source, MulticastFlags::new(family, versions)))
            .collect()
    }

    /// What its IGMPv3 or MLDv2 members want.
    pub fn newer_filter(&self) -> Filter {
        match &self.excluding {
            Some(excluded) => Filter {
                mode: FilterMode::Exclude,
                sources: excluded.difference(&self.included).copied().collect(),
            },
            None => Filter {
                mode: FilterMode::Include,
                sources: self.included.iter().copied().collect(),
            },
        }
    }
}
