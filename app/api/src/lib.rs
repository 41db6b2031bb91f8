//! The management protocol. A client sends one line of JSON to the router's socket, and gets lines
//! of JSON back. Both ends use the types of this crate, whose field names and order are the JSON's.
//!
//! A client and a router of different releases understand each other, as long as:
//!
//! - a new field is an `Option` or has `#[serde(default)]`, since the older end does not send it;
//! - a set of words is made with `keywords!`, and a tagged enum has a variant for unknown tags;
//! - no type refuses unknown fields.

#![forbid(unsafe_code)]

pub mod capture;
pub mod clear;
pub mod client;
pub mod doctor;
pub mod drain;
pub mod drops;
pub mod echo;
pub mod explain;
mod keywords;
pub mod log;
mod message;
pub mod reload;
pub mod show;
pub mod top;
pub mod trace;
pub mod watch;

pub use config::DEFAULT_SOCKET;
pub use message::{Reply, Request};
