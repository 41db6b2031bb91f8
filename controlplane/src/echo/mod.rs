//! BIER ping and traceroute (draft-ietf-bier-ping-23), whose sections the comments name.
//!
//! `responder` answers other routers. `initiator` makes our own requests, and hands the replies to
//! whoever asked: what is sent when is the caller's to decide.

mod initiator;
mod packet;
mod protocol;
mod responder;
mod scope;

pub use initiator::{Answer, Probe};
pub(crate) use protocol::Echo;
pub(crate) use scope::Paths;
pub use scope::{FirstHop, Scope};
