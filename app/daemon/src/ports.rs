//! What the ports need of the kernel, checked before DPDK starts so that each lack gets a sentence.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use anyhow::{Context, Result, anyhow, bail};
use config::{Config, Device, MAX_MTU, PciAddress, Port};
use controlplane::{Router, Twin};
use ffi::{Interface, Tap};
use socket2::{Domain, Socket, Type};
use tables::DeviceId;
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

/// Our hold on all the devices.
pub struct Claims {
    /// By port.
    pub mtus: Vec<usize>,
    _claims: Vec<Claim>,
}

impl Claims {
    pub fn take(config: &Config) -> Result<Self> {
        let claims = config.devices().into_iter().map(Claim::take).collect::<Result<_>>()?;
        let mtu = |port: &Port| mtu(config, port).with_context(|| format!("port {}", port.name));
        Ok(Self { mtus: config.ports.iter().map(mtu).collect::<Result<_>>()?, _claims: claims })
    }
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

/// A kernel interface keeps its MTU, unless the configuration needs a larger one.
pub fn mtu(config: &Config, port: &Port) -> Result<usize> {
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
