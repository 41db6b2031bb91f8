//! The flow table: who gets the packets of a source and group.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use smallvec::SmallVec;
use wire::bier::{BfrId, Bsl};
use wire::ip::Family;

use crate::map::{Key, Map};
use crate::meter::{Metered, MeteredMap, MeteredWriter};
use crate::way::PortId;

/// An (S,G) entry, if there is one, is the whole answer: without receivers, it hides the (*,G).
pub type FlowTable = MeteredMap<FlowKey, Receivers>;
pub type FlowWriter = MeteredWriter<FlowKey, Receivers>;

/// (S,G) or (*,G) of either family.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct FlowKey {
    /// An IPv4 address is the low word; an IPv6 group's high word is never zero.
    group: [u64; 2],
    /// Zero for any source.
    source: [u64; 2],
}

impl FlowKey {
    #[inline(always)]
    pub fn new(source: Option<IpAddr>, group: IpAddr) -> Self {
        let words = |address| match address {
            IpAddr::V4(address) => [0, address.to_bits().into()],
            IpAddr::V6(address) => [(address.to_bits() >> 64) as u64, address.to_bits() as u64],
        };
        Self { group: words(group), source: source.map_or([0; 2], words) }
    }

    /// The reverse of [`Key::words`].
    pub(crate) fn from_words([source_high, group_high, source_low, group_low]: [u64; 4]) -> Self {
        Self { group: [group_high, group_low], source: [source_high, source_low] }
    }

    #[inline(always)]
    pub fn any_source(self) -> Self {
        Self { source: [0; 2], ..self }
    }

    pub fn source(&self) -> Option<IpAddr> {
        (self.source != [0; 2]).then(|| self.addresses(self.family()).0)
    }

    pub fn group(&self) -> IpAddr {
        self.addresses(self.family()).1
    }

    fn family(&self) -> Family {
        if self.group[0] == 0 { Family::V4 } else { Family::V6 }
    }

    /// The source and the group, for a caller that knows their family.
    #[inline(always)]
    pub fn addresses(&self, family: Family) -> (IpAddr, IpAddr) {
        let address = |[high, low]: [u64; 2]| match family {
            Family::V4 => Ipv4Addr::from_bits(low as u32).into(),
            Family::V6 => Ipv6Addr::from_bits(u128::from(high) << 64 | u128::from(low)).into(),
        };
        (address(self.source), address(self.group))
    }

    /// The flow's 20 bits of entropy. They depend on nothing else, so a restart keeps its path,
    /// and the fragments of a datagram stay in order with the whole ones.
    #[inline(always)]
    pub fn entropy(&self) -> u32 {
        const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
        let source = (self.source[0].rotate_left(32) ^ self.source[1]).wrapping_mul(ODD);
        let group = self.group[0].rotate_left(32) ^ self.group[1];
        ((source.rotate_left(32) ^ group).wrapping_mul(ODD) >> 44) as u32
    }
}

impl Key for FlowKey {
    #[inline(always)]
    fn words(&self) -> [u64; 4] {
        [self.source[0], self.group[0], self.source[1], self.group[1]]
    }
}

impl Map<FlowKey, Metered<Receivers>> {
    /// The entry of (S,G), or else of (*,G).
    #[inline(always)]
    pub fn lookup(&self, key: FlowKey) -> Option<&Metered<Receivers>> {
        match self.get(&key) {
            Some(entry) => Some(entry),
            None => self.get(&key.any_source()),
        }
    }
}

/// One set of one entry of [`Fabric::subdomains`](crate::Fabric::subdomains).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SetId {
    pub subdomain: u8,
    pub set: u8,
    pub bsl: Bsl,
}

/// The access ports and egress routers of a flow. A common one needs no further allocation.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Receivers {
    ports: SmallVec<[PortId; 8]>,
    sets: SmallVec<[SetId; 5]>,
    /// The BitStrings of `sets`, one after the other.
    bits: SmallVec<[u8; 32]>,
    /// Whether the group carries the floods of a bridge here.
    pub bridges: bool,
    /// Whether a boundary may refuse the packet. Other flows pay nothing for boundaries.
    pub bounded: bool,
    /// Whether a static flow names a port that refuses the group, and so is not among the ports.
    pub withheld: bool,
    /// Whether the ports take each source from one ingress router only.
    pub redundant: bool,
}

