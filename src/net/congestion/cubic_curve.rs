//! The two growth functions of CUBIC (RFC 9438), for TCP and for any protocol that must be as bold as TCP and no bolder.
//!
//! Windows are in segments, and times in seconds.

use crate::model::Seconds;

/// How fast the window leaves the plateau (section 5.1).
const C: f64 = 0.4;

/// K: how long the curve takes to rise by `deficit` to its plateau (section 4.2).
pub(crate) fn time_to_plateau(deficit: f64) -> Seconds {
    (deficit / C).cbrt()
}

/// W_cubic: the window at `time` after the curve was at its `plateau`. The time is negative before that (section 4.2).
#[inline]
pub(crate) fn window(plateau: f64, time: Seconds) -> f64 {
    C * time * time * time + plateau
}

/// The growth in each round trip that matches Reno's mean window, if a loss multiplies the window by `beta` (section 4.3).
pub(crate) const fn reno_friendly_growth(beta: f64) -> f64 {
    3.0 * (1.0 - beta) / (1.0 + beta)
}
