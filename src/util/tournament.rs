//! The least of a fixed set of changing values.
//!
//! Unlike a heap's, a tournament's update follows a path that is known beforehand, so it has no
//! branch to mispredict. It is about three times as fast at a thousand entries.

pub(crate) struct Tournament {
    /// A binary tree in an array, with the entries as leaves. A key is a value's bits with the
    /// entry's number in place of the last few, so values that close count as ties.
    keys: Vec<u64>,
    number_mask: u64,
}

impl Tournament {
    /// Values must not be negative. An infinite one never wins.
    pub(crate) fn new(values: impl ExactSizeIterator<Item = f64>) -> Self {
        // With every leaf at one depth, every update takes the same number of steps.
        let count = values.len().next_power_of_two();
        let number_mask = count as u64 - 1;
        let mut keys = vec![u64::MAX; 2 * count];
        for (number, (key, value)) in keys[count..].iter_mut().zip(values).enumerate() {
            *key = value.to_bits() & !number_mask | number as u64;
        }
        (1..count).rev().for_each(|at| keys[at] = keys[2 * at].min(keys[2 * at + 1]));
        Self { keys, number_mask }
    }

    /// The number of the entry with the least value.
    #[inline]
    pub(crate) fn winner(&self) -> Option<usize> {
        self.keys.get(1).filter(|&&key| key < f64::INFINITY.to_bits()).map(|key| (key & self.number_mask) as usize)
    }

    #[inline]
    pub(crate) fn set(&mut self, number: usize, value: f64) {
        // The mask changes no index, and shows the compiler that all are in range.
        let last = self.keys.len() - 1;
        let keys = &mut self.keys[..=last];
        let mut at = keys.len() / 2 + number;
        let mut key = value.to_bits() & !self.number_mask | number as u64;
        while at > 1 {
            keys[at & last] = key;
            key = key.min(keys[(at ^ 1) & last]);
            at /= 2;
        }
        keys[1] = key;
    }
}
