//! The routed access ports: IGMP and MLD, and which router on a LAN forwards.
//!
//! ```text
//! protocol ─ roles ─┬─ election, hellos, survey, situation
//!                   └─ lan ─ advertiser
//! ```

mod advertiser;
mod election;
mod hellos;
mod lan;
mod protocol;
mod roles;
mod situation;
mod survey;

pub(crate) use protocol::Access;
