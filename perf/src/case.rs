//! The forwarding cases: the router's configuration, the frames that go in, and what must come out.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::RangeInclusive;

use anyhow::Result;
use wire::bier::{self, BfrId, Bsl, Numbering};
use wire::ethernet::{self, MacAddr, ethertype};
use wire::ip::{self, Family};
use wire::udp;

use crate::peer::{self, Reflector, Updates};
use crate::router::Router;

pub const FLOWS: u32 = 16;
const VNI: u16 = 100;
pub const LABEL: u32 = 1000;
pub const INPUT_MAC: MacAddr = MacAddr([2, 0, 0, 0, 0, 1]);
pub const GENERATOR_MAC: MacAddr = MacAddr([2, 0, 0, 0, 0, 2]);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Transit,
    Impose,
    Dispose,
    /// Imposition from a port of an EVPN bridge.
    Bridge,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Case {
    pub kind: Kind,
    /// How many neighbours or ports get a copy.
    pub outputs: usize,
    /// The size of the IP packet.
    pub payload: usize,
    pub family: Family,
    pub bsl: Bsl,
    pub replication: &'static str,
    pub vectors: &'static str,
    /// The least ratio to testpmd that the project aims for.
    pub target: Option<f64>,
}

pub fn all() -> Vec<Case> {
    use Kind::{Bridge, Dispose, Impose, Transit};
    let mut cases = Vec::new();
    for (kind, outputs, targets) in [
        (Transit, 1, [Some(1.0), Some(0.95)]),
        (Transit, 4, [Some(1.5), Some(1.8)]),
        (Transit, 16, [Some(1.9), Some(2.7)]),
        (Impose, 4, [Some(1.25), None]),
        (Dispose, 1, [Some(0.85), None]),
        (Bridge, 4, [Some(1.1), None]),
    ] {
        let sizes = [64, 1400].into_iter().zip(targets);
        cases.extend(
            sizes.map(|(payload, target)| Case { target, ..Case::new(kind, outputs, payload) }),
        );
    }
    let four = Case::new(Transit, 4, 64);
    cases.push(Case { replication: "copy", target: Some(1.2), ..four });
    cases.extend([256, 512, 1400].map(|payload| Case { replication: "copy", payload, ..four }));
    cases.extend([64, 256, 512, 1400].map(|payload| Case {
        replication: "share",
        payload,
        ..four
    }));
    cases.extend(
        [(Impose, 4), (Dispose, 1)]
            .map(|(kind, n)| Case { family: Family::V6, ..Case::new(kind, n, 64) }),
    );
    cases.extend([Bsl::Bits64, Bsl::Bits1024, Bsl::Bits4096].map(|bsl| Case { bsl, ..four }));
    cases.extend([Bsl::Bits256, Bsl::Bits4096].map(|bsl| Case {
        bsl,
        vectors: "portable",
        ..four
    }));
    cases
}

impl Case {
    pub fn new(kind: Kind, outputs: usize, payload: usize) -> Self {
        let (family, bsl) = (Family::V4, Bsl::Bits256);
        Self {
            kind,
            outputs,
            payload,
            family,
            bsl,
            replication: "auto",
            vectors: "auto",
            target: None,
        }
    }

    /// Whether nothing but the kind, the outputs and the size differs from the defaults.
    pub fn is_plain(&self) -> bool {
        *self == Self { target: self.target, ..Self::new(self.kind, self.outputs, self.payload) }
    }

    pub fn name(&self) -> String {
        let plain = Self::new(self.kind, self.outputs, self.payload);
        let variations = [
            (self.family != plain.family, self.family.to_string()),
            (self.bsl != plain.bsl, format!("bsl{}", self.bsl.bits())),
            (self.replication != plain.replication, self.replication.to_owned()),
            (self.vectors != plain.vectors, self.vectors.to_owned()),
        ];
        let kind = format!("{:?}", self.kind).to_lowercase();
        let name = format!("{kind}-{}/{}B", self.outputs, self.payload);
        variations
            .iter()
            .filter(|variation| variation.0)
            .fold(name, |name, (_, word)| format!("{name}/{word}"))
    }

    /// The BFR-ids behind output `n`. Id 1 is ours, and the outputs share the rest.
    pub fn reaches(&self, n: usize) -> RangeInclusive<u16> {
        let share = self.bsl.bits() / self.outputs;
        (n * share + 1).max(2) as u16..=((n + 1) * share) as u16
    }

