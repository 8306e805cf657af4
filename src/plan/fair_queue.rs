//! Taking turns in proportion to rates.
//!
//! Each item falls due once in a period, the reciprocal of its rate, and the one that is due first goes next. An item's phase is the
//! part of its period that it must still wait. Carrying phases from one queue to the next keeps turns fair across short plans.

use crate::model::Rate;
use crate::util::prefetch::prefetch_at;
use crate::util::tournament::Tournament;

/// Multiples of this spread more evenly over [0, 1) than those of any other number.
pub(crate) const GOLDEN: f64 = 0.618_033_988_749_894_9;

/// A starting phase for flow number `index`, so that equal flows do not all fall due together.
pub(crate) fn staggered(index: usize) -> f64 {
    ((index + 1) as f64 * GOLDEN).fract()
}

/// Moves `phase` on by `step`, both in [0, 1), and returns it. `fract` would call the C library.
#[inline]
pub(crate) fn rotate(phase: &mut f64, step: f64) -> f64 {
    let sum = *phase + step;
    *phase = sum - f64::from(sum >= 1.0);
    *phase
}

/// A lower rate counts as none, since its period would overflow the sums of periods.
const LEAST_RATE: Rate = 1e-200;

struct Entry<T> {
    item: T,
    period: f64,
    due: f64,
}

/// Weighted fair queueing among items: the one that is due first goes next.
pub(crate) struct FairQueue<T> {
    entries: Vec<Entry<T>>,
    by_due: Tournament,
    now: f64,
}

impl<T: Copy> FairQueue<T> {
    /// Each item comes with its rate, and the part of its period that it must still wait.
    pub(crate) fn new(items: impl IntoIterator<Item = (T, Rate, f64)>) -> Self {
        let items = items.into_iter();
        let mut entries = Vec::with_capacity(items.size_hint().0);
        let flowing = items.filter(|&(_, rate, _)| rate > LEAST_RATE);
        entries.extend(flowing.map(|(item, rate, phase)| Entry { item, period: 1.0 / rate, due: phase / rate }));
        Self { by_due: Tournament::new(entries.iter().map(|entry| entry.due)), entries, now: 0.0 }
    }

    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    #[inline]
    pub(crate) fn next(&mut self) -> Option<T> {
        let at = self.by_due.winner()?;
        let entry = &mut self.entries[at];
        self.now = entry.due;
        entry.due += entry.period;
        self.by_due.set(at, entry.due);
        let item = entry.item;
        prefetch_at(&self.entries, self.by_due.winner().unwrap_or(at));
        Some(item)
    }

    /// Each item's phase, to carry into the next queue. Adding 0 turns a negative zero, whose bits would sort last, into zero.
    pub(crate) fn phases(&self) -> impl Iterator<Item = (T, f64)> {
        self.entries.iter().map(|entry| (entry.item, ((entry.due - self.now) / entry.period).clamp(0.0, 1.0) + 0.0))
    }
}
