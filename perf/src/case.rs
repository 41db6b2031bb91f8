//! The list of forwarding cases, with their names and targets.

use wire::bier::Bsl;
use wire::ip::Family;

/// What the router does. A number is how many neighbours, PEs or ports get a copy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Transit(usize),
    Impose(usize),
    Dispose(usize),
    /// Imposition from a port of an EVPN bridge.
    Bridge(usize),
    /// Transit from one VLAN to another.
    Tagged(usize),
    /// Transit into MPLS-in-UDP.
    Tunnel(usize),
    /// Bridged multicast, by ingress replication.
    Vxlan(usize),
    /// Bridged multicast, out of VXLAN.
    FromVxlan(usize),
    /// Bridged unicast by VXLAN, to stations behind four PEs.
    Unicast,
    MixedTransit,
    MixedImpose,
    MixedDispose,
    /// Transit over four pairs of equal-cost neighbours.
    EqualCost,
    /// Each packet has the router's own bit among others.
    DeliverAndForward,
}

/// The size of the IP packets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Size {
    Bytes(usize),
    /// Seven parts of 64 bytes, four of 576 and one of 1400, in random order.
    Imix,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Case {
    pub kind: Kind,
    pub size: Size,
    pub family: Family,
    pub bsl: Bsl,
    pub replication: &'static str,
    pub vectors: &'static str,
    pub target: Option<Target>,
}

/// The least that the project aims for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Target {
    OverTestpmd(f64),
    ShareOfLimit(f64),
}

pub fn all() -> Vec<Case> {
    use Kind::*;
    let small = |kind| Case::new(kind, 64);
    let mut cases = Vec::new();
    for (kind, ratio) in [
        (Transit(1), 0.80),
        (Transit(4), 1.10),
        (Transit(16), 1.45),
        (Impose(4), 1.00),
        (Dispose(1), 0.65),
        (Tagged(1), 0.70),
        (Tunnel(4), 0.90),
        (MixedTransit, 0.75),
        (MixedImpose, 0.90),
        (MixedDispose, 0.60),
    ] {
        cases.push(Case { target: Some(Target::OverTestpmd(ratio)), ..small(kind) });
    }

    let mut ordinary = Vec::from(
        [DeliverAndForward, EqualCost, Bridge(4), Unicast, Vxlan(4), FromVxlan(1)].map(small),
    );
    ordinary.extend(
        [Impose(4), Dispose(1), MixedImpose, MixedDispose]
            .map(|kind| Case { family: Family::V6, ..small(kind) }),
    );
    ordinary.extend(
        [MixedTransit, MixedImpose, MixedDispose]
            .map(|kind| Case { size: Size::Imix, ..small(kind) }),
    );
    let half = Some(Target::ShareOfLimit(0.5));
    cases.extend(ordinary.into_iter().map(|case| Case { target: half, ..case }));

    cases.extend(
        [Transit(1), Transit(4), Transit(16), Impose(4), Dispose(1), Bridge(4), MixedTransit]
            .map(|kind| Case::new(kind, 1400)),
    );
    for replication in ["copy", "share"] {
        cases.extend(
            [64, 256, 512, 1400].map(|bytes| Case { replication, ..Case::new(Transit(4), bytes) }),
        );
    }
    let four = small(Transit(4));
    cases.extend([Bsl::Bits64, Bsl::Bits1024, Bsl::Bits4096].map(|bsl| Case { bsl, ..four }));
    let portable = Case { vectors: "portable", ..four };
    cases.extend([Bsl::Bits256, Bsl::Bits4096].map(|bsl| Case { bsl, ..portable }));
    cases
}

impl Case {
    pub fn new(kind: Kind, bytes: usize) -> Self {
        Self {
            kind,
            size: Size::Bytes(bytes),
            family: Family::V4,
            bsl: Bsl::Bits256,
            replication: "auto",
            vectors: "auto",
            target: None,
        }
    }

    /// How the case differs from the defaults, besides its kind and size.
    fn variations(&self) -> Vec<String> {
        let plain = Self::new(self.kind, 0);
        let variations = [
            (self.family != plain.family).then(|| self.family.to_string()),
            (self.bsl != plain.bsl).then(|| format!("bsl{}", self.bsl.bits())),
            (self.replication != plain.replication).then(|| self.replication.to_owned()),
            (self.vectors != plain.vectors).then(|| self.vectors.to_owned()),
        ];
        variations.into_iter().flatten().collect()
    }

    /// VPP's command line can set up transit and nothing else.
    pub fn suits_vpp(&self) -> bool {
        matches!(self.kind, Kind::Transit(_) | Kind::MixedTransit) && self.variations().is_empty()
    }

    pub fn name(&self) -> String {
        let kind = match self.kind {
            Kind::Transit(n) => format!("transit-{n}"),
            Kind::Impose(n) => format!("impose-{n}"),
            Kind::Dispose(n) => format!("dispose-{n}"),
            Kind::Bridge(n) => format!("bridge-{n}"),
            Kind::Tagged(n) => format!("tagged-{n}"),
            Kind::Tunnel(n) => format!("tunnel-{n}"),
            Kind::Vxlan(n) => format!("vxlan-{n}"),
            Kind::FromVxlan(n) => format!("from-vxlan-{n}"),
            Kind::Unicast => "unicast".to_owned(),
            Kind::MixedTransit => "mixed-transit".to_owned(),
            Kind::MixedImpose => "mixed-impose".to_owned(),
            Kind::MixedDispose => "mixed-dispose".to_owned(),
            Kind::EqualCost => "equal-cost".to_owned(),
            Kind::DeliverAndForward => "deliver-and-forward".to_owned(),
        };
        let size = match self.size {
            Size::Bytes(bytes) => format!("{bytes}B"),
            Size::Imix => "imix".to_owned(),
        };
        [vec![kind, size], self.variations()].concat().join("/")
    }

    /// The router's keys for `[dpdk]`.
    pub fn dpdk(&self) -> String {
        let Self { replication, vectors, .. } = self;
        format!("idle = \"poll\"\nreplication = \"{replication}\"\nvectors = \"{vectors}\"")
    }
}
