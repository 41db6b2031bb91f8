//! Broadcast domains: EVPN (RFC 7432, 8365) with the IGMP and MLD proxy (RFC 9251), or with floods
//! that a BMLD group carries.
//!
//! Routes come in through [`import`], and reports through a [`circuit`]. Either marks [`groups`] or
//! [`stations`] of a [`bridge`] as changed; settling then works out the [`entries`] and our routes.

mod bindings;
mod bridge;
mod bridges;
mod circuit;
mod domain;
mod election;
mod entries;
mod flush;
mod forwarder;
mod groups;
mod import;
mod interest;
mod pes;
mod protocol;
mod proxy;
mod reachability;
mod routers;
mod routes;
mod segment;
mod shared;
mod statics;
mod stations;
mod sync;
mod vote;
mod vteps;

pub(crate) use bridge::Bridge;
pub(crate) use circuit::Circuit;
pub(crate) use interest::Interest;
pub(crate) use pes::Pe;
pub(crate) use protocol::Evpn;
pub(crate) use segment::Segment;
pub(crate) use stations::Record;
