//! `bierd trace`: the next packets that match, decoded, each with what became of it.

use std::io::{self, Write};

use anyhow::{Context, Result};
use clap::Args;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tables::tap::{Filter, Purpose, Record, Verdicts};
use tables::{Drop, LaneKind, Stage};

use super::watch::{self, Legend, Limits, Selection};
use super::{decode, hanging};
use crate::cli::Socket;
use crate::management::{Request, Rows};
use crate::run::Running;
use crate::show::{items, text};

/// How many packets are traced if no limit is given.
const USUAL_COUNT: u64 = 10;

#[derive(Args)]
pub struct Trace {
    /// Print a line of JSON for each packet
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    router: Socket,
    #[command(flatten)]
    query: Query,
}

#[derive(Args, Clone, Debug, Serialize, Deserialize)]
#[group(id = "trace-query")]
pub struct Query {
    #[command(flatten)]
    limits: Limits,
    #[command(flatten)]
    selection: Selection,
    /// Only IGMP and MLD, which includes BMLD
    #[arg(long)]
    membership: bool,
    /// Only packets that are dropped or lose a copy, for any reason or for this one
    #[arg(long, value_name = "REASON", num_args = 0..=1, default_missing_value = "any")]
    dropped: Option<String>,
}

pub fn answer(running: &Running, query: &Query, rows: &mut Rows<'_>) -> Result<()> {
    let verdicts = match query.dropped.as_deref() {
        None => Verdicts::All,
        Some("any") => Verdicts::Dropped,
        Some(name) => {
            let of_workers =
                Drop::ALL.iter().filter(|each| matches!(each.stage(), Stage::Packet | Stage::Copy));
            Verdicts::DroppedAs(of_workers.copied().find(|each| each.name() == name).with_context(
                || format!("no worker drops as {name}; see `bierd show counters --all`"),
            )?)
        }
    };
    let filter =
        Filter { membership: query.membership, ..query.selection.filter(&Legend::of(running)?)? };
    let count = query.limits.count.or(query.limits.duration.is_none().then_some(USUAL_COUNT));
    watch::stream(
        running,
        (Purpose::Trace(verdicts), filter, Limits { count, ..query.limits }),
        rows,
        row,
    )
}

fn row(legend: &Legend, record: &Record) -> Option<Value> {
    let mut frames = record.frames().map(|(seen, bytes)| decode::frame(legend, seen, bytes));
    let (mut packet, decision) = (frames.next()?, record.decision?);
    let punts = LaneKind::ALL.into_iter().zip(decision.punts).filter(|punt| punt.1);
    let drops = decision.drops().map(|(reason, count)| {
        json!({ "reason": reason.name(), "count": count, "copy": reason.stage() == Stage::Copy, "meaning": reason.meaning() })
    });
    packet["time"] = humantime::format_rfc3339_micros(record.time).to_string().into();
    packet["worker"] = record.worker.into();
    packet["fate"] = decision.fate.to_string().into();
    packet["copies"] = frames.collect();
    packet["unlisted_copies"] = record.unlisted.into();
    packet["punts"] = punts.map(|(kind, _)| kind.name()).collect();
    packet["drops"] = drops.collect();
    Some(packet)
}

pub fn run(arguments: &Trace) -> Result<()> {
    let (request, mut number) = (Request::Trace(arguments.query.clone()), 0);
    watch::follow(&arguments.router.socket, &request, |packet: Option<Value>| {
        let Some(packet) = packet else { return Ok(()) };
        number += 1;
        let text = if arguments.json { packet.to_string() } else { describe(number, &packet) };
        Ok(writeln!(io::stdout(), "{text}")?)
    })
}

fn describe(number: u64, packet: &Value) -> String {
    let [time, port, bytes, worker, fate] =
        ["time", "port", "bytes", "worker", "fate"].map(|name| text(&packet[name]));
    let (time, fate) = (
        time.split_once('T').map_or("", |parts| parts.1),
        fate.replace("to_control", "to the control core"),
    );
    let mut out = hanging(
        &format!("#{number} "),
        &format!("{time} {port}, {bytes} bytes, worker {worker}: {fate}"),
    );
    for line in decode::lines(packet) {
        out += &hanging("  ", &line);
    }
    for copy in items(&packet["copies"]) {
        out += &hanging("  copy  ", &format!("{}: {}", text(&copy["port"]), decode::brief(copy)));
    }
    if packet["unlisted_copies"] != 0 {
        out += &hanging("  copy  ", &format!("and {} more", packet["unlisted_copies"]));
    }
    for punt in items(&packet["punts"]) {
        let purpose = match punt.as_str() {
            Some("membership") => "for IGMP, MLD or a PIM hello",
            Some("bmld") => "for BMLD",
            Some("kernel") => "for the port's TAP twin",
            Some("too_big") => "to tell the sender the MTU",
            _ => "to learn the station",
        };
        out += &hanging("  punt  ", purpose);
    }
    for drop in items(&packet["drops"]) {
        let times =
            if drop["count"] == 1 { String::new() } else { format!(" ({} times)", drop["count"]) };
        out += &hanging(
            "  drop  ",
            &format!("{}{times}: {}", text(&drop["reason"]), text(&drop["meaning"])),
        );
    }
    out
}
