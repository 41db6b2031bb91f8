//! MPLS-in-UDP (RFC 7510), across routers that do not know BIER.

use tables::{Drop, Fabric, Port, Tunnel};
use wire::checksum::Sum;
use wire::ethernet;
use wire::ip::{self, Family, protocol};
use wire::udp::{self, Datagram};

/// Writes the IP and UDP headers at the start of `out`, whose rest and `payload` they carry.
pub(crate) fn encapsulate(ends: Tunnel, port: u16, entropy: u32, out: &mut [u8], payload: &[u8]) {
    let (source, destination, protocol) = (ends.local, ends.remote, protocol::UDP);
    let header =
        ip::Header { source, destination, protocol, ttl: 64, class: 0, router_alert: false };
    let (ip, datagram) = out.split_at_mut(header.size());
    let len = datagram.len() + payload.len();
    header.write(ip, len);
    // Fourteen bits of entropy, in the range of ephemeral ports (section 3).
    let source_port = 0xc000 | (entropy ^ entropy >> 14) as u16;
    let udp = udp::header(source_port, port, len - udp::HEADER_LEN);
    datagram[..udp::HEADER_LEN].copy_from_slice(&udp);
    // IPv6 has no header checksum, so it needs UDP's (section 3.1).
    if source.is_ipv6() {
        let sum = Sum::pseudo_header(source, destination, protocol, len).and(datagram).and(payload);
        datagram[6..8].copy_from_slice(&udp::checksum(sum));
    }
}

/// The bytes before and behind the MPLS packet in `frame`'s payload, or `None` if the frame is not
/// of a tunnel to this router.
#[inline(never)]
pub(crate) fn decapsulate(
    fabric: &Fabric,
    port: &Port,
    frame: &ethernet::Frame<'_>,
) -> Option<Result<(usize, usize), Drop>> {
    let family =
        Family::from_ethertype(frame.ethertype).filter(|_| frame.destination() == port.mac)?;
    let packet = ip::Packet::parse(family, frame.payload).ok()?;
    let datagram = Datagram::parse(&packet).filter(|udp| udp.destination_port == udp::MPLS_PORT)?;
    let ends = Tunnel { remote: packet.source(), local: packet.destination() };
    if fabric.tunnels.binary_search(&ends).is_err() {
        let for_us = fabric.tunnels.iter().any(|tunnel| tunnel.local == ends.local);
        return for_us.then_some(Err(Drop::UnknownTunnel));
    }
    if !datagram.is_intact(&packet) {
        return Some(Err(Drop::BadTunnelChecksum));
    }
    Some(Ok((
        packet.bytes.len() - datagram.payload.len(),
        frame.payload.len() - packet.bytes.len(),
    )))
}
