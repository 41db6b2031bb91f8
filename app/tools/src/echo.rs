//! `bierd ping` and `bierd traceroute`: the router sends the requests, and these print its rows.

use std::io::{self, Write};
use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, bail};
use api::echo::{self, Hop, Pinged};
use api::{Request, client};
use clap::Args;
use serde::de::DeserializeOwned;
use serde_json::Value;
use wire::bier::{BfrId, BfrIds, Bsl};

use crate::socket::Socket;
use crate::table::Table;
use crate::text::{hanging, or_blank};

#[derive(Args)]
pub struct Ping {
    #[command(flatten)]
    probes: Probes,
    /// How many requests each router gets
    #[arg(long, short, default_value_t = 3, value_name = "N")]
    count: u32,
    /// The time between them
    #[arg(long, default_value = "200ms", value_name = "TIME", value_parser = humantime::parse_duration)]
    interval: Duration,
}

#[derive(Args)]
pub struct Traceroute {
    #[command(flatten)]
    probes: Probes,
}

#[derive(Args)]
struct Probes {
    /// The routers' BFR-ids, as in 2-4,7 [default: all]
    #[arg(long, value_name = "IDS", value_parser = targets)]
    to: Option<Targets>,
    /// The sub-domain [default: the first with a path to one of them]
    #[arg(long, value_name = "ID")]
    subdomain: Option<u8>,
    /// The BitString length, where a sub-domain has several
    #[arg(long, value_name = "BITS", value_parser = length)]
    bsl: Option<Bsl>,
    /// Chooses among equal-cost paths
    #[arg(long, default_value_t = 0, value_name = "N", conflicts_with = "group")]
    entropy: u32,
    /// Take the entropy, and so the path, of the flow from this source
    #[arg(long, value_name = "ADDRESS", requires = "group")]
    source: Option<IpAddr>,
    /// That flow's group
    #[arg(long, requires = "source")]
    group: Option<IpAddr>,
    /// Pad each request to the size of an IP packet of this many bytes
    #[arg(long, value_name = "BYTES")]
    size: Option<u16>,
    /// How long to wait for a reply
    #[arg(long, default_value = "1s", value_name = "TIME", value_parser = humantime::parse_duration)]
    timeout: Duration,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    router: Socket,
}

/// `None` is all of them.
#[derive(Clone)]
struct Targets(Option<BfrIds>);

fn targets(text: &str) -> Result<Targets, String> {
    if text == "all" { Ok(Targets(None)) } else { text.parse().map(|ids| Targets(Some(ids))) }
}

fn length(text: &str) -> Result<Bsl, String> {
    text.parse::<i64>().map_err(|error| error.to_string())?.try_into()
}

impl Probes {
    fn query(&self) -> echo::Probes {
        echo::Probes {
            to: self.to.clone().and_then(|targets| targets.0),
            subdomain: self.subdomain,
            bsl: self.bsl,
            entropy: self.entropy,
            flow: self.source.zip(self.group),
            size: self.size.unwrap_or(0),
            timeout: self.timeout,
        }
    }
}

/// The rows of the answer, which with `json` are printed as they came.
fn rows<T: DeserializeOwned>(socket: &Path, request: &Request, json: bool) -> Result<Vec<T>> {
    let mut rows = Vec::new();
    client::ask(socket, request, |row: Option<Value>| {
        rows.extend(row);
        Ok(())
    })?;
    let rows = Value::from(rows);
    if json {
        writeln!(io::stdout(), "{rows:#}")?;
    }
    Ok(serde_json::from_value(rows)?)
}

pub fn ping(arguments: &Ping) -> Result<()> {
    let Ping { probes, count, interval } = arguments;
    let ping = echo::Ping { probes: probes.query(), count: *count, interval: *interval };
    let rows: Vec<Pinged> = rows(&probes.router.socket, &Request::Ping(ping), probes.json)?;
    if !probes.json {
        write!(io::stdout(), "{}", pinged(&rows))?;
    }
    fail_for(rows.iter().filter(|row| row.received == 0).map(|row| row.bfr_id))
}

pub fn traceroute(arguments: &Traceroute) -> Result<()> {
    let probes = &arguments.probes;
    let request = Request::Traceroute(probes.query());
    let hops: Vec<Hop> = rows(&probes.router.socket, &request, probes.json)?;
    let paths = || hops.chunk_by(|a, b| a.to == b.to);
    if !probes.json {
        write!(io::stdout(), "{}", Vec::from_iter(paths().map(path)).join("\n"))?;
    }
    fail_for(paths().filter(|path| !path.iter().any(|hop| hop.reached)).map(|path| path[0].to))
}

fn fail_for(silent: impl Iterator<Item = u16>) -> Result<()> {
    let silent: BfrIds = silent.filter_map(BfrId::new).collect();
    if !silent.is_empty() {
        bail!("no reply from BFR-id {silent}");
    }
    Ok(())
}

fn time(milliseconds: Option<f64>) -> String {
    milliseconds.map(|time| format!("{time:.2}")).unwrap_or_default()
}

fn pinged(rows: &[Pinged]) -> String {
    let mut table = Table::new(&[
        "BFR-ID", "ROUTER", "ADDRESS", "SENT", "RECEIVED", "TWICE", "MIN-MS", "MEAN-MS", "MAX-MS",
    ]);
    for row in rows {
        table.row([
            row.bfr_id.to_string(),
            or_blank(&row.router),
            or_blank(&row.address),
            row.sent.to_string(),
            row.received.to_string(),
            or_blank(&Some(row.duplicates).filter(|count| *count > 0)),
            time(row.min_ms),
            time(row.mean_ms),
            time(row.max_ms),
        ]);
    }
    let mut out = table.to_string();
    for same in rows.chunk_by(|a, b| a.problem == b.problem) {
        if let Some(problem) = &same[0].problem {
            let ids: BfrIds = same.iter().filter_map(|row| BfrId::new(row.bfr_id)).collect();
            out += &format!("\n{}", hanging("! ", &format!("BFR-id {ids}: {problem}.")));
        }
    }
    out
}

/// The hops to one router, of which there is at least one.
fn path(hops: &[Hop]) -> String {
    let mut table = Table::new(&["HOP", "ROUTER", "ADDRESS", "MS", "MTU", "RESULT", "NEXT-PORT"]);
    for hop in hops {
        table.row([
            hop.hop.to_string(),
            or_blank(&hop.router),
            or_blank(&hop.address),
            time(hop.time_ms),
            or_blank(&hop.mtu),
            hop.result.clone(),
            or_blank(&hop.next_port),
        ]);
    }
    let mut out = format!("To BFR-id {} in sub-domain {}\n{table}", hops[0].to, hops[0].subdomain);
    if let Some(mtu) = hops.iter().find(|hop| hop.reached).and_then(|hop| hop.mtu) {
        out += &format!("The path takes IP packets of up to {mtu} bytes.\n");
    }
    for hop in hops {
        if let Some(problem) = &hop.problem {
            out += &format!("\n{}", hanging("! ", &format!("Hop {}: {problem}.", hop.hop)));
        }
    }
    out
}
