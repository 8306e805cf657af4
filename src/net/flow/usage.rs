//! Whether a sender uses its window (RFC 2861).
//!
//! A window that is not used says nothing about the path. So it does not grow, and after a while it shrinks.

use crate::model::Tick;

#[derive(Default)]
pub(super) struct Usage {
    /// Whether the window was full in the last round trip, and the most that was in flight then.
    was_full: bool,
    most_in_flight: u32,
    /// That round trip is over when so many packets have arrived.
    round_ends_at: u64,
    /// Since when the window has not been in use, and the most that has been in flight since then.
    unused_since: Tick,
    most_since: u32,
}

impl Usage {
    /// Notes that so many packets are `in_flight`, after so many have been `delivered`.
    #[inline]
    pub(super) fn note_flight(&mut self, in_flight: u32, is_full: bool, delivered: u64) {
        let is_a_new_high = !self.was_full && in_flight > self.most_in_flight;
        if is_full || is_a_new_high || delivered >= self.round_ends_at {
            self.was_full = is_full;
            self.most_in_flight = in_flight;
            self.round_ends_at = delivered + u64::from(in_flight);
        }
        self.most_since = self.most_since.max(in_flight);
    }

    /// Whether the window is in use. In slow start it is enough that half was, since it doubles in a round trip.
    #[inline]
    pub(super) fn justifies(&self, cwnd: f64, is_in_slow_start: bool) -> bool {
        self.was_full || (is_in_slow_start && cwnd < 2.0 * f64::from(self.most_in_flight))
    }

    #[inline]
    pub(super) fn restart_clock(&mut self, now: Tick) {
        self.unused_since = now;
        self.most_since = 0;
    }

    /// The most that was in flight, if the window has been out of use for `timeout`. The clock then starts again.
    pub(super) fn take_overdue(&mut self, now: Tick, timeout: Tick) -> Option<u32> {
        if now - self.unused_since < timeout {
            return None;
        }
        let most = self.most_since;
        self.restart_clock(now);
        Some(most)
    }
}
