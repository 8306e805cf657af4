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
        let count = values.len();
        let number_mask = count.next_power_of_two() as u64 - 1;
        let mut keys = vec![u64::MAX; count];
        keys.extend(values.enumerate().map(|(number, value)| value.to_bits() & !number_mask | number as u64));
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
        let mut at = self.keys.len() / 2 + number;
        let mut key = value.to_bits() & !self.number_mask | number as u64;
        while at > 1 {
            self.keys[at] = key;
            key = key.min(self.keys[at ^ 1]);
            at /= 2;
        }
        self.keys[1] = key;
    }
}
