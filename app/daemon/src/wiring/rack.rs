//! Opening, pausing and closing one device, and handing its queues to the workers.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Context, Result};
use config::{Config, Port};
use dataplane::{Crew, Queues};
use ffi::{Device, Pool, Settings};
use tables::DeviceId;

use super::needs::Admission;
use crate::devices::Devices;
use crate::dpdk::{self, Dpdk};
use crate::ports::Claim;

pub struct Rack {
    dpdk: Dpdk,
    /// `None` until the workers exist.
    crew: Option<Crew>,
    devices: Arc<Devices>,
    open: BTreeMap<DeviceId, Open>,
}

struct Open {
    /// The first port on it, when it was opened.
    first: Port,
    settings: Settings,
    /// The payload size from which it can send shared copies.
    share_from: usize,
    _claim: Claim,
}

impl Rack {
    pub fn new(dpdk: Dpdk, devices: Arc<Devices>) -> Self {
        devices.set_pools(dpdk.pools());
        Self { dpdk, crew: None, devices, open: BTreeMap::new() }
    }

    /// By worker.
    pub fn worker_pools(&self) -> Vec<Pool> {
        self.dpdk.worker_pools()
    }

    /// By id, for workers that do not run yet. So no frame comes in before all outputs are there.
    pub fn first_queues(&self) -> Vec<Queues> {
        let last = self.open.keys().next_back();
        last.into_iter().flat_map(|last| 0..=*last).map(|id| self.queues(id)).collect()
    }

    /// From now on, each device that is opened goes to these workers.
    pub fn hand_to(&mut self, crew: Crew) {
        self.crew = Some(crew);
    }

    /// Any copy may leave by any device, so the most demanding one decides.
    pub fn share_from(&self) -> usize {
        self.open.values().map(|open| open.share_from).max().unwrap_or(usize::MAX)
    }

    /// What an open device runs with.
    pub fn settings(&self, id: DeviceId) -> Option<Settings> {
        Some(self.open.get(&id)?.settings)
    }

    /// What the device of `first` would be started with. `mtus` has the MTU of each port.
    pub fn settings_for(&self, config: &Config, first: &Port, mtus: &[usize]) -> Settings {
        self.dpdk.settings(config, first, mtus)
    }

    /// Whether the device is open with arguments, a driver or rings other than those of `first`.
    pub fn differs(&self, id: DeviceId, first: &Port) -> bool {
        self.open.get(&id).is_some_and(|Open { first: was, .. }| {
            (&was.vdev, was.driver) != (&first.vdev, first.driver)
                || (first.interface.is_some() && was.descriptors != first.descriptors)
        })
    }

    /// Sees that the buffers hold the ports' frames.
    pub fn provide(&mut self, config: &Config, mtus: &[usize]) -> Result<()> {
        let provided = self.dpdk.provide(config, mtus);
        self.devices.set_pools(self.dpdk.pools());
        self.set_buffers();
        provided
    }

    /// Gives the device's own address.
    pub fn open(
        &mut self,
        id: DeviceId,
        config: &Config,
        first: &Port,
        mtus: &[usize],
    ) -> Result<[u8; 6]> {
        let claim = Claim::take(first)?;
        self.provide(config, mtus)?;
        let device = self.dpdk.open(config, first, mtus)?;
        let share_from = dpdk::share_from(config, [(first, &device)])?;
        let (settings, mac) = (self.dpdk.settings(config, first, mtus), device.capabilities.mac);
        self.open.insert(id, Open { first: first.clone(), settings, share_from, _claim: claim });
        self.set_buffers();
        self.devices.add(id, device);
        self.attach(id);
        Ok(mac)
    }

    pub fn close(&mut self, id: DeviceId) {
        // The claim goes last.
        let Some(_open) = self.open.remove(&id) else { return };
        drop(self.detach(id));
        self.set_buffers();
    }

    /// Stops the device, and starts it with `settings` or else as it was.
    pub fn restart(&mut self, id: DeviceId, settings: Settings) -> Result<()> {
        self.pause(id, |device| device.restart(&settings))?;
        self.open.entry(id).and_modify(|open| open.settings = settings);
        Ok(())
    }

    pub fn reset(&mut self, id: DeviceId) -> Result<()> {
        self.pause(id, Device::reset)
    }

    /// Sets the address that a device takes frames for, and whether copies may share a payload.
    pub fn adjust(&mut self, id: DeviceId, config: &Config, first: &Port) -> Result<()> {
        let adjusted = self.devices.with(id, |device| {
            device.set_mac(first.mac.map(|mac| mac.0))?;
            dpdk::share_from(config, [(first, device)])
        });
        if let (Some(open), Some(share_from)) = (self.open.get_mut(&id), adjusted.transpose()?)
            && std::mem::replace(&mut open.share_from, share_from) != share_from
        {
            self.set_buffers();
        }
        Ok(())
    }

    pub fn admit(&self, id: DeviceId, admission: &Admission) -> Result<()> {
        let vlans = Vec::from_iter(admission.vlans.iter().copied());
        let admitted = self.devices.with(id, |device| {
            device.set_vlans(&vlans).and(device.set_promiscuous(admission.promiscuous))
        });
        Ok(admitted.unwrap_or(Ok(()))?)
    }

    /// Runs `work` on a device whose queues no worker has.
    fn pause(
        &mut self,
        id: DeviceId,
        work: impl FnOnce(&Device) -> Result<(), ffi::Error>,
    ) -> Result<()> {
        let device = self.detach(id).context("the device is closed")?;
        let outcome = work(&device);
        self.devices.put_back(id, device);
        self.attach(id);
        Ok(outcome?)
    }

    fn queues(&self, id: DeviceId) -> Queues {
        let of = |open: &Open| self.devices.with(id, |it| self.dpdk.queues(&open.first, it));
        self.open.get(&id).and_then(of).unwrap_or_default()
    }

    fn attach(&mut self, id: DeviceId) {
        if let Some(mut crew) = self.crew.take() {
            crew.attach(id, self.queues(id));
            self.crew = Some(crew);
        }
    }

    fn detach(&mut self, id: DeviceId) -> Option<Device> {
        if let Some(crew) = &mut self.crew {
            crew.detach(id);
        }
        self.devices.take_out(id)
    }

    fn set_buffers(&mut self) {
        let share_from = self.share_from();
        if let Some(crew) = &mut self.crew {
            crew.set_buffers(&self.dpdk.worker_pools(), share_from);
        }
    }
}
