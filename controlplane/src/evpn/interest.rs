//! What some members want of one group, in the terms that a SMET route has.

use std::collections::BTreeSet;
use std::net::IpAddr;

use wire::bgp::evpn::{MulticastFlags, Versions};
use wire::ip::Family;
use wire::membership::Version;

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

    /// Adds a static join, as a member that speaks `version` would make it.
    pub fn add_join(&mut self, source: Option<IpAddr>, version: Version) {
        let older = source.is_none() && version < Version::V3;
        self.add_route(source, Versions { older, newer: !older, exclude: false });
    }

    /// What each sender of `routes` wants.
    pub fn of_senders<Sender: Copy + Ord>(
        family: Family,
        routes: impl Iterator<Item = (Sender, Option<IpAddr>, MulticastFlags)>,
    ) -> Vec<(Sender, Self)> {
        let mut routes = Vec::from_iter(routes);
        routes.sort_by_key(|(sender, ..)| *sender);
        let of_sender = |routes: &[(Sender, Option<IpAddr>, MulticastFlags)]| {
            let mut interest = Self::default();
            for (_, source, flags) in routes {
                interest.add_route(*source, flags.versions(family));
            }
            (routes[0].0, interest)
        };
        routes.chunk_by(|a, b| a.0 == b.0).map(of_sender).collect()
    }

    /// Adds one more route of the same sender, whose routes for a group form one record (RFC 9251
    /// section 4.1.1, rule 6). Vendors differ on the exclude flag of (*,G), so it is not needed.
    fn add_route(&mut self, source: Option<IpAddr>, versions: Versions) {
        match source {
            None => {
                self.older |= versions.older;
                if versions.newer {
                    self.excluding.get_or_insert_default();
                }
            }
            Some(source) if versions.exclude => {
                self.excluding.get_or_insert_default().insert(source);
            }
            Some(source) => {
                self.included.insert(source);
            }
        }
    }

    /// Adds what other members want.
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

    /// The sources that it does not want, though it wants those that nobody names.
    pub fn excluded(&self) -> impl Iterator<Item = IpAddr> + '_ {
        self.excluding.iter().flatten().copied().filter(|source| !self.admits(Some(*source)))
    }

    /// The routes that say this, in the order of their sources (RFC 9251 section 4.1.1). Excluded
    /// sources always come with (*,G), so a PE that only matches addresses sends too much, and not
    /// the opposite of what is wanted.
    pub fn routes(&self, family: Family) -> Vec<(Option<IpAddr>, MulticastFlags)> {
        let route = |source, older, newer, exclude| {
            (source, MulticastFlags::new(family, Versions { older, newer, exclude }))
        };
        let (mut routes, newer) = (Vec::new(), self.excluding.is_some());
        if self.admits(None) {
            routes.push(route(None, self.older, newer, newer));
        }
        routes.extend(self.included.iter().map(|source| route(Some(*source), false, true, false)));
        routes.extend(self.excluded().map(|source| route(Some(source), false, true, true)));
        routes.sort_unstable();
        routes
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
