//! The row that says where every packet ended.

use anyhow::Result;
use api::show::Counters;
use tables::{DeviceId, MAX_DEVICES, Stage};

use crate::running::Running;

/// The whole router's counts or, for a `device`, those that are kept by device.
pub fn row(running: &Running, device: Option<DeviceId>) -> Result<Counters> {
    let (traffic, drops) = match device.map(usize::from) {
        Some(device) => (vec![running.traffic_on(device)], running.drops_on(device).collect()),
        None => ((0..=MAX_DEVICES).map(|id| running.traffic_of_id(id)).collect(), running.drops()?),
    };
    let pools = running.devices.pools();
    let outcomes = device.is_none().then(|| running.outcomes());
    let of_packets = drops.iter().filter(|(reason, _)| reason.stage() == Stage::Packet);
    Ok(Counters {
        received: traffic.iter().map(|each| each.rx_packets).sum(),
        sent: traffic.iter().map(|each| each.tx_packets).sum(),
        uptime_ns: running.since.elapsed().as_nanos() as u64,
        originated: outcomes.map(|outcomes| outcomes.originated),
        forwarded: outcomes.map(|outcomes| outcomes.forwarded),
        delivered: outcomes.map(|outcomes| outcomes.delivered),
        to_control: outcomes.map(|outcomes| outcomes.to_control),
        dropped: of_packets.map(|(_, count)| count).sum(),
        drops: drops.into_iter().collect(),
        buffers: pools.iter().map(ffi::Pool::capacity).sum(),
        buffers_in_use: pools.iter().map(ffi::Pool::in_use).sum(),
    })
}