    /// The one receiver behind output `n`.
    pub fn receiver(&self, n: usize) -> u16 {
        *self.reaches(n).end()
    }

    /// Everything but `[dpdk]` and `[management]`. `output` gives each output's virtual device.
    pub fn configuration(&self, input: &str, output: impl Fn(usize) -> String) -> String {
        let (from, to) = match self.kind {
            Kind::Transit => ("role = \"core\"", "core"),
            Kind::Impose => {
                ("role = \"access\"\nsources = [\"198.18.0.0/16\", \"2001:db8::/32\"]", "core")
            }
            Kind::Bridge => ("role = \"access\"", "core"),
            Kind::Dispose => ("role = \"core\"", "access"),
        };
        let mut text = "[router]\nname = \"bench\"\nipv4 = \"198.19.0.1\"\n".to_owned();
        text += &format!(
            "[[port]]\nname = \"in\"\n{from}\nvdev = \"{input}\"\nmac = \"{INPUT_MAC}\"\n"
        );
        for n in 0..self.outputs {
            let (device, mac) = (output(n), output_mac(n));
            text += &format!(
                "[[port]]\nname = \"out{n}\"\nrole = \"{to}\"\nvdev = \"{device}\"\nmac = \"{mac}\"\n"
            );
        }
        text += &format!(
            "[[subdomain]]\nid = 0\nbfr-id = 1\nbsl = {}\nbift-id = {LABEL}\n",
            self.bsl.bits()
        );
        for n in (0..self.outputs).filter(|_| self.kind != Kind::Dispose) {
            let (mac, label, (first, last)) =
                (neighbor_mac(n), neighbor_label(n), self.reaches(n).into_inner());
            text += &format!(
                "[[subdomain.neighbor]]\nport = \"out{n}\"\nmac = \"{mac}\"\nbift-id = {label}\nreaches = \"{first}-{last}\"\n"
            );
        }
        text
    }

    /// The sections that say where the flows go.
    pub fn static_flows(&self) -> String {
        let ids: Vec<String> = (0..self.outputs).map(|n| self.receiver(n).to_string()).collect();
        let receivers = match self.kind {
            Kind::Transit => return String::new(),
            Kind::Bridge => return peer::bridge(VNI, "in") + peer::BGP,
            Kind::Impose => format!("to = \"{}\"", ids.join(",")),
            Kind::Dispose => "ports = [\"out0\"]".to_owned(),
        };
        let flows = (0..FLOWS).map(|n| flow(self.family, n));
        flows
            .map(|(source, group)| {
                format!("[[flow]]\nsource = \"{source}\"\ngroup = \"{group}\"\n{receivers}\n")
            })
            .collect()
    }

    /// A bridge learns its receivers from BGP. They stay for as long as the answer does.
    pub fn announce(&self, router: &mut Router<'_>) -> Result<Option<Reflector>> {
        if self.kind != Kind::Bridge {
            return Ok(None);
        }
        let mut updates = Updates::default();
        for n in 0..self.outputs {
            updates.add(self.receiver(n), VNI, (0..FLOWS).map(|n| flow(self.family, n)))?;
        }
        let reflector = Reflector::connect(&updates)?;
        let last = self.receiver(self.outputs - 1).to_string();
        let subject = format!("flows --group {}", flow(self.family, FLOWS - 1).1);
        router.wait_for(&subject, |flow| {
            flow["bfr_ids"].as_str().is_some_and(|ids| ids.ends_with(&last))
        })?;
        Ok(Some(reflector))
    }

    fn datagram(&self, n: u32, ttl: u8) -> Vec<u8> {
        let (source, destination) = flow(self.family, n);
        let header = ip::Header {
            source,
            destination,
            protocol: ip::protocol::UDP,
            ttl,
            class: 0,
            router_alert: false,
        };
        let data: Vec<u8> =
            (0..self.payload - header.size() - udp::HEADER_LEN).map(|at| at as u8).collect();
        udp::packet(&header, (5000, 5001), &data)
    }

    fn plain_frame(&self, source: MacAddr, n: u32, ttl: u8) -> Vec<u8> {
        let destination = MacAddr::of_group(flow(self.family, n).1);
        ethernet::Header { destination, source, vlan: None, ethertype: self.family.ethertype() }
            .frame(&self.datagram(n, ttl))
    }

