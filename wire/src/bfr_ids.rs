//! Sets of BFR-ids, as people write them: `2-40,77`.

use std::fmt;
use std::str::FromStr;

use crate::bit_string::BfrId;

/// A set of BFR-ids, kept as sorted ranges that do not touch.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct BfrIds(Vec<(u16, u16)>);

impl BfrIds {
    fn from_ranges(mut ranges: Vec<(u16, u16)>) -> Self {
        ranges.sort_unstable();
        ranges.dedup_by(|next, kept| {
            let touches = next.0 - 1 <= kept.1;
            if touches {
                kept.1 = kept.1.max(next.1);
            }
            touches
        });
        Self(ranges)
    }

    pub fn iter(&self) -> impl Iterator<Item = BfrId> + '_ {
        self.0.iter().flat_map(|&(first, last)| first..=last).filter_map(BfrId::new)
    }

    pub fn contains(&self, id: BfrId) -> bool {
        let at = self.0.partition_point(|&(_, last)| last < id.get());
        self.0.get(at).is_some_and(|&(first, _)| first <= id.get())
    }

    pub fn last(&self) -> Option<BfrId> {
        self.0.last().and_then(|&(_, last)| BfrId::new(last))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl FromIterator<BfrId> for BfrIds {
    fn from_iter<I: IntoIterator<Item = BfrId>>(ids: I) -> Self {
        Self::from_ranges(ids.into_iter().map(|id| (id.get(), id.get())).collect())
    }
}

impl FromStr for BfrIds {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let range = |part: &str| {
            let (first, last) = part.split_once('-').unwrap_or((part, part));
            match (first.trim().parse::<u16>(), last.trim().parse::<u16>()) {
                (Ok(first), Ok(last)) if 0 < first && first <= last => Ok((first, last)),
                _ => Err(format!(
                    "\"{}\" is not a BFR-id or a rising range of them; \
                     write ids from 1 to 65535 as in \"2-40,77\"",
                    part.trim()
                )),
            }
        };
        let parts = text.split(',').filter(|part| !part.trim().is_empty());
        parts.map(range).collect::<Result<_, _>>().map(Self::from_ranges)
    }
}

impl fmt::Display for BfrIds {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (n, &(first, last)) in self.0.iter().enumerate() {
            write!(out, "{}{first}", if n == 0 { "" } else { "," })?;
            if last != first {
                write!(out, "-{last}")?;
            }
        }
        Ok(())
    }
}

crate::serde_as_text!(BfrIds);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_are_sorted_and_merged() {
        let ids: BfrIds = "77, 2 - 40,41,5,65535".parse().unwrap();
        assert_eq!(ids.to_string(), "2-41,77,65535");
        let has = |id| ids.contains(BfrId::new(id).unwrap());
        assert_eq!([1, 2, 41, 42, 77].map(has), [false, true, true, false, true]);
    }

    #[test]
    fn impossible_ids_are_refused() {
        for text in ["0", "5-2", "65536", "1 2", "1-", "x"] {
            assert!(text.parse::<BfrIds>().is_err(), "{text}");
        }
    }
}
