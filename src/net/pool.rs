//! A table whose slots are used again and again, for the packets on their way and what they carry.
//!
//! Unlike a slab it marks no slot as vacant. Finding an entry therefore reads nothing, and the entry can be prefetched.

use std::ops::{Index, IndexMut};

use crate::util::prefetch::prefetch_at;

pub(super) struct Pool<T> {
    /// A released entry keeps its value until it is used again.
    entries: Vec<T>,
    released: Vec<u32>,
}

impl<T> Pool<T> {
    pub(super) fn new() -> Self {
        Self { entries: Vec::new(), released: Vec::new() }
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len() - self.released.len()
    }

    /// The entries that are in use.
    pub(super) fn iter(&self) -> impl Iterator<Item = &T> {
        let mut is_released = vec![false; self.entries.len()];
        for &slot in &self.released {
            is_released[slot as usize] = true;
        }
        self.entries.iter().zip(is_released).filter(|(_, is_released)| !is_released).map(|(entry, _)| entry)
    }

    /// Where the next entry will go.
    #[inline]
    pub(super) fn vacant_slot(&self) -> usize {
        self.released.last().map_or(self.entries.len(), |&slot| slot as usize)
    }

    #[inline(always)]
    pub(super) fn insert(&mut self, value: T) -> usize {
        let slot = self.vacant_slot();
        match self.released.pop() {
            Some(_) => self.entries[slot] = value,
            None => self.entries.push(value),
        }
        slot
    }

    #[inline]
    pub(super) fn release(&mut self, slot: usize) {
        self.released.push(slot as u32);
    }

    #[inline]
    pub(super) fn prefetch(&self, slot: usize) {
        prefetch_at(&self.entries, slot);
        // An entry may straddle two cache lines, and then mostly shares the second with the next entry's start.
        if align_of::<T>() < size_of::<T>() {
            prefetch_at(&self.entries, slot + 1);
        }
    }
}

impl<T> Index<usize> for Pool<T> {
    type Output = T;

    fn index(&self, slot: usize) -> &T {
        &self.entries[slot]
    }
}

impl<T> IndexMut<usize> for Pool<T> {
    fn index_mut(&mut self, slot: usize) -> &mut T {
        &mut self.entries[slot]
    }
}
