//! Watching the workers' packets for a client: the filter, the seat, and the stream of records.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use api::watch::{Event, Limits, Selection};
use serde::Serialize;
use tables::tap::{Filter, Purpose, Record, SEATS, Watch};
use wire::ip::Family;

use super::answer::Answer;
use super::legend::Legend;
use crate::running::Running;

/// How often the router speaks when it has nothing to say, and so notices a client that has gone.
pub const PULSE: Duration = Duration::from_millis(200);
/// Workers ring no bell for a watcher, which looks this often.
pub const POLL: Duration = Duration::from_millis(2);
/// How many records are sent before the clock is read again.
const BATCH: u64 = 256;

pub fn filter(selection: &Selection, legend: &Legend) -> Result<Filter> {
    let Selection { source, group, bier, .. } = *selection;
    if let Some(group) = group {
        check_flow(source, group)?;
    }
    let port = selection.port.as_ref().map(|name| legend.port(name)).transpose()?;
    let (device, vlan) = (port.map(|port| port.device), port.and_then(|port| port.vlan));
    Ok(Filter { device, vlan, source, group, bier, membership: false })
}

pub fn check_flow(source: Option<IpAddr>, group: IpAddr) -> Result<()> {
    match source {
        Some(source) if source.is_multicast() => {
            bail!("{source} is a group; the source is the address of a host")
        }
        _ if !group.is_multicast() => {
            bail!("{group} is no group; use an address in 224.0.0.0/4 or ff00::/8")
        }
        Some(source) if Family::of(source) != Family::of(group) => {
            bail!("{source} cannot send to {group}; use two addresses of one family")
        }
        _ => Ok(()),
    }
}

pub fn take_seat(
    running: &Running,
    purpose: Purpose,
    filter: Filter,
    count: Option<u64>,
) -> Result<Watch<'_>> {
    running.exchange.taps.watch(purpose, filter, count.unwrap_or(u64::MAX)).with_context(|| {
        format!("the router already has {SEATS} watchers; end a trace, capture or top")
    })
}

/// The records that a client has asked for.
pub struct Stream {
    pub purpose: Purpose,
    pub filter: Filter,
    pub limits: Limits,
}

impl Stream {
    /// Sends a row for each record, until the limits are reached or the client has gone.
    pub fn send<T: Serialize>(
        self,
        running: &Running,
        answer: &mut Answer<'_>,
        row: impl Fn(&Legend, &Record) -> Option<T>,
    ) -> Result<()> {
        let watch = take_seat(running, self.purpose, self.filter, self.limits.count)?;
        let outcome = relay(running, &watch, self.limits, answer, row);
        if outcome.is_err() && watch.missed() > 0 {
            tracing::info!("a watcher has left, after missing {} packets", watch.missed());
        }
        outcome
    }
}

fn relay<T: Serialize>(
    running: &Running,
    watch: &Watch<'_>,
    limits: Limits,
    answer: &mut Answer<'_>,
    row: impl Fn(&Legend, &Record) -> Option<T>,
) -> Result<()> {
    let (start, mut remaining) = (Instant::now(), limits.count.unwrap_or(u64::MAX));
    let is_over =
        |remaining| remaining == 0 || limits.duration.is_some_and(|all| start.elapsed() >= all);
    let pulse = |answer: &mut Answer<'_>| {
        answer.send(Event::<T>::Pulse { missed: watch.missed() })?;
        answer.flush()
    };
    while !is_over(remaining) {
        pulse(answer)?;
        let (legend, since) = (Legend::of(running)?, Instant::now());
        while since.elapsed() < PULSE && !is_over(remaining) {
            let batch = std::iter::from_fn(|| watch.receive(|record| row(&legend, record)));
            let before = remaining;
            for packet in batch.flatten().take(remaining.min(BATCH) as usize) {
                answer.send(Event::Packet(packet))?;
                remaining -= 1;
            }
            if remaining == before {
                answer.flush()?;
                std::thread::sleep(POLL);
            }
        }
    }
    pulse(answer)
}
