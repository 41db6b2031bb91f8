//! The series of the data plane, read without asking a worker.

use std::sync::atomic::Ordering;

use tables::{Drop, LaneKind, MAX_DEVICES, Stage};

use super::Control;
use super::page::{Labels, Page};
use crate::run::Running;

pub fn workers(running: &Running, page: &mut Page) {
    for (worker, counters) in running.exchange.counters.iter().enumerate() {
        let labels: Labels<'_> = &[("worker", &worker)];
        page.counter("worker_busy_seconds_total", "The time that a worker spent on packets.")
            .add(labels, counters.busy.get() as f64 / 1e9);
        page.counter("worker_received_packets_total", "Frames that a worker took from devices.")
            .add(labels, counters.devices.iter().map(|each| each.rx.packets.get()).sum::<u64>());
        page.counter("originated_packets_total", "Packets that the router made itself.")
            .add(&[], counters.originated.get());
        for (outcome, count) in [
            ("forwarded", &counters.forwarded),
            ("delivered", &counters.delivered),
            ("to_control", &counters.to_control),
        ] {
            page.counter("packets_total", "Packets that were not dropped, by where they ended.")
                .add(&[("outcome", &outcome)], count.get());
        }
    }
    for (index, pool) in running.pools.iter().enumerate() {
        let labels: Labels<'_> = &[("pool", &index)];
        page.gauge("pool_buffers", "The size of a pool.").add(labels, pool.capacity());
        page.gauge("pool_buffers_in_use", "Buffers in rings, queues and workers.")
            .add(labels, pool.in_use());
    }
}

pub fn ports(running: &Running, control: &Control, page: &mut Page) {
    for (name, port) in control.ports.iter().filter(|(name, _)| !name.is_empty()) {
        let (device, [rx, tx]) = (usize::from(port.device), running.traffic(port));
        let labels: Labels<'_> = &[("port", name)];
        for (name, help, count) in [
            ("port_receive_packets_total", "Frames that a port received.", rx.0),
            ("port_receive_bytes_total", "Bytes that a port received.", rx.1),
            ("port_transmit_packets_total", "Frames that a port sent.", tx.0),
            ("port_transmit_bytes_total", "Bytes that a port sent.", tx.1),
        ] {
            page.counter(name, help).add(labels, count);
        }
        page.gauge("port_up", "Whether a port has a link.")
            .add(labels, running.exchange.links[device].load(Ordering::Relaxed));
        page.gauge("port_mtu_bytes", "A port's MTU.").add(labels, port.mtu);
        let role = if matches!(port.role, tables::Role::Core { .. }) { "core" } else { "access" };
        page.gauge("port_info", "A port's role, device and driver.").add(
            &[
                ("port", name),
                ("role", &role),
                ("device", &control.devices[device].device()),
                ("driver", &running.devices[device].capabilities.driver),
            ],
            1,
        );
    }
    for neighbor in &control.sizes.neighbors {
        let tunnel = neighbor.tunnel.map(|end| end.to_string()).unwrap_or_default();
        let port = control.port_name(neighbor.port);
        page.counter("neighbor_copies_total", "BIER packets made for a neighbour.").add(
            &[("port", &port), ("mac", &neighbor.mac), ("tunnel", &tunnel)],
            running.exchange.sum(|worker| worker.neighbors[neighbor.counter].get()),
        );
    }
}

/// A reason that a port can have is there from the start, so that `rate` sees its first drop.
pub fn drops(running: &Running, control: &Control, page: &mut Page) {
    let family = page.counter("drops_total", "Packets, copies and messages that were dropped.");
    let mut add = |port: &str, (reason, count): (Drop, u64)| {
        let (stage, possible) = match reason.stage() {
            Stage::Packet => ("packet", true),
            Stage::Copy => ("copy", true),
            Stage::Control => ("control", port.is_empty()),
            Stage::Device => ("device", !port.is_empty()),
        };
        if possible || count > 0 {
            family.add(&[("port", &port), ("stage", &stage), ("reason", &reason.name())], count);
        }
    };
    for (device, first) in control.devices.iter().enumerate() {
        running.drops_on(device).for_each(|count| add(&first.name, count));
    }
    let own = running.drops_on(MAX_DEVICES).chain(control.drops.iter().copied());
    own.for_each(|count| add("", count));
}

pub fn queues(running: &Running, control: &Control, page: &mut Page) {
    let mut add = |port: &str, queue: &str, len: usize, capacity: usize| {
        let labels: Labels<'_> = &[("port", &port), ("queue", &queue)];
        page.gauge("queue_packets", "Packets on their way to or from the control core.")
            .add(labels, len);
        page.gauge("queue_capacity_packets", "How many packets a queue holds.")
            .add(labels, capacity);
    };
    for (device, first) in (0..).zip(&control.devices) {
        for kind in LaneKind::ALL {
            let lane = running.exchange.lane(device, kind);
            // A lane that the device has no use for has one place.
            if lane.capacity() > 1 {
                add(&first.name, kind.name(), lane.len(), lane.capacity());
            }
        }
    }
    let outgoing = &running.exchange.injections;
    add("", "outgoing", outgoing.len(), outgoing.capacity());
}
