//! The tables of the BIFTs and the flows.

use api::show::{BiftEntry, Flow, Ingresses};

use crate::table::Table;
use crate::text::{list, or_any, or_blank, rough_time, wrap};

pub fn bift(entries: &[BiftEntry]) -> String {
    let tables = entries.chunk_by(|a, b| (a.subdomain, a.bsl) == (b.subdomain, b.bsl));
    list(tables.map(subdomain), "\n")
}

fn subdomain(entries: &[BiftEntry]) -> String {
    let mut table = Table::new(&["SET", "IN", "BFR-IDS", "PORT", "NEIGHBOUR", "OUT", "COPIES"]);
    let mut notes = String::new();
    for entry in entries {
        let neighbor = if entry.local {
            "this router".to_owned()
        } else if let Some(end) = entry.tunnel {
            format!("tunnel {end}")
        } else if let Some(reason) = &entry.unreachable {
            notes += &(wrap(0, &format!("Unreachable {}: {reason}.", entry.bfr_ids)) + "\n");
            "unreachable".to_owned()
        } else {
            or_blank(&entry.mac)
        };
        table.row([
            entry.set.to_string(),
            entry.bift_id.to_string(),
            entry.bfr_ids.to_string(),
            or_blank(&entry.port),
            neighbor,
            or_blank(&entry.out_bift_id),
            or_blank(&entry.neighbor_copies),
        ]);
    }
    let BiftEntry { subdomain, bsl, encapsulation, .. } = &entries[0];
    format!("Sub-domain {subdomain}, {bsl} bits, {encapsulation}\n{table}{notes}")
}

pub fn flows(flows: &[Flow]) -> String {
    let mut table = Table::new(&[
        "BRIDGE", "SOURCE", "GROUP", "BFR-IDS", "VTEPS", "PORTS", "PACKETS", "LAST", "INGRESS",
    ]);
    for flow in flows {
        let nowhere = flow.bfr_ids.is_empty() && flow.vteps.is_empty() && flow.ports.is_empty();
        table.row([
            or_blank(&flow.bridge),
            or_any(flow.source),
            flow.group.to_string(),
            flow.bfr_ids.to_string(),
            list(&flow.vteps, ","),
            if nowhere { "(excluded)".to_owned() } else { list(&flow.ports, ",") },
            flow.last_packet_ago_ms.map(|_| flow.packets.to_string()).unwrap_or_default(),
            last_packet(flow),
            list(flow.ingresses.iter().map(ingresses), ", "),
        ]);
    }
    table.to_string()
}

fn last_packet(flow: &Flow) -> String {
    let when = match flow.last_packet_ago_ms {
        None => return String::new(),
        Some(..1000) => "now".to_owned(),
        Some(milliseconds) => format!("{} ago", rough_time(milliseconds / 1000)),
    };
    flow.last_drop.as_ref().map_or(when.clone(), |reason| format!("{when}, {reason}"))
}

fn ingresses(Ingresses { chosen, standby, .. }: &Ingresses) -> String {
    let name = |id: u16| if id == 0 { "here".to_owned() } else { id.to_string() };
    match standby {
        Some(standby) => format!("{} (standby {})", name(*chosen), name(*standby)),
        None => format!("{} (no standby)", name(*chosen)),
    }
}
