//! The row that says where every packet ended.

use anyhow::Result;
use api::show::Counters;
use tables::{DeviceId, MAX_DEVICES, Stage};

use crate::running::Running;

/// The whole router's counts or, for a `device`, those that are kept by device.
pub fn row(running: &Running, device: Option<DeviceId>) -> Result<Counters> {
    let (devices, drops) = match device.map(usize::from) {
        Some(device) => (device..=device, running.drops_on(device).collect()),
        None => (0..=MAX_DEVICES, running.drops()?),
    };
    let of_devices = |count: fn(&tables::Traffic) -> u64| {
        running.exchange.sum(|worker| worker.devices[devices.clone()].iter().map(count).sum())
    };
    let outcomes = device.is_none().then(|| running.outcomes());
    let of_packets = drops.iter().filter(|(reason, _)| reason.stage() == Stage::Packet);
    Ok(Counters {
        received: of_devices(|traffic| traffic.rx.packets.get()),
        sent: of_devices(|traffic| traffic.tx.packets.get()),
        uptime_ns: running.since.elapsed().as_nanos() as u64,
        originated: outcomes.map(|outcomes| outcomes.originated),
        forwarded: outcomes.map(|outcomes| outcomes.forwarded),
        delivered: outcomes.map(|outcomes| outcomes.delivered),
        to_control: outcomes.map(|outcomes| outcomes.to_control),
        dropped: of_packets.map(|(_, count)| count).sum(),
        drops: drops.into_iter().collect(),
        buffers: running.pools.iter().map(ffi::Pool::capacity).sum(),
        buffers_in_use: running.pools.iter().map(ffi::Pool::in_use).sum(),
    })
}
