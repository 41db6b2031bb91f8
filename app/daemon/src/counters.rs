//! The counts of the workers, the devices and the control core, added up. Rows and metrics read
//! them only through these functions.

use anyhow::Result;
use controlplane::Router;
use tables::{Counters, Drop, MAX_DEVICES, Port};

use crate::running::Running;

/// What a port has received and sent.
#[derive(Default)]
pub struct Traffic {
    pub rx_packets: u64,
    pub rx_bytes: u64,
    pub tx_packets: u64,
    pub tx_bytes: u64,
}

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
        for (reason, count) in (0..=MAX_DEVICES).flat_map(|device| self.drops_on(device)) {
            let (_, total) = &mut drops[reason as usize];
            *total += count;
        }
        Ok(drops)
    }

    /// What was dropped on `device`, by the workers and by itself.
    pub fn drops_on(&self, device: usize) -> impl Iterator<Item = (Drop, u64)> {
        let own = self.devices.get(device).map(ffi::Device::drops).unwrap_or_default();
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
        let mut traffic = Traffic::default();
        for worker in self.exchange.counters.iter() {
            let (rx, tx) = if port.vlan.is_some() {
                let (rx, tx) = &worker.tagged[usize::from(port.id)];
                (rx, tx)
            } else {
                let device = &worker.devices[usize::from(port.device)];
                (&device.rx, &device.tx)
            };
            traffic.rx_packets += rx.packets.get();
            traffic.rx_bytes += rx.bytes.get();
            traffic.tx_packets += tx.packets.get();
            traffic.tx_bytes += tx.bytes.get();
        }
        traffic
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
