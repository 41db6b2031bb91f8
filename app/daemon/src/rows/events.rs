//! The rows of `show events`: the control core's events and the log's lines, in the order of time.

use std::net::IpAddr;
use std::time::{Instant, SystemTime};

use anyhow::Result;
use api::show::{Event, EventKind, Filter};
use controlplane::events::{self, Happening, Step};
use controlplane::{Router, Time};
use tables::{Gate, PortId, Role};
use wire::ip::Family;

use crate::running::Running;

/// By port id.
struct Names {
    ports: Vec<String>,
    bridges: Vec<Option<String>>,
}

impl Names {
    fn read(router: &Router) -> Self {
        let names = router.bridge_names();
        let bridges = router.fabric().ports.iter().map(|port| match port.role {
            Role::Bridged { bridge, .. } => names.get(usize::from(bridge)).cloned(),
            _ => None,
        });
        Self { ports: router.port_names(), bridges: bridges.collect() }
    }

    fn port(&self, id: PortId) -> String {
        self.ports.get(usize::from(id)).cloned().unwrap_or_default()
    }
}

pub fn rows(running: &Running, filter: &Filter) -> Result<Vec<Event>> {
    let (events, names, start) =
        running.ask(|core| (core.router.events(), Names::read(&core.router), core.start()))?;
    let events =
        events.into_iter().map(|it| (start + (it.time - Time::ZERO), describe(it, &names)));
    let lines = running.journal.lines().into_iter().map(|line| {
        let kind = if line.is_warning { EventKind::Warning } else { EventKind::Notice };
        (line.time, row(kind, line.message))
    });
    let mut rows = Vec::from_iter(lines.chain(events).filter(|(_, row)| concerns(row, filter)));
    rows.sort_by_key(|(time, _)| *time);
    let (now, clock) = (Instant::now(), SystemTime::now());
    let dated = rows.into_iter().map(|(time, row)| {
        let age = now.saturating_duration_since(time);
        let time = humantime::format_rfc3339_millis(clock - age).to_string();
        Event { time, seconds_ago: age.as_secs(), ..row }
    });
    Ok(dated.collect())
}

/// A row without the field, as a line of the log is, concerns what its words name.
fn concerns(row: &Event, filter: &Filter) -> bool {
    let fits = |wanted: Option<String>, field: Option<String>| match (wanted, field) {
        (None, _) => true,
        (Some(wanted), Some(field)) => wanted == field,
        (Some(wanted), None) => row
            .message
            .split(' ')
            .any(|word| word.trim_matches(['(', ')', ',', ';', ':', '"']) == wanted),
    };
    let text = |group: Option<IpAddr>| group.map(|group| group.to_string());
    fits(filter.port.clone(), row.port.clone())
        && fits(filter.bridge.clone(), row.bridge.clone())
        && fits(text(filter.group), text(row.group))
}

fn row(kind: EventKind, message: String) -> Event {
    let (time, seconds_ago, port, bridge, address, source, group) = Default::default();
    Event { time, seconds_ago, kind, message, port, bridge, address, source, group }
}

fn describe(event: events::Event, names: &Names) -> Event {
    let port = event.port.map(|id| names.port(id));
    let bridge = event.port.and_then(|id| names.bridges.get(usize::from(id))?.clone());
    let place = match (&port, &bridge) {
        (Some(port), Some(bridge)) => format!("on port {port} of bridge {bridge}"),
        (Some(port), None) => format!("on port {port}"),
        (None, _) => "in BMLD".to_owned(),
    };
    let described = match event.what {
        Happening::Membership { step, host, bfr_id, source, group } => {
            let who = match (bfr_id, host) {
                (Some(id), _) => format!("router {id}"),
                (None, Some(host)) => host.to_string(),
                (None, None) => "a host".to_owned(),
            };
            let (kind, verb) = match step {
                Step::Join => (EventKind::Join, "joins"),
                Step::Leave => (EventKind::Leave, "leaves"),
                Step::Expiry => (EventKind::Leave, "no longer answers for"),
            };
            let from = source.map_or("*".to_owned(), |source| source.to_string());
            let message = format!("{who} {verb} ({from}, {group}) {place}");
            Event { address: host, source, group: Some(group), ..row(kind, message) }
        }
        Happening::Querier { address, is_ours } => {
            let who = if is_ours { "this router".to_owned() } else { address.to_string() };
            let message = format!("{who} is the {} querier {place}", Family::of(address));
            Event { address: Some(address), ..row(EventKind::Election, message) }
        }
        Happening::Gate(gate) => {
            let role = match gate {
                Gate::Open => "is the DF",
                Gate::LocalOnly => "is not the DF",
                Gate::UnicastOnly => "waits for the election",
                Gate::Closed => "is blocked",
            };
            row(EventKind::Election, format!("this PE {role} {place}"))
        }
        Happening::Path { subdomain, ids, ports } => {
            let way = match &Vec::from_iter(ports.into_iter().map(|id| names.port(id)))[..] {
                [] => "no path".to_owned(),
                ports => format!("a new path, by port {}", ports.join(" and ")),
            };
            row(EventKind::Path, format!("sub-domain {subdomain}, BFR-id {ids}: {way}"))
        }
    };
    Event { port, bridge, ..described }
}
