//! Broadcast domains across several routers, in virtual time.

mod basic;
mod bindings;
mod designs;
mod exclusion;
mod fabrics;
mod foreign;
mod forwarding;
mod groups;
mod hosts;
mod log;
mod network;
mod policy;
mod preference;
mod proxy;
mod reachability;
mod reload;
mod segments;
mod service;
mod simulation;
mod snooping;
mod statics;
mod stations;
mod storms;
mod sync;
mod words;
