//! Starting DPDK, keeping its pools, and opening a device: as the router starts, or at any time after.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result, anyhow, bail};
use config::{Config, Port, Replication};
use dataplane::Queues;
use ffi::{Attachment, Backing, Device, Eal, Pool, Probed, Rings, Settings};

use crate::cores::{self, Cores};
use crate::memory::{self, DEFAULT_DESCRIPTORS, MIB, Memory};
use crate::privileges::lockable_memory;
use crate::{ports, vdev};

/// A sleeping worker must catch up after waiting for its core.
const DEFAULT_RING_FRAMES: u16 = 2048;
/// With `replication = "auto"`, payloads from these sizes on are shared: see docs/performance.md.
/// An empty payload never is, since drivers refuse an empty segment.
const SHARE_FROM_IN_SOFTWARE: usize = 257;
const SHARE_FROM_ON_PCI: usize = 512;

pub struct Dpdk {
    pub eal: Eal,
    worker_cores: Vec<usize>,
    /// The shape of the pools in `current`.
    memory: Memory,
    /// Whether the pools lie in memory that no device can reach.
    private: bool,
    /// By NUMA node, the pools that workers and new devices get.
    current: BTreeMap<Option<i32>, Pool>,
    /// All that were ever made, as none can be freed.
    pools: Vec<Pool>,
    /// Whether a device was opened that relies on there being no second pool.
    one_pool: AtomicBool,
}

impl Dpdk {
    /// `mtus` has the MTU of each of `config`'s ports, here and below.
    pub fn start(config: &Config, cores: &Cores, mtus: &[usize]) -> Result<Self> {
        let memory = Memory::plan(config, cores.workers.len(), mtus)?;
        let eal = Eal::init(&arguments(config, cores, &memory)).map_err(|error| {
            anyhow!("{error}; check [dpdk], or run with --log-level debug for DPDK's log")
        })?;
        let mut dpdk = Self {
            eal,
            worker_cores: cores.workers.clone(),
            private: !memory.hugepages && config.ports.iter().all(memory::copies),
            memory,
            current: BTreeMap::new(),
            pools: Vec::new(),
            one_pool: AtomicBool::new(false),
        };
        dpdk.provide(config, mtus)?;
        Ok(dpdk)
    }

    /// Sees that there are buffers for `config`, before its devices are opened. Afterwards
    /// [`worker_pools`](Self::worker_pools) may give others, which hold longer frames.
    pub fn provide(&mut self, config: &Config, mtus: &[usize]) -> Result<()> {
        let needed = Memory::needed(config, self.worker_cores.len(), mtus);
        let reaching = config.ports.iter().find(|port| !memory::copies(port));
        match reaching {
            Some(port) if self.private => bail!(
                "port {}: the router started with buffers that only kernel interfaces and the \
                 copying virtual devices can use, and {} is neither; check its name, or restart bierd",
                port.name,
                port.device()
            ),
            // Any pool's buffers may fill every transmit ring, so a further pool would not help.
            Some(_) if needed.buffers > self.memory.buffers => bail!(
                "the devices need {} buffers and the router has {}; restart bierd, and set buffers \
                 in [dpdk] to leave room for more",
                needed.buffers,
                self.memory.buffers
            ),
            _ => {}
        }
        let room = needed.room.max(self.memory.room);
        let nodes = if self.memory.hugepages { needed.nodes } else { vec![None] };
        let mut current =
            if room == self.memory.room { self.current.clone() } else { BTreeMap::new() };
        for node in nodes {
            if !current.contains_key(&node) && (node.is_some() || current.is_empty()) {
                current.insert(node, self.make_pool(node, room)?);
            }
        }
        (self.current, self.memory.room) = (current, room);
        Ok(())
    }

    fn make_pool(&mut self, node: Option<i32>, room: u16) -> Result<Pool> {
        if self.one_pool.load(Ordering::Relaxed) {
            bail!(
                "with replication = \"copy\", the NICs take no buffers of another kind; restart bierd"
            );
        }
        let backing = if self.private { Backing::Private } else { Backing::Dpdk(node) };
        let pool = Pool::new(self.eal, self.memory.buffers, room, backing);
        let pool = pool.map_err(|error| match self.pools.is_empty() {
            true => anyhow!("{error}; add hugepages, or lower buffers in [dpdk]"),
            false => anyhow!("{error}; add hugepages, or restart bierd"),
        })?;
        self.pools.push(pool);
        Ok(pool)
    }

    pub fn pools(&self) -> &[Pool] {
        &self.pools
    }

    fn pool_on(&self, node: Option<i32>) -> Pool {
        let pool = self.current.get(&node).or(self.current.values().next());
        *pool.expect("`provide` leaves at least one pool")
    }

    /// By worker.
    pub fn worker_pools(&self) -> Vec<Pool> {
        self.worker_cores.iter().map(|core| self.pool_on(cores::node_of(*core))).collect()
    }

    /// Opens the device of `first`, for all of `config`'s ports that are on it.
    pub fn open(&self, config: &Config, first: &Port, mtus: &[usize]) -> Result<Device> {
        let settings = self.settings(config, first, mtus);
        let open = || {
            let probed = self.probe(config, first, settings.mtu)?;
            let ffi::Capabilities { driver, max_mtu, .. } = &probed.capabilities;
            // The other virtual devices state a limit that they do not have.
            if settings.mtu > *max_mtu && (first.vdev.is_none() || driver == "net_tap") {
                bail!("the device's largest MTU is {max_mtu}; lower mtu");
            }
            let device = probed.start(&settings)?;
            self.one_pool.fetch_or(device.relies_on_one_pool(), Ordering::Relaxed);
            Ok(device)
        };
        open().with_context(|| format!("port {} ({})", first.name, first.device()))
    }

