//! Counts by drop reason. A reason crosses the socket as its name, since a later release has more.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;

use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
pub use tables::{Drop, Stage};

/// The reason with this name, if this release has it.
pub fn reason(name: &str) -> Option<Drop> {
    Drop::ALL.iter().copied().find(|reason| reason.name() == name)
}

/// An object from each reason's name to its count, in the router's order.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Drops(Vec<(String, u64)>);

impl Drops {
    pub fn iter(&self) -> impl Iterator<Item = (&str, u64)> {
        self.0.iter().map(|(name, count)| (name.as_str(), *count))
    }

    pub fn count(&self, reason: Drop) -> u64 {
        self.iter().find(|(name, _)| *name == reason.name()).map_or(0, |(_, count)| count)
    }

    pub fn total(&self) -> u64 {
        self.iter().fold(0, |total, (_, count)| total.saturating_add(count))
    }
}

impl FromIterator<(Drop, u64)> for Drops {
    fn from_iter<I: IntoIterator<Item = (Drop, u64)>>(counts: I) -> Self {
        Self(counts.into_iter().map(|(reason, count)| (reason.name().to_owned(), count)).collect())
    }
}

impl Serialize for Drops {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.iter())
    }
}

impl<'de> Deserialize<'de> for Drops {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        struct InOrder;

        impl<'de> Visitor<'de> for InOrder {
            type Value = Drops;

            fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.write_str("an object from drop reason to count")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Drops, A::Error> {
                let mut counts = Vec::new();
                while let Some(entry) = map.next_entry()? {
                    counts.push(entry);
                }
                Ok(Drops(counts))
            }
        }

        from.deserialize_map(InOrder)
    }
}

impl JsonSchema for Drops {
    fn schema_name() -> Cow<'static, str> {
        "Drops".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        BTreeMap::<String, u64>::json_schema(generator)
    }
}
