//! The Bit Index Forwarding Table (RFC 8279 section 6.4), arranged by neighbour.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use wire::bier::{self, BfrId, BitPosition, Bsl, Encapsulation, Numbering};
use wire::ethernet::{self, MacAddr};
use wire::ip::Family;
use wire::udp;

use crate::port::{DeviceId, Port, PortId};

/// How many neighbours a router can have, in all its sub-domains.
pub const MAX_NEIGHBORS: usize = 1024;
/// How many adjacencies one set can have, in all its paths.
pub const MAX_ADJACENCIES: usize = 4 * MAX_NEIGHBORS;
/// More equal-cost paths than this are loaded less evenly (RFC 8279 section 6.7.2).
const MAX_PATHS: usize = 60;

/// The two ends of an MPLS-in-UDP tunnel (RFC 7510).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tunnel {
    pub remote: IpAddr,
    pub local: IpAddr,
}

/// How frames get to a BFR neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct NextHop {
    pub port: PortId,
    pub mac: MacAddr,
    pub tunnel: Option<Tunnel>,
    /// The neighbour's BIFT-id for set 0.
    pub bift_id: u32,
    /// Which of [`Counters::neighbors`](crate::Counters::neighbors) counts its copies.
    pub counter: u16,
}

/// A neighbour within one set, with its headers prepared.
#[derive(Clone, Debug)]
pub struct Adjacency {
    /// The Ethernet header, of which `link_len` bytes count.
    pub link: [u8; ethernet::HEADER_LEN + ethernet::TAG_LEN],
    pub link_len: u8,
    /// The bytes before the BIER header: the Ethernet header and the tunnel's.
    pub outer_len: u8,
    pub device: DeviceId,
    pub bift_id: u32,
    /// The longest BIER packet that the port carries.
    pub mtu: u32,
    pub next_hop: NextHop,
}

impl Adjacency {
    fn new(next_hop: NextHop, port: &Port, encapsulation: Encapsulation, set: usize) -> Self {
        let family = next_hop.tunnel.map(|tunnel| Family::of(tunnel.remote));
        let ethertype = family.map_or(encapsulation.ethertype(), Family::ethertype);
        let tunnel_len = family.map_or(0, |family| family.header_len() + udp::HEADER_LEN);
        let (header, mut link) = (port.header(next_hop.mac, ethertype), [0; 18]);
        header.write(&mut link);
        Self {
            link,
            link_len: header.size() as u8,
            outer_len: (header.size() + tunnel_len) as u8,
            device: port.device,
            bift_id: next_hop.bift_id + set as u32,
            mtu: port.mtu.saturating_sub(tunnel_len) as u32,
            next_hop,
        }
    }
}

/// A table in which each BFR-id has one neighbour, so the F-BMs share no bit.
#[derive(Clone, Debug, Default)]
pub struct Path {
    /// The number of its first adjacency, among those of all the set's paths.
    pub first: usize,
    pub adjacencies: Vec<Adjacency>,
    /// The F-BMs of `adjacencies`, one after the other.
    pub masks: Vec<u8>,
}

/// The table for one set.
#[derive(Clone, Debug)]
pub struct Bift {
    pub bsl: Bsl,
    /// Our own bit, if it lies in this set, as a mask.
    pub own: Vec<u8>,
    /// The bits that are neither ours nor in any F-BM.
    pub unreachable: Vec<u8>,
    /// At least one. The entropy alone chooses among them (RFC 8279 section 6.7.2).
    pub paths: Vec<Path>,
    /// Differs from router to router, so that the second of two choices is not tied to the first.
    salt: u32,
}

impl Bift {
    #[inline(always)]
    pub fn path(&self, entropy: u32) -> &Path {
        if let [only] = &self.paths[..] {
            return only;
        }
        let mixed = (entropy ^ self.salt).wrapping_mul(0x9e37_79b1);
        let mixed = (mixed ^ mixed >> 15).wrapping_mul(0x85eb_ca6b);
        &self.paths[((u64::from(mixed) * self.paths.len() as u64) >> 32) as usize]
    }
}

