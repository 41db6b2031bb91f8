//! What the ports need of the kernel, checked before DPDK starts so that each lack gets a sentence.

use std::fs;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use config::{Config, Device, MAX_MTU, PciAddress, Port};
use controlplane::{Router, Twin};
use ffi::{Interface, Tap};
use socket2::{Domain, Socket, Type};
use tables::DeviceId;
use wire::ethernet;

use crate::privileges::Capability;

/// The kernel drivers under which DPDK can use a device.
pub const PCI_DRIVERS: [&str; 6] =
    ["vfio-pci", "uio_pci_generic", "igb_uio", "mlx5_core", "mlx4_core", "mana"];

/// Our hold on the devices, which ends with the process.
pub struct Claims {
    /// By port.
    pub mtus: Vec<usize>,
    _names: Vec<UnixDatagram>,
}

impl Claims {
    pub fn take(config: &Config) -> Result<Self> {
        let mut names = Vec::new();
        for port in config.devices() {
            let checked = match port.device() {
                Device::Interface(name) => {
                    check_interface(name).map(|index| Some(index.to_string()))
                }
                Device::Pci(address) => check_pci(address).map(|()| Some(address.to_string())),
                Device::Vdev(_) => Ok(None),
            };
            let claimed = checked.and_then(|name| name.map(|name| claim(&name, port)).transpose());
            names.extend(claimed.with_context(|| format!("port {}", port.name))?);
        }
        let mtu = |port: &Port| mtu(config, port).with_context(|| format!("port {}", port.name));
        Ok(Self { mtus: config.ports.iter().map(mtu).collect::<Result<_>>()?, _names: names })
    }
}

/// An abstract socket's name belongs to the network namespace, and is freed even by a crash.
fn claim(name: &str, port: &Port) -> Result<UnixDatagram> {
    UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(format!("bierd/{name}"))?)
        .map_err(|_| anyhow!("another bierd is using {}; stop that one first", port.device()))
}

fn check_interface(name: &str) -> Result<u32> {
    let index = ethernet_index(name)?;
    // Starting a port, DPDK writes the interface's flags and address back.
    if Socket::new(Domain::PACKET, Type::RAW, None).is_err() || !Capability::NetAdmin.is_held() {
        bail!(
            "using {name} needs CAP_NET_RAW and CAP_NET_ADMIN; run bierd as root, or give it those"
        );
    }
    Ok(index)
}

pub fn ethernet_index(name: &str) -> Result<u32> {
    let interface = Interface::open(name)?;
    let Ok(index) = interface.index() else {
        bail!("there is no interface {name}; `ip link` lists those that exist");
    };
    if !interface.is_ethernet()? {
        bail!("{name} is not an Ethernet interface; choose one that is");
    }
    Ok(index)
}

fn check_pci(address: &PciAddress) -> Result<()> {
    let driver = pci_driver(address)?;
    if !PCI_DRIVERS.contains(&&*driver) {
        bail!("{address} is bound to {driver}; run `{}`", bind_command(address));
    }
    Ok(())
}

/// The kernel's driver that has the device.
pub fn pci_driver(address: &PciAddress) -> Result<String> {
    let device = Path::new("/sys/bus/pci/devices").join(address.to_string());
    if !device.exists() {
        bail!("there is no PCI device {address}; `lspci -D` lists those that exist");
    }
    let driver = fs::read_link(device.join("driver")).unwrap_or_default();
    Ok(driver.file_name().and_then(|name| name.to_str()).unwrap_or("no driver").to_owned())
}

pub fn bind_command(address: &PciAddress) -> String {
    format!("modprobe vfio-pci && dpdk-devbind.py -b vfio-pci {address}")
}

/// A kernel interface keeps its MTU, unless the configuration needs a larger one.
fn mtu(config: &Config, port: &Port) -> Result<usize> {
    let Some(name) = &port.interface else { return Ok(config.mtu(port).unwrap_or(MAX_MTU).into()) };
    let interface = Interface::open(name)?;
    let current = interface.mtu()?.clamp(576, MAX_MTU.into()) as u16;
    let mtu = port.mtu.unwrap_or(current);
    if mtu > current {
        interface.set_mtu(mtu).map_err(|error| {
            anyhow!("cannot raise the MTU of {name} to {mtu}: {error}; lower mtu, or run with CAP_NET_ADMIN")
        })?;
    }
    Ok(mtu.into())
}

/// The largest MTU among the ports on `first`'s device.
pub fn largest_mtu(config: &Config, first: &Port, mtus: &[usize]) -> usize {
    let ports = config.ports.iter().zip(mtus).filter(|(port, _)| port.device() == first.device());
    ports.map(|(_, mtu)| *mtu).max().unwrap_or(0)
}

pub fn largest_frame(config: &Config, first: &Port, mtus: &[usize]) -> usize {
    largest_mtu(config, first, mtus) + ethernet::HEADER_LEN + ethernet::TAG_LEN
}

pub type Taps = Vec<(DeviceId, Tap)>;

/// Makes the TAP twins.
pub fn twins(router: &Router) -> Result<(Taps, Vec<Twin>)> {
    let (mut taps, mut twins) = (Vec::new(), Vec::new());
    for (section, port) in router.config().ports.iter().zip(&router.fabric().ports) {
        let Some(name) = &section.tap else { continue };
        let tap = Tap::create(name, port.mac.0, port.mtu as u16).map_err(|error| {
            anyhow!(
                "port {}: cannot make the TAP twin {name}: {error}; \
                 it needs /dev/net/tun, CAP_NET_ADMIN and a name that is free",
                section.name
            )
        })?;
        twins.push(Twin { port: port.id, vlan: port.vlan, file: tap.file()? });
        taps.push((port.device, tap));
    }
    Ok((taps, twins))
}

/// On a kernel interface the kernel sees our tunnels' packets too. While this socket is open, it
/// discards them instead of answering each with ICMP. `None` if another socket does that already.
pub fn sink(end: std::net::SocketAddr) -> Option<Socket> {
    let socket = Socket::new(Domain::for_address(end), Type::DGRAM, None).ok()?;
    let free =
        if end.is_ipv4() { socket.set_freebind_v4(true) } else { socket.set_freebind_v6(true) };
    free.and(socket.set_recv_buffer_size(0)).and(socket.bind(&end.into())).ok().map(|()| socket)
}
