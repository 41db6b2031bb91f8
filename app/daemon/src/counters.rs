//! The counts of the workers, the devices and the control core, added up. Rows and metrics read
//! them only through these functions.

use std::sync::{MutexGuard, PoisonError};

use anyhow::Result;
use controlplane::{Prepared, Router};
use tables::{Counters, Drop, MAX_DEVICES, Port, PortId, Volume};

use crate::devices::Slot;
use crate::origins::{Origins, Traffic};
use crate::running::Running;

/// The packets that the router made itself, and where those ended that were not dropped.
#[derive(Clone, Copy)]
pub struct Outcomes {
    pub originated: u64,
    pub forwarded: u64,
    pub delivered: u64,
    pub to_control: u64,
}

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
    /// What the whole router has dropped, in the order of [`Drop::ALL`].
    pub fn drops(&self) -> Result<Vec<(Drop, u64)>> {
        let mut drops = self.ask(|core| control_drops(&core.router))?;
        for (reason, count) in (0..=MAX_DEVICES).flat_map(|device| self.drops_of_id(device)) {
            let (_, total) = &mut drops[reason as usize];
            *total += count;
        }
        Ok(drops)
    }

    /// What was dropped on `device`, by the workers and by itself, since it was added.
    pub fn drops_on(&self, device: usize) -> impl Iterator<Item = (Drop, u64)> {
        let origin = self.origins().drops.get(&device).cloned().unwrap_or_default();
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
    pub fn traffic(&self, port: &Port) -> Traffic {
        if port.vlan.is_none() {
            return self.traffic_on(port.device.into());
        }
        let origin = self.origins().tagged.get(&port.id).copied().unwrap_or_default();
        self.traffic_of_vlan_id(port.id).since(origin)
    }

    /// A device's traffic since it was added.
    pub fn traffic_on(&self, device: usize) -> Traffic {
        let origin = self.origins().devices.get(&device).copied().unwrap_or_default();
        self.traffic_of_id(device).since(origin)
    }

    /// That of all the devices that ever had an id.
    pub fn traffic_of_id(&self, device: usize) -> Traffic {
        self.add_up(|worker| (&worker.devices[device].rx, &worker.devices[device].tx))
    }

    fn traffic_of_vlan_id(&self, port: PortId) -> Traffic {
        self.add_up(|worker| {
            let (rx, tx) = &worker.tagged[usize::from(port)];
            (rx, tx)
        })
    }

    /// `volumes` picks what a worker has received and sent.
    fn add_up(&self, volumes: impl Fn(&Counters) -> (&Volume, &Volume)) -> Traffic {
        let mut traffic = Traffic::default();
        for (rx, tx) in self.exchange.counters.iter().map(volumes) {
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
        let mut origins = self.origins();
        for device in (0..MAX_DEVICES).filter(|id| !used.contains(id)) {
            origins.devices.insert(device, self.traffic_of_id(device));
            origins.drops.insert(device, self.drops_of_id(device).map(|it| it.1).collect());
        }
        for port in running.unused_ports() {
            origins.tagged.insert(port, self.traffic_of_vlan_id(port));
        }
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
    pub fn neighbor_copies(&self, counter: usize) -> u64 {
        self.exchange.sum(|worker| worker.neighbors[counter].get())
    }
}
