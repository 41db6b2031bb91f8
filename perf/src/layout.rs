//! The router under test: its ports and neighbours, their addresses, and its configuration file.

use std::net::Ipv4Addr;
use std::ops::RangeInclusive;
use std::path::Path;

use wire::bier::Bsl;
use wire::ethernet::MacAddr;

use crate::frame::{Bier, Link};

pub const LABEL: u32 = 1000;
/// The router's own BFR-id, and the address that goes with it.
pub const BFR_ID: u16 = 1;
pub const ADDRESS: Ipv4Addr = address_of(BFR_ID);
pub const INPUT_MAC: MacAddr = MacAddr([2, 0, 0, 0, 0, 1]);
pub const GENERATOR_MAC: MacAddr = MacAddr([2, 0, 0, 0, 0, 2]);
/// A device that never receives.
pub const QUIET: &str = "net_null_in,no-rx=1";

/// A device that receives the frames of `file` over and over.
pub fn replay(name: &str, file: &Path) -> String {
    format!("net_pcap_{name},rx_pcap={},infinite_rx=1", file.display())
}

/// A device that frees what it is given.
pub fn sink(output: usize) -> String {
    format!("net_null{output},no-rx=1")
}

/// The address of the router or PE with a BFR-id.
pub const fn address_of(id: u16) -> Ipv4Addr {
    Ipv4Addr::from_bits(0xc613_0000 + id as u32)
}

/// The router or PE behind an output, where that is told by its address.
pub fn remote(output: usize) -> u16 {
    100 + output as u16
}

pub fn output_mac(output: usize) -> MacAddr {
    MacAddr([2, 0, 0, 0, 1, output as u8])
}

pub fn neighbor_mac(output: usize) -> MacAddr {
    MacAddr([2, 0, 0, 0, 2, output as u8])
}

pub fn neighbor_label(output: usize) -> u32 {
    2000 + 100 * output as u32
}

/// The name of an output's TAP twin.
pub fn twin(output: usize) -> String {
    format!("twin{output}")
}

