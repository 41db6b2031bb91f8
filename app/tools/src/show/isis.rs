//! The tables of IS-IS: the neighbours, the database, and each sub-domain's routers.

use api::show::{IsisBfr, IsisInstance, IsisLsp, IsisNeighbor, IsisRow};

use crate::table::Table;
use crate::text::{list, or_blank, plural, rough_time, wrap};

pub fn isis(rows: &[IsisRow]) -> String {
    let (mut parts, mut ports, mut lsps, mut bfrs) = (vec![], vec![], vec![], vec![]);
    for row in rows {
        match row {
            IsisRow::Instance(row) => parts.push(instance(row)),
            IsisRow::Neighbor(row) => ports.push(row),
            IsisRow::Lsp(row) => lsps.push(row),
            IsisRow::Bfr(row) => bfrs.push(row),
            IsisRow::Unknown => {}
        }
    }
    parts.extend((!ports.is_empty()).then(|| neighbors(&ports)));
    parts.extend((!lsps.is_empty()).then(|| database(&lsps)));
    parts.extend(bfrs.chunk_by(|a, b| (a.subdomain, a.bsl) == (b.subdomain, b.bsl)).map(subdomain));
    list(parts, "\n")
}

fn note(subject: &str, text: &Option<String>) -> String {
    text.as_ref().map(|text| wrap(0, &format!("{subject}: {text}.")) + "\n").unwrap_or_default()
}

fn instance(it: &IsisInstance) -> String {
    let overload = note("Overload is advertised", &it.overload_reason);
    format!("NET {}, level 2, {}\n{overload}", it.net, plural(it.lsps, "LSP"))
}

fn neighbors(ports: &[&IsisNeighbor]) -> String {
    let mut table =
        Table::new(&["PORT", "METRIC", "STATE", "NEIGHBOUR", "SYSTEM-ID", "UP", "HOLD"]);
    let mut notes = String::new();
    for each in ports {
        table.row([
            each.port.clone(),
            each.metric.to_string(),
            each.state.to_string(),
            or_blank(&each.hostname),
            or_blank(&each.system_id),
            or_blank(&each.uptime_seconds.map(rough_time)),
            or_blank(&each.hold_seconds.map(rough_time)),
        ]);
        notes += &note(&format!("Port {}", each.port), &each.problem);
        if each.problem.is_none() && each.uptime_seconds.is_none() {
            notes += &note(&format!("Port {} went down", each.port), &each.last_down);
        }
    }
    format!("{table}{notes}")
}

fn database(lsps: &[&IsisLsp]) -> String {
    let mut table = Table::new(&["LSP", "ROUTER", "SEQUENCE", "CHECKSUM", "LIFETIME", "FLAGS"]);
    let mut notes = String::new();
    for each in lsps {
        let flags = [each.local.then_some("ours"), each.overload.then_some("overload")];
        table.row([
            each.lsp_id.clone(),
            or_blank(&each.hostname),
            format!("{:#010x}", each.sequence),
            format!("{:#06x}", each.checksum),
            each.lifetime_seconds.to_string(),
            list(flags.into_iter().flatten(), ","),
        ]);
        notes += &note(&format!("Unused {}", each.lsp_id), &each.unused);
    }
    format!("{table}{notes}")
}

fn subdomain(bfrs: &[&IsisBfr]) -> String {
    let mut table =
        Table::new(&["BFR-ID", "ROUTER", "BFR-PREFIX", "LABELS", "METRIC", "PORTS", "ALTERNATE"]);
    let mut notes = String::new();
    for each in bfrs {
        let name = each.hostname.as_ref().unwrap_or(&each.system_id);
        let labels = each.bift_id.zip(each.sets).map(|(first, sets)| match sets {
            ..=1 => first.to_string(),
            _ => format!("{first}-{}", first as usize + sets - 1),
        });
        table.row([
            or_blank(&each.bfr_id),
            name.clone(),
            or_blank(&each.prefixes.first()),
            or_blank(&labels),
            or_blank(&each.distance),
            match each.unused {
                Some(_) => "unused".to_owned(),
                None if each.local => "this router".to_owned(),
                None => list(&each.ports, ","),
            },
            or_blank(&each.alternate),
        ]);
        notes += &note(&format!("Unused {name}"), &each.unused);
    }
    format!("Sub-domain {}, {} bits\n{table}{notes}", bfrs[0].subdomain, bfrs[0].bsl)
}
