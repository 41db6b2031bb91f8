//! What `bierd doctor` finds.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    /// There is nothing to do.
    Ok,
    /// The router runs, but more slowly or less safely than it could.
    Warn,
    /// The router does not start, or a port does not work.
    Fail,
}

/// The outcome of one check.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Finding {
    pub check: String,
    pub verdict: Verdict,
    pub message: String,
    /// The remedy: commands for root's shell, in this order.
    pub commands: Vec<String>,
}

impl Finding {
    /// Adds a command to the remedy.
    pub fn run(&mut self, command: impl Into<String>) -> &mut Self {
        self.commands.push(command.into());
        self
    }
}

/// All that was found about one router's configuration.
pub struct Examination {
    pub router: String,
    pub findings: Vec<Finding>,
}
