//! The way to a next hop, with all that the control core can work out about it in advance.

use std::net::IpAddr;

use wire::ethernet::MacAddr;
use wire::ip::Family;
use wire::tunnel;

use crate::port::Port;
use crate::way::Way;

/// The two ends of a tunnel in UDP.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tunnel {
    pub remote: IpAddr,
    pub local: IpAddr,
}

impl Tunnel {
    pub fn headers(self, port: u16) -> tunnel::Headers {
        tunnel::Headers::new(self.local, self.remote, port)
    }
}

/// A port and a next hop on it, with the finished headers that lead there.
#[derive(Clone, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct Output {
    /// The Ethernet header, padded so that one vector holds it.
    pub link: [u8; 32],
    pub way: Way,
    /// The bytes of the Ethernet header and the tunnel's together.
    pub outer_len: u8,
    pub tunnel: Option<tunnel::Headers>,
}

impl Output {
    pub(crate) fn direct(port: &Port, next_hop: MacAddr, ethertype: u16) -> Self {
        let (header, mut link) = (port.header(next_hop, ethertype), [0; _]);
        header.write(&mut link);
        Self { link, way: port.way, outer_len: header.size() as u8, tunnel: None }
    }

    pub(crate) fn tunnelled(port: &Port, next_hop: MacAddr, ends: Tunnel, udp_port: u16) -> Self {
        let direct = Self::direct(port, next_hop, Family::of(ends.remote).ethertype());
        let headers = ends.headers(udp_port);
        Self { outer_len: direct.outer_len + headers.size() as u8, tunnel: Some(headers), ..direct }
    }

    pub(crate) fn counted_for(mut self, neighbor: u16) -> Self {
        self.way.account.neighbor = neighbor;
        self
    }
}
