//! Integer time for the chunk engine.

use super::units::Seconds;

/// A moment or a duration on a [`Clock`].
pub(crate) type Tick = u64;

/// Beyond the clock's range. Two of these add without overflow.
pub(crate) const NEVER: Tick = 1 << 62;

/// A run's tick: a power of ten, so that round rates give exact times and exact ties.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Clock {
    ticks_per_second: f64,
}

impl Clock {
    /// A clock that gives `step` up to nine digits, but counts at least as far as `horizon`.
    pub(crate) fn new(step: Seconds, horizon: Seconds) -> Self {
        let exponent = (1e9 / step).min(NEVER as f64 / horizon).log10().floor().clamp(-200.0, 200.0);
        Self { ticks_per_second: format!("1e{exponent}").parse().unwrap_or(1.0) }
    }

    /// Rounds up, so that no link runs faster than its capacity, but not for a float's last digit.
    pub(crate) fn ticks(self, time: Seconds) -> Tick {
        let exact = time * self.ticks_per_second;
        let nearest = exact.round();
        let rounded = if (exact - nearest).abs() <= exact * 1e-14 { nearest } else { exact.ceil() };
        (rounded as Tick).min(NEVER)
    }

    pub(crate) fn seconds(self, ticks: Tick) -> Seconds {
        ticks as f64 / self.ticks_per_second
    }
}
