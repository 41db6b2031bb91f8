//! IS-IS's routes in the kernel's table, so that BGP and tunnels work with no other daemon.
//!
//! The kernel may take long over a route, so the control core only leaves the newest routes in a
//! [`Feed`], and an [`Installer`] on another thread makes the table agree with them.

mod feed;
mod installer;
mod protocol;
mod table;

pub use feed::Feed;
pub use installer::Installer;
pub(crate) use protocol::Fib;
