//! The series of the data plane, read without asking a worker.

use api::show::{Link, Port};
use tables::{Drop, LaneKind, MAX_DEVICES, Stage};

use super::control::Control;
use super::page::{Labels, Page};
use crate::origins::Since;
use crate::running::Running;

pub fn workers(running: &Running, page: &mut Page) {
    for (worker, work) in running.work().enumerate() {
        let labels: Labels<'_> = &[("worker", &worker)];
        page.counter("worker_busy_seconds_total", "The time that a worker spent on packets.")
            .add(labels, work.busy_ns as f64 / 1e9);
        page.counter("worker_received_packets_total", "Frames that a worker took from devices.")
            .add(labels, work.received);
    }
    let outcomes = running.outcomes();
    page.counter("originated_packets_total", "Packets that the router made itself.")
        .add(&[], outcomes.originated);
    for (outcome, count) in [
        ("forwarded", outcomes.forwarded),
        ("delivered", outcomes.delivered),
        ("to_control", outcomes.to_control),
    ] {
        page.counter("packets_total", "Packets that were not dropped, by where they ended.")
            .add(&[("outcome", &outcome)], count);
    }
    for (index, pool) in running.devices.pools().iter().enumerate() {
        let labels: Labels<'_> = &[("pool", &index)];
        page.gauge("pool_buffers", "The size of a pool.").add(labels, pool.capacity());
        page.gauge("pool_buffers_in_use", "Buffers in rings, queues and workers.")
            .add(labels, pool.in_use());
    }
}

pub fn ports(ports: &[Port], page: &mut Page) {
    for port in ports {
        let label = ("port", &port.name as _);
        for (name, help, count) in [
            ("port_receive_packets_total", "Frames that a port received.", port.rx_packets),
            ("port_receive_bytes_total", "Bytes that a port received.", port.rx_bytes),
            ("port_transmit_packets_total", "Frames that a port sent.", port.tx_packets),
            ("port_transmit_bytes_total", "Bytes that a port sent.", port.tx_bytes),
            ("port_resets_total", "How often a port's device was set up anew.", port.resets),
        ] {
            page.counter(name, help).add(&[label], count);
        }
        page.gauge("port_up", "Whether a port has a link.").add(&[label], port.link == Link::Up);
        page.gauge("port_mtu_bytes", "A port's MTU.").add(&[label], port.mtu);
        page.gauge("port_info", "A port's role, device and driver.").add(
            &[label, ("role", &port.role), ("device", &port.device), ("driver", &port.driver)],
            1,
        );
    }
}

pub fn neighbors(running: &Running, control: &Control, page: &mut Page) {
    for neighbor in &control.sizes.neighbors {
        let tunnel = neighbor.tunnel.map(|end| end.to_string()).unwrap_or_default();
        let port = control.port_name(neighbor.port);
        page.counter("neighbor_copies_total", "BIER packets made for a neighbour.").add(
            &[("port", &port), ("mac", &neighbor.mac), ("tunnel", &tunnel)],
            running.neighbor_copies(neighbor.counter, Since::Start),
        );
    }
}

/// A reason that a port can have is there from the start, so that `rate` sees its first drop.
pub fn drops(running: &Running, control: &Control, page: &mut Page) {
    let family = page.counter("drops_total", "Packets, copies and messages that were dropped.");
    let mut add = |port: &str, reason: Drop, count: u64| {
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
    for (device, port) in &control.devices {
        for (reason, count) in running.drops_on(usize::from(*device), Since::Start) {
            add(port, reason, count);
        }
    }
    let own = running.drops_on(MAX_DEVICES, Since::Start).chain(control.drops.iter().copied());
    for (reason, count) in own {
        add("", reason, count);
    }
}

pub fn queues(running: &Running, control: &Control, page: &mut Page) {
    let mut add = |port: &str, queue: &str, len: usize, capacity: usize| {
        let labels: Labels<'_> = &[("port", &port), ("queue", &queue)];
        page.gauge("queue_packets", "Packets on their way to or from the control core.")
            .add(labels, len);
        page.gauge("queue_capacity_packets", "How many packets a queue holds.")
            .add(labels, capacity);
    };
    for (device, port) in &control.devices {
        for kind in LaneKind::ALL {
            let lane = running.exchange.lane(*device, kind);
            // A lane that the device has no use for has one place.
            if lane.capacity() > 1 {
                add(port, kind.name(), lane.len(), lane.capacity());
            }
        }
    }
    let outgoing = &running.exchange.injections;
    add("", "outgoing", outgoing.len(), outgoing.capacity());
}
