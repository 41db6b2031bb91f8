//! What single drivers need beside their device: firmware, kernel modules, or their PF's trust.

use std::fs;
use std::path::{Path, PathBuf};

use api::doctor::Verdict;
use config::{Config, PciAddress, Port};
use ffi::{Interface, XdpObstacle};

use super::devices::pci_ports;
use super::report::{Report, quoted};
use crate::pci::{intel_id, sysfs, verbs_module};

const CHECK: &str = "driver";
const SERVICE: &str = "/lib/systemd/system/bierd.service";
const SERVICE_ADDITIONS: &str = "/etc/systemd/system/bierd.service.d";

/// The E800 series.
fn is_ice(id: u16) -> bool {
    matches!(id, 0x0dbd | 0x0dcd | 0x1248..=0x124f | 0x1261..=0x1267 | 0x12d1..=0x12de | 0x151d
        | 0x1591..=0x1593 | 0x1599..=0x159b | 0x1888 | 0x188a..=0x189a | 0x579c..=0x579f)
}

/// In a guest, only its id shows that a device is a VF of ixgbe, i40e or ice.
fn is_intel_vf(id: u16) -> bool {
    matches!(id, 0x10ed | 0x1515 | 0x1565 | 0x15a8 | 0x15c5 | 0x154c | 0x37cd | 0x1889)
}

pub fn check(config: &Config, report: &mut Report) {
    for (port, address) in pci_ports(config) {
        if intel_id(address).is_some_and(is_ice) {
            ddp_package(config, port, report);
        }
        if sysfs(address).join("physfn").exists() || intel_id(address).is_some_and(is_intel_vf) {
            trust(port, address, report);
        }
        if let Some(module) = verbs_module(address)
            && !sysfs(address).join("infiniband_verbs").exists()
        {
            let message = format!("port {}: DPDK reaches {address} through {module}", port.name);
            report
                .add(Verdict::Fail, CHECK, message)
                .run(format!("modprobe -a ib_uverbs {module}"));
        }
    }
    let on_xdp = Vec::from_iter(config.devices().into_iter().filter(|port| port.uses_xdp()));
    for port in &on_xdp {
        xdp(port, report);
    }
    if !on_xdp.is_empty() {
        service_may_use_xdp(report);
    }
}

fn ddp_package(config: &Config, port: &Port, report: &mut Report) {
    let directories = ["/lib/firmware/updates/intel/ice/ddp", "/lib/firmware/intel/ice/ddp"];
    let files = directories.into_iter().flat_map(fs::read_dir).flatten().flatten();
    let files = Vec::from_iter(files.map(|entry| entry.path()).filter(|file| file.exists()));
    // A package for one card bears its serial number. One that bears its version is not read.
    let is_read = |file: &PathBuf| {
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        let stem = name.strip_suffix(".pkg").and_then(|stem| stem.strip_prefix("ice"));
        stem.is_some_and(|stem| stem.is_empty() || stem.len() == 17 && !stem.contains('.'))
    };
    let safe_mode = config.dpdk.eal.iter().any(|each| each.contains("safe-mode-support=1"));
    if safe_mode || files.iter().any(is_read) {
        return;
    }
    let about = format!("port {}: ice does not start without its DDP package", port.name);
    let packed = files.iter().find_map(|file| match file.file_name()?.to_str()? {
        "ice.pkg.xz" => Some((file, "xzcat")),
        "ice.pkg.zst" => Some((file, "zstdcat")),
        _ => None,
    });
    match packed {
        Some((file, unpack)) => report
            .add(Verdict::Warn, CHECK, format!("{about}, which not every DPDK can unpack"))
            .run(format!(
                "{unpack} {} \\\n  >{}",
                file.display(),
                file.with_extension("").display()
            )),
        None => report
            .add(Verdict::Fail, CHECK, format!("{about}, {}/ice.pkg", directories[1]))
            .run("apt-get install firmware-misc-nonfree"),
    };
}

/// The PF's interface, and the VF's number there.
fn place_on_pf(address: &PciAddress) -> Option<(String, usize)> {
    let (pf, own) = (sysfs(address).join("physfn"), address.to_string());
    let name = fs::read_dir(pf.join("net")).ok()?.flatten().next()?.file_name();
    let mut vfs = (0..).map_while(|number| fs::read_link(pf.join(format!("virtfn{number}"))).ok());
    Some((name.into_string().ok()?, vfs.position(|vf| vf.ends_with(&own))?))
}

fn trust(port: &Port, address: &PciAddress, report: &mut Report) {
    let message = format!(
        "port {}: {address} is a VF, and misses multicast without an error unless its PF trusts it",
        port.name
    );
    match place_on_pf(address) {
        Some((pf, number)) => report
            .add(Verdict::Warn, CHECK, message)
            .run(format!("ip link set dev {} vf {number} trust on spoofchk off", quoted(&pf))),
        None => report.add(
            Verdict::Warn,
            CHECK,
            format!("{message}; have its host set `trust on` and `spoofchk off`"),
        ),
    };
}

fn xdp(port: &Port, report: &mut Report) {
    let Some(name) = &port.interface else { return };
    let Ok(interface) = Interface::open(name) else { return };
    let Some(obstacle) = XdpObstacle::find(&interface) else { return };
    let finding = report.add(Verdict::Fail, CHECK, format!("port {}: {obstacle}", port.name));
    if let XdpObstacle::StripsTags = obstacle {
        finding.run(format!("ethtool -K {} rxvlan off", quoted(name)));
    }
}

/// The package's service goes without BPF, which most routers have no use for.
fn service_may_use_xdp(report: &mut Report) {
    let additions = fs::read_dir(SERVICE_ADDITIONS).into_iter().flatten().flatten();
    let mut texts = additions.filter_map(|file| fs::read_to_string(file.path()).ok());
    if Path::new(SERVICE).exists() && !texts.any(|text| text.contains("AF_XDP")) {
        let message = "the service may not use XDP; under [Service], add \
                       CapabilityBoundingSet=CAP_BPF, RestrictAddressFamilies=AF_XDP and \
                       SystemCallFilter=bpf";
        report.add(Verdict::Warn, CHECK, message.to_owned()).run("systemctl edit bierd");
    }
}
