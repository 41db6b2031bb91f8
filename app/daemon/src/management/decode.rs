//! A traced frame's headers, as the layers of `api`.

use api::trace;
use tables::tap::{Direction, Ip, Layer, Layers, Seen};
use tables::{Fabric, Subdomain};
use wire::bier::{self, Encapsulation};
use wire::ethernet;
use wire::ip::Family;
use wire::membership::{Message, Packet, RecordType, Version};

use super::legend::Legend;

/// How many records of a report, and sources of a record, are spelt out.
const MOST_LISTED: usize = 8;

pub fn frame(legend: &Legend, seen: &Seen, bytes: &[u8]) -> trace::Frame {
    let link = ethernet::Header::parse(bytes).ok().map(|(header, _)| header);
    let layer = |layer| match layer {
        Layer::Ethernet(ethernet::Header { source, destination, vlan, ethertype }) => {
            trace::Layer::Ethernet(trace::Ethernet { source, destination, vlan, ethertype })
        }
        Layer::Bier { encapsulation, header, bits } => {
            let table = match seen.direction {
                Direction::In if legend.is_core(seen.device) => {
                    own_table(&legend.fabric, encapsulation, header)
                }
                Direction::In => None,
                Direction::Out => {
                    link.and_then(|link| neighbors_table(&legend.fabric, link, header))
                }
            };
            trace::Layer::Bier(trace::Bier {
                encapsulation: encapsulation.into(),
                bift_id: header.bift_id(),
                ttl: header.ttl(),
                bsl: bits.len() * 8,
                entropy: header.entropy(),
                proto: header.proto(),
                bfir_id: header.bfir_id(),
                subdomain: table.map(|(subdomain, _)| subdomain.id),
                set: table.map(|(_, set)| set),
                bits: bier::ids_in(0, bits).collect(),
                bfr_ids: table.map(|(_, set)| bier::ids_in(set, bits).collect()),
            })
        }
        Layer::Ip(ip) => {
            let Ip { source, destination, ttl, protocol, .. } = ip;
            let header = trace::Ip { source, destination, ttl, protocol, message: membership(&ip) };
            if source.is_ipv4() { trace::Layer::Ipv4(header) } else { trace::Layer::Ipv6(header) }
        }
        Layer::Udp { source, destination } => trace::Layer::Udp { source, destination },
        Layer::Vxlan(vni) => trace::Layer::Vxlan { vni },
    };
    trace::Frame {
        port: legend.port_name(seen.device, link.and_then(|link| link.vlan)).to_owned(),
        bytes: seen.size,
        layers: Layers::new(bytes, seen.size).map(layer).collect(),
    }
}

fn own_table(
    fabric: &Fabric,
    encapsulation: Encapsulation,
    header: bier::Header,
) -> Option<(&Subdomain, usize)> {
    let (subdomain, _) = fabric.bift(encapsulation, header.bift_id())?;
    Some((subdomain, (header.bift_id() - subdomain.bift_id) as usize))
}

fn neighbors_table(
    fabric: &Fabric,
    link: ethernet::Header,
    header: bier::Header,
) -> Option<(&Subdomain, usize)> {
    let is_it = |to: &tables::Adjacency| {
        to.bift_id == header.bift_id() && to.next_hop.mac == link.destination
    };
    let has_it = |bift: &tables::Bift| bift.adjacencies().any(is_it);
    fabric.subdomains.iter().find_map(|each| Some((each, each.sets.iter().position(has_it)?)))
}

fn membership(ip: &Ip<'_>) -> Option<String> {
    let (family, packet) = (Family::of(ip.source), ip.membership().and(ip.packet())?);
    Some(match Packet::parse(&packet).map(|packet| packet.message) {
        Err(error) => format!("IGMP or MLD in which {error}"),
        Ok(Message::Query(query)) => {
            let group = query.group.map_or("every group".to_owned(), |group| group.to_string());
            format!("{} query for {group}", query.version.name(family))
        }
        Ok(Message::OlderReport(version, group)) => {
            format!("{} report for {group}", version.name(family))
        }
        Ok(Message::Leave(group)) => format!("{} leave of {group}", Version::V2.name(family)),
        Ok(Message::Report(records)) => {
            let records = records.iter().map(|record| {
                let kind = match record.kind {
                    RecordType::IsInclude => "IS_IN",
                    RecordType::IsExclude => "IS_EX",
                    RecordType::ToInclude => "TO_IN",
                    RecordType::ToExclude => "TO_EX",
                    RecordType::Allow => "ALLOW",
                    RecordType::Block => "BLOCK",
                };
                format!(
                    "{} {kind}({})",
                    record.group,
                    first_few(record.sources.iter().map(ToString::to_string))
                )
            });
            format!("{} report: {}", Version::V3.name(family), first_few(records))
        }
    })
}

fn first_few(all: impl ExactSizeIterator<Item = String>) -> String {
    let more = all.len().saturating_sub(MOST_LISTED);
    let listed = all.take(MOST_LISTED).chain((more > 0).then(|| format!("and {more} more")));
    listed.collect::<Vec<_>>().join(", ")
}