/// One sub-domain at one BitStringLength.
#[derive(Clone, Debug, Default)]
pub struct Subdomain {
    pub id: u8,
    pub bfr_id: Option<BfrId>,
    pub bsl: Bsl,
    pub encapsulation: Encapsulation,
    pub numbering: Numbering,
    /// Our BIFT-id for set 0.
    pub bift_id: u32,
    /// The BIER-MTU: the longest payload that we impose (RFC 8296 section 3).
    pub mtu: usize,
    pub sets: Vec<Bift>,
}

impl Subdomain {
    /// The header that we impose. Each neighbour's BIFT-id goes in later.
    #[inline(always)]
    pub fn header(&self, proto: u8, entropy: u32) -> bier::Header {
        bier::Header::new(bier::Fields {
            bift_id: 0,
            ttl: bier::INITIAL_TTL,
            nibble: self.encapsulation.nibble(),
            bsl_code: self.numbering.bsl_code(self.bsl),
            entropy,
            proto,
            bfir_id: self.bfr_id.map_or(0, BfrId::get),
        })
    }

    /// Derives the tables of `sets` sets from the equal-cost next hops of each BFR-id.
    pub fn route(&mut self, sets: usize, routes: &BTreeMap<BfrId, Vec<NextHop>>, ports: &[Port]) {
        let mut rows = vec![Vec::new(); sets];
        for (id, next_hops) in routes {
            let position = id.position(self.bsl);
            if Some(*id) != self.bfr_id && !next_hops.is_empty() && position.set < sets {
                rows[position.set].push((position, &next_hops[..]));
            }
        }
        self.sets =
            rows.iter().enumerate().map(|(set, rows)| self.bift(set, rows, ports)).collect();
    }

    fn bift(&self, set: usize, rows: &[(BitPosition, &[NextHop])], ports: &[Port]) -> Bift {
        let mut own = vec![0; self.bsl.bytes()];
        if let Some(position) =
            self.bfr_id.map(|id| id.position(self.bsl)).filter(|own| own.set == set)
        {
            own[position.byte] = position.mask;
        }
        let mut unreachable: Vec<u8> = own.iter().map(|byte| !byte).collect();
        for (position, _) in rows {
            unreachable[position.byte] &= !position.mask;
        }
        let even = |count: &usize| rows.iter().all(|row| count.is_multiple_of(row.1.len()));
        let neighbors = rows.iter().flat_map(|row| row.1).collect::<BTreeSet<_>>().len();
        let most = MAX_PATHS.min(MAX_ADJACENCIES / neighbors.max(1));
        let count = (1..most).find(even).unwrap_or(most.max(1));
        let path = |n: usize| {
            let mut masks = BTreeMap::<NextHop, Vec<u8>>::new();
            for (position, next_hops) in rows {
                // By ranges, not in turn: an id then keeps its neighbour when `count` changes.
                let mask = masks.entry(next_hops[n * next_hops.len() / count]);
                mask.or_insert_with(|| vec![0; self.bsl.bytes()])[position.byte] |= position.mask;
            }
            let adjacency = |next_hop: &NextHop| {
                Adjacency::new(
                    *next_hop,
                    &ports[usize::from(next_hop.port)],
                    self.encapsulation,
                    set,
                )
            };
            let adjacencies = masks.keys().map(adjacency).collect();
            Path {
                first: n * neighbors,
                adjacencies,
                masks: masks.into_values().flatten().collect(),
            }
        };
        let octets = ports.iter().take(1).flat_map(|port| port.mac.0);
        let salt =
            octets.fold(0_u32, |salt, octet| (salt ^ u32::from(octet)).wrapping_mul(0x0100_0193));
        Bift { bsl: self.bsl, own, unreachable, paths: (0..count).map(path).collect(), salt }
    }
}
