//! Answering `bierd ping` and `bierd traceroute`. The client's thread decides what is sent when,
//! and the control core only sends each request and hands the replies back.

mod mtu;
mod ping;
mod session;
mod traceroute;

pub use ping::answer as ping;
pub use traceroute::answer as traceroute;
