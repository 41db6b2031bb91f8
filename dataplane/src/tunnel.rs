//! The end of a tunnel in UDP: what it carries, once its headers have been checked.

use std::net::IpAddr;

use tables::{Drop, Fabric, Tunnel};
use wire::ip;
use wire::udp::Datagram;

/// A VXLAN packet out of UDP.
#[derive(Clone, Copy)]
pub(crate) struct Vxlan<'p> {
    pub from: IpAddr,
    pub to: IpAddr,
    /// From the VXLAN header on.
    pub bytes: &'p [u8],
}

#[inline(always)]
pub(crate) fn vxlan<'p>(ip: &ip::Packet<'p>, udp: &Datagram<'p>) -> Result<Vxlan<'p>, Drop> {
    // A zero checksum is accepted in either family (RFC 7348 section 5).
    if udp.has_checksum() && !udp.is_intact(ip) {
        return Err(Drop::BadTunnelChecksum);
    }
    Ok(Vxlan { from: ip.source(), to: ip.destination(), bytes: udp.payload })
}

/// The packet in MPLS-in-UDP (RFC 7510), or `None` if no tunnel ends at its destination.
#[inline(always)]
pub(crate) fn mpls<'p>(
    fabric: &Fabric,
    ip: &ip::Packet<'p>,
    udp: &Datagram<'p>,
) -> Result<Option<&'p [u8]>, Drop> {
    let ends = Tunnel { remote: ip.source(), local: ip.destination() };
    if fabric.tunnels.binary_search(&ends).is_err() {
        let for_us = fabric.tunnels.iter().any(|tunnel| tunnel.local == ends.local);
        return if for_us { Err(Drop::UnknownTunnel) } else { Ok(None) };
    }
    if udp.is_intact(ip) { Ok(Some(udp.payload)) } else { Err(Drop::BadTunnelChecksum) }
}
