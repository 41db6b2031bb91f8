//! The one ICMP error that may answer a multicast packet (RFC 4443 section 2.4 (e.3)).

use std::net::IpAddr;

use crate::checksum::Sum;
use crate::ip::{self, Family, protocol};
use crate::qos::Class;

/// The smallest MTU of IPv6, which an error must fit.
const MINIMUM_MTU: usize = 1280;

/// The message Packet Too Big about `offender`, without its checksum (RFC 4443 section 3.2).
pub fn too_big_message(offender: &ip::Packet<'_>, mtu: u32) -> Option<Vec<u8>> {
    // An error never answers an error (section 2.4 (e.1)).
    let about_error = offender.payload().is_some_and(|upper| {
        upper.protocol == protocol::ICMPV6 && upper.bytes.first().is_none_or(|kind| *kind < 128)
    });
    if about_error || offender.source().is_ipv4() {
        return None;
    }
    let room = MINIMUM_MTU - Family::V6.header_len() - 8;
    let quoted = &offender.bytes[..offender.bytes.len().min(room)];
    Some([&[2, 0, 0, 0], &mtu.to_be_bytes(), quoted].concat())
}

/// The same as a whole packet from `source`.
pub fn packet_too_big(source: IpAddr, offender: &ip::Packet<'_>, mtu: u32) -> Option<Vec<u8>> {
    let mut message = too_big_message(offender, mtu).filter(|_| source.is_ipv6())?;
    let (destination, protocol) = (offender.source(), protocol::ICMPV6);
    let header = ip::Header {
        source,
        destination,
        protocol,
        ttl: 64,
        class: Class::CONTROL.0,
        router_alert: false,
    };
    let sum = Sum::pseudo_header(source, destination, protocol, message.len()).and(&message);
    message[2..4].copy_from_slice(&sum.checksum());
    Some(header.packet(&message))
}
