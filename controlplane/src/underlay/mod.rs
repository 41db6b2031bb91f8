//! The routing underlay: which neighbours lead to each BFR-id (RFC 8279 section 4.1).

mod kernel;
mod neighbors;
mod netlink;
mod protocol;
mod routes;

pub(crate) use kernel::kernel_targets;
pub use kernel::{KernelHop, KernelRoutes};
pub(crate) use neighbors::{bier_mtu, tunnel};
pub use netlink::KernelWatch;
pub(crate) use protocol::Underlay;
pub(crate) use routes::{Routes, Unreachable, own_names};
