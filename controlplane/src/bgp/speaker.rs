//! The BGP speaker: routes in and out on one side, connections and their bytes on the other.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;
use std::ops::Bound;
use std::sync::Arc;
use std::time::Duration;

use tables::DeviceId;
use wire::bgp::evpn::{Route, RouteKey};
use wire::bgp::{Attributes, Notification};

use super::connection::{Action, ConnectionId};
use super::inbound::Rejected;
use super::peer::{Ending, Peer, Shared};
use super::policy::{Identity, Policy};
use super::rib::{Change, Path, Relation, Rib, SourceId};
use super::show::PeerRow;
use super::uplinks::Way;
use crate::time::Time;

/// With this many changes unread, no more are made.
const SATURATION: usize = 4096;
/// How many paths of lost sessions one call removes.
const SWEEP: usize = 512;
/// A peer that sends no End-of-RIB marker is taken to have finished after this long without UPDATEs.
const QUIET: Duration = Duration::from_secs(5);

pub struct Speaker {
    router: config::Router,
    peers: BTreeMap<IpAddr, Peer>,
    shared: Shared,
    local: SourceId,
}

impl Speaker {
    pub fn new(now: Time, bgp: &config::Bgp, router: &config::Router) -> Self {
        let (identifier, mut rib) = (Identity::new(bgp, router).identifier, Rib::default());
        let local = rib.add_source(None, identifier, Relation::Local);
        rib.feed = true;
        let shared = Shared {
            rib,
            actions: VecDeque::new(),
            rejected: VecDeque::new(),
            hold_time: bgp.hold_time.0,
            connect_retry: bgp.connect_retry.0,
            jitter: fastrand::Rng::with_seed(identifier.to_bits().into()),
            serial: 0,
        };
        let mut speaker = Self { router: router.clone(), peers: BTreeMap::new(), shared, local };
        speaker.reconfigure(now, bgp);
        speaker
    }

    /// Restarts only the sessions that the change concerns. A new hold time waits for the next.
    pub fn reconfigure(&mut self, now: Time, bgp: &config::Bgp) {
        let (us, shared) = (Identity::new(bgp, &self.router), &mut self.shared);
        (shared.hold_time, shared.connect_retry) = (bgp.hold_time.0, bgp.connect_retry.0);
        shared.rib.set_identifier(self.local, us.identifier);
        let mut former = std::mem::take(&mut self.peers);
        for config in &bgp.peers {
            let (local, policy) =
                (bgp.local_address(config, &self.router), Policy::new(us, config));
            let fresh = Peer::new(now, config.clone(), local, policy);
            let peer = match former.remove(&config.address) {
                Some(mut peer) if same_session(&peer, &fresh) => {
                    if peer.config.max_routes < config.max_routes {
                        peer.idle_until = now;
                    }
                    peer.retry = peer.retry.min(now + shared.connect_retry);
                    peer.config = fresh.config;
                    peer.enforce_limit(now, shared);
                    peer
                }
                Some(mut peer) => {
                    peer.close_all(now, || Ending::orderly(Notification::RECONFIGURED), shared);
                    fresh
                }
                None => fresh,
            };
            self.peers.insert(config.address, peer);
        }
        self.dismiss(now, former);
    }

    pub fn remove_peers(&mut self, now: Time) {
        let peers = std::mem::take(&mut self.peers);
        self.dismiss(now, peers);
    }

    fn dismiss(&mut self, now: Time, peers: BTreeMap<IpAddr, Peer>) {
        for mut peer in peers.into_values() {
            peer.close_all(now, || Ending::orderly(Notification::DECONFIGURED), &mut self.shared);
        }
    }

    /// Ends every session with a Cease, and makes or takes no further connection.
    pub fn shutdown(&mut self, now: Time) {
        for peer in self.peers.values_mut() {
            peer.close_all(now, || Ending::orderly(Notification::SHUTDOWN), &mut self.shared);
            peer.idle_until = Time::NEVER;
        }
    }

