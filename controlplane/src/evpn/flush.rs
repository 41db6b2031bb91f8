//! Turning a single-active segment's switch to its new forwarder (RFC 7432 section 8.5).
//!
//! The switch has learnt the bridge's stations on its link to the former one, which is still up
//! and now blocked. Few switches speak MVRP, the RFC's example, so each station is also announced.

use std::collections::BTreeMap;
use std::time::Duration;

use tables::{BridgeId, Gate, Place, PortId, StationKey, Target};
use wire::ethernet::MacAddr;
use wire::flush::{announcement, new_declaration};

use super::circuit::Circuit;
use super::entries::Entries;
use super::stations::Stations;
use crate::output::Output;
use crate::time::Time;

/// A switch learns some thousand stations a second.
const STATIONS_PER_STEP: usize = 100;
const STEP: Duration = Duration::from_millis(10);
/// Everything is said again after this, in case a frame was lost.
const REPETITION: Duration = Duration::from_secs(1);
/// With this many packets waiting, a step is put off: every VLAN of a trunk may flush at once.
const CROWDED: usize = 1024;

struct Flush {
    due: Time,
    /// The last station that this round has dealt with.
    after: Option<MacAddr>,
    is_repetition: bool,
}

/// The flushes that are under way in one bridge.
#[derive(Default)]
pub(super) struct Flushes(BTreeMap<PortId, Flush>);

impl Flushes {
    pub fn start(&mut self, now: Time, port: PortId) {
        self.0.insert(port, Flush { due: now, after: None, is_repetition: false });
    }

    pub fn deadline(&self) -> Time {
        self.0.values().map(|flush| flush.due).min().unwrap_or(Time::NEVER)
    }

    /// Sends what is due. The `stations` must be settled, or one behind the segment could be
    /// announced to it.
    pub fn transmit(
        &mut self,
        now: Time,
        bridge: BridgeId,
        circuits: &[Circuit],
        stations: &Stations,
        entries: &Entries,
        out: &mut Output,
    ) {
        self.0.retain(|&id, flush| {
            let forwards = |circuit: &&Circuit| circuit.id() == id && circuit.gate() == Gate::Open;
            let Some(port) = circuits.iter().find(forwards).map(Circuit::port) else {
                return false;
            };
            if flush.due > now {
                return true;
            }
            flush.due = now + STEP;
            if out.packets.len() >= CROWDED {
                return true;
            }
            if let (None, Some(vlan)) = (flush.after, port.vlan) {
                out.send(Target::Port(id), new_declaration(port.mac, vlan));
            }
            let step = stations.after(flush.after).take(STATIONS_PER_STEP);
            let step = Vec::from_iter(step.map(|(mac, _)| *mac));
            for &mac in &step {
                let station = entries.stations().get(&StationKey::new(bridge, mac));
                if station.is_some_and(|it| !matches!(it.place, Place::Port(at) if at == id)) {
                    out.send(Target::Port(id), announcement(mac, port.vlan));
                }
            }
            flush.after = step.get(STATIONS_PER_STEP - 1).copied();
            if flush.after.is_some() {
                return true;
            }
            flush.due = now + REPETITION;
            !std::mem::replace(&mut flush.is_repetition, true)
        });
    }
}
