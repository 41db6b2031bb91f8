//! The rows of `show bgp`.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::keywords::keywords;

/// A BGP peer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Peer {
    pub address: IpAddr,
    pub asn: u32,
    pub state: PeerState,
    /// Its `profile` in the configuration.
    pub profile: String,
    pub reflector_client: bool,
    pub identifier: Option<Ipv4Addr>,
    pub uptime_seconds: Option<u64>,
    pub hold_seconds: Option<u64>,
    /// How often its session has come up.
    pub sessions: u64,
    /// How many of its routes this router holds.
    pub received: u32,
    pub received_by_type: BTreeMap<String, u32>,
    /// How many more are kept from before its graceful restart.
    #[serde(default)]
    pub stale: u32,
    /// Whether it has said that it has sent all its routes.
    #[serde(default)]
    pub end_of_rib: bool,
    /// How many routes it has been sent.
    pub sent: usize,
    pub updates_received: u64,
    pub treated_as_withdrawn: u64,
    pub unknown_types: u64,
    pub discarded_attributes: u64,
    /// Routes that had passed this router before.
    pub looped: u64,
    /// Why a connection last failed.
    pub last_error: Option<String>,
    /// How long ago that was.
    pub last_error_seconds: Option<u64>,
    /// The last fault in an UPDATE that the session survived.
    pub last_route_error: Option<String>,
}

keywords! {
    /// RFC 4271 section 8.2.2, for the connection that has come furthest.
    PeerState {
        Idle = "idle",
        Active = "active",
        Connect = "connect",
        OpenSent = "open-sent",
        OpenConfirm = "open-confirm",
        Established = "established",
    }
}
