//! Starting DPDK: its memory, its pools, and each device with what it can do.

use std::collections::BTreeMap;
use std::fs;

use anyhow::{Context, Result, anyhow, bail};
use config::{Config, Port, Replication};
use controlplane::Hardware;
use dataplane::{Plan, Queues};
use ffi::{Backing, Device, Eal, Pool, Probed, Settings};
use wire::ethernet::{self, MacAddr};

use crate::cores::{self, Cores};
use crate::ports;
use crate::privileges::lockable_memory;

pub const MIB: usize = 1 << 20;
/// What DPDK and its drivers need beside the pools.
const BASE_MEMORY: usize = 48 * MIB;
const DEFAULT_DESCRIPTORS: u16 = 1024;
/// A sleeping worker must catch up after waiting for its core.
const DEFAULT_RING_FRAMES: u16 = 2048;
/// With `replication = "auto"`, payloads from these sizes on are shared: see docs/performance.md.
/// An empty payload never is, since drivers refuse an empty segment.
const SHARE_FROM_IN_SOFTWARE: usize = 1;
const SHARE_FROM_ON_PCI: usize = 512;

/// These never hand a buffer to a device or another process.
const COPYING_DRIVERS: [&str; 6] =
    ["net_af_packet", "net_memif", "net_null", "net_pcap", "net_ring", "net_tap"];

#[derive(Default)]
pub struct Started {
    /// `None` for a route reflector, which has no ports.
    pub eal: Option<Eal>,
    pub devices: Vec<Device>,
    pub queues: Vec<Queues>,
    pub pools: Vec<Pool>,
    /// By worker.
    pub worker_pools: Vec<Pool>,
    pub hardware: Hardware,
    pub share_from: usize,
}

pub fn start(config: &Config, cores: &Cores, mtus: &[usize]) -> Result<Started> {
    let (firsts, workers) = (config.devices(), cores.workers.len());
    if firsts.is_empty() {
        return Ok(Started::default());
    }
    let memory = Memory::plan(config, workers, mtus)?;
    let eal = Eal::init(&arguments(config, cores, &memory)).map_err(|error| {
        anyhow!("{error}; check [dpdk], or run with --log-level debug for DPDK's log")
    })?;
    let about = |port: &Port| format!("port {} ({})", port.name, port.device());
    let probe = |(index, port): (usize, &&Port)| {
        probe(eal, config, index, port, workers, mtus).with_context(|| about(port))
    };
    let probed: Vec<Probed> = firsts.iter().enumerate().map(probe).collect::<Result<_>>()?;
    let share_from = share_from(config, &firsts, &probed)?;

    let copies = |(port, probed): (&&Port, &Probed)| {
        COPYING_DRIVERS.contains(&&*probed.capabilities.driver)
            && !port.vdev.iter().any(|vdev| vdev.contains("zero-copy"))
    };
    let private = !memory.hugepages && firsts.iter().zip(&probed).all(copies);
    let mut pools = BTreeMap::new();
    for node in &memory.nodes {
        let backing = if private { Backing::Private } else { Backing::Dpdk(*node) };
        let pool = Pool::new(eal, memory.buffers, memory.room, backing);
        pools.insert(
            *node,
            pool.map_err(|error| anyhow!("{error}; add hugepages, or lower buffers in [dpdk]"))?,
        );
    }
    let all: Vec<Pool> = pools.values().copied().collect();
    let pool_on = |node: Option<i32>| pools.get(&node).copied().unwrap_or(all[0]);
    let (mut devices, mut queues, mut macs) = (Vec::new(), Vec::new(), Vec::new());
    for (port, probed) in firsts.iter().zip(probed) {
        let capabilities = probed.capabilities.clone();
        let node = port.pci.as_ref().and_then(cores::node_of_device);
        let nearby = nearby(port, node, cores);
        let on_device = || config.ports.iter().filter(|each| each.device() == port.device());
        // A device cannot hash BIER, and would send all of it to one queue.
        let hashable =
            port.pci.is_some() && on_device().all(|each| each.role == config::Role::Access);
        // A reload may give any access port to a bridge with VLANs.
        let tagged =
            on_device().any(|each| each.vlan.is_some() || each.role == config::Role::Access);
        let spare = usize::from(capabilities.max_mtu)
            >= ports::largest_mtu(config, port, mtus) + ethernet::TAG_LEN;
        let tag = if tagged && spare { ethernet::TAG_LEN } else { 0 };
        let settings = Settings {
            pool: pool_on(node),
            mac: port.mac.map(|mac| mac.0),
            mtu: (ports::largest_mtu(config, port, mtus) + tag) as u16,
            rx_queues: if hashable { nearby.len() as u16 } else { 1 },
            tx_queues: workers as u16,
            descriptors: port.descriptors.unwrap_or(DEFAULT_DESCRIPTORS),
            chains: share_from != usize::MAX,
            one_pool: all.len() == 1,
        };
        let device = probed.start(&settings).with_context(|| about(port))?;
        let (rx, tx) = device.queues();
        macs.push(port.mac.unwrap_or(MacAddr(capabilities.mac)));
        queues.push(Queues { spread: rx.len() == 1, rx, tx, nearby });
        devices.push(device);
    }
    let worker_pools = cores.workers.iter().map(|core| pool_on(cores::node_of(*core))).collect();
    let hardware = Hardware { macs, mtus: mtus.to_vec(), ..Hardware::default() };
    Ok(Started { eal: Some(eal), devices, queues, pools: all, worker_pools, hardware, share_from })
}

/// The pools to make, and where their memory comes from.
pub struct Memory {
    buffers: u32,
    room: u16,
    /// One pool for each.
    pub nodes: Vec<Option<i32>>,
    hugepages: bool,
}

