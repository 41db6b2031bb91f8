//! One configured peer: the state machine of RFC 4271 section 8 over its two connections.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use tracing::{info, warn};
use wire::bgp::{GracefulRestart, Message, Notification, Open, Peering, Update};

use super::connection::{Action, Connection, ConnectionId, Session, State};
use super::inbound::{Inbound, Rejected};
use super::outbound::Outbound;
use super::policy::Policy;
use super::restart::{StaleRoutes, restart_time};
use super::rib::Rib;
use super::uplinks::Uplinks;
use crate::time::Time;

/// The least time that TCP gets to connect.
const CONNECT_WAIT: Duration = Duration::from_secs(5);
/// How long a peer stays out after it exceeded its limit, which it will likely do again.
const HOLD_DOWN: Duration = Duration::from_secs(60);
/// How long an error of the protocol is shown in spite of failures to connect, which say less.
const ERROR_PRECEDENCE: Duration = Duration::from_secs(60);

/// Who opened a connection, as an index.
const OURS: usize = 0;
const THEIRS: usize = 1;

/// What all peers work on.
pub struct Shared {
    pub rib: Rib,
    pub actions: VecDeque<Action>,
    pub rejected: VecDeque<Rejected>,
    pub hold_time: Duration,
    pub connect_retry: Duration,
    pub jitter: fastrand::Rng,
    pub serial: u64,
}

/// Why a connection ends.
pub struct Ending {
    notification: Option<Notification>,
    /// `None` if nothing is wrong.
    error: Option<String>,
    /// Whether TCP ended with no NOTIFICATION either way, as it does in a restart.
    is_silent: bool,
}

impl Ending {
    pub fn orderly(notification: Notification) -> Self {
        Self { notification: Some(notification), error: None, is_silent: false }
    }

    pub fn silent(error: String) -> Self {
        Self { notification: None, error: Some(error), is_silent: true }
    }

    pub fn error(notification: Notification, error: impl Into<String>) -> Self {
        Self { notification: Some(notification), error: Some(error.into()), is_silent: false }
    }
}

pub struct LastError {
    pub at: Time,
    pub text: String,
    connecting: bool,
}

pub struct Peer {
    pub config: config::Peer,
    pub local_address: Option<IpAddr>,
    pub policy: Policy,
    pub connections: [Option<Connection>; 2],
    pub retry: Time,
    /// No connection is made or taken before this.
    pub idle_until: Time,
    pub inbound: Inbound,
    pub stale: StaleRoutes,
    pub uplinks: Uplinks,
    pub sessions: u64,
    pub last_error: Option<LastError>,
}

impl Peer {
    pub fn new(
        now: Time,
        config: config::Peer,
        local_address: Option<IpAddr>,
        policy: Policy,
    ) -> Self {
        Self {
            config,
            local_address,
            policy,
            connections: [None, None],
            retry: now,
            idle_until: now,
            inbound: Inbound::default(),
            stale: StaleRoutes::default(),
            uplinks: Uplinks::default(),
            sessions: 0,
            last_error: None,
        }
    }

    pub fn side(&self, id: ConnectionId) -> Option<usize> {
        self.connections.iter().position(|it| it.as_ref().is_some_and(|it| it.id == id))
    }

    pub fn session(&self) -> Option<&Session> {
        self.connections.iter().flatten().find_map(Connection::session)
    }

    fn restart_time(&self, session: &Session) -> Option<Duration> {
        restart_time(&session.open).filter(|_| self.config.graceful_restart)
    }

    fn connect_deadline(&self) -> Time {
        let content = self.config.passive || self.connections[OURS].is_some();
        if content || self.session().is_some() {
            Time::NEVER
        } else {
            self.retry.max(self.idle_until)
        }
    }

    pub fn deadline(&self) -> Time {
        let connections = self.connections.iter().flatten();
        let own = self.connect_deadline().min(self.stale.deadline());
        connections.map(Connection::deadline).fold(own, Time::min)
    }

    pub fn handle_timeout(&mut self, now: Time, shared: &mut Shared) {
        for side in [OURS, THEIRS] {
            let Some(connection) = &mut self.connections[side] else { continue };
            connection.keep_alive(now);
            let ending = match connection.state {
                _ if connection.send_deadline() <= now => Ending::error(
                    Notification::SEND_HOLD_TIMER_EXPIRED,
                    "it has read nothing for minutes; check its load and the path's MTU",
                ),
                _ if connection.hold_deadline > now => continue,
                State::Connect => Ending::silent(
                    "it does not answer; check the route to it, firewalls and the password".into(),
                ),
                _ => Ending::error(
                    Notification::HOLD_TIMER_EXPIRED,
                    "it fell silent and the hold timer expired; check the peer and the path to it",
                ),
            };
            self.close(now, side, ending, shared);
        }
        if self.stale.deadline() <= now {
            let address = self.config.address;
            warn!("BGP peer {address} has not finished its restart in time, so its old routes go");
            self.stale.flush(&mut shared.rib);
        }
        if self.connect_deadline() <= now {
            let id = self.open(OURS, now + shared.connect_retry.max(CONNECT_WAIT), shared);
            let remote = SocketAddr::new(self.config.address, self.config.port);
            shared.actions.push_back(Action::Connect { id, remote, local: self.local_address });
        }
    }