    /// Has one peer or all begin anew (RFC 4486 section 4), and says how many those are.
    pub fn reset(&mut self, now: Time, address: Option<IpAddr>) -> usize {
        let mut count = 0;
        for peer in self.peers.values_mut() {
            // After a shutdown there is nothing to begin.
            if address.is_none_or(|it| it == peer.config.address) && peer.idle_until != Time::NEVER
            {
                peer.close_all(now, || Ending::orderly(Notification::RESET), &mut self.shared);
                (peer.idle_until, peer.retry, count) = (now, now, count + 1);
            }
        }
        count
    }

    /// The path to a peer has failed (RFC 5882 section 4.2.1).
    pub fn handle_bfd_down(&mut self, now: Time, address: IpAddr) {
        let error = "its BFD session failed; see `bierd show bfd`";
        if let Some(peer) = self.peers.get_mut(&address) {
            peer.close_all(now, || Ending::error(Notification::BFD_DOWN, error), &mut self.shared);
        }
    }

    /// Ends the sessions whose last link has lost its carrier, and hurries those whose link is back.
    pub(crate) fn follow_uplinks(
        &mut self,
        now: Time,
        ways_to: impl Fn(IpAddr) -> Vec<Way>,
        has_link: impl Fn(DeviceId) -> bool,
    ) {
        let error = "the port that leads to it has lost its link; see `bierd show ports`";
        for (address, peer) in &mut self.peers {
            match peer.uplinks.follow(&ways_to(*address), peer.policy.is_external(), &has_link) {
                Some(true) => peer.retry = now,
                Some(false) => {
                    let ending = || Ending::error(Notification::CEASE, error);
                    peer.close_all(now, ending, &mut self.shared);
                }
                None => {}
            }
        }
    }

    /// Advertises `route`, in the place of our route with the same key. Repeating it sends nothing.
    pub fn originate(&mut self, route: Route, attributes: Arc<Attributes>) {
        let rib = &mut self.shared.rib;
        let attributes = rib.pool.intern(attributes);
        rib.insert(self.local, route, attributes);
        rib.pool.release(attributes);
    }

    pub fn withdraw(&mut self, key: &RouteKey) {
        self.shared.rib.remove(self.local, key);
    }

    /// Whether [`Self::poll_change`] is fed, as it is at first. What happened while it was not is
    /// to be had from [`Self::routes`].
    pub fn set_feed(&mut self, on: bool) {
        self.shared.rib.feed = on;
        if !on {
            self.shared.rib.changes = VecDeque::new();
        }
    }

    pub fn poll_change(&mut self) -> Option<Change> {
        self.shared.rib.changes.pop_front()
    }

    /// The unread changes, and what lost sessions have left to clear away.
    pub fn backlog(&self) -> usize {
        self.shared.rib.changes.len() + self.shared.rib.unswept()
    }

    /// Whether input should wait until changes have been read.
    pub fn is_saturated(&self) -> bool {
        self.shared.rib.changes.len() >= SATURATION
    }

