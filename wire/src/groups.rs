//! Sets of groups, as lists of prefixes, and the boundary that two such lists make.

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;
use serde::de::{Deserialize, Deserializer, Error, Expected, Visitor};
use serde::{Serialize, Serializer};

use crate::ip::is_routable_group;

/// A prefix as people write it: an address alone stands for itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Prefix(pub IpNet);

/// An error from within the visitor has the place of the one prefix, and not of its list.
impl<'de> Deserialize<'de> for Prefix {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        struct Text;

        impl Visitor<'_> for Text {
            type Value = Prefix;

            fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.write_str("a prefix such as \"239.255.0.0/16\" or \"ff05::/16\"")
            }

            fn visit_str<E: Error>(self, text: &str) -> Result<Prefix, E> {
                let text = text.trim();
                let prefix = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
                let remedy: &dyn Expected = &self;
                prefix
                    .map(Prefix)
                    .map_err(|_| E::custom(format!("\"{text}\" is no prefix; write {remedy}")))
            }
        }

        from.deserialize_str(Text)
    }
}

/// Both families' groups on one line. They do not overlap, since an IPv6 group begins with 0xff.
#[inline(always)]
fn position(group: IpAddr) -> u128 {
    match group {
        IpAddr::V4(group) => group.to_bits().into(),
        IpAddr::V6(group) => group.to_bits(),
    }
}

/// A list of prefixes, in which one binary search finds a group's longest. Its clones share it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Prefixes(Arc<Spans>);

#[derive(Debug, Default, PartialEq, Eq)]
struct Spans {
    listed: Vec<IpNet>,
    /// Where the longest match changes, sorted. Of equal ones, the last holds.
    starts: Vec<u128>,
    /// For each of `starts`, an index into `listed`.
    longest: Vec<Option<u32>>,
}

impl Spans {
    fn begin(&mut self, start: u128, longest: Option<&u32>) {
        self.starts.push(start);
        self.longest.push(longest.copied());
    }

    /// Ends those of the nested prefixes that lie before `next`.
    fn close(&mut self, nested: &mut Vec<u32>, next: u128) {
        while let Some(&inner) = nested.last()
            && let last = position(self.listed[inner as usize].broadcast())
            && last < next
        {
            nested.pop();
            self.begin(last + 1, nested.last());
        }
    }
}

impl FromIterator<IpNet> for Prefixes {
    fn from_iter<I: IntoIterator<Item = IpNet>>(prefixes: I) -> Self {
        let mut spans = Spans { listed: Vec::from_iter(prefixes), ..Spans::default() };
        let place = |prefix: &IpNet| (position(prefix.network()), prefix.prefix_len());
        let mut order = Vec::from_iter(spans.listed.iter().map(place).zip(0..));
        order.sort_unstable();
        let mut nested = Vec::new();
        for ((start, _), index) in order {
            spans.close(&mut nested, start);
            nested.push(index);
            spans.begin(start, Some(&index));
        }
        spans.close(&mut nested, u128::MAX);
        Self(Arc::new(spans))
    }
}

impl<'de> Deserialize<'de> for Prefixes {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Ok(Vec::<Prefix>::deserialize(from)?.into_iter().map(|prefix| prefix.0).collect())
    }
}

impl Serialize for Prefixes {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.listed().iter().map(ToString::to_string))
    }
}

impl Prefixes {
    /// The ranges of Source-Specific Multicast: 232/8 and ff3x::/32 (RFC 4607 section 1).
    pub fn source_specific() -> Self {
        let ipv6 = (0xff30..=0xff3f).map(|first| (IpAddr::from([first, 0, 0, 0, 0, 0, 0, 0]), 32));
        let ranges = [(IpAddr::from([232, 0, 0, 0]), 8)].into_iter().chain(ipv6);
        ranges.map(|(first, len)| IpNet::new_assert(first, len)).collect()
    }

    /// In the order in which they were given.
    pub fn listed(&self) -> &[IpNet] {
        &self.0.listed
    }

    /// How many spans begin at or before `group`.
    #[inline(always)]
    fn spans_up_to(&self, group: IpAddr) -> usize {
        let position = position(group);
        self.0.starts.partition_point(|start| *start <= position)
    }

    /// The index of the longest prefix that has `group`.
    #[inline]
    pub fn longest(&self, group: IpAddr) -> Option<usize> {
        let index = (*self.0.longest.get(self.spans_up_to(group).checked_sub(1)?)?)?;
        Some(index as usize)
    }

