//! The management socket. A client sends one line of JSON, and gets lines of JSON back.

mod client;
mod evpn;
mod server;
mod state;

pub use client::{ask, follow, rows};
use serde::{Deserialize, Serialize};
use serde_json::Value;
pub use server::{Listener, Rows, serve};

use crate::cli::Query;
use crate::diagnosis::{capture, explain, top, trace};

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Request {
    Show(Query),
    Reload { dry_run: bool },
    Explain(explain::Query),
    Trace(trace::Query),
    Capture(capture::Query),
    Top(top::Query),
}

/// Any number of rows, and then the end or an error.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Reply<T = Value> {
    Row(T),
    End,
    Error(String),
}
