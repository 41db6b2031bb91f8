//! The rows of `show events`.

use std::net::IpAddr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::keywords::keywords;

/// Something that has happened at the router.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Event {
    /// In the form of RFC 3339.
    pub time: String,
    pub seconds_ago: u64,
    pub kind: EventKind,
    pub message: String,
    pub port: Option<String>,
    pub bridge: Option<String>,
    /// The host or router that joins or leaves, or the new querier.
    pub address: Option<IpAddr>,
    pub source: Option<IpAddr>,
    pub group: Option<IpAddr>,
}

keywords! {
    EventKind {
        Join = "join",
        Leave = "leave",
        /// Of a querier, or of a segment's forwarder.
        Election = "election",
        Path = "path",
        /// A line of the log, such as that a link, a session or a LAN's forwarder has changed.
        Notice = "notice",
        /// A warning or an error of the log.
        Warning = "warning",
    }
}
