//! Values under small numbers, which are used again once they are free.

use std::ops::{Index, IndexMut};

#[derive(Debug)]
pub struct Slab<T> {
    items: Vec<Option<T>>,
    free: Vec<u32>,
}

impl<T> Default for Slab<T> {
    fn default() -> Self {
        Self { items: Vec::new(), free: Vec::new() }
    }
}

impl<T> Slab<T> {
    pub fn insert(&mut self, item: T) -> u32 {
        let id = self.free.pop().unwrap_or_else(|| {
            self.items.push(None);
            self.items.len() as u32 - 1
        });
        self.items[id as usize] = Some(item);
        id
    }

    pub fn remove(&mut self, id: u32) -> T {
        self.free.push(id);
        self.items[id as usize].take().expect("an id is freed once")
    }

    pub fn get(&self, id: u32) -> Option<&T> {
        self.items.get(id as usize)?.as_ref()
    }

    /// The number after the highest that was ever given out.
    pub fn end(&self) -> u32 {
        self.items.len() as u32
    }

    pub fn len(&self) -> usize {
        self.items.len() - self.free.len()
    }
}

impl<T> Index<u32> for Slab<T> {
    type Output = T;

    fn index(&self, id: u32) -> &T {
        self.get(id).expect("an id is not kept after it is freed")
    }
}

impl<T> IndexMut<u32> for Slab<T> {
    fn index_mut(&mut self, id: u32) -> &mut T {
        self.items[id as usize].as_mut().expect("an id is not kept after it is freed")
    }
}

/// A set of a slab's numbers, at one bit each.
#[derive(Default)]
pub struct IdSet {
    words: Vec<u64>,
    len: usize,
}

impl IdSet {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn contains(&self, id: u32) -> bool {
        self.words.get(id as usize / 64).is_some_and(|word| word >> (id % 64) & 1 == 1)
    }

    /// Whether this changed the set.
    pub fn set(&mut self, id: u32, member: bool) -> bool {
        if self.contains(id) == member {
            return false;
        }
        let word = id as usize / 64;
        self.words.resize(self.words.len().max(word + 1), 0);
        self.words[word] ^= 1 << (id % 64);
        self.len = if member { self.len + 1 } else { self.len - 1 };
        true
    }

    pub fn pop(&mut self) -> Option<u32> {
        while self.words.pop_if(|word| *word == 0).is_some() {}
        let id = self.words.last()?.ilog2() + (self.words.len() as u32 - 1) * 64;
        self.set(id, false);
        Some(id)
    }
}
