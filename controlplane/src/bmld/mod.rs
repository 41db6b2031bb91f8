//! BIER Multicast Listener Discovery (draft-ietf-bier-mld-01).
//!
//! The egress routers are the hosts of one large link, and the ingress routers its queriers. On a
//! link everyone hears everyone; here any two routers may be cut off from each other alone. So no
//! querier relies on another: see `heart` for the listener's part, and `listeners` for its own.

mod choices;
mod conflicts;
mod egresses;
mod heart;
mod inquiries;
mod instance;
mod listeners;
mod paths;
mod protocol;

pub use conflicts::{Duplicate, Stranger};
pub(crate) use egresses::Egresses;
pub(crate) use instance::Instance;
pub(crate) use protocol::Bmld;
