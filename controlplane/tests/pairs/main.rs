//! Whole networks with pairs of routers, in virtual time.
//!
//! ```text
//!            ┌─ 1 ─┬─ spine 0 ─┬─ 3 ─┐
//!  LAN 0 ────┤     │           │     ├──── LAN 1
//!            └─ 2 ─┴─ spine 1 ─┴─ 4 ─┘
//!                        └─ 5 ──────────── LAN 2
//! ```
//!
//! Each router has a link to each spine. The routers are the real control plane; the spines, the
//! switches, the hosts and the workers are models.

mod delivery;
mod design;
mod failures;
mod history;
mod lan;
mod network;
