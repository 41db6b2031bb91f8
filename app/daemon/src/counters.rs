//! The counts of the workers, the devices and the control core, added up. Rows and metrics read
//! them only through these functions.

use std::collections::BTreeSet;
use std::sync::{MutexGuard, PoisonError};
use std::time::Instant;

use anyhow::Result;
use controlplane::{Prepared, Router};
use tables::{Counters, Drop, MAX_DEVICES, Port, PortId, Volume};

use crate::devices::Slot;
use crate::origins::{Origin, Origins, Outcomes, Since, Totals, Traffic};
use crate::running::Running;

/// What one worker has done.
pub struct Work {
    /// The time that it spent on packets.
    pub busy_ns: u64,
    /// The frames that it took from devices.
    pub received: u64,
}

/// What the control core itself has dropped, in the order of [`Drop::ALL`].
pub fn control_drops(router: &Router) -> Vec<(Drop, u64)> {
    Drop::ALL.iter().map(|&reason| (reason, router.drops()[reason].get())).collect()
}

impl Running {
    pub fn totals(&self, since: Since) -> Result<Totals> {
        let origin = self.origins()[since as usize].totals.clone();
        let mut drops = self.ask(|core| control_drops(&core.router))?;
        for (reason, count) in (0..=MAX_DEVICES).flat_map(|device| self.drops_of_id(device)) {
            let (_, total) = &mut drops[reason as usize];
            *total += count;
        }
        let traffic = self.add_up(|worker| worker.devices.iter().map(|it| (&it.rx, &it.tx)));
        let totals = Totals { traffic, outcomes: self.outcomes(), drops };
        Ok(origin.iter().fold(totals, Totals::since))
    }

    /// What was dropped on `device`, by the workers and by itself.
    pub fn drops_on(&self, device: usize, since: Since) -> impl Iterator<Item = (Drop, u64)> {
        let origin = self.origins()[since as usize].drops.get(&device).cloned().unwrap_or_default();
        self.drops_of_id(device).map(move |(reason, count)| {
            (reason, count.saturating_sub(origin.get(reason as usize).copied().unwrap_or(0)))
        })
    }

    /// The same for all the devices that ever had an id.
    fn drops_of_id(&self, device: usize) -> impl Iterator<Item = (Drop, u64)> {
        let own = self.devices.slots().get(device).map(Slot::drops).unwrap_or_default();
        Drop::ALL.iter().map(move |&reason| {
            let count = match reason {
                Drop::DeviceRxMissed => own.rx_missed,
                Drop::DeviceRxError => own.rx_errors,
                Drop::DeviceNoBuffer => own.rx_no_buffer,
                Drop::DeviceTxError => own.tx_errors,
                _ => self.exchange.sum(|worker| worker.devices[device].drops[reason].get()),
            };
            (reason, count)
        })
    }

    /// As in Linux, an untagged port's traffic includes that of its VLANs.
    pub fn traffic(&self, port: &Port, since: Since) -> Traffic {
        if port.vlan.is_none() {
            return self.traffic_on(port.device.into(), since);
        }
        let origin =
            self.origins()[since as usize].tagged.get(&port.id).copied().unwrap_or_default();
        self.traffic_of_vlan_id(port.id).since(origin)
    }

    pub fn traffic_on(&self, device: usize, since: Since) -> Traffic {
        let origin =
            self.origins()[since as usize].devices.get(&device).copied().unwrap_or_default();
        self.traffic_of_id(device).since(origin)
    }

    /// That of all the devices that ever had an id.
    fn traffic_of_id(&self, device: usize) -> Traffic {
        self.add_up(|worker| [(&worker.devices[device].rx, &worker.devices[device].tx)])
    }

    fn traffic_of_vlan_id(&self, port: PortId) -> Traffic {
        self.add_up(|worker| {
            let (rx, tx) = &worker.tagged[usize::from(port)];
            [(rx, tx)]
        })
    }

