//! The tables about BGP and the bridges.

use serde_json::Value;

use super::{columns, items, text};
use crate::table::{Table, wrap};

pub fn peers(rows: &[Value]) -> String {
    let mut table = Table::new(&["PEER", "AS", "STATE", "PROFILE", "UP", "RECEIVED", "SENT"]);
    let mut notes = String::new();
    for row in rows {
        let cell = |field: &str| text(&row[field]);
        let up = row["uptime_seconds"].as_u64().map(seconds).unwrap_or_default();
        table.row([
            cell("address"),
            cell("asn"),
            cell("state"),
            cell("profile"),
            up,
            cell("received"),
            cell("sent"),
        ]);
        if let (Some(error), Some(ago)) =
            (row["last_error"].as_str(), row["last_error_seconds"].as_u64())
        {
            notes += &format!("\n{}, {} ago:\n{}\n", cell("address"), seconds(ago), wrap(2, error));
        }
        if let Some(error) = row["last_route_error"].as_str() {
            notes += &format!("\n{}, last bad route:\n{}\n", cell("address"), wrap(2, error));
        }
    }
    format!("{table}{notes}")
}

/// The two largest units.
fn seconds(count: u64) -> String {
    let whole = humantime::format_duration(std::time::Duration::from_secs(count)).to_string();
    whole.split(' ').take(2).collect()
}

pub fn routes(rows: &[Value]) -> String {
    let (pes, routes): (Vec<&Value>, Vec<&Value>) =
        rows.iter().partition(|row| row["kind"] == "pe");
    let (mut table, mut notes) =
        (Table::new(&["BRIDGE", "PE", "TUNNEL", "PROXY", "SMET ROUTES"]), String::new());
    for row in &pes {
        let cell = |field: &str| text(&row[field]);
        let tunnel = match row["tunnel"].as_str() {
            Some("bier") => format!("BIER, id {}", cell("bfr_id")),
            Some(_) => format!("VXLAN {}", cell("vtep")),
            None => "none".to_owned(),
        };
        let proxies = [("igmp_proxy", "IGMP"), ("mld_proxy", "MLD")]
            .into_iter()
            .filter(|(field, _)| row[field] == true);
        let proxies: Vec<&str> = proxies.map(|(_, name)| name).collect();
        let proxies = if proxies.is_empty() { "none".to_owned() } else { proxies.join(",") };
        table.row([cell("bridge"), cell("address"), tunnel, proxies, cell("smet_routes")]);
        if let Some(reason) = row["vtep_unreachable"].as_str() {
            notes += &format!("{}\n", wrap(0, &format!("No VXLAN to {}: {reason}.", cell("vtep"))));
        }
    }
    let mut out = if pes.is_empty() { String::new() } else { format!("{table}{notes}\n") };
    for row in routes {
        let from = row["peer"].as_str().map_or("ours".to_owned(), |peer| format!("from {peer}"));
        let details = [("bridge", "bridge"), ("next_hop", "next hop"), ("tunnel", "tunnel")]
            .into_iter()
            .filter_map(|(field, name)| Some(format!("{name} {}", row[field].as_str()?)));
        let flags = row["flags"].as_u64().map(|flags| format!("flags {flags:#04x}"));
        let details: Vec<String> = [from].into_iter().chain(details).chain(flags).collect();
        out += &format!("{}\n{}\n", wrap(0, &text(&row["route"])), wrap(4, &details.join(", ")));
        if let Some(reason) = row["unused"].as_str() {
            out += &format!("{}\n", wrap(4, &format!("unused: {reason}")));
        }
    }
    out
}

pub fn segments(rows: &[Value]) -> String {
    let one = |row: &Value| {
        let cell = |field: &str| text(&row[field]);
        let bridges = items(&row["bridges"]);
        let mut joins = Table::new(&["BRIDGE", "SOURCE", "GROUP", "LEARNT"]);
        for bridge in bridges {
            for join in items(&bridge["joins"]) {
                let [source, group] =
                    ["source", "group"].map(|field| join[field].as_str().unwrap_or("*").to_owned());
                let learnt = match (join["learnt_from"].as_str(), join["kept"] == true) {
                    (None, _) => "here".to_owned(),
                    (Some(pe), false) => format!("from {pe}"),
                    (Some(pe), true) => format!("kept from {pe}"),
                };
                joins.row([text(&bridge["bridge"]), source, group, learnt]);
            }
        }
        format!(
            "Segment {} on {}, link {}\n{}\n\n{}\n{joins}",
            cell("esi"),
            cell("port"),
            cell("link"),
            wrap(
                0,
                &format!(
                    "{}, {} election among {}",
                    cell("mode"),
                    cell("df_algorithm"),
                    cell("members").replace(',', ", ")
                )
            ),
            columns(
                bridges,
                &[("BRIDGE", "bridge"), ("PORT", "port"), ("DF", "df"), ("OUR ROLE", "role")]
            ),
        )
    };
    rows.iter().map(one).collect::<Vec<_>>().join("\n")
}

pub fn macs(rows: &[Value]) -> String {
    let fields = [
        ("BRIDGE", "bridge"),
        ("MAC", "mac"),
        ("PORT", "port"),
        ("VTEPS", "vteps"),
        ("MOVES", "sequence"),
    ];
    columns(rows, &fields).to_string()
}
