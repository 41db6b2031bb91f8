//! A traced frame's headers in words.

use api::show::Encapsulation;
use api::trace::{Bier, Ethernet, Ip, Layer};
use wire::ip::protocol;

use crate::text::spaced;

/// A line for each of a frame's layers. UDP shares the line of its IP header. The last layer also
/// says what it carries, since no line follows to show that.
pub fn lines(layers: &[Layer]) -> Vec<String> {
    let mut lines = Vec::<String>::new();
    for (at, layer) in layers.iter().enumerate() {
        let is_last = at + 1 == layers.len();
        match layer {
            Layer::Ethernet(header) => lines.push(ethernet(header, is_last)),
            Layer::Bier(header) => lines.push(bier(header, is_last)),
            Layer::Ipv4(header) | Layer::Ipv6(header) => {
                lines.push(ip(header, is_last));
                lines.extend(header.message.clone());
            }
            Layer::Udp { source, destination } => {
                if let Some(line) = lines.last_mut() {
                    *line += &format!(", UDP {source} > {destination}");
                }
            }
            Layer::Vxlan { vni } => lines.push(format!("VXLAN VNI {vni}")),
            Layer::Unknown => lines.push("A header of a later release; see --json".to_owned()),
        }
    }
    lines
}

fn ethernet(header: &Ethernet, is_last: bool) -> String {
    let mut line = format!("Ethernet {} > {}", header.source, header.destination);
    if let Some(vlan) = header.vlan {
        line += &format!(", VLAN {vlan}");
    }
    if is_last {
        line += &format!(", type {:#06x}", header.ethertype);
    }
    line
}

fn bier(header: &Bier, is_last: bool) -> String {
    let Bier { ttl, bfir_id, entropy, proto, .. } = header;
    let mut line = format!("{}, TTL {ttl}, BFIR-id {bfir_id}, entropy {entropy}", bits(header));
    if is_last {
        line += &format!(", protocol {proto}");
    }
    line
}

fn ip(header: &Ip, is_last: bool) -> String {
    let Ip { source, destination, ttl, .. } = header;
    let family = if source.is_ipv4() { "IPv4" } else { "IPv6" };
    let mut line = format!("{family} {source} > {destination}, TTL {ttl}");
    if is_last && header.message.is_none() {
        line += &match header.protocol {
            protocol::UDP => ", UDP fragment".to_owned(),
            protocol::PIM => ", PIM".to_owned(),
            other => format!(", protocol {other}"),
        };
    }
    line
}

fn bits(header: &Bier) -> String {
    let name = if header.encapsulation == Encapsulation::Mpls { "label" } else { "BIFT-id" };
    let ids = match &header.bfr_ids {
        _ if header.bits.is_empty() => "no bit".to_owned(),
        Some(ids) => format!("BFR-ids {}", spaced(ids)),
        // Without its table, a bit's set is unknown.
        None => format!("bits {}", spaced(&header.bits)),
    };
    format!("BIER {name} {}, {ids}", header.bift_id)
}

/// What tells a copy from the others: its neighbour, its tunnel and its bits.
pub fn brief(layers: &[Layer]) -> String {
    let mut parts = Vec::new();
    if let [Layer::Ethernet(link), ..] = layers {
        parts.push(format!("to {}", link.destination));
    }
    if let [_, Layer::Ipv4(outer) | Layer::Ipv6(outer), rest @ ..] = layers {
        match rest {
            [] | [_] => parts.push(format!("TTL {}", outer.ttl)),
            [Layer::Udp { .. }, ..] => parts.push(format!("tunnel to {}", outer.destination)),
            _ => {}
        }
    }
    for layer in layers {
        match layer {
            Layer::Bier(header) => parts.push(bits(header)),
            Layer::Vxlan { vni } => parts.push(format!("VNI {vni}")),
            _ => {}
        }
    }
    parts.join(", ")
}
