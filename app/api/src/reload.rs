//! What `bierd reload` reports.

pub use config::KeyChange;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// What a reload has changed, or would.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Reloaded {
    pub changes: Vec<String>,
    pub warnings: Vec<String>,
    /// The keys behind the `changes`.
    #[serde(default)]
    pub keys: Vec<KeyChange>,
}
