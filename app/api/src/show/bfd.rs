//! The rows of `show bfd`.

use std::net::IpAddr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::keywords::keywords;

/// A BFD session.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct BfdSession {
    pub peer: IpAddr,
    /// The port that the peer is on, if it is one hop away on one.
    pub port: Option<String>,
    /// Our address, if the session crosses routers (RFC 5883).
    pub local: Option<IpAddr>,
    /// Who uses it: `isis`, `neighbor` or `bgp`.
    pub clients: Vec<String>,
    pub state: BfdState,
    pub remote_state: BfdState,
    /// Why it is not up, and what to do.
    pub reason: Option<String>,
    /// For how long it has been up, or not.
    pub seconds: u64,
    /// The time between our packets, before jitter.
    pub interval_ms: u64,
    /// How long the peer may be silent. Zero until it has been heard.
    pub detection_ms: u64,
    pub discriminator: Option<u32>,
    pub remote_discriminator: Option<u32>,
    /// How often it went down from up, other than by the wish of either end.
    pub failures: u64,
    pub received: u64,
    pub sent: u64,
}

keywords! {
    /// RFC 5880 section 6.2.
    BfdState { AdminDown = "admin-down", Down = "down", Init = "init", Up = "up" }
}
