//! What a session watches. All who ask for one path share its session (RFC 5882 section 2).

use std::net::IpAddr;

use wire::bfd::{MULTIHOP_PORT, SINGLE_HOP_PORT};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Path {
    pub peer: IpAddr,
    pub via: Via,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Via {
    /// One hop, on the interface with this index (RFC 5881).
    Link(u32),
    /// Any number of hops, from this address of ours (RFC 5883 section 4.1).
    Routed(IpAddr),
}

impl Via {
    pub fn udp_port(self) -> u16 {
        match self {
            Self::Link(_) => SINGLE_HOP_PORT,
            Self::Routed(_) => MULTIHOP_PORT,
        }
    }
}
