//! The answer for the routed ports, or for one bridge.

use super::outcome::Outcome;
use super::request::Request;

/// The flow among the routed ports, or in one bridge.
#[derive(Debug, Default)]
pub struct Domain {
    pub bridge: Option<String>,
    pub requests: Vec<Request>,
    /// One for each way by which it can arrive.
    pub outcomes: Vec<Outcome>,
    /// Sentences about what else bears on the flow.
    pub notes: Vec<String>,
}
