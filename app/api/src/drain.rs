//! What `bierd drain` answers.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Drained {
    /// False after `--undo`.
    pub draining: bool,
    /// The roles that the router still has, because no other took them.
    pub kept: Vec<Kept>,
    /// How long the handover took.
    pub milliseconds: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Kept {
    pub role: String,
    pub reason: String,
}
