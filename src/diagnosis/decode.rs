//! A frame's headers as JSON, and that JSON in words.

use serde_json::{Value, json};
use tables::tap::{Direction, Ip, Layer, Layers, Seen};
use tables::{Fabric, Subdomain};
use wire::bier::{self, BfrIds, Encapsulation};
use wire::ethernet;
use wire::ip::{Family, protocol};
use wire::membership::{Message, Packet, RecordType, Version};

use super::watch::Legend;
use crate::show::{items, text};

/// How many records of a report, and sources of a record, are spelt out.
const MOST_LISTED: usize = 8;

pub fn frame(legend: &Legend, seen: &Seen, bytes: &[u8]) -> Value {
    let link = ethernet::Header::parse(bytes).ok().map(|(header, _)| header);
    let layer = |layer| match layer {
        Layer::Ethernet(header) => json!({
            "layer": "ethernet",
            "source": header.source,
            "destination": header.destination,
            "vlan": header.vlan,
            "ethertype": header.ethertype,
        }),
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
            json!({
                "layer": "bier",
                "encapsulation": encapsulation,
                "bift_id": header.bift_id(),
                "ttl": header.ttl(),
                "bsl": bits.len() * 8,
                "entropy": header.entropy(),
                "proto": header.proto(),
                "bfir_id": header.bfir_id(),
                "subdomain": table.map(|(subdomain, _)| subdomain.id),
                "set": table.map(|(_, set)| set),
                "bits": bier::ids_in(0, bits).collect::<BfrIds>(),
                "bfr_ids": table.map(|(_, set)| bier::ids_in(set, bits).collect::<BfrIds>()),
            })
        }
        Layer::Ip(ip) => json!({
            "layer": Family::of(ip.source),
            "source": ip.source,
            "destination": ip.destination,
            "ttl": ip.ttl,
            "protocol": ip.protocol,
            "message": membership(&ip),
        }),
        Layer::Udp { source, destination } => {
            json!({ "layer": "udp", "source": source, "destination": destination })
        }
        Layer::Vxlan(vni) => json!({ "layer": "vxlan", "vni": vni }),
    };
    json!({
        "port": legend.port_name(seen.device, link.and_then(|link| link.vlan)),
        "bytes": seen.size,
        "layers": Layers::new(bytes, seen.size).map(layer).collect::<Vec<_>>(),
    })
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
    let has_it =
        |bift: &tables::Bift| bift.paths.iter().flat_map(|path| &path.adjacencies).any(is_it);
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
                    some(record.sources.iter().map(ToString::to_string))
                )
            });
            format!("{} report: {}", Version::V3.name(family), some(records))
        }
    })
}

fn some(all: impl ExactSizeIterator<Item = String>) -> String {
    let more = all.len().saturating_sub(MOST_LISTED);
    let listed = all.take(MOST_LISTED).chain((more > 0).then(|| format!("and {more} more")));
    listed.collect::<Vec<_>>().join(", ")
}

/// A line for each of a frame's layers. UDP shares its IP header's.
pub fn lines(frame: &Value) -> Vec<String> {
    let (layers, mut lines) = (items(&frame["layers"]), Vec::<String>::new());
    for (at, layer) in layers.iter().enumerate() {
        let (field, is_last) = (|name: &str| text(&layer[name]), at + 1 == layers.len());
        let ends = format!("{} > {}", field("source"), field("destination"));
        match field("layer").as_str() {
            "ethernet" => {
                let vlan = layer["vlan"].as_u64().map(|vlan| format!(", VLAN {vlan}"));
                let kind = layer["ethertype"]
                    .as_u64()
                    .filter(|_| is_last)
                    .map(|kind| format!(", type {kind:#06x}"));
                lines.push(format!(
                    "Ethernet {ends}{}{}",
                    vlan.unwrap_or_default(),
                    kind.unwrap_or_default()
                ));
            }
            "bier" => {
                let (ttl, bfir, entropy) = (field("ttl"), field("bfir_id"), field("entropy"));
                let proto =
                    if is_last { format!(", protocol {}", field("proto")) } else { String::new() };
                lines.push(format!(
                    "{}, TTL {ttl}, BFIR-id {bfir}, entropy {entropy}{proto}",
                    bier_brief(layer)
                ));
            }
            "udp" => {
                lines.last_mut().into_iter().for_each(|line| *line += &format!(", UDP {ends}"))
            }
            "vxlan" => lines.push(format!("VXLAN VNI {}", field("vni"))),
            family => {
                let message = layer["message"].as_str().map(str::to_owned);
                let number = layer["protocol"].as_u64().filter(|_| is_last && message.is_none());
                let name = number.map(|number| match number as u8 {
                    protocol::UDP => ", UDP fragment".to_owned(),
                    protocol::PIM => ", PIM".to_owned(),
                    other => format!(", protocol {other}"),
                });
                let family = family.replace("ip", "IP");
                lines.push(format!(
                    "{family} {ends}, TTL {}{}",
                    field("ttl"),
                    name.unwrap_or_default()
                ));
                lines.extend(message);
            }
        }
    }
    lines
}

fn bier_brief(layer: &Value) -> String {
    let name = if layer["encapsulation"] == "mpls" { "label" } else { "BIFT-id" };
    // Without its table, a bit's set is unknown.
    let (kind, ids) = if layer["bfr_ids"].is_null() {
        ("bits", &layer["bits"])
    } else {
        ("BFR-ids", &layer["bfr_ids"])
    };
    let ids =
        if ids == "" { "no bit".to_owned() } else { format!("{kind} {}", super::spaced(ids)) };
    format!("BIER {name} {}, {ids}", layer["bift_id"])
}

/// What tells a copy from the others: its neighbour, its tunnel and its bits.
pub fn brief(copy: &Value) -> String {
    let (layers, mut parts) = (items(&copy["layers"]), Vec::new());
    parts.extend(layers.first().map(|link| format!("to {}", text(&link["destination"]))));
    for (at, layer) in layers.iter().enumerate() {
        if at == 3 && layers[2]["layer"] == "udp" {
            parts.push(format!("tunnel to {}", text(&layers[1]["destination"])));
        }
        match layer["layer"].as_str() {
            Some("bier") => parts.push(bier_brief(layer)),
            Some("vxlan") => parts.push(format!("VNI {}", layer["vni"])),
            Some("ipv4" | "ipv6") if at == 1 && layers.len() <= 3 => {
                parts.push(format!("TTL {}", layer["ttl"]))
            }
            _ => {}
        }
    }
    parts.join(", ")
}
