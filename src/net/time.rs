//! The network's tick is one nanosecond.

use crate::model::{NEVER, Seconds, Tick};

pub(crate) const MILLISECOND: Tick = 1_000_000;
pub(crate) const SECOND: Tick = 1_000_000_000;

/// The nearest tick, or `NEVER` beyond the clock's range.
pub(crate) fn ticks(time: Seconds) -> Tick {
    ((time * SECOND as f64).round() as Tick).min(NEVER)
}

pub(crate) fn seconds(ticks: Tick) -> Seconds {
    ticks as f64 / SECOND as f64
}
