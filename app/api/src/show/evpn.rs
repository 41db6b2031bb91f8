//! The rows of `show evpn`, `show segments` and `show macs`.

use std::net::IpAddr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wire::bgp::evpn::Esi;
use wire::bier::BfrId;
use wire::ethernet::MacAddr;

use super::lacp::Lacp;
use super::ports::Link;
use crate::keywords::keywords;

/// `show evpn` lists each bridge's other PEs, and then the routes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum EvpnRow {
    Pe(Pe),
    Route(Route),
    /// A kind of row that this release does not know.
    #[serde(other)]
    #[schemars(skip)]
    Unknown,
}

/// Another PE of a bridge.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Pe {
    pub bridge: String,
    pub address: IpAddr,
    /// Null while it has no usable IMET route.
    pub tunnel: Option<Tunnel>,
    #[schemars(with = "Option<u16>")]
    pub bfr_id: Option<BfrId>,
    pub vtep: Option<IpAddr>,
    /// Why VXLAN cannot be sent to it.
    pub vtep_unreachable: Option<String>,
    pub igmp_proxy: bool,
    pub mld_proxy: bool,
    pub smet_routes: u32,
}

keywords! {
    /// How floods and multicast reach a PE.
    Tunnel { Bier = "bier", Vxlan = "vxlan", Other = "other" }
}

/// An EVPN route. What its type does not have is null.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Route {
    pub route_type: u8,
    pub type_name: String,
    /// Its key, in words.
    pub route: String,
    pub bridge: Option<String>,
    /// Null for this router's own routes.
    pub peer: Option<IpAddr>,
    pub next_hop: Option<IpAddr>,
    pub source: Option<IpAddr>,
    pub group: Option<IpAddr>,
    /// The multicast flags of RFC 9251 section 9.1.
    pub flags: Option<u8>,
    #[schemars(with = "Option<String>")]
    pub mac: Option<MacAddr>,
    #[schemars(with = "Option<String>")]
    pub esi: Option<Esi>,
    pub tunnel: Option<Tunnel>,
    /// Why it has no effect.
    pub unused: Option<String>,
}

/// A station of a bridge.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Mac {
    pub bridge: String,
    #[schemars(with = "String")]
    pub mac: MacAddr,
    pub port: Option<String>,
    pub vteps: Vec<IpAddr>,
    /// Whether this router has seen it on one of its own ports.
    pub learnt: bool,
    /// Its MAC Mobility sequence number (RFC 7432 section 15).
    pub sequence: u32,
    /// Its IP addresses, in a bridge with `arp-suppression`.
    #[serde(default)]
    pub addresses: Vec<IpAddr>,
}

/// An Ethernet segment of this router.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Segment {
    #[schemars(with = "String")]
    pub esi: Esi,
    pub port: String,
    pub link: Link,
    /// The mode that its PEs have agreed on.
    pub mode: RedundancyMode,
    /// The algorithm that its PEs have agreed on, named as in the configuration.
    pub df_algorithm: String,
    /// Its PEs.
    pub members: Vec<IpAddr>,
    pub bridges: Vec<SegmentBridge>,
    /// Why LACP or core isolation keeps its link out of service, and what to do.
    #[serde(default)]
    pub out_of_service: Option<String>,
    /// Whether that is core isolation.
    #[serde(default)]
    pub isolated: bool,
    #[serde(default)]
    pub lacp: Option<Lacp>,
}

keywords!(RedundancyMode { AllActive = "all-active", SingleActive = "single-active" });

/// One bridge on a segment.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SegmentBridge {
    pub bridge: String,
    pub port: String,
    /// The Designated Forwarder.
    pub df: Option<IpAddr>,
    pub role: SegmentRole,
    pub joins: Vec<Join>,
}

keywords!(SegmentRole { Df = "df", NonDf = "non-df", Waiting = "waiting", Blocked = "blocked" });

/// A join that the PEs of a segment share (RFC 9251 section 6).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Join {
    pub source: Option<IpAddr>,
    pub group: Option<IpAddr>,
    pub flags: u8,
    /// The PE that heard it, or null for this one.
    pub learnt_from: Option<IpAddr>,
    /// Whether its PE has withdrawn it, and it is only kept until the hosts have answered.
    pub kept: bool,
}
