//! The control core. [`Router`] is the protocols, as state machines with no sockets and no clock;
//! [`ControlCore`] is the event loop that gives them packets and time, and publishes their tables.
//!
//! A join moves forward through the modules:
//!
//! ```text
//! event_loop ─ router ─┬─ access ─┬─ membership::querier ─ flows ─┬─ the flow table
//!                      └─ bmld ───┘                               └─ membership::host ─ reports
//! ```

mod access;
pub mod bgp;
mod bmld;
mod event_loop;
mod flows;
mod membership;
mod output;
mod router;
pub mod show;
mod time;
mod underlay;

pub use event_loop::{ControlCore, Handle, Twin};
pub use router::{DeviceFacts, Hardware, Router};
pub use time::Time;
pub use underlay::{KernelHop, KernelRoutes, KernelWatch};
