//! Deciding when a plan has failed, and when to try it again.
//!
//! A plan can have rates for the waiting peers and still bring them nothing: its senders may lack what it counts on, or a
//! queue may drop a packet of every chunk. Then the fallback takes over for a period, and the scheme gets another try.

use crate::model::{Interval, Seconds};

/// The first period of the fallback lasts so many times the wait that led to it. Each later one is twice as long.
const FIRST_PERIOD: f64 = 4.0;
/// A fallback that brings nothing either halves its rates, down to this part of them.
const LEAST_PACE: f64 = 1.0 / 1024.0;
/// A fallback also halves its rates while it brings less than this part of what it sends, as through a queue that overflows.
const TRICKLE: f64 = 0.25;
/// It does that only so often, since a trickle shows that the rates are near what the path carries, or else that the loss is random.
const MOST_HALVINGS_FOR_A_TRICKLE: u32 = 3;
/// Until the scheme has failed once, each change in the swarm gives its plan the full time again. All of them together give
/// it at most so many times that.
const MOST_EXTENSIONS: f64 = 4.0;

pub(super) struct Watchdog {
    /// When a peer last reported a useful chunk, or the watchdog last acted.
    last_progress: Seconds,
    /// When a peer's status or capacity last changed.
    last_change: Seconds,
    /// When the coordinator's own uplink was last seen down. No plan is blamed for the time before.
    excused_at: Seconds,
    /// While the fallback stands in for a plan that has failed.
    period: Option<Interval>,
    /// How often the scheme's plan has failed.
    periods: i32,
    /// The part of its rates at which the fallback runs.
    pub pace: f64,
    /// When the fallback's yield was last judged, and the chunks that peers have gained since.
    judged_at: Seconds,
    useful_chunks: u32,
    halvings_for_a_trickle: u32,
}

impl Watchdog {
    pub(super) fn new(now: Seconds) -> Self {
        Self {
            last_progress: now,
            last_change: now,
            excused_at: now,
            period: None,
            periods: 0,
            pace: 1.0,
            judged_at: now,
            useful_chunks: 0,
            halvings_for_a_trickle: 0,
        }
    }

    pub(super) fn has_plan_failed(&self) -> bool {
        self.period.is_some()
    }

    pub(super) fn note_progress(&mut self, now: Seconds, useful_chunks: u32) {
        self.last_progress = now;
        self.useful_chunks += useful_chunks;
    }

    /// Has the fallback judged by what it brings from `now` on.
    fn begin_trial(&mut self, now: Seconds) {
        self.judged_at = now;
        self.useful_chunks = 0;
    }

    /// Slows the fallback down if for `timeout` it has brought only a trickle of the `planned` chunks a second.
    /// Says whether it did.
    pub(super) fn slow_down_for_a_trickle(&mut self, now: Seconds, timeout: Seconds, planned: f64) -> bool {
        let span = now - self.judged_at.max(self.excused_at);
        if !self.has_plan_failed() || span <= timeout {
            return false;
        }
        let is_a_trickle = self.useful_chunks > 0 && f64::from(self.useful_chunks) < TRICKLE * planned * span;
        self.begin_trial(now);
        if !is_a_trickle || self.halvings_for_a_trickle == MOST_HALVINGS_FOR_A_TRICKLE {
            return false;
        }
        self.halvings_for_a_trickle += 1;
        self.pace /= 2.0;
        // The lower pace needs a period of its own to show what it brings.
        self.begin_period(now, timeout);
        true
    }

    fn begin_period(&mut self, now: Seconds, timeout: Seconds) {
        let length = FIRST_PERIOD * timeout * 2f64.powi(self.periods - 1);
        self.period = Some(Interval { start: now, end: now + length });
        self.begin_trial(now);
    }

    /// Has the time so far not count against the plan, without shortening the heartbeat as progress would.
    pub(super) fn excuse(&mut self, now: Seconds) {
        self.excused_at = now;
    }

    pub(super) fn note_change(&mut self, now: Seconds) {
        self.last_change = now;
    }

    pub(super) fn idle_time(&self, now: Seconds) -> Seconds {
        now - self.last_progress.max(self.last_change)
    }

    /// After a change the scheme may be able to go on, so the period is then cut to half. It is no shorter, or a swarm
    /// that keeps changing would keep a failed plan in force.
    fn is_period_over(&self, now: Seconds) -> bool {
        self.period.is_some_and(|Interval { start, end }| {
            now >= if self.last_change > start { start.midpoint(end) } else { end }
        })
    }

    /// Says whether another plan is needed, if `timeout` without progress is too long. The plan in force may be the
    /// fallback because the scheme had none.
    pub(super) fn poll(&mut self, now: Seconds, timeout: Seconds, is_falling_back: bool) -> bool {
        let barren = now - self.last_progress.max(self.excused_at);
        let extensions = if self.periods > 0 { 1.0 } else { MOST_EXTENSIONS };
        let has_failed = barren.min(now - self.last_change) > timeout || barren > extensions * timeout;
        let can_slow_down = self.pace > LEAST_PACE;
        if has_failed && (can_slow_down || !is_falling_back) {
            if is_falling_back {
                self.pace /= 2.0;
            } else {
                self.periods += 1;
            }
            self.begin_period(now, timeout);
        } else if self.is_period_over(now) {
            self.period = None;
        } else {
            return false;
        }
        self.last_progress = now;
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fallback_waits_slows_down_and_hands_back() {
        let mut watchdog = Watchdog::new(0.0);
        assert!(!watchdog.poll(1.0, 1.0, false) && watchdog.poll(1.5, 1.0, false) && watchdog.has_plan_failed());
        assert!(watchdog.poll(3.0, 1.0, true) && watchdog.pace == 0.5);
        watchdog.note_progress(6.5, 1);
        assert!(!watchdog.poll(6.9, 1.0, true) && watchdog.poll(7.0, 1.0, true) && !watchdog.has_plan_failed());
        // The second period is twice as long.
        assert!(watchdog.poll(8.5, 1.0, false));
        watchdog.note_progress(16.0, 1);
        assert!(!watchdog.poll(16.4, 1.0, true) && watchdog.poll(16.5, 1.0, true));
    }

    #[test]
    fn changes_put_the_verdict_off_only_so_long() {
        let mut watchdog = Watchdog::new(0.0);
        let has_failed_by = |&now: &u32| {
            watchdog.note_change(now.into());
            watchdog.poll(now.into(), 1.0, false)
        };
        assert_eq!((1..100).find(has_failed_by), Some(5));
    }
}
