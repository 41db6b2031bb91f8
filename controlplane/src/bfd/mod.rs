//! Bidirectional Forwarding Detection, in Asynchronous mode (RFC 5880, 5881 and 5883).
//!
//! A session fails if three packets are late, and a reload may keep the control core for longer
//! than that. So the sessions run on a thread of their own, over the kernel's UDP:
//!
//! ```text
//!  control core              │ the thread "bfd"
//!  protocol ── Wanted ──► mailbox ──► driver ─┬─ sessions ─ session
//!           ◄── Report ──    │                └─ sockets
//! ```

mod clients;
mod driver;
mod mailbox;
mod path;
mod protocol;
mod session;
mod sessions;
mod sockets;
#[cfg(test)]
mod tests;

pub use clients::Client;
pub use driver::Driver;
pub use mailbox::Mailbox;
pub use path::{Path, Via};
pub(crate) use protocol::Bfd;
pub use protocol::SessionRow;
pub use session::Status;
pub use sessions::Sessions;