    /// The frame of flow `n` that goes in.
    pub fn input(&self, n: u32) -> Vec<u8> {
        let hop = Hop { entropy: n, bfir_id: 7, ..Hop::inward(self.bsl, self.family) };
        match self.kind {
            Kind::Transit => {
                hop.frame((0..self.outputs).map(|n| self.receiver(n)), &self.datagram(n, 32))
            }
            Kind::Impose | Kind::Bridge => self.plain_frame(GENERATOR_MAC, n, 32),
            Kind::Dispose => hop.frame([1], &self.datagram(n, 32)),
        }
    }

    /// The frame of flow `n` that must leave by `output`. The ingress chooses its `entropy`.
    pub fn expected(&self, n: u32, output: usize, entropy: u32) -> Vec<u8> {
        let (macs, label) = ((output_mac(output), neighbor_mac(output)), neighbor_label(output));
        let (hop, to) =
            (Hop { macs, label, ..Hop::inward(self.bsl, self.family) }, [self.receiver(output)]);
        match self.kind {
            Kind::Transit => {
                Hop { ttl: 63, entropy: n, bfir_id: 7, ..hop }.frame(to, &self.datagram(n, 32))
            }
            Kind::Impose => Hop { entropy, bfir_id: 1, ..hop }.frame(to, &self.datagram(n, 31)),
            Kind::Bridge => {
                let payload = [&wire::vxlan::header(VNI.into())[..], &self.input(n)].concat();
                Hop { entropy, bfir_id: 1, proto: bier::proto::VXLAN, ..hop }.frame(to, &payload)
            }
            Kind::Dispose => self.plain_frame(output_mac(output), n, 31),
        }
    }
}

pub fn flow(family: Family, n: u32) -> (IpAddr, IpAddr) {
    let host = 1 + n % 200;
    match family {
        Family::V4 => (
            Ipv4Addr::new(198, 18, 0, host as u8).into(),
            Ipv4Addr::from_bits(0xe801_0000 + n).into(),
        ),
        Family::V6 => {
            let address = |prefix: u128, low: u32| {
                IpAddr::V6(Ipv6Addr::from_bits(prefix << 96 | u128::from(low)))
            };
            (address(0x2001_0db8, host), address(0xff3e_0000, 0x8000_0000 + n))
        }
    }
}

fn output_mac(n: usize) -> MacAddr {
    MacAddr([2, 0, 0, 0, 1, n as u8])
}

pub fn neighbor_mac(n: usize) -> MacAddr {
    MacAddr([2, 0, 0, 0, 2, n as u8])
}

pub fn neighbor_label(n: usize) -> u32 {
    2000 + 100 * n as u32
}

/// The headers of a BIER frame on one link.
#[derive(Clone, Copy)]
pub struct Hop {
    /// From and to.
    macs: (MacAddr, MacAddr),
    label: u32,
    ttl: u8,
    bsl: Bsl,
    proto: u8,
    entropy: u32,
    bfir_id: u16,
}

impl Hop {
    /// Into the router under test.
    pub fn inward(bsl: Bsl, family: Family) -> Self {
        Self {
            macs: (GENERATOR_MAC, INPUT_MAC),
            label: LABEL,
            ttl: 64,
            bsl,
            proto: Numbering::Rfc.proto(family),
            entropy: 0,
            bfir_id: 0,
        }
    }

    pub fn with_bfir_id(self, bfir_id: u16) -> Self {
        Self { bfir_id, ..self }
    }

    pub fn frame(self, ids: impl IntoIterator<Item = u16>, payload: &[u8]) -> Vec<u8> {
        let Self { label: bift_id, ttl, entropy, bfir_id, .. } = self;
        let (bsl_code, proto) = (self.bsl.code(), self.proto);
        let header = bier::Header::new(bier::Fields {
            bift_id,
            ttl,
            nibble: 0b0101,
            bsl_code,
            entropy,
            proto,
            bfir_id,
        });
        let mut bits = vec![0; self.bsl.bytes()];
        for position in ids.into_iter().filter_map(BfrId::new).map(|id| id.position(self.bsl)) {
            bits[position.byte] |= position.mask;
        }
        let link = ethernet::Header {
            destination: self.macs.1,
            source: self.macs.0,
            vlan: None,
            ethertype: ethertype::MPLS,
        };
        link.frame(&[&header.to_bytes()[..], &bits, payload].concat())
    }
}
