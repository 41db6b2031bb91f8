//! BGP for the family L2VPN/EVPN. [`Speaker`] is the protocol, with no sockets and no clock;
//! [`Transport`] gives it TCP connections.
//!
//! ```text
//! transport ─ speaker ─ peer ─ inbound ─ rib ─┬─ changes, for EVPN
//!                                             └─ journal ─ outbound ─ transport
//! ```

mod connection;
mod inbound;
mod outbound;
mod peer;
mod policy;
mod restart;
mod rib;
mod show;
mod speaker;
mod transport;
mod uplinks;

pub use connection::{Action, ConnectionId};
pub use inbound::Rejected;
pub use rib::{Change, Path};
pub use show::{PeerRow, PeerState};
pub use speaker::Speaker;
pub use transport::{Transport, TransportError};
pub(crate) use uplinks::Way;