/// The header with which BIER packets come in.
pub fn inbound(bsl: Bsl, proto: u8, entropy: u32) -> Bier {
    Bier { label: LABEL, ttl: 64, bsl, entropy: Some(entropy), proto, bfir_id: 7 }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Input {
    Core,
    Routed,
    Bridged,
}

/// How the router attaches to an interface of the kernel.
#[derive(Clone, Copy)]
pub enum Driver {
    AfPacket,
    AfXdp,
}

/// BFR-ids, as rising ranges.
pub type Reach = Vec<RangeInclusive<u16>>;

#[derive(Clone, PartialEq, Eq)]
pub enum Output {
    Neighbor(Reach),
    /// A neighbour across MPLS-in-UDP.
    Tunnel(Reach),
    /// A core port with a kernel route to a PE.
    Vtep,
    Access,
}

impl Output {
    /// Each of `count` neighbours has an equal part of each of `sets` sets.
    pub fn neighbors(count: usize, sets: usize, bsl: Bsl) -> impl Iterator<Item = Reach> {
        let part = bsl.bits() / count;
        (0..count).map(move |neighbor| {
            let starts = (0..sets).map(|set| (set * bsl.bits() + neighbor * part) as u16);
            starts.map(|start| (start + 1).max(BFR_ID + 1)..=start + part as u16).collect()
        })
    }

    pub fn reach(&self) -> &[RangeInclusive<u16>] {
        match self {
            Self::Neighbor(reach) | Self::Tunnel(reach) => reach,
            Self::Vtep | Self::Access => &[],
        }
    }

    pub fn reaches(&self, id: u16) -> bool {
        self.reach().iter().any(|range| range.contains(&id))
    }
}

#[derive(Clone)]
pub struct Layout {
    pub bfr_id: u16,
    pub address: Ipv4Addr,
    pub bsl: Bsl,
    pub input: Input,
    pub outputs: Vec<Output>,
    /// Whether the input is on one VLAN, and the outputs on another.
    pub tagged: bool,
    /// With this, the devices are interfaces of the kernel instead of virtual devices.
    pub driver: Option<Driver>,
    /// Further sections of the file, such as flows and bridges.
    pub sections: String,
}

impl Layout {
    pub fn new(input: Input, outputs: impl IntoIterator<Item = Output>) -> Self {
        Self {
            bfr_id: BFR_ID,
            address: ADDRESS,
            bsl: Bsl::Bits256,
            input,
            outputs: outputs.into_iter().collect(),
            tagged: false,
            driver: None,
            sections: String::new(),
        }
    }

    /// Four neighbours that share set 0. The first also reaches `further`.
    pub fn four_neighbors(input: Input, further: Option<RangeInclusive<u16>>) -> Self {
        let mut reaches: Vec<Reach> = Output::neighbors(4, 1, Bsl::Bits256).collect();
        reaches[0].extend(further);
        Self::new(input, reaches.into_iter().map(Output::Neighbor))
    }

    pub fn link_in(&self) -> Link {
        Link { from: GENERATOR_MAC, to: INPUT_MAC, vlan: self.tagged.then_some(10) }
    }

    pub fn link_out(&self, output: usize) -> Link {
        Link { from: output_mac(output), to: neighbor_mac(output), vlan: self.tagged.then_some(20) }
    }

    /// The outputs that need a route in the kernel.
    pub fn vteps(&self) -> impl Iterator<Item = usize> {
        (0..self.outputs.len()).filter(|output| self.outputs[*output] == Output::Vtep)
    }

    /// Everything but `[dpdk]` and `[management]`. `output` gives each output's device.
    pub fn configuration(&self, inputs: &[&str], output: impl Fn(usize) -> String) -> String {
        let mut text = format!("[router]\nname = \"bench\"\nipv4 = \"{}\"\n", self.address);
        for (n, device) in inputs.iter().enumerate() {
            let role = if self.input == Input::Core { "core" } else { "access" };
            text += &port(
                &format!("in{n}"),
                role,
                &self.device(device),
                INPUT_MAC,
                self.link_in().vlan,
            );
            if self.input == Input::Routed {
                text += "sources = [\"198.18.0.0/16\", \"2001:db8::/32\"]\n";
            }
        }
        for (n, kind) in self.outputs.iter().enumerate() {
            let role = if *kind == Output::Access { "access" } else { "core" };
            let link = self.link_out(n);
            text += &port(&format!("out{n}"), role, &self.device(&output(n)), link.from, link.vlan);
            if *kind == Output::Vtep {
                text += &format!("tap = \"{}\"\n", twin(n));
            }
        }
        let (id, bits) = (self.bfr_id, self.bsl.bits());
        text += &format!("[[subdomain]]\nid = 0\nbfr-id = {id}\nbsl = {bits}\nbift-id = {LABEL}\n");
        for (n, kind) in self.outputs.iter().enumerate() {
            text += &neighbor(n, kind);
        }
        text + &self.sections
    }

    /// The keys by which a port names its device.
    fn device(&self, name: &str) -> String {
        match self.driver {
            None => format!("vdev = \"{name}\""),
            Some(Driver::AfPacket) => format!("interface = \"{name}\""),
            Some(Driver::AfXdp) => format!("interface = \"{name}\"\ndriver = \"af_xdp\""),
        }
    }
}

fn port(name: &str, role: &str, device: &str, mac: MacAddr, vlan: Option<u16>) -> String {
    let vlan = vlan.map(|vlan| format!("vlan = {vlan}\n")).unwrap_or_default();
    format!("[[port]]\nname = \"{name}\"\nrole = \"{role}\"\n{device}\nmac = \"{mac}\"\n{vlan}")
}

/// The section of the neighbour behind output `n`, if there is one.
fn neighbor(n: usize, output: &Output) -> String {
    let tunnel = match output {
        Output::Neighbor(_) => String::new(),
        Output::Tunnel(_) => format!("tunnel = \"{}\"\n", address_of(remote(n))),
        Output::Vtep | Output::Access => return String::new(),
    };
    let ranges = output.reach().iter().map(|range| format!("{}-{}", range.start(), range.end()));
    format!(
        "[[subdomain.neighbor]]\nport = \"out{n}\"\nmac = \"{}\"\nbift-id = {}\nreaches = \"{}\"\n{tunnel}",
        neighbor_mac(n),
        neighbor_label(n),
        ranges.collect::<Vec<_>>().join(",")
    )
}
