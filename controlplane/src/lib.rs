//! The control core. [`Router`] is the protocols, as state machines with no sockets and no clock;
//! [`ControlCore`] is the event loop that gives them packets and time, and publishes their tables.
//!
//! A join moves forward through the modules:
//!
//! ```text
//! event_loop ─ router ─┬─ access ─┬─ membership::querier ─ flows ─┬─ the flow table
//!                      ├─ bmld ───┘                               └─ membership::host ─ reports
//!                      └─ evpn ─ membership::querier ─┬─ the bridges' tables
//!                                                     └─ bgp
//! ```

mod access;
pub mod bgp;
mod bmld;
mod event_loop;
mod evpn;
pub mod explain;
mod fabric;
mod flows;
mod membership;
mod output;
mod reconfigure;
mod router;
pub mod show;
pub mod sizes;
mod slab;
mod time;
mod underlay;
mod worklist;

pub use event_loop::{ControlCore, Handle, Twin};
pub use fabric::Hardware;
pub use reconfigure::Prepared;
pub use router::Router;
pub use time::Time;
pub use underlay::{KernelHop, KernelRoutes, KernelWatch};
