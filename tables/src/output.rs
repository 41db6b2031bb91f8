//! The way to a next hop, with all that the control core can work out about it in advance.

use std::net::IpAddr;

use wire::ethernet::MacAddr;
use wire::ip::Family;
use wire::tunnel;

use crate::port::{DeviceId, NO_PORT, Port, PortId};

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

/// Whose counters a frame goes into once it has left, beside its device's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(align(4))]
pub struct Account {
    /// A port on a VLAN, or else [`NO_PORT`].
    pub vlan_port: PortId,
    /// One of [`Counters::neighbors`](crate::Counters::neighbors), or else a number beyond them.
    pub neighbor: u16,
}

impl Account {
    /// The device's counters alone.
    pub const NONE: Self = Self { vlan_port: NO_PORT, neighbor: u16::MAX };

    #[inline(always)]
    pub fn of(port: &Port) -> Self {
        Self { vlan_port: if port.vlan.is_some() { port.id } else { NO_PORT }, ..Self::NONE }
    }
}

/// A port and a next hop on it, with the finished headers that lead there.
#[derive(Clone, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct Output {
    /// The Ethernet header, padded so that one vector holds it.
    pub link: [u8; 32],
    pub account: Account,
    /// The longest frame that the port carries.
    pub longest: u32,
    pub link_len: u8,
    /// The bytes of the Ethernet header and the tunnel's together.
    pub outer_len: u8,
    pub device: DeviceId,
    pub tunnel: Option<tunnel::Headers>,
}

impl Output {
    pub(crate) fn direct(port: &Port, next_hop: MacAddr, ethertype: u16) -> Self {
        let (header, mut link) = (port.header(next_hop, ethertype), [0; _]);
        header.write(&mut link);
        Self {
            link,
            account: Account::of(port),
            longest: (header.size() + port.mtu) as u32,
            link_len: header.size() as u8,
            outer_len: header.size() as u8,
            device: port.device,
            tunnel: None,
        }
    }

    pub(crate) fn tunnelled(port: &Port, next_hop: MacAddr, ends: Tunnel, udp_port: u16) -> Self {
        let direct = Self::direct(port, next_hop, Family::of(ends.remote).ethertype());
        let headers = ends.headers(udp_port);
        Self { outer_len: direct.link_len + headers.size() as u8, tunnel: Some(headers), ..direct }
    }

    pub(crate) fn counted_for(self, neighbor: u16) -> Self {
        Self { account: Account { neighbor, ..self.account }, ..self }
    }
}
