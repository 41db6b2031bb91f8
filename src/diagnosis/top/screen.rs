//! One frame of `bierd top`, in 80 columns.

use std::time::Duration;

use serde_json::Value;

use crate::diagnosis::hanging;
use crate::show::{items, text};

/// The columns that four figures leave for what they are about.
const LABEL: usize = 80 - 4 * FIGURE;
const FIGURE: usize = 9;

/// Draws over the last frame. The terminal's modes stay as they are, so nothing needs restoring.
pub fn redraw(frame: &Value) -> String {
    const HOME: &str = "\x1b[H";
    const CLEAR_LINE: &str = "\x1b[K";
    const CLEAR_BELOW: &str = "\x1b[J";
    let height = terminal_size::terminal_size().map_or(24, |(_, height)| height.0.into());
    let lines = draw(frame, height);
    let lines = lines.lines().take(height.saturating_sub(1));
    HOME.to_owned()
        + &lines.map(|line| format!("{CLEAR_LINE}{line}\n")).collect::<String>()
        + CLEAR_BELOW
}

/// Ports, workers and drops get a part of `height` each, so that flows always have some.
pub fn draw(frame: &Value, height: usize) -> String {
    let uptime = humantime::format_duration(Duration::from_secs(
        frame["uptime_seconds"].as_u64().unwrap_or(0),
    ));
    let (router, seconds) = (text(&frame["router"]), frame["seconds"].as_f64().unwrap_or(0.0));
    let mut out = hanging("", &format!("{router}, up {uptime}; rates over {seconds:.1} s"));
    let most = (height / 6).max(1);

    let mut ports: Vec<&Value> = items(&frame["ports"]).iter().collect();
    if ports.len() > most {
        ports.sort_by_key(|port| {
            std::cmp::Reverse(port["rx_bps"].as_u64().max(port["tx_bps"].as_u64()))
        });
    }
    let ports = ports.into_iter().map(|port| {
        let down = if port["link"] == "up" { "" } else { " (no link)" };
        line(
            &(text(&port["name"]) + down),
            ["rx_pps", "rx_bps", "tx_pps", "tx_bps"].map(|name| figure(&port[name])),
        )
    });
    out += &section("PORT", ["RX PKT/S", "RX BIT/S", "TX PKT/S", "TX BIT/S"], ports, most);

    let workers = items(&frame["workers"]).iter().enumerate().map(|(index, worker)| {
        let busy = format!("{:.1}%", 100.0 * worker["busy"].as_f64().unwrap_or(0.0));
        line(&index.to_string(), [figure(&worker["rx_pps"]), busy])
    });
    out += &section("WORKER", ["RX PKT/S", "BUSY"], workers, most);

    let drops = items(&frame["drops"]).iter().map(|drop| {
        line(
            &text(&drop["reason"]),
            [figure(&drop["pps"]), String::new(), figure(&drop["packets"])],
        )
    });
    out += &section("DROP", ["PKT/S", "", "PACKETS"], drops, most);

    let flows = items(&frame["flows"]).iter().map(|flow| {
        let [source, group, port] = ["source", "group", "port"].map(|name| text(&flow[name]));
        let vni = flow["vni"].as_u64().map(|vni| format!(", VNI {vni}")).unwrap_or_default();
        line(
            &format!("{source} > {group} on {port}{vni}"),
            ["pps", "bps", "packets", "bytes"].map(|name| figure(&flow[name])),
        )
    });
    out += &section("FLOW", ["PKT/S", "BIT/S", "PACKETS", "BYTES"], flows, usize::MAX);
    if frame["unlisted_packets"] != 0 {
        out += &line(
            "flows that found no room",
            [String::new(), String::new(), figure(&frame["unlisted_packets"])],
        );
    }
    out
}

fn section<const N: usize>(
    title: &str,
    heading: [&str; N],
    rows: impl ExactSizeIterator<Item = String>,
    most: usize,
) -> String {
    let title = match rows.len() {
        0 => return String::new(),
        count if count > most => format!("{title} ({most} of {count})"),
        _ => title.to_owned(),
    };
    format!("\n{}{}", line(&title, heading.map(str::to_owned)), rows.take(most).collect::<String>())
}

/// A label that is too long has lines of its own.
fn line<const N: usize>(label: &str, figures: [String; N]) -> String {
    let figures: String = figures.iter().map(|figure| format!("{figure:>FIGURE$}")).collect();
    match label.chars().count() <= LABEL {
        true => format!("{label:LABEL$}{figures}\n"),
        false => format!("{}{:LABEL$}{figures}\n", hanging("", label), ""),
    }
}

/// Exact below a million.
fn figure(value: &Value) -> String {
    let count = value.as_u64().unwrap_or(0);
    let units = [(1e18, 'E'), (1e15, 'P'), (1e12, 'T'), (1e9, 'G'), (1e6, 'M')];
    match units.into_iter().find(|(size, _)| count as f64 >= *size) {
        Some((size, unit)) => format!("{:.2}{unit}", count as f64 / size),
        None => count.to_string(),
    }
}
