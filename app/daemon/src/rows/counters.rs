//! The row that says where every packet ended.

use anyhow::Result;
use api::show::Counters;
use tables::{DeviceId, Stage};

use crate::origins::Since;
use crate::running::Running;

/// The whole router's counts or, for a `device`, those that are kept by device.
pub fn row(running: &Running, device: Option<DeviceId>, since: Since) -> Result<Counters> {
    let device = device.map(usize::from);
    let (traffic, drops, outcomes) = match device {
        Some(id) => (running.traffic_on(id, since), running.drops_on(id, since).collect(), None),
        None => {
            let totals = running.totals(since)?;
            (totals.traffic, totals.drops, Some(totals.outcomes))
        }
    };
    let pools = running.devices.pools();
    let of_packets = drops.iter().filter(|(reason, _)| reason.stage() == Stage::Packet);
    Ok(Counters {
        received: traffic.rx_packets,
        sent: traffic.tx_packets,
        uptime_ns: running.since.elapsed().as_nanos() as u64,
        originated: outcomes.map(|outcomes| outcomes.originated),
        forwarded: outcomes.map(|outcomes| outcomes.forwarded),
        delivered: outcomes.map(|outcomes| outcomes.delivered),
        to_control: outcomes.map(|outcomes| outcomes.to_control),
        dropped: of_packets.map(|(_, count)| count).sum(),
        drops: drops.into_iter().collect(),
        buffers: pools.iter().map(ffi::Pool::capacity).sum(),
        buffers_in_use: pools.iter().map(ffi::Pool::in_use).sum(),
        cleared_seconds: running.cleared_at(device, since).map(|at| at.elapsed().as_secs()),
    })
}
