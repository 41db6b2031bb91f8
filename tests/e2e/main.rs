//! The real binary in network namespaces, between unmodified Linux hosts. These tests need root.

#[path = "../../app/lab/src/namespace.rs"]
mod namespace;

mod bench;
mod bfd;
mod commands;
mod diagnosis;
mod doctor;
mod echo;
mod edge;
mod fabric;
mod flooding;
mod following;
mod frr;
mod interfaces;
mod interop;
mod isis;
mod lab;
mod metrics;
mod missing;
mod multihoming;
mod net;
mod operating;
mod package;
mod pairs;
mod pes;
mod policy;
mod ports;
mod proxy;
mod released;
mod reload;
mod schema;
mod segment_links;
mod soak;
mod storms;
mod streams;
mod traffic;
mod underlay;
mod vdevs;
