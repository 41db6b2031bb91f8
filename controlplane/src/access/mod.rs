//! IGMP and MLD on the routed access ports.

mod lan;
mod protocol;

pub(crate) use protocol::Access;
