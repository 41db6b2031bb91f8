//! Threads that watch the links, the devices, the kernel's routes and the counters. Asking a driver or the
//! kernel can take a while, which the control core does not have.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::sleep;
use std::time::Duration;

use controlplane::{ControlCore, Interfaces, KernelRoutes, KernelWatch};
use ffi::Device;
use tables::{DeviceId, Drop};

use crate::running::Running;

/// A link's bits move within about this time.
const LINK_INTERVAL: Duration = Duration::from_millis(10);
/// A port follows its interface within about this time.
const DEVICE_INTERVAL: Duration = Duration::from_millis(100);
/// How often neighbours are checked, beside when the kernel tells of a change.
const ROUTE_INTERVAL: Duration = Duration::from_secs(1);
const FAULT_INTERVAL: Duration = Duration::from_secs(1);
/// How many fault intervals pass before the same fault is logged again.
const FAULT_SILENCE: u32 = 60;

pub fn links(running: &Arc<Running>) {
    while !running.exchange.stopping.load(Ordering::Relaxed) {
        let (slots, mut changes) = (running.devices.slots(), Vec::new());
        for (id, (slot, link)) in slots.iter().zip(&running.exchange.links).enumerate() {
            let id = id as DeviceId;
            let lowered = running.exchange.lowered.contains(id);
            let wish = (lowered || running.exchange.raised.contains(id)).then_some(!lowered);
            if let Some(Err(error)) = slot.device.as_ref().map(|it| it.steer_link(wish)) {
                tracing::error!(
                    "a segment's {} device ignores core isolation: {error}",
                    slot.driver
                );
            }
            let up = slot.device.as_ref().is_some_and(Device::has_link);
            // A plain load first: the workers read this line for every batch.
            if link.load(Ordering::Relaxed) != up {
                link.store(up, Ordering::Relaxed);
                changes.push((id, up));
            }
        }
        drop(slots);
        if !changes.is_empty() {
            running.control.ask(ControlCore::follow_links);
        }
        for (id, up) in changes {
            running.twins.set_carrier(id, up);
        }
        sleep(LINK_INTERVAL);
    }
}

/// Follows the interfaces and the TAP twins, and resets the devices whose drivers ask for that.
pub fn devices(running: &Arc<Running>) {
    let mut last_fault = None;
    loop {
        sleep(DEVICE_INTERVAL);
        let mut wiring = running.wiring();
        if running.exchange.stopping.load(Ordering::Relaxed) {
            return;
        }
        if wiring.is_behind() || running.twins.any_deleted() {
            let fault = running.follow_devices(&mut wiring).err().map(|it| format!("{it:#}"));
            if let Some(fault) = fault.as_ref().filter(|it| last_fault.as_ref() != Some(*it)) {
                tracing::error!("{fault}");
            }
            last_fault = fault;
        }
    }
}

pub fn routes(running: &Arc<Running>) {
    let (mut watch, mut known, mut sinks) = (None, KernelRoutes::new(), Vec::new());
    let mut interfaces = Interfaces::new();
    while let Ok((targets, ends)) =
        running.ask(|core| (core.router.kernel_targets(), core.router.tunnel_ends()))
    {
        if !sinks.iter().map(|(end, _)| end).eq(&ends) {
            sinks.clear();
            sinks.extend(ends.into_iter().map(|end| (end, crate::ports::sink(end))));
        }
        if let Some(new) = controlplane::read_interfaces().ok().filter(|new| *new != interfaces) {
            interfaces = new.clone();
            running.control.ask(move |core| core.router.handle_interfaces(core.now(), new));
        }
        if watch.is_none() {
            watch = KernelWatch::new()
                .inspect_err(|error| {
                    if !targets.is_empty() {
                        tracing::error!(
                            "cannot follow the kernel's routes: {error}; allow AF_NETLINK"
                        );
                    }
                })
                .ok();
        }
        let Some(watch) = &mut watch else {
            sleep(ROUTE_INTERVAL);
            continue;
        };
        let routes = watch.resolve(&targets);
        if routes != known {
            known = routes.clone();
            running.control.ask(move |core| core.router.handle_kernel_routes(core.now(), routes));
        }
        watch.wait(ROUTE_INTERVAL);
    }
}

/// Logs the errors that RFC 8296 section 2.1.2 wants logged, which a worker can only count.
pub fn faults(running: &Arc<Running>) {
    let mut seen = [Drop::BadNibble, Drop::BadVersion, Drop::BadBsl, Drop::UnknownProto]
        .map(|reason| (reason, 0, 0));
    loop {
        sleep(FAULT_INTERVAL);
        for (reason, logged, silence) in &mut seen {
            let count = running
                .exchange
                .sum(|worker| worker.devices.iter().map(|each| each.drops[*reason].get()).sum());
            *silence = u32::saturating_sub(*silence, 1);
            if count > *logged && *silence == 0 {
                tracing::error!(
                    "dropped {} BIER packets as {}: {}",
                    count - *logged,
                    reason.name(),
                    reason.meaning()
                );
                (*logged, *silence) = (count, FAULT_SILENCE);
            }
        }
    }
}
