//! Which bridges and segments a received route is for, or why it is for none.

use smallvec::SmallVec;
use tables::BridgeId;
use wire::bgp::evpn::{Esi, RouteKey};

use super::bridge::Bridge;
use super::bridges::Bridges;
use super::domain::Unused;
use super::segment::{MAX_ET, Member};
use super::shared::{BUDGET, Shared};
use crate::bgp::{Path, Speaker};
use crate::output::Output;
use crate::time::Time;

pub(super) type Importers = SmallVec<[BridgeId; 2]>;

/// Applying a route twice does no harm, so a second pass over the table can run beside the feed.
#[derive(Default)]
pub(super) enum Import {
    /// Only the speaker's changes are taken in.
    #[default]
    Feed,
    /// The routes above this key are still to be taken in again.
    Again(Option<RouteKey>),
}

impl Import {
    pub fn backlog(&self) -> usize {
        usize::from(matches!(self, Self::Again(_)))
    }

    /// Takes in a batch of routes.
    pub fn run(&mut self, now: Time, bridges: &mut Bridges, shared: &mut Shared, out: &mut Output) {
        if let (Self::Again(after), Some(speaker)) =
            (std::mem::take(self), shared.advertiser.speaker())
        {
            let paths: Vec<Path> = speaker.routes(after).take(BUDGET).collect();
            if let Some(last) = paths.last() {
                *self = Self::Again(Some(last.route.key));
            }
            for path in paths.iter().filter(|path| path.peer.is_some()) {
                apply(now, path, true, bridges, shared, out);
            }
        }
        for _ in 0..BUDGET {
            let Some(change) = shared.advertiser.speaker_mut().and_then(Speaker::poll_change)
            else {
                break;
            };
            if let Some(old) = &change.old {
                let replaces = |new: &Path| {
                    new.attributes.next_hop == old.attributes.next_hop
                        && importers(new, bridges, shared) == importers(old, bridges, shared)
                };
                if !change.new.as_ref().is_some_and(replaces) {
                    apply(now, old, false, bridges, shared, out);
                }
            }
            if let Some(new) = &change.new {
                apply(now, new, true, bridges, shared, out);
            }
        }
    }
}

/// The bridges that a route is for. A segment's own routes are for none.
pub(super) fn importers(
    path: &Path,
    bridges: &Bridges,
    shared: &Shared,
) -> Result<Importers, Unused> {
    let attributes = &path.attributes;
    let own_segment = |esi: Esi| match shared.segments.own(esi).is_some() {
        false => Err("no segment here has its ESI"),
        true if attributes.es_import() != Some(esi.es_import()) => {
            Err("its ES-Import target is not that of its ESI")
        }
        true => Ok(()),
    };
    let tag = match path.route.key {
        RouteKey::Imet { originator, .. }
        | RouteKey::Smet { originator, .. }
        | RouteKey::Segment { originator, .. }
            if originator == shared.advertiser.address() =>
        {
            return Err("its originator has our address");
        }
        RouteKey::Prefix { .. } | RouteKey::Other(_) => return Err("its type is only passed on"),
        RouteKey::AutoDiscovery { tag: MAX_ET, .. } => return Ok(Importers::new()),
        RouteKey::Segment { esi, .. } => return own_segment(esi).map(|()| Importers::new()),
        RouteKey::JoinSync { esi, tag, .. } | RouteKey::LeaveSync { esi, tag, .. } => {
            own_segment(esi)?;
            let targets = attributes.evi_route_target().into_iter();
            let found = targets.flat_map(|target| bridges.importers(target, tag));
            return ids(found.filter(|bridge| bridge.is_on(esi)))
                .ok_or("no bridge on its segment has its EVI-RT and tag");
        }
        RouteKey::AutoDiscovery { tag, .. }
        | RouteKey::Mac { tag, .. }
        | RouteKey::Imet { tag, .. }
        | RouteKey::Smet { tag, .. } => tag,
    };
    let found = attributes.route_targets().flat_map(|target| bridges.importers(target, tag));
    ids(found).ok_or("no bridge has its route target and tag")
}

/// Each once, unless there is none.
fn ids<'a>(bridges: impl Iterator<Item = &'a Bridge>) -> Option<Importers> {
    let mut ids: Importers = bridges.map(|bridge| bridge.domain().id).collect();
    ids.sort_unstable();
    ids.dedup();
    (!ids.is_empty()).then_some(ids)
}

/// Takes a route in or, unless it is `present`, out.
fn apply(
    now: Time,
    path: &Path,
    present: bool,
    bridges: &mut Bridges,
    shared: &mut Shared,
    out: &mut Output,
) {
    let (Ok(ids), attributes) = (importers(path, bridges, shared), &path.attributes) else {
        return;
    };
    match path.route.key {
        RouteKey::AutoDiscovery { rd, esi, tag: MAX_ET } => {
            let single_active = present.then(|| attributes.single_active().unwrap_or(false));
            shared.segments.set_attached(esi, attributes.next_hop, rd, single_active);
            let concerned = |bridge: &Bridge| !bridge.stations().is_empty() || bridge.is_on(esi);
            for bridge in bridges.touch_each(concerned) {
                bridge.handle_ways();
            }
        }
        RouteKey::Segment { rd, esi, originator } => {
            let session = shared.advertiser.speaker().zip(path.peer);
            let member = present.then(|| Member {
                next_hop: attributes.next_hop,
                election: attributes.df_election().unwrap_or_default(),
                is_basic: session.is_some_and(|(speaker, peer)| speaker.is_basic(peer)),
            });
            let left = shared.segments.set_member(esi, originator, rd, member);
            for bridge in bridges.touch_each(|bridge| bridge.is_on(esi)) {
                if left {
                    bridge.handle_partner_loss(now, esi, originator);
                }
            }
        }
        _ => {
            for id in ids {
                if let Some(bridge) = bridges.touch(id) {
                    bridge.handle_route(now, path, present, shared, out);
                }
            }
        }
    }
}
