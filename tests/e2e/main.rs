//! The real binary in network namespaces, between unmodified Linux hosts. These tests need root.

#[path = "../../src/lab/namespace.rs"]
mod namespace;

mod commands;
mod edge;
mod frr;
mod lab;
mod net;
mod streams;
mod traffic;
mod underlay;
