//! LACP in the rows of `show segments`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wire::ethernet::MacAddr;

/// LACP on a segment's link (IEEE 802.1AX).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Lacp {
    /// This router's end.
    pub actor: LacpEnd,
    /// The other end, or null while none is known.
    pub partner: Option<LacpEnd>,
    /// How many LACPDUs and Markers, without the malformed ones.
    pub received: u64,
    pub sent: u64,
}

/// What one end of the link says of itself.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct LacpEnd {
    #[schemars(with = "String")]
    pub system_id: MacAddr,
    pub system_priority: u16,
    pub key: u16,
    pub port_number: u16,
    /// Those that are set of `active`, `fast`, `aggregation`, `in-sync`, `collecting`,
    /// `distributing`, `defaulted` and `expired`.
    pub state: Vec<String>,
}
