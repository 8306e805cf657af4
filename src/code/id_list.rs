//! The numbers of the symbols that a peer has, for decoders that do nothing before the K-th.

use crate::util::prefetch::prefetch_at;

/// Symbols' numbers in no order, in 32 bits where they fit.
#[derive(Clone, Default)]
pub(super) struct IdList {
    small: Vec<u32>,
    large: Vec<u64>,
}

impl IdList {
    pub(super) fn len(&self) -> usize {
        self.small.len() + self.large.len()
    }

    /// Adds `id` to a list that will grow to about `expected`.
    #[inline]
    pub(super) fn push(&mut self, id: u64, expected: u32) {
        let Ok(small) = u32::try_from(id) else { return self.large.push(id) };
        if self.small.is_empty() {
            self.small.reserve_exact(expected as usize);
        }
        self.small.push(small);
        prefetch_at(&self.small, self.small.len() + 16);
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = u64> {
        self.small.iter().copied().map(u64::from).chain(self.large.iter().copied())
    }
}
