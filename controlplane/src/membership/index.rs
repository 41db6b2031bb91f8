//! Finding a group by its address, and walking the groups in order.

use std::hint::black_box;
use std::net::IpAddr;

pub(super) type GroupId = u32;

/// A page that has grown to this many keys is halved.
const PAGE: usize = 64;

/// An ordered map of two levels. Unlike in a `BTreeMap`, the searches for a report's groups can
/// wait for memory together.
#[derive(Debug, Default)]
struct Pages<K> {
    /// The least key that each page but the first may have.
    bounds: Vec<K>,
    /// None is empty.
    pages: Vec<Vec<(K, GroupId)>>,
}

impl<K: Ord + Copy> Pages<K> {
    fn page(&self, key: K) -> usize {
        self.bounds.partition_point(|bound| *bound <= key)
    }

    fn place(&self, page: usize, key: K) -> Result<usize, usize> {
        self.pages.get(page).map_or(Err(0), |page| page.binary_search_by_key(&key, |it| it.0))
    }

    /// The page that has or would have `key`, and its place there.
    fn find(&self, key: K) -> (usize, Result<usize, usize>) {
        let page = self.page(key);
        (page, self.place(page, key))
    }

    fn get_all(&self, keys: impl Iterator<Item = K>) -> impl Iterator<Item = GroupId> {
        let keys = Vec::from_iter(keys.map(|key| (self.page(key), key)));
        for page in keys.iter().filter_map(|(page, _)| self.pages.get(*page)) {
            black_box(page.iter().step_by(8).fold(0, |all, it| all | it.1));
        }
        keys.into_iter()
            .filter_map(|(page, key)| Some(self.pages.get(page)?[self.place(page, key).ok()?].1))
    }

    fn get(&self, key: K) -> Option<GroupId> {
        let (page, at) = self.find(key);
        at.ok().map(|at| self.pages[page][at].1)
    }

    fn get_or_insert(&mut self, key: K, new: impl FnOnce() -> GroupId) -> GroupId {
        let (page, at, id) = match self.find(key) {
            (page, Ok(at)) => return self.pages[page][at].1,
            (page, Err(at)) => (page, at, new()),
        };
        if self.pages.is_empty() {
            self.pages.push(Vec::new());
        }
        self.pages[page].insert(at, (key, id));
        if self.pages[page].len() == PAGE {
            let upper = self.pages[page].split_off(PAGE / 2);
            self.bounds.insert(page, upper[0].0);
            self.pages.insert(page + 1, upper);
        }
        id
    }

    fn remove(&mut self, key: K) {
        let (page, Ok(at)) = self.find(key) else { return };
        let keys = &mut self.pages[page];
        keys.remove(at);
        if keys.is_empty() {
            self.pages.remove(page);
            if !self.bounds.is_empty() {
                self.bounds.remove(page.saturating_sub(1));
            }
        } else if keys.len() < keys.capacity() / 4 {
            keys.shrink_to_fit();
        }
    }

    fn above(&self, after: Option<K>) -> impl Iterator<Item = GroupId> + '_ {
        let (page, at) = after.map_or((0, Err(0)), |key| self.find(key));
        let skipped = at.map_or_else(|next| next, |found| found + 1);
        self.pages[page..].iter().flatten().skip(skipped).map(|it| it.1)
    }
}

/// The keys are numbers of each family's own width.
#[derive(Debug, Default)]
pub(super) struct Index {
    v4: Pages<u32>,
    v6: Pages<u128>,
}

impl Index {
    pub fn get(&self, group: IpAddr) -> Option<GroupId> {
        match group {
            IpAddr::V4(group) => self.v4.get(group.to_bits()),
            IpAddr::V6(group) => self.v6.get(group.to_bits()),
        }
    }

    /// Those of `groups` that exist, in no order.
    pub fn get_all(&self, groups: impl Iterator<Item = IpAddr> + Clone) -> Vec<GroupId> {
        let v4 = groups
            .clone()
            .filter_map(|it| if let IpAddr::V4(it) = it { Some(it.to_bits()) } else { None });
        let v6 =
            groups.filter_map(|it| if let IpAddr::V6(it) = it { Some(it.to_bits()) } else { None });
        self.v4.get_all(v4).chain(self.v6.get_all(v6)).collect()
    }

    pub fn get_or_insert(&mut self, group: IpAddr, new: impl FnOnce() -> GroupId) -> GroupId {
        match group {
            IpAddr::V4(group) => self.v4.get_or_insert(group.to_bits(), new),
            IpAddr::V6(group) => self.v6.get_or_insert(group.to_bits(), new),
        }
    }

    pub fn remove(&mut self, group: IpAddr) {
        match group {
            IpAddr::V4(group) => self.v4.remove(group.to_bits()),
            IpAddr::V6(group) => self.v6.remove(group.to_bits()),
        }
    }

    /// The groups above `after`, in order.
    pub fn above(&self, after: Option<IpAddr>) -> impl Iterator<Item = GroupId> + '_ {
        let (v4, v6) = match after {
            None => (None, None),
            Some(IpAddr::V4(group)) => (Some(group.to_bits()), None),
            Some(IpAddr::V6(group)) => (Some(u32::MAX), Some(group.to_bits())),
        };
        self.v4.above(v4).chain(self.v6.above(v6))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn it_is_an_ordered_map_while_it_fills_and_empties() {
        let (mut index, mut model) = (Index::default(), BTreeMap::new());
        let mut rng = fastrand::Rng::with_seed(1);
        let mut group = || match (rng.bool(), rng.u32(..1000)) {
            (true, n) => IpAddr::V4(n.into()),
            (false, n) => IpAddr::V6(u128::from(n).into()),
        };
        for filling in [true, false, true, false] {
            for id in 0..30_000 {
                let (edited, asked) = (group(), group());
                if filling {
                    assert_eq!(
                        index.get_or_insert(edited, || id),
                        *model.entry(edited).or_insert(id)
                    );
                } else {
                    index.remove(edited);
                    model.remove(&edited);
                }
                assert_eq!(index.get(asked), model.get(&asked).copied());
                assert_eq!(index.get_all([asked].into_iter()), Vec::from_iter(index.get(asked)));
                let next = model.range(asked..).filter(|it| *it.0 != asked).map(|it| *it.1);
                assert!(index.above(Some(asked)).take(3).eq(next.take(3)));
            }
            assert!(index.above(None).eq(model.values().copied()));
        }
        assert_eq!((index.v4.pages.len(), index.v6.bounds.len()), (0, 0));
    }
}
