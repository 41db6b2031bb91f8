//! The ports' devices: their drivers, the IOMMU, and the MTUs.

use std::fs;

use api::doctor::Verdict;
use config::{Config, DEFAULT_ACCESS_MTU, Device, MAX_MTU, PciAddress, Port, Role};
use ffi::Interface;

use super::report::{Report, boot_with, quoted};
use crate::pci::{PCI_DRIVERS, bind_command, pci_driver, sysfs, verbs_module};
use crate::ports::ethernet_index;

/// VFIO takes a group whose other devices have these drivers, or none.
const HARMLESS: [&str; 3] = ["vfio-pci", "pci-stub", "pcieport"];

pub fn pci_ports(config: &Config) -> impl Iterator<Item = (&Port, &PciAddress)> {
    config.devices().into_iter().filter_map(|port| Some((port, port.pci.as_ref()?)))
}

pub fn binding(config: &Config, report: &mut Report) {
    for port in config.devices() {
        let mut add = |verdict, text: String, command: Option<String>| {
            let finding = report.add(verdict, "binding", format!("port {}: {text}", port.name));
            finding.commands.extend(command);
        };
        match port.device() {
            Device::Pci(address) => match pci_driver(address) {
                Err(error) => add(Verdict::Fail, error.to_string(), None),
                Ok(driver) if PCI_DRIVERS.contains(&&*driver) => {
                    add(Verdict::Ok, format!("{address} is bound to {driver}"), None);
                }
                Ok(driver) => add(
                    Verdict::Fail,
                    format!("{address} is bound to {driver}. Binding it takes it from the kernel"),
                    Some(bind_command(address)),
                ),
            },
            Device::Interface(name) => match ethernet_index(name) {
                Err(error) => add(Verdict::Fail, error.to_string(), None),
                Ok(_) if Interface::open(name).is_ok_and(|each| each.has_link()) => {
                    add(Verdict::Ok, format!("{name} is the kernel's, and has a link"), None);
                }
                Ok(_) => add(
                    Verdict::Warn,
                    format!("{name} has no link; check its cable, and set it up"),
                    Some(format!("ip link set dev {} up", quoted(name))),
                ),
            },
            Device::Vdev(name) => {
                add(Verdict::Ok, format!("{name} is virtual, and is tried at the start"), None);
            }
        }
    }
}

/// The device's IOMMU group. The one that VFIO makes up in its no-IOMMU mode does not count.
fn iommu_group(address: &PciAddress) -> Option<String> {
    let link = sysfs(address).join("iommu_group");
    let real = !fs::read_to_string(link.join("name")).is_ok_and(|name| name.contains("noiommu"));
    Some(fs::read_link(link).ok()?.file_name()?.to_str()?.to_owned()).filter(|_| real)
}

/// Whether DPDK must give the device physical addresses.
pub fn is_unprotected(address: &PciAddress) -> bool {
    pci_driver(address).is_ok_and(|driver| match &*driver {
        "uio_pci_generic" | "igb_uio" => true,
        "vfio-pci" => iommu_group(address).is_none(),
        _ => false,
    })
}

pub fn iommu(config: &Config, report: &mut Report) {
    let mut explained = false;
    for (port, address) in pci_ports(config) {
        let (Ok(driver), name) = (pci_driver(address), &port.name) else { continue };
        // Such a driver keeps the device, and protects memory itself.
        if verbs_module(address).is_some() {
            report.add(Verdict::Ok, "iommu", format!("port {name}: {driver} needs none"));
            continue;
        }
        let Some(group) = iommu_group(address) else {
            let verdict = if is_unprotected(address) { Verdict::Warn } else { Verdict::Fail };
            let message = format!(
                "port {name}: no IOMMU keeps {address} from writing anywhere; \
                 turn on VT-d or AMD-Vi in the firmware, and in the kernel"
            );
            let finding = report.add(verdict, "iommu", message);
            if !std::mem::replace(&mut explained, true) {
                finding.commands.extend(boot_with("iommu", "intel_iommu=on iommu=pt"));
            }
            continue;
        };
        if is_unprotected(address) {
            let message = format!("port {name}: {driver} does not use the IOMMU");
            report.add(Verdict::Warn, "iommu", message).run(bind_command(address));
            continue;
        }
        let members = fs::read_dir(format!("/sys/kernel/iommu_groups/{group}/devices"));
        let members = members.into_iter().flatten().flatten();
        let members = members.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
        let held = |other: &PciAddress| {
            pci_ports(config).all(|(_, ours)| ours != other)
                && pci_driver(other)
                    .is_ok_and(|driver| driver != "no driver" && !HARMLESS.contains(&&*driver))
        };
        let held: Vec<PciAddress> = members.filter(held).collect();
        if held.is_empty() {
            report.add(Verdict::Ok, "iommu", format!("port {name}: IOMMU group {group}"));
        }
        for other in held {
            let message = format!(
                "port {name}: the kernel uses {other}, which is also in IOMMU group {group}; \
                 move the card to another slot, or take that device from the kernel too"
            );
            report.add(Verdict::Fail, "iommu", message).run(bind_command(&other));
        }
    }
}

pub fn kernel_mtu(port: &Port) -> Option<usize> {
    let mtu = Interface::open(port.interface.as_ref()?).and_then(|each| each.mtu()).ok()?;
    Some(mtu.clamp(576, MAX_MTU.into()) as usize)
}

/// What the port will run with.
pub fn mtu(config: &Config, port: &Port) -> usize {
    config.mtu(port).map(usize::from).or(kernel_mtu(port)).unwrap_or(DEFAULT_ACCESS_MTU.into())
}

/// Unlike `bierd check`, this knows the MTUs that the kernel's interfaces have.
pub fn mtus(config: &Config, mtus: &[usize], report: &mut Report) {
    let with_role = |role| config.ports.iter().zip(mtus).filter(move |each| each.0.role == role);
    let access = with_role(Role::Access).map(|each| *each.1).max();
    let (access, overhead) = (access.unwrap_or(DEFAULT_ACCESS_MTU.into()), config.overhead());
    let needed = access + overhead;
    for (port, &mtu) in with_role(Role::Core) {
        let about = format!("port {}: an MTU of {mtu}", port.name);
        let load = format!("{access} bytes and {overhead} of headers");
        if mtu >= needed {
            report.add(Verdict::Ok, "mtu", format!("{about} carries {load}"));
            continue;
        }
        let message = format!("{about} cannot carry {load}; at both ends,");
        match &port.interface {
            _ if needed > MAX_MTU.into() => {
                let most = usize::from(MAX_MTU) - overhead;
                report.add(Verdict::Warn, "mtu", format!("{message} keep access MTUs to {most}"))
            }
            Some(name) if port.mtu.is_none() => report
                .add(Verdict::Warn, "mtu", format!("{message} raise it"))
                .run(format!("ip link set dev {} mtu {needed}", quoted(name))),
            _ => report.add(Verdict::Warn, "mtu", format!("{message} set mtu = {needed}")),
        };
    }
}
