//! The packet buffers that a configuration needs, and the hugepages that they may come from.

use std::fs;

use anyhow::{Result, bail};
use config::{Config, Device, Port};
use dataplane::Plan;
use ffi::{Pool, Rings};

use crate::{cores, pci, ports};

pub const MIB: usize = 1 << 20;
/// What DPDK and its drivers need beside the pools.
const BASE_MEMORY: usize = 48 * MIB;
/// What each pool gets beyond its needs, where there are hugepages to spare, so that a reload can
/// add devices.
const RESERVE: usize = 32 * MIB;
pub const DEFAULT_DESCRIPTORS: u16 = 1024;

/// These never hand a buffer to a device or another process.
const COPYING_DRIVERS: [&str; 6] =
    ["net_af_packet", "net_memif", "net_null", "net_pcap", "net_ring", "net_tap"];

/// Whether the device can do with buffers that only this process reaches.
pub fn copies(port: &Port) -> bool {
    match port.device() {
        Device::Pci(_) => false,
        Device::Interface(_) => true,
        Device::Vdev(name) => {
            COPYING_DRIVERS.iter().any(|driver| name.starts_with(driver))
                && !port.vdev.iter().any(|vdev| vdev.contains("zero-copy"))
        }
    }
}

/// The pools to make, and where their memory comes from.
#[derive(Clone)]
pub struct Memory {
    pub buffers: u32,
    pub room: u16,
    /// One pool for each.
    pub nodes: Vec<Option<i32>>,
    pub hugepages: bool,
}

impl Memory {
    pub fn plan(config: &Config, workers: usize, mtus: &[usize]) -> Result<Self> {
        let mut memory = Self::needed(config, workers, mtus);
        let (needed, free) = (memory.bytes(), free_hugepages(None));
        memory.hugepages = config.dpdk.hugepages.unwrap_or(free >= needed);
        if memory.hugepages && free < needed {
            bail!(
                "{} MiB of hugepages are needed and {} MiB are free; run `{}`, or set hugepages = false",
                needed.div_ceil(MIB),
                free / MIB,
                memory.remedy()
            );
        }
        if !memory.hugepages {
            memory.nodes = vec![None];
        } else if config.dpdk.buffers.is_none()
            && free >= 2 * (needed + memory.nodes.len() * RESERVE)
        {
            memory.buffers += (RESERVE / Pool::footprint(1, memory.room)) as u32;
        }
        Ok(memory)
    }

    /// What the router takes with hugepages.
    pub fn needed(config: &Config, workers: usize, mtus: &[usize]) -> Self {
        let firsts = config.devices();
        // A kernel interface has rings of its own, and holds no mbufs.
        let holding = firsts.iter().filter(|port| port.interface.is_none());
        // A driver may round a ring up this far.
        let ring =
            |port: &&Port| port.descriptors.unwrap_or(DEFAULT_DESCRIPTORS).next_power_of_two();
        let queued: usize = holding.map(|port| 2 * usize::from(ring(port))).sum();
        let buffers = workers * (queued + Plan::held_per_worker(workers, firsts.len())) + 2048;
        let rooms = firsts.iter().map(|port| {
            let room = Rings::slot_size(ports::largest_mtu(config, port, mtus) as u16);
            // e1000 fills only a power of two of each buffer, and would split a longer frame.
            let may_be_e1000 = port.pci.as_ref().and_then(pci::intel_id).is_some();
            if may_be_e1000 { room.next_power_of_two() } else { room }
        });
        let mut nodes: Vec<_> =
            firsts.iter().filter_map(|port| port.pci.as_ref()).map(cores::node_of_device).collect();
        nodes.sort_unstable();
        nodes.dedup();
        Self {
            buffers: config.dpdk.buffers.unwrap_or(buffers as u32),
            room: rooms.max().unwrap_or(0) as u16,
            nodes: if nodes.is_empty() { vec![None] } else { nodes },
            hugepages: true,
        }
    }

    pub fn bytes(&self) -> usize {
        BASE_MEMORY + self.nodes.len() * self.pool_bytes()
    }

    /// What each of `nodes` must have.
    pub fn pool_bytes(&self) -> usize {
        Pool::footprint(self.buffers, self.room)
    }

    /// The command that reserves enough hugepages.
    pub fn remedy(&self) -> String {
        let kib = meminfo("Hugepagesize:").filter(|kib| *kib > 0).unwrap_or(2048);
        // The kernel deals the pages out over the nodes, and those in use stay in use.
        let wanted = self.bytes().div_ceil(kib << 10).next_power_of_two() * cores::node_count();
        let used = meminfo("HugePages_Total:").zip(meminfo("HugePages_Free:"));
        let used = used.map_or(0, |(total, free)| total.saturating_sub(free));
        format!("sysctl vm.nr_hugepages={}", wanted + used)
    }
}

fn meminfo(key: &str) -> Option<usize> {
    let text = fs::read_to_string("/proc/meminfo").ok()?;
    text.lines().find_map(|line| line.strip_prefix(key)?.split_whitespace().next()?.parse().ok())
}

/// In bytes, on one NUMA node or on all.
pub fn free_hugepages(node: Option<i32>) -> usize {
    let free = |entry: fs::DirEntry| {
        let name = entry.file_name();
        let kib: usize =
            name.to_str()?.strip_prefix("hugepages-")?.strip_suffix("kB")?.parse().ok()?;
        let pages: usize =
            fs::read_to_string(entry.path().join("free_hugepages")).ok()?.trim().parse().ok()?;
        Some(pages * kib * 1024)
    };
    let place = node.map_or("kernel/mm".to_owned(), |n| format!("devices/system/node/node{n}"));
    fs::read_dir(format!("/sys/{place}/hugepages"))
        .into_iter()
        .flatten()
        .flatten()
        .filter_map(free)
        .sum()
}
