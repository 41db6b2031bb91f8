//! What the commands that watch packets share: the filter, and the two ends of a stream of records.

use std::io::{self, Write};
use std::net::IpAddr;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use clap::Args;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use signal_hook::consts::{SIGINT, SIGTERM};
use tables::tap::{Filter, Purpose, Record, SEATS, Watch};
use tables::{DeviceId, Fabric, PortId, Role};
use wire::ip::Family;

use crate::management::{self, Request, Rows};
use crate::run::Running;
use crate::table::plural;

/// How often the router speaks when it has nothing to say, and so notices a client that has gone.
pub const PULSE: Duration = Duration::from_millis(200);
/// Workers ring no bell for a watcher, which looks this often.
const POLL: Duration = Duration::from_millis(2);
/// How many records are sent before the clock is read again.
const BATCH: u64 = 256;

#[derive(Args, Clone, Debug, Serialize, Deserialize)]
#[command(next_help_heading = "Filter")]
pub struct Selection {
    /// Only this port
    #[arg(long)]
    pub port: Option<String>,
    /// Only IP packets from this address, also inside BIER and tunnels
    #[arg(long)]
    pub source: Option<IpAddr>,
    /// Only IP packets to this group, and IGMP and MLD about it
    #[arg(long)]
    pub group: Option<IpAddr>,
    /// Only BIER packets
    #[arg(long)]
    pub bier: bool,
}

#[derive(Args, Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Limits {
    /// Stop after this many packets
    #[arg(long, short, value_parser = clap::value_parser!(u64).range(1..))]
    pub count: Option<u64>,
    /// Stop after this time, such as 10s
    #[arg(long, value_parser = humantime::parse_duration)]
    pub duration: Option<Duration>,
}

/// What gives the workers' numbers their meaning.
pub struct Legend {
    pub router: String,
    pub fabric: Arc<Fabric>,
    /// By port id.
    pub ports: Vec<String>,
}

impl Legend {
    pub fn of(running: &Running) -> Result<Self> {
        running.ask(|core| Self {
            router: core.router.config().router.name.clone(),
            fabric: core.router.tables().fabric,
            ports: core.router.port_names(),
        })
    }

    pub fn port_id(&self, name: &str) -> Result<PortId> {
        let id = self.ports.iter().position(|each| each == name && !name.is_empty());
        Ok(id.with_context(|| format!("there is no port {name}; `bierd show ports` lists them"))?
            as PortId)
    }

    /// A frame of a VLAN that no port has goes by its device's first port.
    pub fn port_name(&self, device: DeviceId, vlan: Option<u16>) -> &str {
        let exact = self.fabric.devices.get(usize::from(device)).and_then(|each| each.port(vlan));
        let first =
            || self.fabric.ports.iter().find(|port| port.device == device).map(|port| port.id);
        exact
            .or_else(first)
            .and_then(|id| self.ports.get(usize::from(id)))
            .map_or("", String::as_str)
    }

    pub fn is_core(&self, device: DeviceId) -> bool {
        self.fabric
            .ports
            .iter()
            .any(|port| port.device == device && matches!(port.role, Role::Core { .. }))
    }
}

impl Selection {
    pub fn filter(&self, legend: &Legend) -> Result<Filter> {
        let Self { source, group, bier, .. } = *self;
        if let Some(group) = group {
            check_flow(source, group)?;
        }
        let port = self.port.as_ref().map(|name| legend.port_id(name)).transpose()?;
        let port = port.and_then(|id| legend.fabric.ports.get(usize::from(id)));
        let (device, vlan) = (port.map(|port| port.device), port.and_then(|port| port.vlan));
        Ok(Filter { device, vlan, source, group, bier, membership: false })
    }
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

/// A row of a stream. The first is a pulse, which says that the workers are watching.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Event<T> {
    Packet(T),
    Pulse { missed: u64 },
}

/// Sends a row for each record, until the limits are reached or the client has gone.
pub fn stream<T: Serialize>(
    running: &Running,
    (purpose, filter, limits): (Purpose, Filter, Limits),
    rows: &mut Rows<'_>,
    row: impl Fn(&Legend, &Record) -> Option<T>,
) -> Result<()> {
    let watch = take_seat(running, purpose, filter, limits.count)?;
    let outcome = relay(running, &watch, limits, rows, row);
    if outcome.is_err() && watch.missed() > 0 {
        tracing::info!("a watcher has left, after missing {} packets", watch.missed());
    }
    outcome
}

fn relay<T: Serialize>(
    running: &Running,
    watch: &Watch<'_>,
    limits: Limits,
    rows: &mut Rows<'_>,
    row: impl Fn(&Legend, &Record) -> Option<T>,
) -> Result<()> {
    let (start, mut remaining) = (Instant::now(), limits.count.unwrap_or(u64::MAX));
    let is_over =
        |remaining| remaining == 0 || limits.duration.is_some_and(|all| start.elapsed() >= all);
    let pulse = |rows: &mut Rows<'_>| {
        rows.send(Event::<T>::Pulse { missed: watch.missed() }).and_then(|()| rows.flush())
    };
    while !is_over(remaining) {
        pulse(rows)?;
        let (legend, since) = (Legend::of(running)?, Instant::now());
        while since.elapsed() < PULSE && !is_over(remaining) {
            let batch = std::iter::from_fn(|| watch.receive(|record| row(&legend, record)));
            let before = remaining;
            for packet in batch.flatten().take(remaining.min(BATCH) as usize) {
                rows.send(Event::Packet(packet))?;
                remaining -= 1;
            }
            if remaining == before {
                rows.flush()?;
                std::thread::sleep(POLL);
            }
        }
    }
    pulse(rows)
}

/// Calls `each` with every packet of a stream, and with `None` in between, until the router ends
/// it or the user does.
pub fn follow<T: DeserializeOwned>(
    socket: &Path,
    request: &Request,
    mut each: impl FnMut(Option<T>) -> Result<()>,
) -> Result<()> {
    let interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        // The second one ends us even if the router or our reader is stuck.
        signal_hook::flag::register_conditional_default(signal, Arc::clone(&interrupted))?;
        signal_hook::flag::register(signal, Arc::clone(&interrupted))?;
    }
    let (mut packets, mut missed) = (0, None);
    management::follow(socket, request, |row| {
        match serde_json::from_value(row)? {
            Event::Packet(packet) => {
                packets += 1;
                each(Some(packet))?;
            }
            Event::Pulse { missed: so_far } => {
                each(None)?;
                if missed.replace(so_far).is_none() {
                    writeln!(io::stderr(), "Watching; Ctrl-C stops.")?;
                }
            }
        }
        Ok(if interrupted.load(Ordering::Relaxed) {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        })
    })?;
    each(None)?;
    let missed = match missed.unwrap_or(0) {
        0 => String::new(),
        count => format!("; {count} more came too fast, so narrow the filter"),
    };
    Ok(writeln!(io::stderr(), "{}{missed}.", plural(packets, "packet"))?)
}
