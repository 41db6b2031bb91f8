//! What the kernel says of a PCI device.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use config::PciAddress;

const INTEL: u16 = 0x8086;
/// The kernel drivers under which DPDK can use a device.
pub const PCI_DRIVERS: [&str; 6] =
    ["vfio-pci", "uio_pci_generic", "igb_uio", "mlx5_core", "mlx4_core", "mana"];

pub fn sysfs(address: &PciAddress) -> PathBuf {
    Path::new("/sys/bus/pci/devices").join(address.to_string())
}

/// The device's id, if it is one of Intel's.
pub fn intel_id(address: &PciAddress) -> Option<u16> {
    let read = |file| {
        let text = fs::read_to_string(sysfs(address).join(file)).ok()?;
        u16::from_str_radix(text.trim().strip_prefix("0x")?, 16).ok()
    };
    read("device").filter(|_| read("vendor") == Some(INTEL))
}

/// The kernel's driver that has the device.
pub fn pci_driver(address: &PciAddress) -> Result<String> {
    let device = sysfs(address);
    if !device.exists() {
        bail!("there is no PCI device {address}; `lspci -D` lists those that exist");
    }
    let driver = fs::read_link(device.join("driver")).unwrap_or_default();
    Ok(driver.file_name().and_then(|name| name.to_str()).unwrap_or("no driver").to_owned())
}

/// For a device that stays with the kernel, the module through which DPDK reaches it.
pub fn verbs_module(address: &PciAddress) -> Option<&'static str> {
    match &*pci_driver(address).ok()? {
        "mlx5_core" => Some("mlx5_ib"),
        "mlx4_core" => Some("mlx4_ib"),
        "mana" => Some("mana_ib"),
        _ => None,
    }
}

pub fn bind_command(address: &PciAddress) -> String {
    format!("modprobe vfio-pci && dpdk-devbind.py -b vfio-pci {address}")
}
