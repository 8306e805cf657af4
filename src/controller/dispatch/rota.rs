//! Taking turns in proportion to rates.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::model::Rate;

/// Multiples of this spread more evenly over [0, 1) than those of any other number.
pub(super) const GOLDEN: f64 = 0.618_033_988_749_894_9;

/// A starting phase for flow number `index`, so that equal flows do not all fall due together.
pub(crate) fn staggered(index: usize) -> f64 {
    ((index + 1) as f64 * GOLDEN).fract()
}

/// Weighted fair queueing among items: the one that is due first goes next.
pub(crate) struct Rota<T> {
    /// Each item with its period.
    items: Vec<(T, f64)>,
    /// The due time's bits (positive floats order as their bits do) above the item's number.
    due: BinaryHeap<Reverse<u128>>,
    now: f64,
}

fn entry(due: f64, item: usize) -> Reverse<u128> {
    Reverse(u128::from(due.to_bits()) << 64 | item as u128)
}

fn parts(entry: &Reverse<u128>) -> (f64, usize) {
    (f64::from_bits((entry.0 >> 64) as u64), entry.0 as u32 as usize)
}

impl<T: Copy> Rota<T> {
    /// Each item comes with its rate, and the part of its period that it must still wait.
    pub(crate) fn new(items: impl IntoIterator<Item = (T, Rate, f64)>) -> Self {
        let (mut periods, mut due) = (Vec::new(), Vec::new());
        for (item, rate, phase) in items.into_iter().filter(|item| item.1 > 1e-200) {
            due.push(entry(phase / rate, periods.len()));
            periods.push((item, 1.0 / rate));
        }
        Self { items: periods, due: due.into(), now: 0.0 }
    }

    pub(crate) fn len(&self) -> usize {
        self.items.len()
    }

    #[inline]
    pub(crate) fn next(&mut self) -> Option<T> {
        let mut first = self.due.peek_mut()?;
        let (due, at) = parts(&first);
        let (item, period) = self.items[at];
        self.now = due;
        *first = entry(due + period, at);
        Some(item)
    }

    /// Each item's phase, to carry its credit into the next rota.
    pub(crate) fn phases(&self) -> impl Iterator<Item = (T, f64)> {
        self.due
            .iter()
            .map(parts)
            .map(|(due, at)| (self.items[at].0, ((due - self.now) / self.items[at].1).clamp(0.0, 1.0)))
    }
}
