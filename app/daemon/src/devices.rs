//! The open devices by their ids, for the threads that only look at them.
//!
//! Whatever takes long, such as a reset, is done to a device that has been taken out, so that the
//! links of the others are still watched.

use std::sync::{PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use ffi::{Device, DeviceDrops, Pool};
use tables::{DeviceId, MAX_DEVICES};

#[derive(Default)]
pub struct Devices {
    slots: RwLock<[Slot; MAX_DEVICES]>,
    pools: RwLock<Vec<Pool>>,
}

/// What belongs to one id.
#[derive(Default)]
pub struct Slot {
    /// `None` while the id is not in use, its interface is gone, or the device is being reset.
    pub device: Option<Device>,
    /// That of the last device here.
    pub driver: String,
    /// How often the device was reset or opened again, other than by a reload.
    pub resets: u64,
    /// What the devices before the last one have dropped.
    earlier_drops: DeviceDrops,
    /// What the last one had dropped when it was taken out.
    last_drops: DeviceDrops,
}

impl Slot {
    /// What all the devices that ever had this id have dropped.
    pub fn drops(&self) -> DeviceDrops {
        self.earlier_drops + self.device.as_ref().map_or(self.last_drops, Device::drops)
    }
}

impl Devices {
    /// By id.
    pub fn slots(&self) -> RwLockReadGuard<'_, [Slot; MAX_DEVICES]> {
        self.slots.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn slots_mut(&self) -> RwLockWriteGuard<'_, [Slot; MAX_DEVICES]> {
        self.slots.write().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs `work` on a device, if it is there.
    pub fn with<T>(&self, id: DeviceId, work: impl FnOnce(&Device) -> T) -> Option<T> {
        self.slots()[usize::from(id)].device.as_ref().map(work)
    }

    /// Puts in a device that has just been opened.
    pub fn add(&self, id: DeviceId, device: Device) {
        let slot = &mut self.slots_mut()[usize::from(id)];
        slot.earlier_drops = slot.drops();
        slot.driver.clone_from(&device.capabilities.driver);
        slot.device = Some(device);
    }

    pub fn take_out(&self, id: DeviceId) -> Option<Device> {
        let slot = &mut self.slots_mut()[usize::from(id)];
        slot.last_drops = slot.device.as_ref()?.drops();
        slot.device.take()
    }

    pub fn put_back(&self, id: DeviceId, device: Device) {
        self.slots_mut()[usize::from(id)].device = Some(device);
    }

    pub fn count_reset(&self, id: DeviceId) {
        self.slots_mut()[usize::from(id)].resets += 1;
    }

    pub fn clear_resets(&self, id: DeviceId) {
        self.slots_mut()[usize::from(id)].resets = 0;
    }

    pub fn pools(&self) -> Vec<Pool> {
        self.pools.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn set_pools(&self, pools: &[Pool]) {
        *self.pools.write().unwrap_or_else(PoisonError::into_inner) = pools.to_vec();
    }
}
