//! The tables of the ports: what each is, and what it has carried.

use api::show::Port;

use crate::table::Table;
use crate::text::or_blank;

pub fn ports(ports: &[Port]) -> String {
    let mut identity = Table::new(&["PORT", "ROLE", "DEVICE", "VLAN", "MAC", "MTU", "FILTER"]);
    let mut traffic = Table::new(&[
        "PORT",
        "LINK",
        "RX PACKETS",
        "TX PACKETS",
        "DROPS",
        "BRIDGE",
        "IGMP QUERIER",
    ]);
    for port in ports {
        identity.row([
            port.name.clone(),
            port.role.to_string(),
            port.device.clone(),
            or_blank(&port.vlan),
            port.mac.to_string(),
            port.mtu.to_string(),
            port.filter.to_string(),
        ]);
        traffic.row([
            port.name.clone(),
            port.link.to_string(),
            port.rx_packets.to_string(),
            port.tx_packets.to_string(),
            port.drops.total().to_string(),
            or_blank(&port.bridge),
            or_blank(&port.igmp_querier),
        ]);
    }
    format!("{identity}\n{traffic}")
}
