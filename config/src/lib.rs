//! The configuration file: its schema, and the checks that need no privileges and no devices.

#![forbid(unsafe_code)]

mod bfd;
mod bgp;
mod bridge;
mod defaults;
mod difference;
mod document;
mod isis;
mod json_schema;
mod lacp;
mod load;
mod membership;
mod overlay;
mod port;
mod qos;
mod redundancy;
mod router;
mod schema;
mod secret;
mod ssm;
mod subdomain;
#[cfg(test)]
mod tests;
mod validate;
mod value_schema;
mod values;
mod vocabulary;

pub use bfd::Bfd;
pub use bgp::{Bgp, Peer, Profile};
pub use bridge::{Attachment, Bridge, DfAlgorithm, ImportTarget, Join, RedundancyMode, Segment};
pub use difference::{Difference, KeyChange};
pub use document::{Document, Error, Findings};
pub use isis::Isis;
pub use json_schema::json_schema;
pub use lacp::{Lacp, LacpRate};
pub use load::Checked;
pub use membership::{Membership, Timers};
pub use overlay::{Bmld, Flow};
pub use port::{DEFAULT_ACCESS_MTU, Device, MAX_DEVICES, MAX_MTU, Port};
pub use qos::Qos;
pub use redundancy::Redundancy;
pub use router::{DEFAULT_SOCKET, Dpdk, Limits, Management, Router};
pub use schema::Config;
pub use secret::Secret;
pub use ssm::SsmMap;
pub use subdomain::{Neighbor, Subdomain};
pub use values::*;
