//! Whether whoever runs the doctor may do all that the router does.

use std::path::Path;

use api::doctor::Verdict;
use config::Config;
use nix::unistd::{AccessFlags, eaccess, geteuid};

use super::devices::{self, pci_ports};
use super::report::{Report, quoted};
use crate::memory::Memory;
use crate::pci::{pci_driver, verbs_module};
use crate::privileges::{Capability, lockable_memory};

const CHECK: &str = "privileges";

fn may_write(path: &Path) -> bool {
    eaccess(path, AccessFlags::W_OK).is_ok()
}

/// What the configuration needs, and what for.
fn capabilities(config: &Config, memory: &Memory) -> Vec<(Capability, &'static str)> {
    let any = |test: fn(&config::Port) -> bool| config.ports.iter().any(test);
    let lowest = std::fs::read_to_string("/proc/sys/net/ipv4/ip_unprivileged_port_start");
    let lowest = lowest.ok().and_then(|text| text.trim().parse().ok()).unwrap_or(1024);
    let listeners = config.bgp.iter().flat_map(|bgp| bgp.listeners(&config.router));
    let low_port = listeners.chain(config.management.metrics).any(|each| each.port() < lowest);
    let physical = pci_ports(config).any(|(_, address)| devices::is_unprotected(address));
    let locks =
        any(|port| port.pci.is_some() || port.uses_xdp()) && lockable_memory() < memory.bytes();
    let mut needs = Vec::new();
    if any(|port| port.interface.is_some()) {
        needs.push((Capability::NetRaw, "kernel interfaces"));
        needs.push((Capability::NetAdmin, "kernel interfaces"));
    }
    if any(config::Port::uses_xdp) {
        needs.push((Capability::Bpf, "af_xdp"));
    }
    if pci_ports(config).any(|(_, address)| verbs_module(address).is_some()) {
        needs.push((Capability::NetRaw, "a NIC's raw queues"));
        needs.push((Capability::NetAdmin, "a NIC's MTU and filter"));
    }
    if any(|port| port.tap.is_some()) {
        needs.push((Capability::NetAdmin, "TAP twins"));
    }
    if low_port {
        needs.push((Capability::NetBindService, "listening on a low TCP port"));
    }
    if locks {
        needs.push((Capability::IpcLock, "locking a NIC's memory"));
    }
    if physical {
        needs.push((Capability::SysAdmin, "physical addresses"));
        needs.push((Capability::SysRawio, "a NIC without an IOMMU"));
    }
    needs
}

pub fn privileges(config: &Config, memory: &Memory, report: &mut Report) {
    let before = report.findings.len();
    let needs = capabilities(config, memory).into_iter().filter(|(which, _)| !which.is_held());
    let mut lacks: Vec<String> =
        needs.map(|(which, purpose)| format!("{} for {purpose}", which.name())).collect();
    let vfio = pci_ports(config)
        .filter(|(_, address)| pci_driver(address).is_ok_and(|driver| driver == "vfio-pci"))
        .filter_map(|(_, address)| {
            let group = std::fs::read_link(format!("/sys/bus/pci/devices/{address}/iommu_group"));
            Some(Path::new("/dev/vfio").join(group.ok()?.file_name()?))
        });
    let closed = vfio.filter(|file| file.exists() && !may_write(file));
    lacks.extend(closed.map(|file| format!("access to {}", file.display())));
    if !lacks.is_empty() {
        let message =
            format!("this user lacks {}; run as root or as the service", lacks.join(", "));
        report.add(Verdict::Fail, CHECK, message).run("systemctl start bierd");
    }
    if config.ports.iter().any(|port| port.tap.is_some()) && !may_write(Path::new("/dev/net/tun")) {
        let message = "a TAP twin needs /dev/net/tun".to_owned();
        report.add(Verdict::Fail, CHECK, message).run("modprobe tun");
    }
    if report.findings.len() == before {
        report.add(Verdict::Ok, CHECK, "this user has all that the router needs".to_owned());
    }
}

pub fn management(config: &Config, running: bool, report: &mut Report) {
    let socket = std::path::absolute(&config.management.socket).unwrap_or_default();
    if running {
        let message = format!("a router answers at {}", socket.display());
        report.add(Verdict::Ok, "management", message);
        return;
    }
    let directory = socket.parent().unwrap_or(&socket);
    if !directory.ancestors().find(|each| each.exists()).is_some_and(may_write) {
        let message = format!("this user cannot make the socket {}", socket.display());
        // A directory that exists is somebody else's, perhaps the running service's.
        if directory.exists() {
            let message = format!("{message}; run as root, or set socket in [management]");
            report.add(Verdict::Fail, "management", message);
            return;
        }
        let directory = quoted(&directory.to_string_lossy());
        report
            .add(Verdict::Fail, "management", message)
            .run(format!("install -d -m 700 -o {} {directory}", geteuid()));
    }
    let Some(address) = config.management.metrics else { return };
    match crate::endpoint::bind(address) {
        Ok(_) => report.add(Verdict::Ok, "management", format!("{address} is free for metrics")),
        Err(error) => report.add(Verdict::Fail, "management", error.to_string()),
    };
}
