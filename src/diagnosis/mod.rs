//! `bierd explain`, `trace`, `capture` and `top`. Each module has its command's arguments, the
//! router's answer, and how that is printed.

pub mod capture;
mod decode;
pub mod explain;
pub mod top;
pub mod trace;
mod watch;

use crate::table::wrap;

/// Wraps `text` behind `label`, with its further lines under its first.
fn hanging(label: &str, text: &str) -> String {
    let indent = label.chars().count();
    format!("{label}{}\n", &wrap(indent, text)[indent..])
}

/// A list of BFR-ids that can be wrapped.
fn spaced(ids: &serde_json::Value) -> String {
    crate::show::text(ids).replace(',', ", ")
}
