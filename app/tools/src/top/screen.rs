//! One frame of `bierd top`, in 80 columns.

use std::time::Duration;

use api::show::Link;
use api::top::{PortRate, Rates};

use crate::text::{hanging, or_blank};

/// The columns that four figures leave for what they are about.
const LABEL: usize = 80 - 4 * FIGURE;
const FIGURE: usize = 9;

/// Draws over the last frame.
pub fn redraw(rates: &Rates) -> String {
    const HOME: &str = "\x1b[H";
    const CLEAR_LINE: &str = "\x1b[K";
    const CLEAR_BELOW: &str = "\x1b[J";
    let height = terminal_size::terminal_size().map_or(24, |(_, height)| height.0.into());
    let lines = draw(rates, height);
    let lines = lines.lines().take(height.saturating_sub(1));
    HOME.to_owned()
        + &lines.map(|line| format!("{CLEAR_LINE}{line}\n")).collect::<String>()
        + CLEAR_BELOW
}

/// Ports, workers and drops get a part of `height` each, so that flows always have some.
pub fn draw(rates: &Rates, height: usize) -> String {
    let Rates { router, seconds, .. } = rates;
    let uptime = humantime::format_duration(Duration::from_secs(rates.uptime_seconds));
    let mut out = hanging("", &format!("{router}, up {uptime}; rates over {seconds:.1} s"));
    let most = (height / 6).max(1);

    let mut ports: Vec<&PortRate> = rates.ports.iter().collect();
    if ports.len() > most {
        ports.sort_by_key(|port| std::cmp::Reverse(port.rx_bps.max(port.tx_bps)));
    }
    let ports = ports.into_iter().map(|port| {
        let down = if port.link == Link::Up { "" } else { " (no link)" };
        let figures = [port.rx_pps, port.rx_bps, port.tx_pps, port.tx_bps].map(figure);
        line(&format!("{}{down}", port.name), figures)
    });
    out += &section("PORT", ["RX PKT/S", "RX BIT/S", "TX PKT/S", "TX BIT/S"], ports, most);

    let workers = rates.workers.iter().enumerate().map(|(index, worker)| {
        line(&index.to_string(), [figure(worker.rx_pps), format!("{:.1}%", 100.0 * worker.busy)])
    });
    out += &section("WORKER", ["RX PKT/S", "BUSY"], workers, most);

    let drops = rates.drops.iter();
    let drops = drops
        .map(|drop| line(&drop.reason, [figure(drop.pps), String::new(), figure(drop.packets)]));
    out += &section("DROP", ["PKT/S", "", "PACKETS"], drops, most);

    let flows = rates.flows.iter().map(|flow| {
        let vni = or_blank(&flow.vni.map(|vni| format!(", VNI {vni}")));
        line(
            &format!("{} > {} on {}{vni}", or_blank(&flow.source), flow.group, flow.port),
            [flow.pps, flow.bps, flow.packets, flow.bytes].map(figure),
        )
    });
    out += &section("FLOW", ["PKT/S", "BIT/S", "PACKETS", "BYTES"], flows, usize::MAX);
    if rates.unlisted_packets > 0 {
        let figures = [String::new(), String::new(), figure(rates.unlisted_packets)];
        out += &line("flows that found no room", figures);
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
    if label.chars().count() <= LABEL {
        format!("{label:LABEL$}{figures}\n")
    } else {
        format!("{}{:LABEL$}{figures}\n", hanging("", label), "")
    }
}

/// A count, which is exact below a million.
fn figure(count: u64) -> String {
    let units = [(1e18, 'E'), (1e15, 'P'), (1e12, 'T'), (1e9, 'G'), (1e6, 'M')];
    match units.into_iter().find(|(size, _)| count as f64 >= *size) {
        Some((size, unit)) => format!("{:.2}{unit}", count as f64 / size),
        None => count.to_string(),
    }
}