    #[inline]
    pub fn contains(&self, group: IpAddr) -> bool {
        self.longest(group).is_some()
    }

    /// The longest match of each part of `prefix`.
    pub fn matches_within(&self, prefix: IpNet) -> impl Iterator<Item = Option<usize>> {
        let Spans { starts, longest, .. } = &*self.0;
        let inner = self.spans_up_to(prefix.network())..self.spans_up_to(prefix.broadcast());
        let holding = inner.filter(|at| starts.get(at + 1) != Some(&starts[*at]));
        let later = holding.map(|at| longest[at].map(|index| index as usize));
        [self.longest(prefix.network())].into_iter().chain(later)
    }

    /// Whether it has every group of `prefix`.
    pub fn covers(&self, prefix: IpNet) -> bool {
        self.matches_within(prefix).all(|longest| longest.is_some())
    }
}

/// Which groups may pass a port or a bridge (RFC 2365 section 5). Link-local ones always do.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Boundary {
    pub allow: Option<Prefixes>,
    pub deny: Option<Prefixes>,
}

/// The rule by which a [`Boundary`] refuses a group.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    Denied(IpNet),
    NotAllowed,
}

impl fmt::Display for Refusal {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Denied(prefix) => write!(out, "deny-groups has {prefix}"),
            Self::NotAllowed => out.write_str("allow-groups does not have it"),
        }
    }
}

impl Boundary {
    #[inline(always)]
    pub fn has_rules(&self) -> bool {
        self.allow.is_some() || self.deny.is_some()
    }

    pub fn refusal(&self, group: IpAddr) -> Option<Refusal> {
        if !is_routable_group(group) {
            return None;
        }
        if let Some(deny) = &self.deny
            && let Some(index) = deny.longest(group)
        {
            return deny.listed().get(index).copied().map(Refusal::Denied);
        }
        let is_left_out = self.allow.as_ref().is_some_and(|allow| !allow.contains(group));
        is_left_out.then_some(Refusal::NotAllowed)
    }

    #[inline(always)]
    pub fn refuses(&self, group: IpAddr) -> bool {
        self.has_rules() && self.refusal(group).is_some()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// One of the 64 highest groups of a family, where an end may overflow.
    fn group(ipv6: bool, n: u8) -> IpAddr {
        let mut octets = [0xff; 16];
        octets[15] = 0xc0 | n;
        if ipv6 { octets.into() } else { [239, 255, 255, octets[15]].into() }
    }

    fn prefix() -> impl Strategy<Value = IpNet> {
        (any::<bool>(), 0..64_u8, 0..=6_u8).prop_map(|(ipv6, n, hosts)| {
            IpNet::new_assert(group(ipv6, n), if ipv6 { 128 } else { 32 } - hosts).trunc()
        })
    }

    proptest! {
        #[test]
        fn a_search_finds_what_a_walk_of_the_list_does(
            listed in prop::collection::vec(prefix(), 0..12),
            asked in prefix(),
        ) {
            let prefixes = Prefixes::from_iter(listed.clone());
            let mut is_covered = true;
            for group in (0..64).flat_map(|n| [group(false, n), group(true, n)]) {
                let matching = listed.iter().filter(|prefix| prefix.contains(&group));
                let longest = matching.max_by_key(|prefix| prefix.prefix_len());
                prop_assert_eq!(prefixes.longest(group).map(|at| &listed[at]), longest);
                is_covered &= longest.is_some() || !asked.contains(&group);
            }
            prop_assert_eq!(prefixes.covers(asked), is_covered);
        }
    }

    #[test]
    fn deny_wins_and_an_allow_list_closes_both_families_but_not_the_link() {
        let list = |text: &str| Some(text.split(' ').map(|it| it.parse().unwrap()).collect());
        let boundary = Boundary { allow: list("239.0.0.0/8"), deny: list("239.255.0.0/16") };
        for (group, refusal) in [
            ("239.254.255.255", None),
            ("239.255.0.0", Some(Refusal::Denied("239.255.0.0/16".parse().unwrap()))),
            ("238.255.255.255", Some(Refusal::NotAllowed)),
            ("ff0e::1", Some(Refusal::NotAllowed)),
            ("224.0.0.251", None),
            ("ff02::1:ff00:1", None),
        ] {
            assert_eq!(boundary.refusal(group.parse().unwrap()), refusal, "{group}");
        }
    }
}
