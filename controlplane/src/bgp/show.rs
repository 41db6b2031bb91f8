//! The peers, as `bierd show bgp` gives them. The field names are the JSON's.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use config::Profile;
use serde::Serialize;
use wire::bgp::evpn::route_type;
use wire::keywords;

use super::connection::State;
use super::peer::Peer;
use super::rib::Rib;
use crate::time::Time;

/// RFC 4271 section 8.2.2, for the connection that has come furthest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum PeerState {
    Idle,
    Active,
    Connect,
    OpenSent,
    OpenConfirm,
    Established,
}
keywords!(PeerState {
    Idle = "idle",
    Active = "active",
    Connect = "connect",
    OpenSent = "open-sent",
    OpenConfirm = "open-confirm",
    Established = "established",
});

#[derive(Debug, Serialize)]
pub struct PeerRow {
    pub address: IpAddr,
    pub asn: u32,
    pub state: PeerState,
    pub profile: Profile,
    pub reflector_client: bool,
    pub identifier: Option<Ipv4Addr>,
    pub uptime_seconds: Option<u64>,
    pub hold_seconds: Option<u64>,
    /// How often it has come up.
    pub sessions: u64,
    pub received: u32,
    pub received_by_type: BTreeMap<&'static str, u32>,
    /// Routes from before its graceful restart that it has not sent again.
    pub stale: u32,
    /// Whether it has said that it has sent all its routes.
    pub end_of_rib: bool,
    pub sent: usize,
    pub updates_received: u64,
    pub treated_as_withdrawn: u64,
    pub unknown_types: u64,
    pub discarded_attributes: u64,
    /// Routes that had been here before.
    pub looped: u64,
    /// Why a connection last failed, and how long ago.
    pub last_error: Option<String>,
    pub last_error_seconds: Option<u64>,
    /// The last fault in an UPDATE that the session survived.
    pub last_route_error: Option<String>,
}

impl PeerRow {
    pub(super) fn new(now: Time, peer: &Peer, rib: &Rib) -> Self {
        let (session, inbound) = (peer.session(), &peer.inbound);
        let connections = || peer.connections.iter().flatten();
        let states = connections().map(|connection| match connection.state {
            State::Connect => PeerState::Connect,
            State::OpenSent => PeerState::OpenSent,
            State::OpenConfirm(_) => PeerState::OpenConfirm,
            State::Established(_) => PeerState::Established,
        });
        let waiting = if now < peer.idle_until { PeerState::Idle } else { PeerState::Active };
        let source = session.map(|session| rib.source(session.source));
        let counts = source.iter().flat_map(|source| (0..).zip(source.routes_by_type));
        let counts = counts.filter(|(_, count)| *count > 0);
        let established = connections().find(|connection| connection.session().is_some());
        Self {
            address: peer.config.address,
            asn: peer.policy.peer_asn,
            state: states.max().unwrap_or(waiting),
            profile: peer.config.profile,
            reflector_client: peer.config.reflector_client,
            identifier: session.map(|session| session.open.identifier),
            uptime_seconds: session.map(|session| (now - session.since).as_secs()),
            hold_seconds: established.map(|connection| connection.hold_time.as_secs()),
            sessions: peer.sessions,
            received: source.map_or(0, |source| source.routes),
            received_by_type: counts.map(|(kind, count)| (route_type::name(kind), count)).collect(),
            stale: peer.stale.len(rib),
            end_of_rib: session.is_some_and(|session| session.has_table),
            sent: session.map_or(0, |session| session.outbound.sent.len()),
            updates_received: inbound.updates,
            treated_as_withdrawn: inbound.treated_as_withdrawn,
            unknown_types: inbound.unknown_types,
            discarded_attributes: inbound.discarded_attributes,
            looped: inbound.looped,
            last_error: peer.last_error.as_ref().map(|error| error.text.clone()),
            last_error_seconds: peer.last_error.as_ref().map(|error| (now - error.at).as_secs()),
            last_route_error: inbound.last_fault.map(|(key, fault)| match key {
                Some(key) => format!("{key}: {fault}"),
                None => fault.to_string(),
            }),
        }
    }
}
