//! The kernel's interfaces and their addresses.

use std::collections::BTreeMap;
use std::io;
use std::net::IpAddr;

use ipnet::IpNet;
use nix::sys::socket::SockaddrStorage;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Interface {
    pub index: u32,
    /// In the kernel's order, which has a subnet's primary address first.
    pub addresses: Vec<IpNet>,
}

/// By name.
pub type Interfaces = BTreeMap<String, Interface>;

/// Asks the kernel, which may take a while.
pub fn read_interfaces() -> io::Result<Interfaces> {
    let mut interfaces = Interfaces::new();
    for entry in nix::ifaddrs::getifaddrs()? {
        // An IPv4 address may have a label, such as `eth0:1`.
        let name = entry.interface_name.split(':').next().unwrap_or_default();
        let interface = interfaces.entry(name.to_owned()).or_default();
        let Some(address) = &entry.address else { continue };
        if let Some(link) = address.as_link_addr() {
            interface.index = link.ifindex() as u32;
        } else if let (Some(address), Some(mask)) =
            (ip_of(address), entry.netmask.as_ref().and_then(ip_of))
        {
            interface.addresses.extend(IpNet::with_netmask(address, mask));
        }
    }
    // Those without a link-layer address, such as WireGuard's, come without their index.
    for (name, interface) in interfaces.iter_mut().filter(|(_, interface)| interface.index == 0) {
        interface.index = nix::net::if_::if_nametoindex(name.as_str()).unwrap_or(0);
    }
    interfaces.retain(|_, interface| interface.index != 0);
    Ok(interfaces)
}

pub(crate) fn ip_of(address: &SockaddrStorage) -> Option<IpAddr> {
    let ipv4 = address.as_sockaddr_in().map(|it| IpAddr::V4(it.ip()));
    ipv4.or(address.as_sockaddr_in6().map(|it| IpAddr::V6(it.ip())))
}
