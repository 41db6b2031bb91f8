//! The rows of `api`, made from the control plane's views and the workers' counters, in a file for
//! each protocol. `show`, `top` and the metrics all read these.
//!
//! A function that takes the `Router` runs on the control core. One that takes `Running` visits the
//! control core for a page or a snapshot at a time, so that a long listing never holds it up.

pub mod bfd;
pub mod bgp;
pub mod bier;
pub mod config;
pub mod counters;
pub mod events;
pub mod evpn;
pub mod explain;
pub mod flows;
pub mod forwarders;
pub mod isis;
mod lacp;
pub mod latency;
pub mod membership;
pub mod ports;
