//! What the ports need of the kernel, checked before DPDK starts so that each lack gets a sentence.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use anyhow::{Context, Result, anyhow, bail};
use config::{Config, Device, MAX_MTU, PciAddress, Port};
use ffi::Interface;
use socket2::{Domain, Socket, Type};
use wire::ethernet;

use crate::pci::{PCI_DRIVERS, bind_command, pci_driver};
use crate::privileges::Capability;

/// Our hold on a device, which ends when this is dropped or the process ends.
pub struct Claim {
    _name: Option<UnixDatagram>,
}

impl Claim {
    /// Checks that `port`'s device can be used, and that no other router has it.
    pub fn take(port: &Port) -> Result<Self> {
        let checked = match port.device() {
            Device::Interface(name) => check_interface(name).map(|index| Some(index.to_string())),
            Device::Pci(address) => check_pci(address).map(|()| Some(address.to_string())),
            Device::Vdev(_) => Ok(None),
        };
        let claimed = checked.and_then(|name| name.map(|name| claim(&name, port)).transpose());
        Ok(Self { _name: claimed.with_context(|| format!("port {}", port.name))? })
    }
}

/// Sees that every device can be had, and gives the MTU that each port will have.
pub fn check(config: &Config) -> Result<Vec<usize>> {
    for first in config.devices() {
        Claim::take(first)?;
    }
    let mtu = |port: &Port| match (config.mtu(port), &port.interface) {
        (None, Some(name)) => Ok(usable_mtu(Interface::open(name)?.mtu()?).into()),
        (mtu, _) => Ok(mtu.unwrap_or(MAX_MTU).into()),
    };
    config.ports.iter().map(mtu).collect()
}

/// An abstract socket's name belongs to the network namespace, and is freed even by a crash.
fn claim(name: &str, port: &Port) -> Result<UnixDatagram> {
    UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(format!("bierd/{name}"))?)
        .map_err(|_| anyhow!("another bierd is using {}; stop that one first", port.device()))
}

fn check_interface(name: &str) -> Result<u32> {
    let index = ethernet_index(name)?;
    // Without CAP_NET_ADMIN, a socket's buffer would be too small for frames that come whole.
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

/// The MTU of a port that takes that of its interface.
pub fn usable_mtu(of_interface: u32) -> u16 {
    of_interface.clamp(576, MAX_MTU.into()) as u16
}

/// The largest MTU among the ports on `first`'s device.
pub fn largest_mtu(config: &Config, first: &Port, mtus: &[usize]) -> usize {
    let ports = config.ports.iter().zip(mtus).filter(|(port, _)| port.device() == first.device());
    ports.map(|(_, mtu)| *mtu).max().unwrap_or(0)
}

pub fn largest_frame(config: &Config, first: &Port, mtus: &[usize]) -> usize {
    largest_mtu(config, first, mtus) + ethernet::HEADER_LEN + ethernet::TAG_LEN
}

/// On a kernel interface the kernel sees our tunnels' packets too. While this socket is open, it
/// discards them instead of answering each with ICMP. `None` if another socket does that already.
pub fn sink(end: std::net::SocketAddr) -> Option<Socket> {
    let socket = Socket::new(Domain::for_address(end), Type::DGRAM, None).ok()?;
    let free =
        if end.is_ipv4() { socket.set_freebind_v4(true) } else { socket.set_freebind_v6(true) };
    free.and(socket.set_recv_buffer_size(0)).and(socket.bind(&end.into())).ok().map(|()| socket)
}
