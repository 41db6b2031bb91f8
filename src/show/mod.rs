//! `bierd show`: the router's answer as JSON, or as tables that fit 80 columns.

mod evpn;

use std::io::{self, BufWriter, Write};

use anyhow::Result;
use serde_json::Value;
use tables::{Drop, Stage};

use crate::cli::{Show, Subject};
use crate::management::{self, Request};
use crate::table::{Table, wrap};

pub fn show(arguments: &Show) -> Result<()> {
    let (what, socket) = (arguments.query.what, &arguments.router.socket);
    let (request, mut out) =
        (Request::Show(arguments.query.clone()), BufWriter::new(io::stdout().lock()));
    if arguments.json && !matches!(what, Subject::Counters | Subject::Latency) {
        // Row by row, as there may be millions.
        let mut opening = "[";
        management::ask(socket, &request, |row| {
            Ok(write!(out, "{}\n  {row}", std::mem::replace(&mut opening, ","))?)
        })?;
        writeln!(out, "{}", if opening == "[" { "[]" } else { "\n]" })?;
        return Ok(out.flush()?);
    }
    let rows = management::rows(socket, &request)?;
    let text = match (what, rows.first()) {
        (_, Some(only)) if arguments.json => format!("{only:#}\n"),
        (_, None) => "None.\n".to_owned(),
        (Subject::Ports, _) => ports(&rows),
        (Subject::Counters, Some(only)) => counters(only, arguments.query.all),
        (Subject::Bift, _) => bift(&rows),
        (Subject::Members, _) => members(&rows),
        (Subject::Flows, _) => flows(&rows),
        (Subject::Bmld, _) => bmld(&rows),
        (Subject::Bgp, _) => evpn::peers(&rows),
        (Subject::Evpn, _) => evpn::routes(&rows),
        (Subject::Segments, _) => evpn::segments(&rows),
        (Subject::Macs, _) => evpn::macs(&rows),
        (Subject::Latency, Some(only)) => latency(only),
    };
    out.write_all(text.as_bytes())?;
    Ok(out.flush()?)
}

/// A value as a cell: text without its quotes, and a list with commas.
pub fn text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(text).collect::<Vec<_>>().join(","),
        other => other.to_string(),
    }
}

