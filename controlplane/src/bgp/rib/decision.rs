//! The choice among the paths of one route (RFC 4271 section 9.1.2.2, RFC 4456 section 9).

use std::cmp::Reverse;

use wire::bgp::{Attributes, ExtendedCommunity};

use super::source::{Relation, Source};

pub const DEFAULT_LOCAL_PREF: u32 = 100;

/// How much a path has of what a basic session strips. The paths of one route come from one PE, so
/// one with less has lost it on the way, however short that was.
fn fullness(attributes: &Attributes) -> usize {
    let is_fragile = |community: &_| {
        use ExtendedCommunity::{DfElection, MulticastFlags};
        matches!(community, MulticastFlags { .. } | DfElection { .. })
    };
    let has_bier = attributes.pmsi.as_ref().is_some_and(|pmsi| pmsi.tunnel.is_bier());
    usize::from(has_bier) + usize::from(attributes.communities.iter().any(is_fragile))
}

/// The index of the best of `paths`. A route of our own beats all others.
pub fn best(paths: &[(&Source, &Attributes)]) -> usize {
    let rank = |&(source, attributes): &(&Source, &Attributes)| {
        let preference = Reverse(attributes.local_pref.unwrap_or(DEFAULT_LOCAL_PREF));
        let learnt = source.relation != Relation::Local;
        (
            learnt,
            Reverse(fullness(attributes)),
            preference,
            attributes.as_path.hops(),
            attributes.origin,
        )
    };
    let top = paths.iter().map(rank).min();
    let finalists = || paths.iter().enumerate().filter(|(_, path)| Some(rank(path)) == top);
    // MEDs compare only within one neighbouring AS, so they give no order to sort by.
    let beaten = |ours: &Attributes| {
        finalists().any(|(_, (_, theirs))| {
            theirs.med.unwrap_or(0) < ours.med.unwrap_or(0)
                && theirs.as_path.neighbor() == ours.as_path.neighbor()
        })
    };
    let unbeaten = finalists().filter(|(_, (_, attributes))| !beaten(attributes));
    let winner = unbeaten.min_by_key(|(_, (source, attributes))| {
        let identifier = attributes.originator_id.unwrap_or(source.identifier);
        let internal = source.relation != Relation::External;
        (internal, identifier, attributes.cluster_list.len(), source.peer)
    });
    winner.map_or(0, |(index, _)| index)
}