    /// `volumes` picks what a worker has received and sent.
    fn add_up<'a, V>(&'a self, volumes: impl Fn(&'a Counters) -> V) -> Traffic
    where
        V: IntoIterator<Item = (&'a Volume, &'a Volume)>,
    {
        let mut traffic = Traffic::default();
        for (rx, tx) in self.exchange.counters.iter().flat_map(volumes) {
            traffic.rx_packets += rx.packets.get();
            traffic.rx_bytes += rx.bytes.get();
            traffic.tx_packets += tx.packets.get();
            traffic.tx_bytes += tx.bytes.get();
        }
        traffic
    }

    /// Lets the next holder of each id that `running` does not use count from zero.
    pub fn note_origins(&self, running: &Prepared) {
        let used = Vec::from_iter(running.devices().map(|(id, _)| usize::from(id)));
        for origin in self.origins().iter_mut() {
            for device in (0..MAX_DEVICES).filter(|id| !used.contains(id)) {
                self.note_device(device, origin);
                origin.cleared_at.remove(&Some(device));
            }
            for port in running.unused_ports() {
                origin.tagged.insert(port, self.traffic_of_vlan_id(port));
            }
        }
    }

    fn note_device(&self, device: usize, origin: &mut Origin) {
        origin.devices.insert(device, self.traffic_of_id(device));
        origin.drops.insert(device, self.drops_of_id(device).map(|it| it.1).collect());
    }

    /// Clears the counts of these ports, and of their devices.
    pub fn clear_ports(&self, ports: &[&Port]) {
        let origin = &mut self.origins()[Since::Clear as usize];
        for port in ports {
            origin.tagged.insert(port.id, self.traffic_of_vlan_id(port.id));
        }
        for device in BTreeSet::from_iter(ports.iter().map(|port| usize::from(port.device))) {
            self.note_device(device, origin);
            origin.cleared_at.insert(Some(device), Instant::now());
        }
    }

    /// Clears the counts that are of no one port.
    pub fn clear_totals(&self) -> Result<()> {
        let totals = self.totals(Since::Start)?;
        let neighbors = self.exchange.counters.first().map_or(0, |worker| worker.neighbors.len());
        let neighbors = (0..neighbors).map(|it| self.neighbor_copies(it, Since::Start)).collect();
        let origin = &mut self.origins()[Since::Clear as usize];
        (origin.totals, origin.neighbors) = (Some(totals), neighbors);
        origin.cleared_at.insert(None, Instant::now());
        Ok(())
    }

    /// For a device, or the whole router.
    pub fn cleared_at(&self, device: Option<usize>, since: Since) -> Option<Instant> {
        self.origins()[since as usize].cleared_at.get(&device).copied()
    }

    fn origins(&self) -> MutexGuard<'_, Origins> {
        self.origins.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn outcomes(&self) -> Outcomes {
        Outcomes {
            originated: self.exchange.sum(|worker| worker.originated.get()),
            forwarded: self.exchange.sum(|worker| worker.forwarded.get()),
            delivered: self.exchange.sum(|worker| worker.delivered.get()),
            to_control: self.exchange.sum(|worker| worker.to_control.get()),
        }
    }

    /// Each worker's work, in the order of the workers.
    pub fn work(&self) -> impl Iterator<Item = Work> {
        self.exchange.counters.iter().map(|worker: &Counters| Work {
            busy_ns: worker.busy.get(),
            received: worker.devices.iter().map(|device| device.rx.packets.get()).sum(),
        })
    }

    /// The copies made for the neighbour with this [`NextHop::counter`](tables::NextHop::counter).
    pub fn neighbor_copies(&self, counter: usize, since: Since) -> u64 {
        let origin = self.origins()[since as usize].neighbors.get(counter).copied().unwrap_or(0);
        self.exchange.sum(|worker| worker.neighbors[counter].get()).saturating_sub(origin)
    }
}
