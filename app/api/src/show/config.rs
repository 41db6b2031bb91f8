//! The row of `show config`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The running configuration with its defaults. `bierd generate schema` describes its keys.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RunningConfig(pub serde_json::Map<String, serde_json::Value>);
