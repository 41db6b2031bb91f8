//! Echo messages in their BIER headers, and the tables that those stand for.

use tables::{Adjacency, Drop, Fabric, Injection, SetId, Subdomain, Target};
use wire::bier::{self, Bsl, Encapsulation, proto};
use wire::echo::SiBitString;

/// An OAM packet as a worker has handed it over.
pub(super) struct Packet<'a> {
    pub header: bier::Header,
    /// Its BitString in the set that its BIFT-id stands for here, if that is any.
    pub incoming: Option<SiBitString>,
    pub bits: &'a [u8],
    pub message: &'a [u8],
}

impl<'a> Packet<'a> {
    pub fn parse(fabric: &Fabric, encapsulation: Encapsulation, bytes: &'a [u8]) -> Option<Self> {
        let (header, rest) = bier::Header::parse(bytes).ok()?;
        let table = fabric.bift(encapsulation, header.bift_id()).map(|(subdomain, _)| subdomain);
        // A wrong BIFT-id is what a trace is to find, so here the length field counts.
        let (bits, message) = rest.split_at_checked(Bsl::from_code(header.bsl_code())?.bytes())?;
        let incoming =
            table.filter(|it| it.bsl.bytes() == bits.len()).map(|subdomain| SiBitString {
                subdomain: subdomain.id,
                set: (header.bift_id() - subdomain.bift_id) as u8,
                bsl: subdomain.bsl,
                bits: bits.to_vec(),
            });
        Some(Self { header, incoming, bits, message })
    }
}

/// A sub-domain at one length, with its place among the others.
#[derive(Clone, Copy)]
pub(super) struct Table<'a> {
    pub index: usize,
    pub subdomain: &'a Subdomain,
}

impl<'a> Table<'a> {
    pub fn all(fabric: &'a Fabric) -> impl Iterator<Item = Self> {
        fabric.subdomains.iter().enumerate().map(|(index, subdomain)| Self { index, subdomain })
    }

    pub fn of(fabric: &'a Fabric, bits: &SiBitString) -> Option<Self> {
        Self::all(fabric)
            .find(|it| (it.subdomain.id, it.subdomain.bsl) == (bits.subdomain, bits.bsl))
    }

    pub fn is_addressed_by(self, bits: &SiBitString) -> bool {
        bits.ids().any(|id| Some(id) == self.subdomain.bfr_id)
    }

    /// The neighbours that a packet is replicated to, each with the bits that it gets.
    pub fn copies(self, bits: &SiBitString, entropy: u32) -> Vec<(&'a Adjacency, SiBitString)> {
        let bift = self.subdomain.sets.get(usize::from(bits.set));
        let adjacencies = bift.iter().flat_map(|bift| &bift.path(entropy).adjacencies);
        adjacencies.filter_map(|to| Some((to, bits.and(&to.mask)?))).collect()
    }

    /// The header of our echo messages. A worker fills in each neighbour's BIFT-id.
    pub fn header(self, entropy: u32) -> bier::Header {
        self.subdomain.header(proto::OAM, entropy)
    }

    pub fn packet(self, header: bier::Header, to: &SiBitString, message: &[u8]) -> Injection {
        let set = SetId { subdomain: self.index as u8, set: to.set, bsl: to.bsl };
        let bytes = [&header.to_bytes()[..], &to.bits, message].concat();
        Injection { target: Target::Transit(set), bytes }
    }

    /// The BitString that leads back to a BFIR-id. None is sent to a router that has no path.
    pub fn back_to(self, bfir_id: u16, entropy: u32) -> Result<SiBitString, Drop> {
        let bits = bier::BfrId::new(bfir_id)
            .and_then(|id| SiBitString::of(self.subdomain.id, self.subdomain.bsl, &[id]));
        bits.filter(|bits| !self.copies(bits, entropy).is_empty()).ok_or(Drop::EchoNoWayBack)
    }
}

/// The largest BIER packet, with its header, that fits the way to a neighbour.
pub(super) fn mtu(fabric: &Fabric, to: &Adjacency) -> usize {
    let port = fabric.ports.get(usize::from(to.next_hop.port)).map_or(0, |port| port.mtu);
    port.saturating_sub(to.output.tunnel.as_ref().map_or(0, |tunnel| tunnel.size()))
}
