//! `ssm-groups` and `ssm-map` of `[membership]`.

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde::{Serialize, Serializer};
use wire::groups::{Prefix, Prefixes};

/// The sources that a join stands for if its version cannot name any, by the group's prefix.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SsmMap {
    prefixes: Prefixes,
    /// For each of the prefixes, sorted.
    sources: Arc<[Vec<IpAddr>]>,
}

impl SsmMap {
    pub fn prefixes(&self) -> &Prefixes {
        &self.prefixes
    }

    /// In the order of the file.
    pub fn rules(&self) -> impl Iterator<Item = (IpNet, &[IpAddr])> {
        self.prefixes.listed().iter().copied().zip(self.sources.iter().map(Vec::as_slice))
    }

    /// The rule with the longest prefix that has `group`.
    pub fn rule(&self, group: IpAddr) -> Option<(IpNet, &[IpAddr])> {
        let index = self.prefixes.longest(group)?;
        Some((self.prefixes.listed()[index], &self.sources[index]))
    }

    pub fn sources(&self, group: IpAddr) -> &[IpAddr] {
        self.rule(group).map_or(&[], |(_, sources)| sources)
    }
}

impl Serialize for SsmMap {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.rules())
    }
}

impl<'de> Deserialize<'de> for SsmMap {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        struct Rules;

        impl<'de> Visitor<'de> for Rules {
            type Value = SsmMap;

            fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.write_str("a table of lines such as \"232.1.0.0/16\" = [\"203.0.113.7\"]")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<SsmMap, A::Error> {
                let (mut prefixes, mut lists) = (Vec::new(), Vec::new());
                while let Some((Prefix(prefix), mut sources)) = map.next_entry::<_, Vec<_>>()? {
                    sources.sort_unstable();
                    sources.dedup();
                    prefixes.push(prefix);
                    lists.push(sources);
                }
                Ok(SsmMap { prefixes: Prefixes::from_iter(prefixes), sources: lists.into() })
            }
        }

        from.deserialize_map(Rules)
    }
}
