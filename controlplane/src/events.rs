//! What has happened lately that comes too often for the log: joins, leaves, elections and paths.

use std::collections::VecDeque;
use std::net::IpAddr;

use tables::{Gate, PortId};
use wire::bier::{BfrId, BfrIds};

use crate::time::Time;

/// How many are kept of the hosts' events, of the BMLD listeners', and of the rest.
const KEPT: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Join,
    Leave,
    /// Its timer has run out, which is also how the leave of a host that is not tracked ends.
    Expiry,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Happening {
    Membership {
        step: Step,
        /// `None` for hosts that cannot be told apart.
        host: Option<IpAddr>,
        /// For a BMLD listener.
        bfr_id: Option<BfrId>,
        source: Option<IpAddr>,
        group: IpAddr,
    },
    Querier {
        address: IpAddr,
        is_ours: bool,
    },
    /// What a bridge's port on a segment now lets through.
    Gate(Gate),
    /// The routers that are now reached by `ports`, and not at all if those are none.
    Path {
        subdomain: u8,
        ids: BfrIds,
        ports: Vec<PortId>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Event {
    pub time: Time,
    /// Counts the events, which orders those of one millisecond.
    serial: u64,
    /// `None` in the core.
    pub port: Option<PortId>,
    pub what: Happening,
}

#[derive(Default)]
pub(crate) struct Events {
    /// The time of the input that is being handled.
    pub now: Time,
    count: u64,
    /// Apart, so that a storm of joins does not wash away a failure.
    rings: [VecDeque<Event>; 3],
}

impl Events {
    pub fn record(&mut self, port: Option<PortId>, what: Happening) {
        let ring = &mut self.rings[match (&what, port) {
            (Happening::Membership { .. }, Some(_)) => 0,
            (Happening::Membership { .. }, None) => 1,
            _ => 2,
        }];
        if ring.len() == KEPT {
            ring.pop_front();
        }
        self.count += 1;
        ring.push_back(Event { time: self.now, serial: self.count, port, what });
    }

    /// The id of a port that has gone may soon be another's.
    pub fn keep_ports(&mut self, stays: impl Fn(PortId) -> bool) {
        for ring in &mut self.rings {
            ring.retain(|event| match &event.what {
                Happening::Path { ports, .. } => ports.iter().all(|port| stays(*port)),
                _ => event.port.is_none_or(&stays),
            });
        }
    }

    /// The oldest first.
    pub fn all(&self) -> Vec<Event> {
        let mut all = Vec::from_iter(self.rings.iter().flatten().cloned());
        all.sort_by_key(|event| event.serial);
        all
    }
}