    fn open(&mut self, side: usize, give_up: Time, shared: &mut Shared) -> ConnectionId {
        shared.serial += 1;
        let id = ConnectionId { serial: shared.serial, peer: self.config.address };
        self.connections[side] = Some(Connection::new(id, give_up));
        id
    }

    /// A session wins over a newcomer (RFC 4271 section 6.8); an unfinished attempt does not. But a
    /// peer that restarts gracefully may be back before we have missed it (RFC 4724 section 4.2).
    pub fn accept(&mut self, now: Time, shared: &mut Shared) -> Option<ConnectionId> {
        for side in [OURS, THEIRS] {
            let session = self.connections[side].as_ref().and_then(Connection::session);
            if session.is_some_and(|session| self.restart_time(session).is_some()) {
                let error = "it has connected anew; see its log for a restart".to_owned();
                self.close(now, side, Ending::silent(error), shared);
            }
        }
        if now < self.idle_until || self.session().is_some() {
            return None;
        }
        self.close(now, THEIRS, Ending::orderly(Notification::COLLISION), shared);
        let id = self.open(THEIRS, Time::NEVER, shared);
        self.handle_connected(now, THEIRS, shared);
        Some(id)
    }

    pub fn handle_connected(&mut self, now: Time, side: usize, shared: &Shared) {
        let open = Open {
            asn: self.policy.us.asn,
            hold_time: shared.hold_time.as_secs().try_into().unwrap_or(u16::MAX),
            identifier: self.policy.us.identifier,
            evpn: true,
            four_octet_as: true,
            route_refresh: true,
            restart: self.config.graceful_restart.then_some(GracefulRestart::Helper),
        };
        if let Some(connection @ Connection { state: State::Connect, .. }) =
            &mut self.connections[side]
        {
            connection.greet(now, &open);
        }
    }

    pub fn handle_bytes(&mut self, now: Time, side: usize, bytes: &[u8], shared: &mut Shared) {
        let Some(connection) = &mut self.connections[side] else { return };
        let mut stream = std::mem::take(&mut connection.partial);
        stream.extend(bytes);
        let mut rest = &stream[..];
        while let Some(connection) = &mut self.connections[side] {
            let four_octet_as = connection.session().is_some_and(|it| it.open.four_octet_as);
            let peering = Peering { four_octet_as, external: self.policy.is_external() };
            let result = match Message::parse(rest, peering) {
                Ok(None) => return connection.partial = rest.to_vec(),
                Ok(Some((message, len))) => {
                    rest = &rest[len..];
                    self.handle_message(now, side, message, shared)
                }
                Err(reset) => {
                    let error = format!("{reset}; capture the session and report it to its vendor");
                    Err(Ending::error(reset.notification, error))
                }
            };
            if let Err(ending) = result {
                self.close(now, side, ending, shared);
            }
        }
    }

    fn handle_message(
        &mut self,
        now: Time,
        side: usize,
        message: Message,
        shared: &mut Shared,
    ) -> Result<(), Ending> {
        let Some(connection) = &mut self.connections[side] else { return Ok(()) };
        connection.hear(now);
        match (&mut connection.state, message) {
            (_, Message::Notification(notification)) => {
                let error = (!notification.is(&Notification::COLLISION))
                    .then(|| format!("it ended the session: {notification}; see its log"));
                return Err(Ending { notification: None, error, is_silent: false });
            }
            (State::OpenSent, Message::Open(open)) => self.handle_open(now, side, open, shared)?,
            (&mut State::OpenConfirm(open), Message::Keepalive) => {
                self.establish(now, side, open, shared);
            }
            (State::Established(_), Message::Keepalive | Message::RouteRefresh { evpn: false }) => {
            }
            (State::Established(session), Message::RouteRefresh { evpn: true }) => {
                session.outbound.refresh(&shared.rib, &self.policy);
            }
            (State::Established(session), Message::Update(update)) => {
                if update.end_of_rib {
                    session.has_table = true;
                    self.stale.flush(&mut shared.rib);
                }
                self.handle_update(now, *update, shared);
            }
            (state, _) => {
                let notification = match state {
                    State::Connect | State::OpenSent => Notification::UNEXPECTED_IN_OPEN_SENT,
                    State::OpenConfirm(_) => Notification::UNEXPECTED_IN_OPEN_CONFIRM,
                    State::Established(_) => Notification::UNEXPECTED_IN_ESTABLISHED,
                };
                let error = "it sent a message out of turn; report it to its vendor";
                return Err(Ending::error(notification, error));
            }
        }
        Ok(())
    }

