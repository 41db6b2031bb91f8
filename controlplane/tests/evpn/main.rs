//! Broadcast domains across several routers, in virtual time.

mod foreign;
mod forwarding;
mod groups;
mod hosts;
mod network;
mod policy;
mod proxy;
mod reload;
mod segments;
mod simulation;
mod stations;
mod storms;
mod sync;
mod words;
