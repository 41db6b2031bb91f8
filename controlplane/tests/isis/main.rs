//! IS-IS in virtual time: one router against a scripted neighbour, and whole networks of them.

mod adjacencies;
mod bier;
mod flooding;
mod histories;
mod model;
mod network;
mod node;
mod overlay;
mod peer;
mod repair;
