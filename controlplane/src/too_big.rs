//! Telling the sender of an IPv6 packet that it was too big (RFC 4443 section 3.2).

use tables::{Drop, LaneKind, Note, Target};
use wire::ethernet;
use wire::ip::{self, Family};

use crate::protocol::{Changed, Context, Protocol, Received};

#[derive(Default)]
pub(crate) struct TooBig;

impl Protocol for TooBig {
    fn takes(&self, packet: &Received<'_>) -> bool {
        packet.kind == LaneKind::TooBig
    }

    /// The worker has counted the packet, whether or not it can be answered.
    fn handle_packet(
        &mut self,
        cx: &mut Context<'_>,
        packet: &Received<'_>,
    ) -> Result<Changed, Drop> {
        if let Some(frame) = answer(cx, packet) {
            cx.out.send(Target::Port(packet.port.id), frame);
        }
        Ok(Changed::empty())
    }
}

/// The answer goes through the station that the packet came from.
fn answer(cx: &Context<'_>, packet: &Received<'_>) -> Option<Vec<u8>> {
    let Received { port, note: Note::Mtu(mtu), .. } = *packet else { return None };
    let (frame, bytes) = ethernet::Header::parse(packet.bytes).ok()?;
    if frame.source.is_multicast() {
        return None;
    }
    let offender = ip::Packet::parse(Family::V6, bytes).ok()?;
    let addresses = cx.ports.section(port.id)?.addresses.iter().map(ipnet::IpNet::addr);
    let source = addresses
        .chain(cx.config.router.address(Family::V6))
        .find(|address| address.is_ipv6() && ip::is_routable_source(*address))
        .unwrap_or(port.mac.link_local().into());
    let error = wire::icmp::packet_too_big(source, &offender, mtu as u32)?;
    Some(port.header(frame.source, frame.ethertype).frame(&error))
}
