//! Messages as the workers hand them over and take them, and the checks on where they come from.

use std::net::IpAddr;

use tables::{Drop, Fabric, Target};
use wire::ethernet::MacAddr;
use wire::ip::{self, Family};
use wire::membership::{Message, Packet};

use crate::output::Output;

/// The longest IP header of a membership message: IPv6 with its Router Alert.
pub(crate) const IP_OVERHEAD: usize = 48;

pub(crate) fn send_on_link(
    port: &tables::Port,
    source: IpAddr,
    message: Message,
    out: &mut Output,
) {
    let packet = Packet::on_link(source, message);
    send_to_group(port, packet.destination, &packet.emit(), out);
}

pub(crate) fn send_to_group(port: &tables::Port, group: IpAddr, packet: &[u8], out: &mut Output) {
    let header = port.header(MacAddr::of_group(group), Family::of(group).ethertype());
    out.send(Target::Port(port.id), header.frame(packet));
}

/// The IP packet that a worker has handed over.
pub(crate) fn ip_packet(bytes: &[u8]) -> Result<ip::Packet<'_>, Drop> {
    let family =
        if bytes.first().is_some_and(|first| first >> 4 == 6) { Family::V6 } else { Family::V4 };
    ip::Packet::parse(family, bytes).map_err(|_| Drop::MalformedMembership)
}

pub(crate) fn parse(packet: &ip::Packet<'_>) -> Result<Packet, Drop> {
    Packet::parse(packet).map_err(|error| match error {
        wire::Error::Type => Drop::UnknownMembership,
        _ => Drop::MalformedMembership,
    })
}

/// Parses a message from outside the bridges, and takes out the groups that no member may ask for
/// (BMLD section 5.1).
pub(crate) fn parse_routed(
    bytes: &[u8],
    fabric: &Fabric,
    out: &mut Output,
) -> Result<Packet, Drop> {
    let mut packet = parse(&ip_packet(bytes)?)?;
    let reserved = |group| ip::is_routable_group(group) && fabric.is_control_group(group);
    match &mut packet.message {
        Message::OlderReport(_, group) if reserved(*group) => return Err(Drop::RefusedGroup),
        Message::Report(records) => {
            let refused = records.extract_if(.., |record| reserved(record.group)).count();
            out.drops[Drop::RefusedGroup].add(refused as u64);
        }
        _ => {}
    }
    Ok(packet)
}

/// RFC 9777 sections 5.1.14, 5.2.14 and 7.4. For IGMP, real equipment leaves out the Router Alert
/// and reports from other subnets, so only the TTL is checked.
pub(crate) fn check_on_link(packet: &Packet) -> Result<(), Drop> {
    match packet.source {
        IpAddr::V6(source) if source.is_unspecified() => Err(Drop::UnspecifiedSource),
        IpAddr::V6(_) if !is_link_local(packet.source) || !packet.router_alert => {
            Err(Drop::OffLinkMembership)
        }
        _ if packet.ttl != 1 || packet.source.is_multicast() => Err(Drop::OffLinkMembership),
        _ => Ok(()),
    }
}

pub(crate) fn is_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
}
