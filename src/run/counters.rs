//! The counts of the workers, the devices and the control core, added up.

use anyhow::Result;
use tables::{Drop, MAX_DEVICES, Port, Volume};

use super::Running;

impl Running {
    /// What the whole router has dropped, in the order of [`Drop::ALL`].
    pub fn drops(&self) -> Result<Vec<u64>> {
        let mut drops: Vec<u64> = self
            .ask(|core| Drop::ALL.iter().map(|each| core.router.drops()[*each].get()).collect())?;
        for (reason, count) in (0..=MAX_DEVICES).flat_map(|device| self.drops_on(device)) {
            drops[reason as usize] += count;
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

    /// Packets and bytes, received and sent. As in Linux, an untagged port's include its VLANs'.
    pub fn traffic(&self, port: &Port) -> [(u64, u64); 2] {
        [false, true].map(|sent| {
            let sum = |part: fn(&Volume) -> u64| {
                self.exchange.sum(|worker| {
                    let (device, tagged) = (
                        &worker.devices[usize::from(port.device)],
                        &worker.tagged[usize::from(port.id)],
                    );
                    let (rx, tx) = if port.vlan.is_some() {
                        (&tagged.0, &tagged.1)
                    } else {
                        (&device.rx, &device.tx)
                    };
                    part(if sent { tx } else { rx })
                })
            };
            (sum(|volume| volume.packets.get()), sum(|volume| volume.bytes.get()))
        })
    }
}
