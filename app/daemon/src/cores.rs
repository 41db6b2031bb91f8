//! Which thread runs on which core, and with which of its instructions.

use std::fs;

use anyhow::{Context, Result, bail};
use config::Config;
use core_affinity::CoreId;
use dataplane::Vectors;
use nix::sched::{CpuSet, sched_setaffinity};
use nix::unistd::Pid;

pub struct Cores {
    pub control: usize,
    pub workers: Vec<usize>,
    /// The cores that the process was started on, without the workers'.
    others: Vec<usize>,
}

/// The cores that this thread may run on now.
fn allowed() -> Vec<usize> {
    core_affinity::get_core_ids().unwrap_or_default().iter().map(|core| core.id).collect()
}

pub fn pin(core: usize) -> Result<()> {
    if core >= CpuSet::count() || !core_affinity::set_for_current(CoreId { id: core }) {
        bail!("core {core} does not exist or may not be used; choose another in [dpdk]");
    }
    Ok(())
}

pub fn vectors(config: &Config) -> Result<Vectors> {
    match config.dpdk.vectors {
        config::Vectors::Auto => Ok(Vectors::widest()),
        config::Vectors::Portable => Ok(Vectors::PORTABLE),
        config::Vectors::Avx512 => {
            Vectors::avx512().context("this processor has no AVX-512; set vectors = \"auto\"")
        }
        config::Vectors::Avx2 => {
            Vectors::avx2().context("this processor has no AVX2; set vectors = \"auto\"")
        }
    }
}

/// The NUMA node of a core.
pub fn node_of(core: usize) -> Option<i32> {
    let entries = fs::read_dir(format!("/sys/devices/system/cpu/cpu{core}")).ok()?;
    entries
        .flatten()
        .find_map(|entry| entry.file_name().to_str()?.strip_prefix("node")?.parse().ok())
}

/// The numbers in a file of the kernel's that lists them as in `0-3,8`.
pub fn listed(path: &str) -> Vec<usize> {
    let range = |part: &str| {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        Some(first.parse().ok()?..=last.parse::<usize>().ok()?.min(CpuSet::count()))
    };
    fs::read_to_string(path)
        .unwrap_or_default()
        .trim()
        .split(',')
        .filter_map(range)
        .flatten()
        .collect()
}

pub fn node_count() -> usize {
    listed("/sys/devices/system/node/has_memory").len().max(1)
}

/// The NUMA node of a PCI device.
pub fn node_of_device(address: &config::PciAddress) -> Option<i32> {
    let node = fs::read_to_string(format!("/sys/bus/pci/devices/{address}/numa_node")).ok()?;
    node.trim().parse().ok().filter(|node| *node >= 0)
}

impl Cores {
    /// By default the worker gets the last core and the control core the first, on the node of the
    /// first PCI port. The tables are then there too, as the control core is the first to touch them.
    pub fn choose(config: &Config) -> Result<Self> {
        let allowed = allowed();
        if config.ports.is_empty() {
            if let Some(core) = config.dpdk.control_core {
                pin(core)?;
            }
            let control = config.dpdk.control_core.or(allowed.first().copied()).unwrap_or(0);
            return Ok(Self { control, workers: Vec::new(), others: allowed });
        }
        let node = config.ports.iter().find_map(|port| node_of_device(port.pci.as_ref()?));
        let near: Vec<usize> = allowed
            .iter()
            .copied()
            .filter(|core| node.is_some() && node_of(*core) == node)
            .collect();
        let choice = if near.is_empty() { &allowed } else { &near };
        let not_control = choice.iter().rfind(|core| Some(**core) != config.dpdk.control_core);
        let default = *not_control.or(choice.last()).unwrap_or(&0);
        let workers = config.dpdk.worker_cores.clone().unwrap_or(vec![default]);
        let spare = choice.iter().copied().find(|core| !workers.contains(core));
        let control = config.dpdk.control_core.or(spare).unwrap_or(default);
        // Trying is the only test: isolated cores are usable, but not among the allowed ones.
        workers.iter().chain([&control]).try_for_each(|core| pin(*core))?;
        let others = allowed.into_iter().filter(|core| !workers.contains(core)).collect();
        Ok(Self { control, workers, others })
    }

    pub fn avoid_workers(&self) {
        let mut set = CpuSet::new();
        for core in self.others.iter().chain([&self.control]) {
            set.set(*core).unwrap_or_default();
        }
        // If this fails, the thread stays on the control core, which is only slower.
        let _ = sched_setaffinity(Pid::from_raw(0), &set);
    }
}
