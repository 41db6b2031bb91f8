//! A line of the router's log, with `--log-format json`.

use schemars::JsonSchema;
use serde::Deserialize;

#[derive(Debug, Deserialize, JsonSchema)]
pub struct LogLine {
    /// The time, in the form of RFC 3339.
    pub timestamp: String,
    /// `ERROR`, `WARN`, `INFO` or `DEBUG`.
    pub level: String,
    pub message: String,
    /// The module that logged it. These names change between releases.
    pub target: String,
}
