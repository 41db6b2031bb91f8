//! Answering `bierd top`: rates, drops, workers and the busiest flows, measured over each interval.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use api::drops::Drops;
use api::show::Port;
use api::top::{DropRate, FlowRate, PortRate, Query, Rates, WorkerLoad};
use tables::tap::{Amount, Flow, Purpose, Watch};

use super::answer::Answer;
use super::legend::Legend;
use super::watch::{self, PULSE};
use crate::counters::Work;
use crate::origins::Since;
use crate::rows::{counters, ports};
use crate::running::Running;

/// How many flows keep their totals. Beyond that, the least busy half is forgotten.
const MOST_FLOWS: usize = 1 << 16;
const SHORTEST_INTERVAL: Duration = Duration::from_millis(100);

/// Sends each interval's rates, and null in between, until the client has gone.
pub fn answer(running: &Running, query: &Query, answer: &mut Answer<'_>) -> Result<()> {
    if query.interval < SHORTEST_INTERVAL {
        bail!("the interval is too short; use 100ms or more");
    }
    let filter = watch::filter(&query.selection, &Legend::of(running)?)?;
    let watch = match query.flows {
        0 => None,
        _ => Some(watch::take_seat(running, Purpose::Count, filter, None)?),
    };
    let (mut before, mut flows) = (Reading::take(running)?, Flows::default());
    loop {
        while let Some(left) = query.interval.checked_sub(before.time.elapsed()) {
            answer.send(None::<Rates>)?;
            answer.flush()?;
            std::thread::sleep(left.min(PULSE));
            flows.gather(watch.as_ref());
        }
        let legend = Legend::of(running)?;
        let now = Reading::take(running)?;
        flows.gather(watch.as_ref());
        let interval = Interval { before: &before, now: &now };
        answer.send(Rates {
            seconds: interval.seconds(),
            ports: interval.ports(),
            workers: interval.workers(),
            drops: interval.drops(),
            router: legend.router.clone(),
            uptime_seconds: running.since.elapsed().as_secs(),
            watchers: running.exchange.taps.watched().count_ones(),
            flows_seen: flows.known.len(),
            unlisted_packets: flows.unlisted.packets,
            flows: flows.end_interval(interval, query.flows.into(), &legend),
        })?;
        before = now;
    }
}

/// The counters at one time, as `bierd show` gives them.
struct Reading {
    time: Instant,
    ports: Vec<Port>,
    workers: Vec<Work>,
    drops: Drops,
}

impl Reading {
    fn take(running: &Running) -> Result<Self> {
        let drops = counters::row(running, None, Since::Start)?.drops;
        let ports = running.ask(|core| ports::read(&core.router))?;
        let (time, workers) = (Instant::now(), running.work().collect());
        Ok(Self { time, ports: ports::rows(running, ports, Since::Start), workers, drops })
    }
}

#[derive(Clone, Copy)]
struct Interval<'a> {
    before: &'a Reading,
    now: &'a Reading,
}

impl Interval<'_> {
    fn seconds(self) -> f64 {
        (self.now.time - self.before.time).as_secs_f64()
    }

    fn rate(self, now: u64, before: u64) -> u64 {
        (now.saturating_sub(before) as f64 / self.seconds()).round() as u64
    }

    fn ports(self) -> Vec<PortRate> {
        let earlier = BTreeMap::from_iter(self.before.ports.iter().map(|port| (&port.name, port)));
        let row = |now: &Port| {
            let before = earlier.get(&now.name).copied().unwrap_or(now);
            PortRate {
                name: now.name.clone(),
                link: now.link.clone(),
                rx_pps: self.rate(now.rx_packets, before.rx_packets),
                rx_bps: 8 * self.rate(now.rx_bytes, before.rx_bytes),
                tx_pps: self.rate(now.tx_packets, before.tx_packets),
                tx_bps: 8 * self.rate(now.tx_bytes, before.tx_bytes),
            }
        };
        self.now.ports.iter().map(row).collect()
    }

    fn workers(self) -> Vec<WorkerLoad> {
        let workers = self.now.workers.iter().zip(&self.before.workers);
        let loads = workers.map(|(now, before)| WorkerLoad {
            busy: (self.rate(now.busy_ns, before.busy_ns) as f64 / 1e9).min(1.0),
            rx_pps: self.rate(now.received, before.received),
        });
        loads.collect()
    }

    fn drops(self) -> Vec<DropRate> {
        let mut rates = Vec::new();
        for ((reason, now), (_, before)) in self.now.drops.iter().zip(self.before.drops.iter()) {
            if now > 0 {
                let pps = self.rate(now, before);
                rates.push(DropRate { reason: reason.to_owned(), pps, packets: now });
            }
        }
        rates.sort_by_key(|rate| Reverse((rate.pps, rate.packets)));
        rates
    }
}

/// What the workers have counted since this `top` began.
#[derive(Default)]
struct Flows {
    known: BTreeMap<Flow, Counted>,
    /// The packets of flows that found no room in a worker's table, or were forgotten here.
    unlisted: Amount,
}

#[derive(Clone, Copy, Default)]
struct Counted {
    in_interval: Amount,
    total: Amount,
}

impl Flows {
    fn gather(&mut self, watch: Option<&Watch<'_>>) {
        let Some(watch) = watch else { return };
        watch.drain(|flow, amount| match flow {
            Some(flow) => {
                let counted = self.known.entry(flow).or_default();
                counted.in_interval += amount;
                counted.total += amount;
            }
            None => self.unlisted += amount,
        });
        if self.known.len() > MOST_FLOWS {
            for (flow, counted) in self.ranking().split_off(MOST_FLOWS / 2) {
                self.known.remove(&flow);
                self.unlisted += counted.total;
            }
        }
    }

    /// The flows, with the busiest first.
    fn ranking(&self) -> Vec<(Flow, Counted)> {
        let mut flows = Vec::from_iter(self.known.iter().map(|(flow, counted)| (*flow, *counted)));
        flows.sort_by_key(|(_, counted)| Reverse((counted.in_interval.bytes, counted.total.bytes)));
        flows
    }

    /// Gives the `count` busiest flows of the interval, and begins the next.
    fn end_interval(
        &mut self,
        interval: Interval<'_>,
        count: usize,
        legend: &Legend,
    ) -> Vec<FlowRate> {
        let busiest = self.ranking().into_iter().take(count);
        for counted in self.known.values_mut() {
            counted.in_interval = Amount::default();
        }
        let rows = busiest.map(|(flow, counted)| FlowRate {
            source: flow.key.source(),
            group: flow.key.group(),
            port: legend.port_name(flow.device, flow.vlan).to_owned(),
            vni: flow.vni,
            pps: interval.rate(counted.in_interval.packets, 0),
            bps: 8 * interval.rate(counted.in_interval.bytes, 0),
            packets: counted.total.packets,
            bytes: counted.total.bytes,
        });
        rows.collect()
    }
}
