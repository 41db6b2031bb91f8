//! `bierd top`: rates, drops, workers and the busiest flows, measured over each interval.

mod screen;

use std::collections::BTreeMap;
use std::io::{self, IsTerminal, Write};
use std::ops::ControlFlow;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use clap::Args;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tables::Drop;
use tables::tap::{Amount, Flow, Purpose, Watch};

use super::watch::{self, Legend, PULSE, Selection};
use crate::cli::Socket;
use crate::management::{self, Request, Rows};
use crate::run::Running;

/// How many flows keep their totals. Beyond that, the least busy half is forgotten.
const MOST_FLOWS: usize = 1 << 16;
const SHORTEST_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Args)]
pub struct Top {
    /// Print one frame and end, as is done without a terminal
    #[arg(long)]
    once: bool,
    /// Print a line of JSON for each frame, until stopped
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    router: Socket,
    #[command(flatten)]
    query: Query,
}

#[derive(Args, Clone, Debug, Serialize, Deserialize)]
#[group(id = "top-query")]
pub struct Query {
    /// The time between frames, over which rates are measured
    #[arg(long, default_value = "1s", value_parser = humantime::parse_duration)]
    interval: Duration,
    /// How many flows to list at most; with 0, the workers count none
    #[arg(long, default_value_t = 20, value_name = "COUNT")]
    flows: u16,
    #[command(flatten)]
    selection: Selection,
}

