//! BIER Multicast Listener Discovery (draft-ietf-bier-mld-01).
//!
//! The egress routers are the hosts of one large link, and the ingress routers its queriers.

mod instance;
mod protocol;

pub(crate) use instance::Instance;
pub(crate) use protocol::Bmld;
