//! The rows of `show ports`.

use std::net::IpAddr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wire::ethernet::MacAddr;

use crate::drops::Drops;
use crate::keywords::keywords;

/// A port, or one VLAN of it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Port {
    pub name: String,
    pub bridge: Option<String>,
    /// Whether a multicast router is behind this port of a bridge.
    pub router_port: bool,
    pub role: PortRole,
    pub device: String,
    /// DPDK's driver.
    pub driver: String,
    pub vlan: Option<u16>,
    #[schemars(with = "String")]
    pub mac: MacAddr,
    pub mtu: usize,
    pub link: Link,
    /// Which frames the device takes, beside those for its own address.
    pub filter: ReceiveFilter,
    /// The name of its TAP twin.
    pub tap: Option<String>,
    pub igmp_querier: Option<IpAddr>,
    pub mld_querier: Option<IpAddr>,
    /// An untagged port's traffic includes that of its VLANs.
    pub rx_packets: u64,
    pub rx_bytes: u64,
    pub tx_packets: u64,
    pub tx_bytes: u64,
    /// How often its device was reset, or opened again on an interface that came back.
    #[serde(default)]
    pub resets: u64,
    /// The drops of its device, without the reasons that are zero.
    pub drops: Drops,
}

keywords!(PortRole { Core = "core", Access = "access" });
keywords!(ReceiveFilter {
    AllMulticast = "all-multicast",
    Promiscuous = "promiscuous",
    IfTrusted = "if-trusted",
    None = "none"
});
keywords!(Link { Up = "up", Down = "down" });

impl Link {
    pub fn new(up: bool) -> Self {
        if up { Self::Up } else { Self::Down }
    }
}