impl Memory {
    fn plan(config: &Config, workers: usize, mtus: &[usize]) -> Result<Self> {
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
        }
        Ok(memory)
    }

    /// What the router takes with hugepages.
    pub fn needed(config: &Config, workers: usize, mtus: &[usize]) -> Self {
        let firsts = config.devices();
        // A kernel interface has rings of its own, and holds no mbufs.
        let holding = firsts.iter().filter(|port| port.interface.is_none());
        let queued: usize = holding
            .map(|port| 2 * usize::from(port.descriptors.unwrap_or(DEFAULT_DESCRIPTORS)))
            .sum();
        let buffers = workers * (queued + Plan::held_per_worker(workers, firsts.len())) + 2048;
        let rooms = firsts.iter().map(|port| {
            let room = frame_room(ports::largest_frame(config, port, mtus));
            // e1000 fills only a power of two of each buffer, and would split a longer frame.
            if port.pci.is_some() { room.next_power_of_two() } else { room }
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

/// The buffer for a frame. af_packet puts a header first, and its frames must tile its pages. The
/// spare bytes let a frame that is too long be seen as such, not cut to a length that fits.
fn frame_room(frame: usize) -> usize {
    let needed = frame + 128;
    if needed <= 2048 { 2048 } else { needed.next_multiple_of(4096) }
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

fn arguments(config: &Config, cores: &Cores, memory: &Memory) -> Vec<String> {
    let mut arguments = vec![
        format!("--lcores=0@{}", cores.control),
        format!("--file-prefix=bierd-{}", std::process::id()),
        "--no-telemetry".to_owned(),
    ];
    if memory.hugepages {
        arguments.push("--in-memory".to_owned());
    } else {
        let megabytes = memory.bytes().div_ceil(MIB).to_string();
        arguments.extend(["--no-huge", "--no-shconf", "-m", &megabytes].map(str::to_owned));
    }
    let pci = config.devices().into_iter().filter_map(|port| port.pci.as_ref());
    // An address in `eal`, with arguments for its driver, takes the place of ours.
    let listed =
        |address: &String| config.dpdk.eal.iter().any(|argument| argument.contains(address));
    let pci: Vec<String> = pci.map(ToString::to_string).collect();
    arguments.extend(
        pci.iter().filter(|address| !listed(address)).map(|address| format!("--allow={address}")),
    );
    if pci.is_empty() {
        arguments.push("--no-pci".to_owned());
    }
    arguments.extend(config.dpdk.eal.iter().cloned());
    arguments
}

fn probe(
    eal: Eal,
    config: &Config,
    index: usize,
    port: &Port,
    workers: usize,
    mtus: &[usize],
) -> Result<Probed> {
    let mtu = ports::largest_mtu(config, port, mtus);
    // The other virtual devices state a limit that they do not have.
    let carrying = |probed: Probed| {
        let ffi::Capabilities { driver, max_mtu, .. } = &probed.capabilities;
        if mtu > usize::from(*max_mtu) && (port.pci.is_some() || driver == "net_tap") {
            bail!("the device's largest MTU is {max_mtu}; lower mtu");
        }
        Ok(probed)
    };
    match port.device() {
        config::Device::Pci(address) => carrying(Probed::find(eal, &address.to_string()).map_err(|_| {
            anyhow!("DPDK could not take the device; run `bierd doctor`, or run with --log-level debug")
        })?),
        config::Device::Vdev(_) => carrying(Probed::vdev(eal, port.vdev.as_deref().unwrap_or_default())
            .map_err(|error| anyhow!("{error}; check the driver's name and arguments in vdev"))?),
        config::Device::Interface(name) => {
            let size = frame_room(ports::largest_frame(config, port, mtus));
            let sockets =
                workers * config.devices().iter().filter(|port| port.interface.is_some()).count();
            let wanted = usize::from(port.descriptors.unwrap_or(DEFAULT_RING_FRAMES));
            let frames = wanted.min(lockable_memory() / (2 * size * sockets)).max(2) & !1;
            let ring = format!("framesz={size},blocksz={},framecnt={frames}", size.max(4096));
            Ok(Probed::vdev(
                eal,
                &format!("net_af_packet_if{index},iface={name},qpairs={workers},{ring}"),
            )?)
        }
    }
}

/// The payload size from which copies share it. Any copy may leave by any device, so all must agree.
fn share_from(config: &Config, firsts: &[&Port], probed: &[Probed]) -> Result<usize> {
    let unable = firsts.iter().zip(probed).find(|(_, probed)| !probed.capabilities.chains);
    Ok(match (config.dpdk.replication, unable) {
        (Replication::Share, Some((port, _))) => {
            bail!(
                "port {} cannot send chained buffers; set replication to \"auto\" or \"copy\"",
                port.name
            )
        }
        (Replication::Copy, _) | (Replication::Auto, Some(_)) => usize::MAX,
        (Replication::Auto, None) if firsts.iter().any(|port| port.pci.is_some()) => {
            SHARE_FROM_ON_PCI
        }
        (Replication::Share | Replication::Auto, None) => SHARE_FROM_IN_SOFTWARE,
    })
}

/// The workers on the device's NUMA node, or else all.
fn nearby(port: &Port, node: Option<i32>, cores: &Cores) -> Vec<usize> {
    let all = 0..cores.workers.len();
    let Some(node) = node else { return all.collect() };
    let near: Vec<usize> =
        all.clone().filter(|n| cores::node_of(cores.workers[*n]) == Some(node)).collect();
    if near.is_empty() {
        tracing::warn!(
            "port {} is on NUMA node {node}, where no worker is; add one to worker-cores",
            port.name
        );
        return all.collect();
    }
    near
}
