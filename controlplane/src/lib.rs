//! The control core. [`Router`] is the protocols, as state machines with no sockets and no clock;
//! [`ControlCore`] is the event loop that gives them packets and time, and publishes their tables.
//!
//! An input moves forward through the modules, and none calls back into an earlier one:
//!
//! ```text
//! event_loop ─ router ─ protocols ─┬─ access ─┬─ routed ─ demand ─ flows ── the flow table
//!                                  ├─ bmld ───┘
//!                                  ├─ evpn ─┬─ evpn::entries ────────────── the bridges' tables
//!                                  │        └─ bgp
//!                                  ├─ bfd, echo, fib, service
//!                                  ├─ isis ─────┐
//!                                  └─ underlay ─┴─ fabric ───────────────── ports and BIFTs
//! ```
//!
//! `show`, `explain` and `sizes` only read.

mod access;
pub mod bfd;
pub mod bgp;
mod bmld;
mod demand;
mod directory;
pub mod echo;
mod event_loop;
pub mod events;
mod evpn;
pub mod explain;
mod fabric;
pub mod fib;
mod flows;
mod interfaces;
mod interner;
pub mod isis;
mod membership;
mod numbering;
mod output;
mod ports;
mod prepared;
mod protocol;
mod protocols;
mod route_message;
mod routed;
mod router;
pub mod service;
pub mod show;
pub mod sizes;
mod slab;
mod static_flows;
mod time;
mod too_big;
mod transitions;
mod twin;
mod underlay;
mod worklist;

pub use bmld::{Duplicate, Stranger};
pub use event_loop::{ControlCore, Handle};
pub use interfaces::{Interface, Interfaces, read_interfaces};
pub use isis::{Gateway, IsisRoute, IsisRoutes};
pub use ports::Hardware;
pub use prepared::{Prepared, Section};
pub use protocol::{Clearing, Duty, Scope};
pub use router::Router;
pub use time::Time;
pub use twin::{Twin, TwinRelay};
pub use underlay::{KernelHop, KernelRoutes, KernelWatch};