    fn handle_open(
        &mut self,
        now: Time,
        side: usize,
        open: Open,
        shared: &mut Shared,
    ) -> Result<(), Ending> {
        let Policy { us, peer_asn, .. } = self.policy;
        if open.asn != peer_asn {
            let error = format!("it is in AS {}, not in {peer_asn}; correct its asn", open.asn);
            return Err(Ending::error(Notification::BAD_PEER_AS, error));
        }
        if open.identifier == us.identifier && !self.policy.is_external() {
            let error = format!("it has our BGP identifier {}; give each its own", us.identifier);
            return Err(Ending::error(Notification::BAD_IDENTIFIER, error));
        }
        if !open.evpn {
            let error = "it does not offer L2VPN EVPN; activate that family for us in the peer";
            return Err(Ending::error(Notification::evpn_required(), error));
        }
        // RFC 4271 section 6.8, and RFC 6286 section 2.3 for equal identifiers.
        if self.connections[1 - side].as_ref().is_some_and(|it| !matches!(it.state, State::Connect))
        {
            let loser =
                if (us.identifier, us.asn) > (open.identifier, open.asn) { THEIRS } else { OURS };
            self.close(now, loser, Ending::orderly(Notification::COLLISION), shared);
        }
        if let Some(connection) = &mut self.connections[side] {
            connection.confirm(now, open);
        }
        Ok(())
    }

    fn establish(&mut self, now: Time, side: usize, open: Open, shared: &mut Shared) {
        self.close(now, 1 - side, Ending::orderly(Notification::COLLISION), shared);
        let Some(connection) = &mut self.connections[side] else { return };
        let (address, rib) = (self.config.address, &mut shared.rib);
        self.stale.handle_session(now, &open, rib);
        let source = rib.add_source(Some(address), open.identifier, self.policy.relation);
        let outbound = Outbound::new(rib, &self.policy, source, open.four_octet_as);
        connection.state =
            State::Established(Session { open, since: now, source, has_table: false, outbound });
        connection.hear(now);
        self.sessions += 1;
        info!("BGP peer {address} is up");
    }

    fn handle_update(&mut self, now: Time, mut update: Update, shared: &mut Shared) {
        let Some(source) = self.session().map(|session| session.source) else { return };
        Inbound::check(&mut update, &self.policy);
        self.inbound.note(now, self.config.address, &update, &mut shared.rejected);
        self.inbound.apply(update, &self.policy, source, &mut shared.rib);
        self.enforce_limit(now, shared);
    }

    pub fn enforce_limit(&mut self, now: Time, shared: &mut Shared) {
        let limit = self.config.max_routes;
        if self.session().is_some_and(|session| shared.rib.source(session.source).routes > limit) {
            let error =
                format!("it sent more than {limit} routes; raise max-routes, or filter them");
            let ending = || Ending::error(Notification::too_many_routes(limit), &error);
            self.close_all(now, ending, shared);
            self.idle_until = now + HOLD_DOWN;
        }
    }

    pub fn close_all(&mut self, now: Time, ending: impl Fn() -> Ending, shared: &mut Shared) {
        [OURS, THEIRS].into_iter().for_each(|side| self.close(now, side, ending(), shared));
        self.stale.flush(&mut shared.rib);
    }

    pub fn close(&mut self, now: Time, side: usize, ending: Ending, shared: &mut Shared) {
        let Some(Connection { id, state, greeting: mut farewell, .. }) =
            self.connections[side].take()
        else {
            return;
        };
        let connecting = matches!(state, State::Connect);
        if let Some(notification) = ending.notification.as_ref().filter(|_| !connecting) {
            notification.emit(&mut farewell);
        }
        shared.actions.push_back(Action::Close { id, farewell });
        // RFC 4271 section 10: jitter keeps two peers from colliding time after time.
        self.retry = now + shared.connect_retry.mul_f32(0.75 + shared.jitter.f32() / 4.0);
        if let State::Established(session) = state {
            match self.restart_time(&session).filter(|_| ending.is_silent) {
                Some(time) => {
                    self.stale.keep(session.source, now + time, &mut shared.rib);
                    let seconds = time.as_secs();
                    info!("BGP peer {} is down; it has {seconds} s to restart", id.peer);
                }
                None => {
                    self.stale.flush(&mut shared.rib);
                    shared.rib.lose(session.source);
                    info!("BGP peer {} is down", id.peer);
                }
            }
            shared.rib.abandon(session.outbound.sent);
        }
        // A peer may resolve a collision by just closing one of the two connections.
        let survivor =
            self.connections.iter().flatten().any(|it| matches!(it.state, State::OpenConfirm(_)));
        if let Some(text) = ending.error.filter(|_| !survivor) {
            self.report(LastError { at: now, text, connecting });
        }
    }

    fn report(&mut self, error: LastError) {
        let last = self.last_error.as_ref();
        let telling = |last: &LastError| !last.connecting && error.at < last.at + ERROR_PRECEDENCE;
        if error.connecting && last.is_some_and(telling) {
            return;
        }
        if last.is_none_or(|last| last.text != error.text) {
            warn!("BGP peer {}: {}", self.config.address, error.text);
        }
        self.last_error = Some(error);
    }
}
