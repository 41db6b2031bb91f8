//! The row of `show counters`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::drops::Drops;

/// Where every packet ended: `received` and `originated` add up to `forwarded`, `delivered`,
/// `to_control` and `dropped`. For one port, what is not counted by device is null.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Counters {
    pub received: u64,
    pub sent: u64,
    pub uptime_ns: u64,
    pub originated: Option<u64>,
    pub forwarded: Option<u64>,
    pub delivered: Option<u64>,
    pub to_control: Option<u64>,
    /// Whole packets that a worker dropped.
    pub dropped: u64,
    /// Every reason, also those of copies, of the control core and of devices.
    pub drops: Drops,
    pub buffers: usize,
    pub buffers_in_use: usize,
    /// How long ago `bierd clear counters` set these counts to zero, if it has.
    #[serde(default)]
    pub cleared_seconds: Option<u64>,
}
