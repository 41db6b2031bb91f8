//! Ports on the kernel's interfaces, through DPDK's af_packet and af_xdp drivers, and the mending of
//! those drivers' quirks.

mod link;
mod packet_socket;
mod reception;
mod ring;
mod socket;
mod xdp;
mod xdp_program;

pub(crate) use link::KernelLink;
pub use link::{Attachment, Rings};
pub(crate) use reception::Reception;
pub use xdp::XdpObstacle;