    /// What the device of `first` is started or restarted with.
    pub fn settings(&self, config: &Config, first: &Port, mtus: &[usize]) -> Settings {
        let mut on_device = config.ports.iter().filter(|each| each.device() == first.device());
        // A device cannot hash BIER, and would send all of it to one queue.
        let hashable =
            first.pci.is_some() && on_device.all(|each| each.role == config::Role::Access);
        Settings {
            pool: self.pool_on(node_of(first)),
            mac: first.mac.map(|mac| mac.0),
            mtu: ports::largest_mtu(config, first, mtus) as u16,
            rx_queues: if hashable { self.nearby(first).len() as u16 } else { 1 },
            tx_queues: self.worker_cores.len() as u16,
            descriptors: first.descriptors.unwrap_or(DEFAULT_DESCRIPTORS),
            chains: config.dpdk.replication != Replication::Copy,
            one_pool: self.pools.len() == 1,
        }
    }

    fn probe(&self, config: &Config, port: &Port, mtu: u16) -> Result<Probed> {
        match port.device() {
            config::Device::Pci(address) => {
                let address = address.to_string();
                let given = config.dpdk.eal.iter().find_map(|each| each.split_once(&address));
                let arguments = given.map_or("", |(_, rest)| rest.trim_start_matches(','));
                Probed::pci(self.eal, &address, arguments).map_err(|error| {
                    anyhow!("{error}; run `bierd doctor`, or run with --log-level debug")
                })
            }
            config::Device::Vdev(_) => {
                let arguments = port.vdev.as_deref().unwrap_or_default();
                vdev::clear_socket(arguments)?;
                Probed::vdev(self.eal, arguments).map_err(|error| {
                    anyhow!("{error}; check the driver's name and arguments in vdev")
                })
            }
            config::Device::Interface(name) => {
                let (sockets, slot_size) = (self.worker_cores.len(), Rings::slot_size(mtu));
                let interfaces =
                    config.devices().iter().filter(|each| each.interface.is_some()).count();
                let lockable = lockable_memory() / (2 * slot_size * sockets * interfaces.max(1));
                let slots =
                    usize::from(port.descriptors.unwrap_or(DEFAULT_RING_FRAMES)).min(lockable);
                let rings = Rings { sockets, slots, slot_size };
                let attachment = if port.uses_xdp() { Attachment::Xdp } else { Attachment::Packet };
                Ok(Probed::interface(self.eal, name, attachment, rings)?)
            }
        }
    }

    /// The queues of `first`'s device, for the workers.
    pub fn queues(&self, first: &Port, device: &Device) -> Queues {
        let (rx, tx) = device.queues();
        let nearby = self.nearby(first);
        let on_node = |node: &i32| cores::node_of(self.worker_cores[nearby[0]]) == Some(*node);
        if let Some(node) = node_of(first).filter(|node| !on_node(node)) {
            tracing::warn!(
                "port {} is on NUMA node {node}, where no worker is; add one to worker-cores",
                first.name
            );
        }
        // A device with paired queues has one for every worker, and a worker polls only one.
        let nearby = if rx.len() > nearby.len() { (0..rx.len()).collect() } else { nearby };
        Queues { rx, tx, nearby, spread: !device.spreads() }
    }

    /// The workers on the device's NUMA node, or else all.
    fn nearby(&self, port: &Port) -> Vec<usize> {
        let (all, node) = (0..self.worker_cores.len(), node_of(port));
        let is_near = |n: &usize| node.is_some() && cores::node_of(self.worker_cores[*n]) == node;
        let near = Vec::from_iter(all.clone().filter(is_near));
        if near.is_empty() { all.collect() } else { near }
    }
}

fn node_of(port: &Port) -> Option<i32> {
    port.pci.as_ref().and_then(cores::node_of_device)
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
        // With the bus on, a reload can add a PCI port. Allowing only the host bridge, which has no
        // driver, keeps DPDK off all other devices.
        let blocks = |each: &String| each.starts_with("-b") || each.starts_with("--block");
        let later = memory.hugepages
            && Path::new("/sys/bus/pci/devices").exists()
            && !config.dpdk.eal.iter().any(blocks);
        arguments.push(if later { "--allow=0000:00:00.0" } else { "--no-pci" }.to_owned());
    }
    arguments.extend(config.dpdk.eal.iter().cloned());
    arguments
}

/// The payload size from which copies share it. Any copy may leave by any device, so all must agree.
/// Each device comes with its first port.
pub fn share_from<'a>(
    config: &Config,
    devices: impl IntoIterator<Item = (&'a Port, &'a Device)>,
) -> Result<usize> {
    let unable = devices.into_iter().find(|(_, device)| !device.capabilities.chains);
    Ok(match (config.dpdk.replication, unable) {
        (Replication::Share, Some((port, _))) => {
            bail!(
                "port {} cannot send chained buffers; set replication to \"auto\" or \"copy\"",
                port.name
            )
        }
        (Replication::Copy, _) | (Replication::Auto, Some(_)) => usize::MAX,
        (Replication::Auto, None) if config.ports.iter().any(|port| port.pci.is_some()) => {
            SHARE_FROM_ON_PCI
        }
        (Replication::Share | Replication::Auto, None) => SHARE_FROM_IN_SOFTWARE,
    })
}
