//! Telling the sender of an IPv6 packet that it was too big (RFC 4443 section 3.2).

use std::collections::VecDeque;
use std::io;
use std::net::{IpAddr, SocketAddr};

use socket2::{Domain, Socket, Type};
use tables::{Drop, LaneKind, Note, Role, Target};
use wire::ethernet;
use wire::ip::{self, Family};

use crate::protocol::{Changed, Context, Protocol, Received};

/// How many errors may wait for the kernel. The workers ask for only a few a second.
const MOST_WAITING: usize = 64;

#[derive(Default)]
pub(crate) struct TooBig {
    for_kernel: VecDeque<RemoteError>,
}

/// An error for a sender beyond the BIER domain, to which only the kernel may have a route.
pub(crate) struct RemoteError {
    to: IpAddr,
    message: Vec<u8>,
}

impl RemoteError {
    /// The kernel adds the source and the checksum. A socket that stayed open would get a copy of
    /// all ICMPv6.
    pub fn send(&self) -> io::Result<()> {
        let kind = Type::RAW.nonblocking();
        let socket = Socket::new(Domain::IPV6, kind, Some(socket2::Protocol::ICMPV6))?;
        socket.send_to(&self.message, &SocketAddr::new(self.to, 0).into()).map(drop)
    }

    /// About a packet that came out of the domain.
    fn new(packet: &Received<'_>) -> Option<Self> {
        let Note::Mtu(mtu) = packet.note else { return None };
        let offender = ip::Packet::parse(Family::V6, packet.bytes).ok()?;
        let message = wire::icmp::too_big_message(&offender, mtu as u32)?;
        Some(Self { to: offender.source(), message })
    }
}

impl TooBig {
    pub fn poll_remote_error(&mut self) -> Option<RemoteError> {
        self.for_kernel.pop_front()
    }
}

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
        if matches!(packet.port.role, Role::Core { .. }) {
            if self.for_kernel.len() == MOST_WAITING {
                return Err(Drop::OutboxFull);
            }
            self.for_kernel.extend(RemoteError::new(packet));
        } else if let Some(frame) = answer(cx, packet) {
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