impl Receivers {
    pub fn add_port(&mut self, port: PortId) {
        if let Err(at) = self.ports.binary_search(&port) {
            self.ports.insert(at, port);
        }
    }

    /// Adds egress routers. One that lies beyond the last set has no bit, and is left out.
    pub fn add_routers(&mut self, subdomain: u8, bsl: Bsl, ids: impl IntoIterator<Item = BfrId>) {
        let (mut set, mut bits) = (usize::MAX, &mut [][..]);
        for position in ids.into_iter().map(|id| id.position(bsl)) {
            if position.set != set {
                let Ok(number) = u8::try_from(position.set) else { continue };
                let start = self.bit_string(SetId { subdomain, set: number, bsl });
                (set, bits) = (position.set, &mut self.bits[start..]);
            }
            bits[position.byte] |= position.mask;
        }
    }

    /// The same ports and bridges.
    pub fn without_routers(&self) -> Self {
        Self { sets: SmallVec::new(), bits: SmallVec::new(), ..self.clone() }
    }

    /// Adds all of `other`'s receivers.
    pub fn add(&mut self, other: &Self) {
        other.ports.iter().for_each(|port| self.add_port(*port));
        self.bridges |= other.bridges;
        self.withheld |= other.withheld;
        for (id, bits) in other.sets() {
            let start = self.bit_string(id);
            self.bits[start..].iter_mut().zip(bits).for_each(|(ours, theirs)| *ours |= theirs);
        }
    }

    /// Where the BitString of `id` begins, after making an empty one if need be.
    fn bit_string(&mut self, id: SetId) -> usize {
        let found = self.sets.binary_search(&id);
        let (Ok(at) | Err(at)) = found;
        let start = self.sets[..at].iter().map(|earlier| earlier.bsl.bytes()).sum();
        if found.is_err() {
            self.sets.insert(at, id);
            self.bits.insert_from_slice(start, &[0; 512][..id.bsl.bytes()]);
        }
        start
    }

    #[inline(always)]
    pub fn ports(&self) -> &[PortId] {
        &self.ports
    }

    /// Each set that has receivers, with its BitString.
    #[inline(always)]
    pub fn sets(&self) -> impl ExactSizeIterator<Item = (SetId, &[u8])> {
        let mut bits = &self.bits[..];
        self.sets.iter().map(move |id| (*id, bits.split_off(..id.bsl.bytes()).unwrap_or_default()))
    }

    /// The one set, if all egress routers lie in it.
    #[inline(always)]
    pub fn only_set(&self) -> Option<(SetId, &[u8])> {
        match self.sets[..] {
            [id] => Some((id, &self.bits)),
            _ => None,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.ports.is_empty() && self.sets.is_empty() && !self.bridges && !self.withheld
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_1_64_and_65_make_two_sets_of_64_bits_in_any_order() {
        let mut receivers = Receivers::default();
        receivers.add_routers(0, Bsl::Bits64, [65, 1, 64].map(|id| BfrId::new(id).unwrap()));
        let sets: Vec<_> = receivers.sets().map(|(id, bits)| (id.set, bits.to_vec())).collect();
        assert_eq!(sets, [(0, vec![0x80, 0, 0, 0, 0, 0, 0, 1]), (1, vec![0, 0, 0, 0, 0, 0, 0, 1])]);
    }

    #[test]
    fn a_key_gives_back_its_addresses() {
        for [source, group] in [["192.0.2.1", "239.1.1.1"], ["2001:db8::1", "ff3e::1"]] {
            let (source, group) = (source.parse().ok(), group.parse().unwrap());
            let key = FlowKey::new(source, group);
            assert_eq!(
                (key.source(), key.group(), key.any_source().source()),
                (source, group, None)
            );
        }
    }
}
