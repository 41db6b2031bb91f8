//! The commands that ask a running router and print its answer, and the probe. They know a router
//! only through `api`.
//!
//! With `--json` a command prints the router's rows as they came, so that the fields of a later
//! release are not lost. Otherwise it reads them as the types of `api`.

#![forbid(unsafe_code)]

pub mod capture;
pub mod clear;
pub mod doctor;
pub mod drain;
pub mod echo;
pub mod explain;
pub mod interruption;
pub mod probe;
pub mod reload;
pub mod show;
mod socket;
pub mod table;
pub mod text;
pub mod top;
pub mod trace;
mod watch;
