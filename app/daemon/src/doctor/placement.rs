//! Where the memory and the workers are: hugepages, NUMA nodes, and cores of their own.

use api::doctor::Verdict;
use config::{Config, Idle};

use super::devices::{self, pci_ports};
use super::report::{Report, boot_with};
use crate::cores::{self, Cores};
use crate::memory::{MIB, Memory, free_hugepages};

const CPUS: &str = "/sys/devices/system/cpu";

fn list(cores: &[usize]) -> String {
    cores.iter().map(ToString::to_string).collect::<Vec<_>>().join(",")
}

pub fn hugepages(config: &Config, memory: &Memory, running: bool, report: &mut Report) {
    const CHECK: &str = "hugepages";
    let (needed, free) = (memory.bytes(), free_hugepages(None));
    let state = format!("{} MiB are needed and {} MiB are free", needed.div_ceil(MIB), free / MIB);
    let has_pci = pci_ports(config).next().is_some();
    let physical = pci_ports(config).any(|(_, address)| devices::is_unprotected(address));
    let lack = if physical { Verdict::Fail } else { Verdict::Warn };
    match config.dpdk.hugepages {
        _ if config.ports.is_empty() => {}
        Some(false) if has_pci => {
            let message = "a PCI port wants them; remove hugepages = false".to_owned();
            report.add(lack, CHECK, message);
        }
        Some(false) => {
            report.add(Verdict::Ok, CHECK, "they are turned off".to_owned());
        }
        _ if running => {
            report.add(Verdict::Ok, CHECK, format!("{state}, beside the running router's"));
        }
        None if free < needed && !has_pci => {
            report.add(Verdict::Ok, CHECK, "these ports do without".to_owned());
        }
        None if free < needed => {
            report.add(lack, CHECK, state).run(memory.remedy());
        }
        Some(true) if free < needed => {
            report.add(Verdict::Fail, CHECK, state).run(memory.remedy());
        }
        _ => {
            let short = |node: &&i32| free_hugepages(Some(**node)) < memory.pool_bytes();
            let short: Vec<_> = memory.nodes.iter().flatten().filter(short).collect();
            if short.is_empty() {
                report.add(Verdict::Ok, CHECK, state);
            }
            for node in short {
                let mib = needed.div_ceil(MIB).next_power_of_two();
                let message = format!("NUMA node {node} has a port, and too few of them");
                report
                    .add(Verdict::Fail, CHECK, message)
                    .run(format!("dpdk-hugepages.py --node {node} --pagesize 2M --reserve {mib}M"));
            }
        }
    }
}

pub fn numa(config: &Config, cores: &Cores, report: &mut Report) {
    for (port, address) in pci_ports(config) {
        let Some(node) = cores::node_of_device(address) else { continue };
        let about = format!("port {} is on node {node}", port.name);
        if cores.workers.iter().any(|core| cores::node_of(*core) == Some(node)) {
            report.add(Verdict::Ok, "numa", format!("{about}, as is a worker"));
            continue;
        }
        let near = cores::listed(&format!("/sys/devices/system/node/node{node}/cpulist"));
        let spare = near.into_iter().rfind(|core| *core != cores.control);
        let remedy = spare.map_or("move the card".to_owned(), |core| {
            format!("add a core such as {core} to worker-cores")
        });
        report.add(Verdict::Warn, "numa", format!("{about}, where no worker is; {remedy}"));
    }
}

/// A polling worker loses packets whenever something else has its core.
pub fn isolation(config: &Config, cores: &Cores, report: &mut Report) {
    const CHECK: &str = "isolation";
    let workers = list(&cores.workers);
    if cores.workers.is_empty() {
        return;
    } else if config.idle() == Idle::Sleep {
        let message = format!("the workers sleep when idle, and may share cores {workers}");
        report.add(Verdict::Ok, CHECK, message);
        return;
    }
    let before = report.findings.len();
    for &core in &cores.workers {
        let siblings = cores::listed(&format!("{CPUS}/cpu{core}/topology/thread_siblings_list"));
        let ours = |other: &&usize| {
            **other == cores.control || (**other > core && cores.workers.contains(other))
        };
        let message = match siblings.iter().find(ours) {
            _ if core == cores.control => format!("core {core} is also the control core"),
            Some(other) => format!("cores {core} and {other} are threads of one physical core"),
            None => continue,
        };
        report.add(Verdict::Warn, CHECK, format!("{message}; choose others in [dpdk]"));
    }
    let isolated = cores::listed(&format!("{CPUS}/isolated"));
    let shared: Vec<usize> =
        cores.workers.iter().copied().filter(|core| !isolated.contains(core)).collect();
    if !shared.is_empty() && !cores.workers.contains(&cores.control) {
        let mut message = format!("other processes may run on worker cores {}", list(&shared));
        // The default is a core that any process may use, which an isolated one is not.
        if config.dpdk.worker_cores.is_none() {
            message +=
                &format!("; set worker-cores = {:?} in [dpdk], and isolate them", cores.workers);
        }
        let arguments = format!("isolcpus={workers} nohz_full={workers} rcu_nocbs={workers}");
        report.add(Verdict::Warn, CHECK, message).commands.extend(boot_with("cores", &arguments));
    }
    if report.findings.len() == before {
        report.add(Verdict::Ok, CHECK, format!("worker cores {workers} are isolated"));
    }
}
