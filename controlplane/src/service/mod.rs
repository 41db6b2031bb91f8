//! Whether the link to a multi-homed segment is in service: [`Lacp`] must have bundled it, and the
//! PE must not be cut off from the core.
//!
//! To every other protocol, a link that is out of service is a link that is down.

mod isolation;
mod lacp;
mod protocol;
#[cfg(test)]
mod tests;

pub use isolation::Isolated;
pub use lacp::{Lacp, Unbundled};
pub use protocol::Outage;
pub(crate) use protocol::Service;
