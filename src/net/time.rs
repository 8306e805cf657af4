//! The network's clock, whose tick is one nanosecond.
//!
//! Whole ticks make the order of events exact. The rest of the simulator counts in seconds, and converts here.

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
