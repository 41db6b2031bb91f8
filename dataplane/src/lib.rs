//! The workers. They poll, run each burst to completion, and never lock, allocate or log.
//!
//! A burst moves from left to right, and no stage calls an earlier one. `pipeline` is the whole way.
//!
//! ```text
//! receive ─► unwrap ─► decide ─► replicate ─► transmit
//!                        │
//!                     verdict ──► punt, ledger, tap
//! ```

mod balance;
mod batch;
mod burst;
mod cache;
mod crew;
mod decide;
mod envelope;
mod fan_out;
mod ledger;
mod mailbox;
mod orders;
mod pass;
mod pipeline;
mod prefetch;
mod punt;
mod receive;
mod replicate;
mod spread;
mod tap;
mod transmit;
mod unwrap;
mod vectors;
mod verdict;
mod worker;

pub use crew::{Crew, Plan, Queues};
pub use vectors::Vectors;
pub use worker::Worker;