pub fn run(arguments: &Top) -> Result<()> {
    let live = !arguments.once && !arguments.json && io::stdout().is_terminal();
    let request = Request::Top(arguments.query.clone());
    management::follow(&arguments.router.socket, &request, |frame| {
        if frame.is_null() {
            return Ok(ControlFlow::Continue(()));
        }
        let text = match (arguments.json, live) {
            (true, _) => format!("{frame}\n"),
            (false, true) => screen::redraw(&frame),
            (false, false) => screen::draw(&frame, usize::MAX),
        };
        io::stdout().write_all(text.as_bytes())?;
        io::stdout().flush()?;
        let more = live || (arguments.json && !arguments.once);
        Ok(if more { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
    })
}

/// Sends frames, and null in between, until the client has gone.
pub fn answer(running: &Running, query: &Query, rows: &mut Rows<'_>) -> Result<()> {
    if query.interval < SHORTEST_INTERVAL {
        bail!("the interval is too short; use 100ms or more");
    }
    let legend = Legend::of(running)?;
    let filter = query.selection.filter(&legend)?;
    let watch = (query.flows > 0)
        .then(|| watch::take_seat(running, Purpose::Count, filter, None))
        .transpose()?;
    let (mut before, mut flows) = (Reading::take(running, &legend)?, Flows::default());
    loop {
        while let Some(left) = query.interval.checked_sub(before.time.elapsed()) {
            rows.send(Value::Null).and_then(|()| rows.flush())?;
            std::thread::sleep(left.min(PULSE));
            watch.iter().for_each(|watch| flows.gather(watch));
        }
        let legend = Legend::of(running)?;
        let now = Reading::take(running, &legend)?;
        watch.iter().for_each(|watch| flows.gather(watch));
        let (mut frame, seconds) = (now.since(&before), (now.time - before.time).as_secs_f64());
        frame["router"] = legend.router.as_str().into();
        frame["uptime_seconds"] = running.since.elapsed().as_secs().into();
        frame["watchers"] = running.exchange.taps.watched().count_ones().into();
        frame["flows_seen"] = flows.known.len().into();
        frame["unlisted_packets"] = flows.unlisted.packets.into();
        frame["flows"] = flows.busiest(query.flows.into(), &legend, seconds);
        rows.send(frame)?;
        before = now;
    }
}

fn rate(now: u64, before: u64, seconds: f64) -> u64 {
    (now.saturating_sub(before) as f64 / seconds).round() as u64
}

/// Packets and bytes, received and sent.
type InAndOut = [(u64, u64); 2];

/// The counters at one time.
struct Reading {
    time: Instant,
    /// Each with its link.
    ports: Vec<(String, bool, InAndOut)>,
    /// Each one's nanoseconds of work, and the packets that it took from devices.
    workers: Vec<(u64, u64)>,
    /// By reason.
    drops: Vec<u64>,
}

impl Reading {
    fn take(running: &Running, legend: &Legend) -> Result<Self> {
        let drops = running.drops()?;
        let ports =
            legend.ports.iter().zip(&legend.fabric.ports).filter(|(name, _)| !name.is_empty());
        let port = |(name, port): (&String, &tables::Port)| {
            let up = running.exchange.links[usize::from(port.device)].load(Ordering::Relaxed);
            (name.clone(), up, running.traffic(port))
        };
        let worker = |each: &tables::Counters| {
            (each.busy.get(), each.devices.iter().map(|device| device.rx.packets.get()).sum())
        };
        let workers = running.exchange.counters.iter().map(worker).collect();
        Ok(Self { time: Instant::now(), ports: ports.map(port).collect(), workers, drops })
    }

    fn since(&self, before: &Self) -> Value {
        let seconds = (self.time - before.time).as_secs_f64();
        let earlier: BTreeMap<_, _> = before.ports.iter().map(|port| (&port.0, port.2)).collect();
        let ports = self.ports.iter().map(|(name, up, now @ [rx, tx])| {
            let [old_rx, old_tx] = earlier.get(name).unwrap_or(now);
            json!({
                "name": name,
                "link": if *up { "up" } else { "down" },
                "rx_pps": rate(rx.0, old_rx.0, seconds),
                "rx_bps": 8 * rate(rx.1, old_rx.1, seconds),
                "tx_pps": rate(tx.0, old_tx.0, seconds),
                "tx_bps": 8 * rate(tx.1, old_tx.1, seconds),
            })
        });
        let workers = self.workers.iter().zip(&before.workers).map(|(now, old)| {
            let busy = (rate(now.0, old.0, seconds) as f64 / 1e9).min(1.0);
            json!({ "busy": busy, "rx_pps": rate(now.1, old.1, seconds) })
        });
        let drops = Drop::ALL.iter().zip(self.drops.iter().zip(&before.drops));
        let mut drops: Vec<_> = drops.filter(|(_, (now, _))| **now > 0).collect();
        drops.sort_by_key(|(_, (now, old))| std::cmp::Reverse((now.saturating_sub(**old), **now)));
        let drops = drops.into_iter().map(|(reason, (now, old))| {
            json!({ "reason": reason.name(), "pps": rate(*now, *old, seconds), "packets": now })
        });
        json!({
            "seconds": seconds,
            "ports": ports.collect::<Value>(),
            "workers": workers.collect::<Value>(),
            "drops": drops.collect::<Value>(),
        })
    }
}

/// What the workers have counted since this `top` began.
#[derive(Default)]
struct Flows {
    /// In this interval, and in all.
    known: BTreeMap<Flow, (Amount, Amount)>,
    /// Of flows that found no room in a worker's table, or were forgotten here.
    unlisted: Amount,
}

impl Flows {
    fn gather(&mut self, watch: &Watch<'_>) {
        watch.drain(|flow, amount| match flow {
            Some(flow) => {
                let (recent, total) = self.known.entry(flow).or_default();
                *recent += amount;
                *total += amount;
            }
            None => self.unlisted += amount,
        });
        if self.known.len() > MOST_FLOWS {
            for flow in self.ranking().split_off(MOST_FLOWS / 2) {
                self.unlisted += self.known.remove(&flow).unwrap_or_default().1;
            }
        }
    }

    fn ranking(&self) -> Vec<Flow> {
        let mut flows: Vec<_> = self.known.iter().collect();
        flows.sort_by_key(|(_, (recent, total))| std::cmp::Reverse((recent.bytes, total.bytes)));
        flows.into_iter().map(|(flow, _)| *flow).collect()
    }

    /// Ends an interval of `seconds`.
    fn busiest(&mut self, count: usize, legend: &Legend, seconds: f64) -> Value {
        let row = |flow: Flow| {
            let (recent, total) = self.known[&flow];
            json!({
                "source": flow.key.source(),
                "group": flow.key.group(),
                "port": legend.port_name(flow.device, flow.vlan),
                "vni": flow.vni,
                "pps": rate(recent.packets, 0, seconds),
                "bps": 8 * rate(recent.bytes, 0, seconds),
                "packets": total.packets,
                "bytes": total.bytes,
            })
        };
        let rows = self.ranking().into_iter().take(count).map(row).collect();
        self.known.values_mut().for_each(|(recent, _)| *recent = Amount::default());
        rows
    }
}