pub fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// A table with a column for each heading and field.
fn columns(rows: &[Value], columns: &[(&'static str, &str)]) -> Table {
    let mut table = Table::new(&columns.iter().map(|column| column.0).collect::<Vec<_>>());
    rows.iter().for_each(|row| table.row(columns.iter().map(|(_, field)| text(&row[field]))));
    table
}

fn ports(rows: &[Value]) -> String {
    let identity = [
        ("PORT", "name"),
        ("ROLE", "role"),
        ("DEVICE", "device"),
        ("VLAN", "vlan"),
        ("MAC", "mac"),
        ("MTU", "mtu"),
        ("FILTER", "filter"),
    ];
    let mut traffic = Table::new(&[
        "PORT",
        "LINK",
        "RX PACKETS",
        "TX PACKETS",
        "DROPS",
        "BRIDGE",
        "IGMP QUERIER",
    ]);
    for row in rows {
        let drops: u64 = row["drops"]
            .as_object()
            .into_iter()
            .flatten()
            .filter_map(|(_, count)| count.as_u64())
            .sum();
        let cells = ["name", "link", "rx_packets", "tx_packets"].map(|field| text(&row[field]));
        traffic.row(cells.into_iter().chain([
            drops.to_string(),
            text(&row["bridge"]),
            text(&row["igmp_querier"]),
        ]));
    }
    format!("{}\n{traffic}", columns(rows, &identity))
}

fn counters(row: &Value, all: bool) -> String {
    let mut totals = Table::new(&["PACKETS", "COUNT"]);
    for field in ["received", "originated", "forwarded", "delivered", "to_control", "dropped"] {
        if !row[field].is_null() {
            totals.row([field.to_owned(), text(&row[field])]);
        }
    }
    let mut out = totals.to_string();
    for (stage, title) in [
        (Stage::Packet, "Packets dropped"),
        (Stage::Copy, "Copies dropped"),
        (Stage::Control, "Ignored by the control core"),
        (Stage::Device, "Lost by the devices"),
    ] {
        let counts = Drop::ALL.iter().filter(|reason| reason.stage() == stage);
        let counts =
            counts.map(|reason| (reason, row["drops"][reason.name()].as_u64().unwrap_or(0)));
        for (n, (reason, count)) in counts.filter(|(_, count)| all || *count > 0).enumerate() {
            if n == 0 {
                out += &format!("\n{title}:\n");
            }
            out += &format!("  {:<24}{count:>12}\n{}\n", reason.name(), wrap(6, reason.meaning()));
        }
    }
    out + &format!("\nBuffers in use: {} of {}\n", row["buffers_in_use"], row["buffers"])
}

fn bift(rows: &[Value]) -> String {
    let same_table =
        |a: &Value, b: &Value| ["subdomain", "bsl"].iter().all(|field| a[field] == b[field]);
    let one = |rows: &[Value]| {
        let mut table = Table::new(&["SET", "IN", "BFR-IDS", "PORT", "NEIGHBOUR", "OUT", "COPIES"]);
        let mut notes = String::new();
        for row in rows {
            let neighbor = match (&row["local"], &row["tunnel"], &row["unreachable"]) {
                (Value::Bool(true), ..) => "this router".to_owned(),
                (_, Value::String(end), _) => format!("tunnel {end}"),
                (.., Value::String(reason)) => {
                    notes += &format!(
                        "{}\n",
                        wrap(0, &format!("Unreachable {}: {reason}.", text(&row["bfr_ids"])))
                    );
                    "unreachable".to_owned()
                }
                _ => text(&row["mac"]),
            };
            let cell = |field: &str| text(&row[field]);
            table.row([
                cell("set"),
                cell("bift_id"),
                cell("bfr_ids"),
                cell("port"),
                neighbor,
                cell("out_bift_id"),
                cell("neighbor_copies"),
            ]);
        }
        let [id, bsl, encapsulation] =
            ["subdomain", "bsl", "encapsulation"].map(|field| text(&rows[0][field]));
        format!("Sub-domain {id}, {bsl} bits, {encapsulation}\n{table}{notes}")
    };
    rows.chunk_by(same_table).map(one).collect::<Vec<_>>().join("\n")
}

fn members(rows: &[Value]) -> String {
    let mut table = Table::new(&["PORT", "GROUP", "VERSION", "HOSTS", "EXPIRES", "SOURCES"]);
    for row in rows {
        let sources = match (row["mode"] == "exclude", text(&row["sources"])) {
            (true, none) if none.is_empty() => "any".to_owned(),
            (true, excluded) => format!("not {excluded}"),
            (false, included) => included,
        };
        let (hosts, expires) =
            (items(&row["hosts"]).len().to_string(), format!("{}s", row["expires_seconds"]));
        let cells = ["port", "group", "version"].map(|field| text(&row[field]));
        table.row(cells.into_iter().chain([hosts, expires, sources]));
    }
    table.to_string()
}

fn flows(rows: &[Value]) -> String {
    let mut table = Table::new(&["BRIDGE", "SOURCE", "GROUP", "BFR-IDS", "VTEPS", "PORTS"]);
    for row in rows {
        let [bridge, source, group, ids, vteps, ports] =
            ["bridge", "source", "group", "bfr_ids", "vteps", "ports"]
                .map(|field| text(&row[field]));
        let nowhere = [&ids, &vteps, &ports].iter().all(|cell| cell.is_empty());
        let ports = if nowhere { "(excluded)".to_owned() } else { ports };
        table.row([
            bridge,
            if source.is_empty() { "*".to_owned() } else { source },
            group,
            ids,
            vteps,
            ports,
        ]);
    }
    table.to_string()
}

fn bmld(rows: &[Value]) -> String {
    let one = |row: &Value| {
        let cell = |field: &str| text(&row[field]);
        let mut out = format!("Sub-domain {}, {}\n", cell("subdomain"), cell("family"));
        out += &format!("  all nodes     {} is {}\n", cell("all_nodes"), cell("nodes"));
        out += &format!("  all queriers  {} is {}\n", cell("all_queriers"), cell("queriers"));
        out +=
            &format!("  querier       {}\n", row["querier"].as_str().unwrap_or("not a candidate"));
        out += &format!(
            "  groups        {} joined, {} heard\n",
            cell("joined_groups"),
            cell("heard_groups")
        );
        let listeners = items(&row["listeners"]);
        let table = columns(
            listeners,
            &[("LISTENER", "address"), ("BFR-ID", "bfr_id"), ("MEMBERSHIPS", "memberships")],
        );
        table
            .to_string()
            .lines()
            .filter(|line| !line.is_empty())
            .fold(out, |out, line| format!("{out}  {line}\n"))
    };
    rows.iter().map(one).collect::<Vec<_>>().join("\n")
}

fn latency(row: &Value) -> String {
    let mut table = Table::new(&["MICROSECONDS", "SAMPLES", "P50", "P99", "P99.9", "MAX"]);
    for (field, name) in [("forwarding", "receive to transmit"), ("join", "report to table")] {
        let cells = [name.to_owned(), text(&row[field]["samples"])];
        table.row(cells.into_iter().chain(microseconds(&row[field])));
    }
    table.to_string()
}

/// The quantiles and the maximum of one latency.
pub fn microseconds(latency: &Value) -> [String; 4] {
    let cell = |field| latency[field].as_f64().map(|ns| format!("{:.1}", ns / 1e3));
    ["p50_ns", "p99_ns", "p999_ns", "max_ns"].map(|field: &str| cell(field).unwrap_or_default())
}
