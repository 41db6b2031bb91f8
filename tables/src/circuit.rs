//! What a port has as an attachment circuit of a bridge.

use std::net::IpAddr;

/// An index into [`Fabric::bridges`](crate::Fabric::bridges).
pub type BridgeId = u16;

/// What a bridge's port lets through. Only a multi-homed one is ever less than open.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Gate {
    /// Another PE is the active one of a single-active segment, or there is no link.
    Closed,
    /// The other PEs of the segment may not know of us yet.
    UnicastOnly,
    /// Another PE is the Designated Forwarder: nothing is flooded here from the core.
    LocalOnly,
    Open,
}

/// How a PE is known when its frames come from the core.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sender {
    BfirId(u16),
    Vtep(IpAddr),
}
