//! BGP-4 messages (RFC 4271 section 4) for the one family L2VPN/EVPN (RFC 4760, RFC 7432).

mod as_path;
mod attribute_types;
mod attributes;
mod community;
mod emit;
pub mod evpn;
mod fault;
mod framing;
mod message;
mod notification;
mod open;
mod pmsi;
#[cfg(test)]
mod tests;
mod update;

pub use as_path::{AsPath, Segment, SegmentKind};
pub use attributes::{Attributes, Origin, Partial, RawAttribute};
pub use community::{DfElection, ExtendedCommunity, Spare};
pub use emit::{Announcer, emit_end_of_rib, emit_withdrawals};
pub use fault::{Fault, Reset};
pub use framing::{AS_TRANS, HEADER_LEN, MAX_LEN, PORT, Peering};
pub use message::{Message, emit_keepalive, emit_route_refresh};
pub use notification::Notification;
pub use open::{GracefulRestart, Open};
pub use pmsi::{PmsiTunnel, Tunnel};
pub use update::Update;
