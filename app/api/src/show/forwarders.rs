//! The rows of `show forwarders`.

use std::net::IpAddr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wire::ethernet::MacAddr;

use crate::keywords::keywords;

/// A router in the election on a port's LAN: this one, or one that it hears there.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Forwarder {
    pub port: String,
    /// Whether it is this router.
    pub local: bool,
    /// That of its IGMP queries.
    pub address: IpAddr,
    #[schemars(with = "String")]
    pub mac: MacAddr,
    pub priority: u16,
    pub forwards: bool,
    pub state: ForwarderState,
    /// How many routers of the domain it has no path to.
    pub missing: u16,
    /// How many groups it knows members of.
    pub groups: u32,
}

keywords! {
    /// Anything but `ready` ranks a router lower than any priority would.
    ForwarderState {
        Ready = "ready",
        Draining = "draining",
        Learning = "learning",
        Isolated = "isolated",
        OneWay = "one-way",
        NoLink = "no-link",
    }
}
