//! `[bfd]`.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::document::Findings;
use crate::values::Interval;

/// The timers of every session (RFC 5880 section 6.8.1).
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Bfd {
    pub interval: Interval,
    pub multiplier: u8,
}

impl Default for Bfd {
    fn default() -> Self {
        Self { interval: Interval(Duration::from_millis(50)), multiplier: 3 }
    }
}

impl Bfd {
    /// Checks these timers as a file's `[bfd]` section.
    pub fn check(&self, found: &mut Findings) {
        if !(Duration::from_millis(10)..=Duration::from_secs(60)).contains(&self.interval.0) {
            let message = format!("interval cannot be {}; use 10ms to 60s", self.interval);
            found.error("bfd.interval", message);
        }
        if self.multiplier == 0 {
            found.error("bfd.multiplier", "multiplier cannot be 0; use 1 to 255");
        }
    }
}
