//! Which sources of a group are wanted (section 3.2).

use std::net::IpAddr;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum FilterMode {
    #[default]
    Include,
    Exclude,
}

wire::keywords!(FilterMode { Include = "include", Exclude = "exclude" });

/// The default wants nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Filter {
    pub mode: FilterMode,
    /// Sorted.
    pub sources: Box<[IpAddr]>,
}

impl Filter {
    pub fn any_source() -> Self {
        Self { mode: FilterMode::Exclude, sources: Box::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.mode == FilterMode::Include && self.sources.is_empty()
    }

    /// Whether `source` is wanted; for `None`, whether sources that are not listed are.
    pub fn admits(&self, source: Option<IpAddr>) -> bool {
        let listed = source.is_some_and(|source| self.sources.binary_search(&source).is_ok());
        listed == (self.mode == FilterMode::Include)
    }

    /// The filter that admits what either one does.
    pub fn union(self, other: Self) -> Self {
        if self.is_empty() {
            return other;
        }
        let others = self.admits(None) || other.admits(None);
        let mut sources = [&*self.sources, &*other.sources].concat();
        sources
            .retain(|&source| (self.admits(Some(source)) || other.admits(Some(source))) != others);
        sources.sort();
        sources.dedup();
        let mode = if others { FilterMode::Exclude } else { FilterMode::Include };
        Self { mode, sources: sources.into() }
    }
}
