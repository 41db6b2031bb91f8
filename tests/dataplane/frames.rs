//! Frames and configurations. The BIER header is laid out here by hand, from RFC 8296's figure 1.

use wire::ethernet::MacAddr;
use wire::ip::{self, Family};
use wire::udp;

pub const SOURCE: &str = "198.51.100.7";
pub const GROUP: &str = "239.1.1.1";

pub fn port_mac(device: usize) -> MacAddr {
    MacAddr([2, 0, 0, 0, 1, device as u8])
}

pub fn neighbor_mac(device: usize) -> MacAddr {
    MacAddr([2, 0, 0, 0, 2, device as u8])
}

/// Port `n`, named `pN`.
pub fn port(n: usize, role: &str, keys: &str) -> String {
    format!("[[port]]\nname = \"p{n}\"\nrole = \"{role}\"\nvdev = \"ring{n}\"\n{keys}\n")
}

/// A neighbour on port `n`, with the BIFT-ids from `n + 1` thousand.
pub fn neighbor(n: usize, reaches: &str, keys: &str) -> String {
    let (mac, bift_id) = (neighbor_mac(n), 1000 * (n + 1));
    format!(
        "[[subdomain.neighbor]]\nport = \"p{n}\"\nmac = \"{mac}\"\nbift-id = {bift_id}\nreaches = \"{reaches}\"\n{keys}\n"
    )
}

pub fn flow(source: &str, group: &str, receivers: &str) -> String {
    let source = if source == "*" { String::new() } else { format!("source = \"{source}\"") };
    format!("[[flow]]\n{source}\ngroup = \"{group}\"\n{receivers}\n")
}

/// Core ports 0 to 2, with BFR-ids 10-19 and 20-29 behind the last two, and access ports 3 and 4.
/// We are BFR-id 1, with the BIFT-ids from 100.
pub fn edge(subdomain: &str, rest: &str) -> String {
    let ports: String = (0..3).map(|n| port(n, "core", "")).collect();
    let lans = port(3, "access", "addresses = [\"198.51.100.1/24\", \"2001:db8:3::1/64\"]")
        + &port(4, "access", "");
    format!(
        "{ports}{lans}[[subdomain]]\nbfr-id = 1\nbift-id = 100\n{subdomain}\n{}{}{rest}",
        neighbor(1, "10-19", ""),
        neighbor(2, "20-29", "")
    )
}

/// A UDP datagram in an IP packet of `size` bytes.
pub fn datagram(source: &str, group: &str, ttl: u8, size: usize) -> Vec<u8> {
    let (source, destination) = (source.parse().unwrap(), group.parse().unwrap());
    let header =
        ip::Header { source, destination, protocol: 17, ttl, class: 0, router_alert: false };
    udp::packet(
        &header,
        (1, 2),
        &(0..size - header.size() - 8).map(|n| n as u8).collect::<Vec<_>>(),
    )
}

pub fn family(packet: &[u8]) -> Family {
    if packet[0] >> 4 == 6 { Family::V6 } else { Family::V4 }
}

/// An IP packet in a frame to its group.
pub fn multicast(from: MacAddr, packet: &[u8]) -> Vec<u8> {
    let group = ip::Packet::parse(family(packet), packet).unwrap().destination();
    [&MacAddr::of_group(group).0[..], &from.0, &family(packet).ethertype().to_be_bytes(), packet]
        .concat()
}

pub fn from_host(packet: &[u8]) -> Vec<u8> {
    multicast(MacAddr([2, 0, 0, 0, 3, 1]), packet)
}

pub fn tagged(vlan: u16, frame: &[u8]) -> Vec<u8> {
    [&frame[..12], &[0x81, 0], &vlan.to_be_bytes(), &frame[12..]].concat()
}

#[derive(Clone, Debug)]
pub struct Bier {
    pub to: MacAddr,
    pub from: MacAddr,
    pub mpls: bool,
    pub bift_id: u32,
    pub ttl: u8,
    pub bsl: usize,
    pub entropy: u32,
    pub bfir_id: u16,
    /// Counted from 1 within the set.
    pub bits: Vec<usize>,
    pub payload: Vec<u8>,
}

impl Bier {
    /// On its way into port 0.
    pub fn to(bits: &[usize]) -> Self {
        let (to, from, payload) =
            (port_mac(0), neighbor_mac(0), datagram("203.0.113.9", GROUP, 9, 64));
        Self {
            to,
            from,
            mpls: true,
            bift_id: 100,
            ttl: 64,
            bsl: 256,
            entropy: 0xabcde,
            bfir_id: 7,
            bits: bits.to_vec(),
            payload,
        }
    }

    /// Its copy for the neighbour on `device`, one hop later.
    pub fn copy(&self, device: usize, set: usize, bits: &[usize]) -> (usize, Vec<u8>) {
        let (to, from, bift_id) =
            (neighbor_mac(device), port_mac(device), (1000 * (device + 1) + set) as u32);
        (
            device,
            Self { to, from, bift_id, ttl: self.ttl - 1, bits: bits.to_vec(), ..self.clone() }
                .frame(),
        )
    }

    /// As it would be one hop before the ingress, to derive the ingress's copies from.
    pub fn imposed(payload: Vec<u8>, sent: &[u8]) -> Self {
        let entropy = u32::from_be_bytes([0, sent[19] & 0xf, sent[20], sent[21]]);
        Self { ttl: 65, bfir_id: 1, entropy, payload, ..Self::to(&[]) }
    }

    pub fn frame(&self) -> Vec<u8> {
        let (ethertype, nibble): (u16, u32) = if self.mpls { (0x8847, 5) } else { (0xab37, 0) };
        // A VXLAN header begins with 0x08.
        let proto = match self.payload[0] >> 4 {
            0 => 7,
            version => u32::from(version),
        };
        let words = [
            self.bift_id << 12 | 1 << 8 | u32::from(self.ttl),
            nibble << 28 | (self.bsl.ilog2() - 5) << 20 | self.entropy,
            proto << 16 | u32::from(self.bfir_id),
        ];
        let mut bits = vec![0; self.bsl / 8];
        self.bits.iter().for_each(|bit| bits[(self.bsl - bit) / 8] |= 1 << ((bit - 1) % 8));
        [
            &self.to.0[..],
            &self.from.0,
            &ethertype.to_be_bytes(),
            words.map(u32::to_be_bytes).as_flattened(),
            &bits,
            &self.payload,
        ]
        .concat()
    }
}
