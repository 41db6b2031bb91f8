//! The rows of `show bift` and `show flows`.

use std::net::IpAddr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wire::bier::{self, BfrIds};
use wire::ethernet::MacAddr;

use crate::keywords::keywords;

/// The BFR-ids of one set that share a neighbour, or a reason for having none.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct BiftEntry {
    pub subdomain: u8,
    /// The BitString's length in bits.
    pub bsl: usize,
    pub encapsulation: Encapsulation,
    pub set: usize,
    /// This router's BIFT-id for the set.
    pub bift_id: u32,
    #[schemars(with = "String")]
    pub bfr_ids: BfrIds,
    /// Whether the BFR-id is this router's own.
    pub local: bool,
    pub port: Option<String>,
    #[schemars(with = "Option<String>")]
    pub mac: Option<MacAddr>,
    /// The far end of MPLS-in-UDP.
    pub tunnel: Option<IpAddr>,
    /// The neighbour's BIFT-id for the set.
    pub out_bift_id: Option<u32>,
    /// Why there is no path.
    pub unreachable: Option<String>,
    /// The copies made for the neighbour, in all sets.
    pub neighbor_copies: Option<u64>,
}

keywords!(Encapsulation { Mpls = "mpls", Ethernet = "ethernet" });

impl From<bier::Encapsulation> for Encapsulation {
    fn from(encapsulation: bier::Encapsulation) -> Self {
        match encapsulation {
            bier::Encapsulation::Mpls => Self::Mpls,
            bier::Encapsulation::Ethernet => Self::Ethernet,
        }
    }
}

/// Where a source and group are sent.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Flow {
    pub bridge: Option<String>,
    /// Null stands for any source.
    pub source: Option<IpAddr>,
    pub group: IpAddr,
    pub ports: Vec<String>,
    #[schemars(with = "String")]
    pub bfr_ids: BfrIds,
    pub bit_strings: Vec<BitString>,
    /// The PEs that get a VXLAN copy each.
    pub vteps: Vec<IpAddr>,
    /// Those that have come for this entry since it was made, whatever became of them.
    #[serde(default)]
    pub packets: u64,
    /// Of their IP packets.
    #[serde(default)]
    pub bytes: u64,
    #[serde(default)]
    pub last_packet_ago_ms: Option<u64>,
    /// Why the last packet went nowhere, if it did not.
    #[serde(default)]
    pub last_drop: Option<String>,
    /// For a group of `[redundancy]`, one for each source that has sent lately.
    #[serde(default)]
    pub ingresses: Vec<Ingresses>,
}

/// The ingress routers of one source, by their BFR-ids. 0 stands for a port of this router.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Ingresses {
    pub source: Option<IpAddr>,
    pub chosen: u16,
    /// Null while no other one sends.
    pub standby: Option<u16>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct BitString {
    pub subdomain: u8,
    pub set: u8,
    #[schemars(with = "String")]
    pub bfr_ids: BfrIds,
    /// In hexadecimal, as on the wire.
    #[serde(with = "hex")]
    #[schemars(with = "String")]
    pub bits: Vec<u8>,
}