    /// The best path of each route whose key is above `after`, ours included, in the keys' order.
    pub fn routes(&self, after: Option<RouteKey>) -> impl Iterator<Item = Path> + '_ {
        self.shared.rib.paths(after.map_or(Bound::Unbounded, Bound::Excluded))
    }

    pub fn route(&self, key: &RouteKey) -> Option<Path> {
        self.shared.rib.paths(Bound::Included(*key)).next().filter(|path| path.route.key == *key)
    }

    /// The routes in the table, with those whose withdrawal a peer is still owed.
    pub fn table_len(&self) -> usize {
        self.shared.rib.len()
    }

    /// The routes that were last treated as withdrawn, oldest first.
    pub fn rejected(&self) -> impl Iterator<Item = &Rejected> {
        self.shared.rejected.iter()
    }

    /// When every peer that is up will have sent its routes, as far as can be told now. `None` if
    /// there is no such peer, and none that is restarting gracefully.
    pub fn routes_by(&self) -> Option<Time> {
        let of = |peer: &Peer| match peer.session() {
            Some(session) if session.has_table => Some(Time::ZERO),
            Some(session) => Some(session.since.max(peer.inbound.last_update) + QUIET),
            None => (peer.stale.deadline() != Time::NEVER).then_some(Time::ZERO),
        };
        self.peers.values().filter_map(of).max()
    }

    pub fn show_peers(&self, now: Time) -> Vec<PeerRow> {
        self.peers.values().map(|peer| PeerRow::new(now, peer, &self.shared.rib)).collect()
    }

    pub fn deadline(&self) -> Time {
        if self.shared.rib.unswept() > 0 && !self.is_saturated() {
            return Time::ZERO;
        }
        self.peers.values().map(Peer::deadline).min().unwrap_or(Time::NEVER)
    }

    pub fn handle_timeout(&mut self, now: Time) {
        self.peers.values_mut().for_each(|peer| peer.handle_timeout(now, &mut self.shared));
        if !self.is_saturated() {
            self.shared.rib.sweep(SWEEP);
        }
    }

    pub fn has_actions(&self) -> bool {
        !self.shared.actions.is_empty()
    }

    pub fn poll_action(&mut self) -> Option<Action> {
        self.shared.actions.pop_front()
    }

    pub fn is_peer(&self, address: IpAddr) -> bool {
        self.peers.contains_key(&address)
    }

    pub(crate) fn is_basic(&self, address: IpAddr) -> bool {
        self.peers.get(&address).is_some_and(|peer| peer.config.profile == config::Profile::Basic)
    }

    /// `None` if the connection from `remote` is to be closed unread.
    pub fn handle_accepted(&mut self, now: Time, remote: IpAddr) -> Option<ConnectionId> {
        self.peers.get_mut(&remote)?.accept(now, &mut self.shared)
    }

    pub fn handle_connected(&mut self, now: Time, id: ConnectionId) {
        if let Some((peer, side, shared)) = self.find(id) {
            peer.handle_connected(now, side, shared);
        }
    }

    /// The work is in proportion to `bytes`: 16 KiB take less than a millisecond.
    pub fn handle_bytes(&mut self, now: Time, id: ConnectionId, bytes: &[u8]) {
        if let Some((peer, side, shared)) = self.find(id) {
            peer.handle_bytes(now, side, bytes, shared);
        }
    }

    /// Bytes wait that we do not read for being saturated, which is not the peer's silence.
    pub fn handle_unread(&mut self, now: Time, id: ConnectionId) {
        if let Some((peer, side, _)) = self.find(id) {
            peer.connections[side].iter_mut().for_each(|connection| connection.hear(now));
        }
    }

    pub fn handle_closed(&mut self, now: Time, id: ConnectionId, error: String) {
        if let Some((peer, side, shared)) = self.find(id) {
            peer.close(now, side, Ending::silent(error), shared);
        }
    }

    /// The connections on which [`Self::poll_bytes`] has something to do.
    pub fn senders(&self) -> impl Iterator<Item = ConnectionId> + '_ {
        self.peers.values().flat_map(|peer| {
            let connections = peer.connections.iter().flatten();
            connections.filter(|it| it.has_output(&self.shared.rib, &peer.policy)).map(|it| it.id)
        })
    }

    /// Appends a bounded number of whole messages, or none. To be called only when all that it
    /// gave before has been written.
    pub fn poll_bytes(&mut self, now: Time, id: ConnectionId, out: &mut Vec<u8>) {
        if let Some((peer, side, shared)) = self.find(id)
            && let Some(connection) = &mut peer.connections[side]
        {
            connection.emit(now, &mut shared.rib, &peer.policy, out);
        }
    }

    fn find(&mut self, id: ConnectionId) -> Option<(&mut Peer, usize, &mut Shared)> {
        let peer = self.peers.get_mut(&id.peer)?;
        let side = peer.side(id)?;
        Some((peer, side, &mut self.shared))
    }
}

/// Whether a session made under one configuration is also one of the other.
fn same_session(old: &Peer, new: &Peer) -> bool {
    let (a, b) = (&old.config, &new.config);
    a.graceful_restart == b.graceful_restart
        && (&old.policy, old.local_address, a.port, &a.password, &a.password_file)
            == (&new.policy, new.local_address, b.port, &b.password, &b.password_file)
}
