//! IS-IS at level 2 on point-to-point links (ISO 10589), and the BIER that it signals (RFC 8401).
//!
//! ```text
//! protocol ─ instance ─┬─ update ─┬─ circuit ─ adjacency, flooding     the update process:
//!                      │          └─ origin                            hellos and LSPs
//!                      │                      database
//!                      └─ decision ─┬─ domain ─ advertisement          the decision process:
//!                                   ├─ routes                          BIER's paths, IP's routes
//!                                   └─ paths ─ graph
//! ```

mod adjacency;
mod advertisement;
mod circuit;
mod complaint;
mod database;
mod decision;
mod domain;
mod flooding;
mod graph;
mod instance;
mod origin;
mod paths;
mod protocol;
mod routes;
mod settings;
pub mod show;
mod throttle;
mod update;

pub(crate) use domain::{NoPath, Ways};
pub(crate) use protocol::Isis;
pub use routes::{Gateway, IsisRoute, IsisRoutes};
