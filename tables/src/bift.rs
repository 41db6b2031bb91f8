//! The Bit Index Forwarding Table (RFC 8279 section 6.4), arranged by neighbour.

use std::collections::{BTreeMap, BTreeSet};

use wire::bier::{self, BfrId, BitPosition, Bsl, Encapsulation, Numbering};
use wire::ethernet::MacAddr;
use wire::udp;

use crate::output::{Output, Tunnel};
use crate::port::Port;
use crate::way::PortId;

/// How many neighbours a router can have, in all its sub-domains.
pub const MAX_NEIGHBORS: usize = 1024;
/// How many adjacencies one set can have, in all its paths.
const MAX_ADJACENCIES: usize = 4 * MAX_NEIGHBORS;
/// More equal-cost paths than this are loaded less evenly (RFC 8279 section 6.7.2).
const MAX_PATHS: usize = 60;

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
#[repr(C, align(64))]
pub struct Adjacency {
    /// The Forwarding Bit Mask.
    pub mask: Box<[u8]>,
    /// The header that we impose, with the neighbour's BIFT-id. See [`bier::Header::carrying`].
    pub imposed: bier::Header,
    pub output: Output,
    pub bift_id: u32,
    /// The bytes of all headers, from Ethernet's to the BitString.
    pub headers_len: u16,
    pub numbering: Numbering,
    pub next_hop: NextHop,
}

/// One word from each of eight masks.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(64))]
pub struct Lanes(pub [u64; Lanes::COUNT]);

impl Lanes {
    pub const COUNT: usize = 8;
}

/// A table in which each BFR-id has one neighbour, so the F-BMs share no bit.
#[derive(Clone, Debug, Default)]
pub struct Path {
    pub adjacencies: Vec<Adjacency>,
    /// Their F-BMs, so arranged that one instruction tests a word of a BitString against several:
    /// for each eight masks in turn, their words in order.
    pub lanes: Vec<Lanes>,
}

impl Path {
    fn new(bsl: Bsl, adjacencies: Vec<Adjacency>) -> Self {
        let words = bsl.bytes() / size_of::<u64>();
        let mut lanes = vec![Lanes::default(); adjacencies.len().div_ceil(Lanes::COUNT) * words];
        for (n, to) in adjacencies.iter().enumerate() {
            let group = &mut lanes[n / Lanes::COUNT * words..];
            for (lanes, word) in group.iter_mut().zip(to.mask.as_chunks().0) {
                lanes.0[n % Lanes::COUNT] = u64::from_ne_bytes(*word);
            }
        }
        Self { adjacencies, lanes }
    }
}

/// The table for one set.
#[derive(Clone, Debug)]
#[repr(C, align(64))]
pub struct Bift {
    /// What [`bier::Header::format`] must give for a packet of this table.
    pub format: u16,
    /// The bytes of its BitStrings.
    pub len: u16,
    /// Differs from router to router, so that the second of two choices is not tied to the first.
    salt: u32,
    /// The entropy alone chooses among this path and the `others` (RFC 8279 section 6.7.2).
    first: Path,
    others: Vec<Path>,
    /// The bits that are in some F-BM.
    pub routed: Mask,
    /// Our own bit, if it lies in this set.
    pub own: Mask,
    /// All the other bits.
    pub unreachable: Mask,
}

/// A BitString of any length, followed by zeros.
#[derive(Clone, Debug)]
#[repr(align(32))]
pub struct Mask(pub [u8; Bsl::Bits4096.bytes()]);

impl FromIterator<u8> for Mask {
    fn from_iter<I: IntoIterator<Item = u8>>(bytes: I) -> Self {
        let mut bytes = bytes.into_iter();
        Self(std::array::from_fn(|_| bytes.next().unwrap_or(0)))
    }
}

impl Bift {
    #[inline(always)]
    pub fn path(&self, entropy: u32) -> &Path {
        if self.others.is_empty() {
            return &self.first;
        }
        let mixed = (entropy ^ self.salt).wrapping_mul(0x9e37_79b1);
        let mixed = (mixed ^ mixed >> 15).wrapping_mul(0x85eb_ca6b);
        let chosen = (u64::from(mixed) * (1 + self.others.len() as u64)) >> 32;
        self.others.get((chosen as usize).wrapping_sub(1)).unwrap_or(&self.first)
    }

    /// The adjacencies of all its paths.
    pub fn adjacencies(&self) -> impl Iterator<Item = &Adjacency> {
        std::iter::once(&self.first).chain(&self.others).flat_map(|path| &path.adjacencies)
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
    /// The header that we impose, without a BIFT-id.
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
            let adjacencies = masks.into_iter().map(|(next_hop, mask)| {
                self.adjacency(set, next_hop, &ports[usize::from(next_hop.port)], mask)
            });
            Path::new(self.bsl, adjacencies.collect())
        };
        let octets = ports.iter().take(1).flat_map(|port| port.mac.0);
        let salt =
            octets.fold(0_u32, |salt, octet| (salt ^ u32::from(octet)).wrapping_mul(0x0100_0193));
        let (first, others) = (path(0), (1..count).map(path).collect());
        let format = u16::from(self.encapsulation.nibble()) << 8
            | u16::from(self.numbering.bsl_code(self.bsl));
        let routed =
            own.iter().zip(&unreachable).map(|(own, unreachable)| !(own | unreachable)).collect();
        let (len, own) = (own.len() as u16, own.into_iter().collect());
        let unreachable = unreachable.into_iter().collect();
        Bift { format, len, salt, first, others, routed, own, unreachable }
    }

    fn adjacency(&self, set: usize, next_hop: NextHop, port: &Port, mask: Vec<u8>) -> Adjacency {
        let output = match next_hop.tunnel {
            Some(ends) => Output::tunnelled(port, next_hop.mac, ends, udp::MPLS_PORT),
            None => Output::direct(port, next_hop.mac, self.encapsulation.ethertype()),
        };
        let bift_id = next_hop.bift_id + set as u32;
        Adjacency {
            headers_len: (usize::from(output.outer_len) + bier::HEADER_LEN + mask.len()) as u16,
            mask: mask.into(),
            imposed: self.header(0, 0).with_bift_id(bift_id),
            output: output.counted_for(next_hop.counter),
            bift_id,
            numbering: self.numbering,
            next_hop,
        }
    }
}
